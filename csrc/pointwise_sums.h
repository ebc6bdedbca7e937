/* The mean of every split around a vector of adjacent pixels, less the pixel itself. */
#ifndef DENOISE_POINTWISE_SUMS_H
#define DENOISE_POINTWISE_SUMS_H

#include <stdlib.h>

#include "pointwise_loops.h"
#include "vector.h"

/* Far beyond what any window tolerates, yet its square does not overflow. */
#define LARGEST_DIFFERENCE 1e15f

/* Adds the points from `first` up to `end` to the lines through them. */
INLINE void add_to_lines(const window_family *family, const float *pixels, ptrdiff_t stride,
                         int first, int end, vfloat *lines) {
    int directions = family->normal_count / 2;
    const int *point = family->points + 2 * first, *line = family->lines + directions * first;
    vfloat centre = load(pixels), largest = splat(LARGEST_DIFFERENCE);
    for (int index = first; index < end; index++, point += 2) {
        /* Differences from the centre keep the precision of values far from zero. */
        vfloat difference = load(pixels + point[0] * stride + point[1]) - centre;
        difference = maximum(minimum(difference, largest), -largest);
        /* Directions come in fours, by symmetry. */
        for (const int *last = line + directions; line < last; line += 4)
            UNROLLED for (int turn = 0; turn < 4; turn++) lines[line[turn]] += difference;
    }
}

/* Sums along parallel lines become the sums of the splits on either side of each. */
INLINE void accumulate_lines(const vfloat *lines, int extent, const int *split_at_intercept,
                             vfloat *sums) {
    const int *opposite = split_at_intercept + 2 * extent + 1;
    vfloat forwards = splat(0), backwards = splat(0);
    for (int step = 0; step <= 2 * extent; step++) {
        sums[split_at_intercept[step]] = forwards += lines[step - extent];
        sums[opposite[step]] = backwards += lines[extent - step];
    }
}

/* Nothing is subtracted from a sum, so a huge value spoils only the splits that hold it. */
INLINE void sum_splits(const window_family *family, const pointwise_row *row, const float *pixels) {
    vfloat *lines = (vfloat *)row->lines;
    memset(lines, 0, (size_t)family->line_count * sizeof(vfloat));
    const int *split_at_intercept = family->split_at_intercept;
    for (int square = 0, inner_points = 0; square < family->square_count; square++) {
        int radius = family->radii[square], points = (2 * radius + 1) * (2 * radius + 1);
        add_to_lines(family, pixels, row->pixels.row_stride, inner_points, points, lines);
        for (int normal = 0; normal < family->normal_count; normal += 2) {
            const int *steps = family->normals + 2 * normal;
            int extent = radius * (abs(steps[0]) + abs(steps[1]));
            const vfloat *through_centre = lines + family->lines[normal / 2];
            accumulate_lines(through_centre, extent, split_at_intercept, (vfloat *)row->sums);
            split_at_intercept += 2 * (2 * extent + 1);
        }
        inner_points = points;
    }
}

/* Swaps ever smaller blocks across the diagonal. */
INLINE void transpose(vfloat rows[LANES]) {
    vint lanes = lane_indices();
    UNROLLED for (int halvings = 1; halvings <= 4; halvings++) {
        const int block = LANES >> halvings;
        if (!block) continue;
        vint numbers = lanes + (((lanes & block) != 0) & (LANES - block));
        UNROLLED for (int row = 0; row < LANES; row++) {
            if (row & block) continue;
            vfloat upper = rows[row], lower = rows[row + block];
            rows[row] = shuffle(upper, lower, numbers);
            rows[row + block] = shuffle(upper, lower, numbers + block);
        }
    }
}

/* From a vector of pixels for each split to a row of means for each pixel. */
INLINE void means_by_pixel(const window_family *family, const float *sums, float *means,
                           ptrdiff_t pixel_stride) {
    for (int first = 0; first < family->square_starts[family->square_count]; first += LANES) {
        vfloat block[LANES];
        UNROLLED for (int row = 0; row < LANES; row++)
            block[row] = load(sums + (first + row) * LANES) * family->shares[first + row];
        transpose(block);
        UNROLLED for (int row = 0; row < LANES; row++)
            store(means + row * pixel_stride + first, block[row]);
    }
}

#endif
