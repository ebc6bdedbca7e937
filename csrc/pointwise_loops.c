/* The sums of all splits are found for a vector of adjacent pixels at once. Their searches part
   ways too soon to share a vector, so each pixel then searches alone, on vectors of subwindows. */
#include "pointwise_loops.h"

#include "pointwise_search.h"
#include "pointwise_sums.h"

INLINE void estimate_channels(window_family tables, const pointwise_row *row, int channels) {
    /* A local copy cannot be changed by a store, so the compiler need not keep reloading it. */
    const window_family *family = &tables;
    ptrdiff_t splits = family->square_starts[family->square_count];
    witness_list witnesses = {.holders = row->holders};
    memset(row->holders, 0, WITNESSES * family->holder_pitch * sizeof *row->holders);
    for (int first = 0; first < row->width; first += LANES) {
        for (int channel = 0; channel < channels; channel++) {
            const float *pixels = row->pixels.origin + channel * row->pixels.channel_stride;
            sum_splits(family, row, pixels + first);
            means_by_pixel(family, row->sums, row->means + channel * splits, channels * splits);
        }
        for (int x = first; x < first + LANES && x < row->width; x++) {
            pixel_search pixel = {family, channels, splits,
                                  row->means + (x - first) * channels * splits, &witnesses};
            int split = largest_accepted(pixel);
            row->sizes[x] = split == NO_SPLIT ? 1 : family->counts[split];
            for (int channel = 0; channel < channels; channel++)
                row->result[channel * row->result_stride + x] =
                    row->pixels.origin[channel * row->pixels.channel_stride + x] +
                    (split == NO_SPLIT ? 0 : mean_of(pixel, channel, split));
        }
    }
}

static void estimate_row(const window_family *family, const pointwise_row *row) {
    if (row->pixels.channels == 1)
        estimate_channels(*family, row, 1);
    else if (row->pixels.channels == 3)
        estimate_channels(*family, row, 3);
    else
        estimate_channels(*family, row, row->pixels.channels);
}

DEFINE_LOOPS(pointwise_loops) = {estimate_row};
