/* Block matching without branches: shared sums of squares, then sorting networks. */
#ifndef DENOISE_BM3D_MATCHING_H
#define DENOISE_BM3D_MATCHING_H

#include "bm3d_loops.h"
#include "vector.h"

/* A patch spans SIDE / step whole cells each way, then the first SIDE % step pixels of one more.
   These are sums over a cell's whole width and over that first part. */
typedef struct {
    vfloat whole, part;
} cell_sums;

INLINE void add_cell_row(cell_sums *sums, const vfloat *own, const float *row,
                         const ptrdiff_t *shifts, const int step) {
    vfloat sum = {0};
    UNROLLED for (int phase = 0; phase < step; phase++) {
        if (phase && phase == SIDE % step) sums->part += sum;
        vfloat difference = own[phase] - load(row + shifts[phase]);
        sum = phase ? sum + difference * difference : difference * difference;
    }
    sums->whole += sum;
}

INLINE void load_cell_row(vfloat *own, const float *row, ptrdiff_t phase_pitch, const int step) {
    UNROLLED for (int phase = 0; phase < step; phase++)
        own[phase] = load(row + phase * phase_pitch);
}

/* Complete a patch-high sum with the `top` of this cell, and queue the `cell` for those below.
   Nothing is ever subtracted, so a huge edge leaves no rounding error behind. */
INLINE vfloat carry_down(float *carried, vfloat cell, vfloat top, const int cells) {
    vfloat complete = load(carried + (cells - 1) * LANES) + top;
    UNROLLED for (int age = cells - 1; age > 0; age--)
        store(carried + age * LANES, load(carried + (age - 1) * LANES) + cell);
    store(carried, cell);
    return complete;
}

INLINE void sum_cells_of(const bm3d_search *search, const float *guide, const int step,
                         const int channels) {
    const int cells = SIDE / step, rest = SIDE % step, columns = search->references + cells;
    const int offsets = search->offsets;
    const ptrdiff_t phase_pitch = search->phase_pitch, row_pitch = step * phase_pitch;
    const ptrdiff_t channel_pitch = search->channel_pitch, sums_pitch = search->sums_pitch;
    float *carried = search->carried;
    for (int x = 0; x < columns; x += LANES) {
        vfloat first_channel[SIDE][SIDE];
        UNROLLED for (int y = 0; y < step; y++)
            load_cell_row(first_channel[y], guide + y * row_pitch + x, phase_pitch, step);
        float *sums = search->sums + x;
        for (int offset = 0; offset < offsets; offset++, sums += 2 * sums_pitch) {
            /* Negative zero is the one that compilers may drop from a sum. */
            cell_sums cell = {splat(-0.0f), splat(-0.0f)}, top = cell;
            UNROLLED for (int y = 0; y < step; y++) {
                if (y == rest) top = cell;
                const float *row = guide + y * row_pitch + x;
                add_cell_row(&cell, first_channel[y], row, search->shifts[offset], step);
                for (int channel = 1; channel < channels; channel++) {
                    vfloat own[SIDE];
                    row += channel_pitch;
                    load_cell_row(own, row, phase_pitch, step);
                    add_cell_row(&cell, own, row, search->shifts[offset], step);
                }
            }
            store(sums, carry_down(carried, cell.whole, top.whole, cells));
            carried += cells * LANES;
            if (!rest) continue;
            store(sums + sums_pitch, carry_down(carried, cell.part, top.part, cells));
            carried += cells * LANES;
        }
    }
}

INLINE void sum_cells_by_step(const bm3d_search *search, const float *guide, const int channels) {
    switch (search->step) {
    case 2: sum_cells_of(search, guide, 2, channels); break;
    case 3: sum_cells_of(search, guide, 3, channels); break;
    case 4: sum_cells_of(search, guide, 4, channels); break;
    case 5: sum_cells_of(search, guide, 5, channels); break;
    default: sum_cells_of(search, guide, 6, channels);
    }
}

static void sum_cells(const bm3d_search *search, const float *guide) {
    if (search->channels == 1)
        sum_cells_by_step(search, guide, 1);
    else if (search->channels == 3)
        sum_cells_by_step(search, guide, 3);
    else
        sum_cells_by_step(search, guide, search->channels);
}

INLINE void order(vfloat *low, vfloat *high) {
    vfloat smaller = minimum(*low, *high);
    *high = maximum(*low, *high);
    *low = smaller;
}

/* Batcher's odd-even merge of the two sorted halves of `count` keys. */
INLINE void merge_halves(vfloat *keys, const int count) {
    const int half = count / 2;
    UNROLLED for (int index = 0; index < half; index++) order(keys + index, keys + index + half);
    UNROLLED for (int halvings = 2; halvings <= 4; halvings++) {
        const int gap = count >> halvings;
        UNROLLED for (int index = 0; index < count; index++)
            if (index & gap && index + gap < count) order(keys + index, keys + index + gap);
    }
}

INLINE void sort_batch(vfloat *keys) {
    UNROLLED for (int start = 0; start < BATCH; start += 2) merge_halves(keys + start, 2);
    UNROLLED for (int start = 0; start < BATCH; start += 4) merge_halves(keys + start, 4);
    UNROLLED for (int start = 0; start < BATCH; start += 8) merge_halves(keys + start, 8);
    merge_halves(keys, BATCH);
}

/* Sort BATCH keys that rise and then fall, or are a rotation of such. */
INLINE void sort_bitonic(vfloat *keys) {
    UNROLLED for (int halvings = 1; halvings <= 4; halvings++) {
        const int gap = BATCH >> halvings;
        UNROLLED for (int index = 0; index < BATCH; index++)
            if (!(index & gap)) order(keys + index, keys + index + gap);
    }
}

/* Merge sorted `keys` into the sorted `best`, whose largest fall off the end. */
INLINE void merge_batch(const vfloat *keys, float *best, int capacity) {
    vfloat rising[BATCH];
    float *block = best + (capacity - BATCH) * LANES;
    UNROLLED for (int index = 0; index < BATCH; index++)
        rising[index] = minimum(load(block + index * LANES), keys[BATCH - 1 - index]);
    sort_bitonic(rising);
    for (; block > best; block -= BATCH * LANES) {
        vfloat lower[BATCH], upper[BATCH];
        UNROLLED for (int index = 0; index < BATCH; index++) {
            lower[index] = load(block + (index - BATCH) * LANES);
            upper[index] = rising[BATCH - 1 - index];
            order(lower + index, upper + index);
        }
        sort_bitonic(upper);
        UNROLLED for (int index = 0; index < BATCH; index++)
            store(block + index * LANES, upper[index]);
        sort_bitonic(lower);
        UNROLLED for (int index = 0; index < BATCH; index++) rising[index] = lower[index];
    }
    UNROLLED for (int index = 0; index < BATCH; index++) store(best + index * LANES, rising[index]);
}

INLINE void make_keys(const bm3d_search *search, int x, vfloat *keys, const int step) {
    const int cells = SIDE / step;
    const vfloat cutoff = splat(search->cutoff);
    for (int offset = 0; offset < search->offsets; offset++) {
        const float *sums = search->sums + 2 * offset * search->sums_pitch + x;
        vfloat distance = splat(search->penalties[offset]);
        UNROLLED for (int cell = 0; cell < cells; cell++) distance += load(sums + cell);
        if (SIDE % step) distance += load(sums + search->sums_pitch + cells);
        /* The guide is infinite outside the image; in this order, NaN too becomes the cutoff. */
        vint bits = (vint)minimum(distance, cutoff);
        keys[offset] = (vfloat)((bits & ~search->number_mask) | (search->first_number + offset));
    }
    for (int offset = search->offsets; offset < BATCH; offset++) keys[offset] = cutoff;
}

static void keep_nearest(const bm3d_search *search, float *best) {
    for (int x = 0; x < search->references; x += LANES) {
        vfloat keys[BATCH];
        switch (search->step) {
        case 2: make_keys(search, x, keys, 2); break;
        case 3: make_keys(search, x, keys, 3); break;
        case 4: make_keys(search, x, keys, 4); break;
        default: make_keys(search, x, keys, 5); /* 6 is also one cell and a part */
        }
        sort_batch(keys);
        merge_batch(keys, best + x * search->capacity, search->capacity);
    }
}

#endif
