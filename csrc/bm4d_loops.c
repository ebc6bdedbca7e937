/* Matching blocks in a stack of planes, compiled once per instruction set. */
#include "bm4d_loops.h"

#include "patch_rows.h"

/* Everything below is compiled once for patches and once for cubes. */
INLINE int run_length(const int cubes) { return cubes ? CUBE : SIDE; }

INLINE int layer_size(const int cubes) { return cubes ? FACE : SIDE; }

INLINE ptrdiff_t layer_pitch(const block_layout *layout, const int cubes) {
    return cubes ? layout->plane_pitch : layout->row_pitch;
}

/* From the first sample of a layer. */
INLINE ptrdiff_t in_layer(ptrdiff_t row_pitch, int sample, const int cubes) {
    return sample / run_length(cubes) * row_pitch + sample % run_length(cubes);
}

INLINE vfloat squared_differences(const block_layout *layout, const float *own, const float *others,
                                  const int cubes) {
    vfloat sums[4] = {{0}};
    for (int layer = 0; layer < AREA / layer_size(cubes); layer++) {
        UNROLLED for (int sample = 0; sample < layer_size(cubes); sample++) {
            const ptrdiff_t at = in_layer(layout->row_pitch, sample, cubes);
            vfloat difference = load(others + at) - own[at];
            sums[sample % 4] += difference * difference;
        }
        own += layer_pitch(layout, cubes), others += layer_pitch(layout, cubes);
    }
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

static void try_row(const bm4d_search *search, int32_t first, int count, const float *penalties,
                    bm4d_nearest *nearest) {
    const block_layout layout = search->layout;
    for (int x = 0; x < count; x += LANES) {
        vfloat sums = {0};
        for (int channel = 0; channel < search->channels; channel++) {
            const float *guide = search->guide + channel * search->channel_pitch;
            const float *own = guide + search->reference, *others = guide + first + x;
            sums += layout.cubes ? squared_differences(&layout, own, others, 1)
                                 : squared_differences(&layout, own, others, 0);
        }
        float distances[LANES];
        store(distances, sums * (1.0f / (AREA * search->channels)) + load(penalties + x));
        vint wanted = (load(distances) < nearest->limit) & (lane_numbers() < (float)(count - x));
        for (unsigned bits = lane_bits(wanted); bits; bits &= bits - 1) {
            const int lane = __builtin_ctz(bits);
            keep_if_near(nearest, distances[lane], first + x + lane);
        }
    }
}

/* A vector's sums of neighbouring lanes, followed by another's. */
INLINE vfloat add_pairs(vfloat first, vfloat second) {
    const vint even = 2 * lane_indices();
    return shuffle(first, second, even) + shuffle(first, second, even + 1);
}

/* Each lane of the result is the sum of all the lanes of one vector. */
INLINE vfloat sum_each(const vfloat *vectors) {
    vfloat sums[LANES];
    UNROLLED for (int index = 0; index < LANES; index++) sums[index] = vectors[index];
    UNROLLED for (int count = LANES / 2; count; count /= 2)
        UNROLLED for (int index = 0; index < count; index++)
            sums[index] = add_pairs(sums[2 * index], sums[2 * index + 1]);
    return sums[0];
}

/* Here a vector of 16 holds two rows of one patch. */
INLINE void compare_column(const float *own, const float *top, ptrdiff_t pitch, vfloat *sums,
                           const int patches) {
    UNROLLED for (int x = 0; x < SIDE; x += LANES)
        UNROLLED for (int y = 0; y <= SIDE + patches - 1 - PATCHES_TOGETHER; y++) {
            const vfloat rows = load_row(top + y * pitch + x, top + (y + 1) * pitch);
            UNROLLED for (int patch = 0; patch < patches; patch++) {
                const int row = y - patch;
                if (row < 0 || row >= SIDE || row % PATCHES_TOGETHER) continue;
                const vfloat difference = rows - load(own + row * SIDE + x);
                sums[patch] += difference * difference;
            }
        }
}

INLINE void copy_patch(float *copy, const float *patch, ptrdiff_t pitch) {
    UNROLLED for (int at = 0; at < AREA; at += LANES) {
        const float *row = patch + at / SIDE * pitch + at % SIDE;
        store(copy + at, load_row(row, row + pitch));
    }
}

/* Adds one channel's share of the mean squared differences. */
INLINE void compare_window(const bm4d_search *search, const float *plane, int32_t centre,
                           const bm4d_columns *window, const float *before, float *distances) {
    const ptrdiff_t pitch = search->layout.row_pitch;
    const float share = 1.0f / (AREA * search->channels);
    float own[AREA] __attribute__((aligned(64)));
    copy_patch(own, plane + search->reference, pitch);
    for (int start = 0; start < window->count; start += COLUMN * LANES) {
        vfloat squares[(COLUMN + 1) * LANES];
        int count = 0;
        for (; count < COLUMN * LANES && start + count < window->count; count += COLUMN) {
            vfloat sums[COLUMN] = {{0}};
            compare_column(own, plane + centre + window->offsets[start + count], pitch, sums,
                           COLUMN);
            UNROLLED for (int patch = 0; patch < COLUMN; patch++)
                squares[count + patch] = sums[patch];
        }
        UNROLLED for (int lane = 0; lane < LANES - 1; lane++) squares[count + lane] = splat(0);
        for (int at = 0; at < count; at += LANES)
            store(distances + start + at,
                  load(before + start + at) + share * sum_each(squares + at));
    }
}

static void try_columns(const bm4d_search *search, int32_t centre, const bm4d_columns *window,
                        float *distances, bm4d_nearest *nearest) {
    const int count = window->count;
    for (int channel = 0; channel < search->channels; channel++)
        compare_window(search, search->guide + channel * search->channel_pitch, centre, window,
                       channel ? distances : window->penalties, distances);
    /* The nearest first, so that none is kept only to be pushed out by the next. A key is minus a
       distance, whose last bits give way to its index. */
    const int32_t index_mask = (2 << (31 - __builtin_clz(count))) - 1;
    vfloat taken = splat(INFINITY);
    for (int turn = 0; turn < nearest->capacity; turn++) {
        vfloat best = splat(-INFINITY);
        for (int first = 0; first < count; first += LANES) {
            const vint bits = (vint)-minimum(load(distances + first) + 1e-30f, splat(1e38f));
            const vfloat keys = (vfloat)((bits & ~index_mask) | (lane_indices() + first));
            best = maximum(best, choose(keys < taken, keys, splat(-INFINITY)));
        }
        taken = greatest(best);
        const int index = ((vint)taken)[0] & index_mask;
        if (!(taken[0] > -1e37f && distances[index] < nearest->limit)) return;
        keep_if_near(nearest, distances[index], centre + window->offsets[index]);
    }
}

static float distance(ptrdiff_t row_pitch, const float *first, const float *second) {
    float own[AREA];
    vfloat sum = {0};
    copy_patch(own, first, row_pitch);
    compare_column(own, second, row_pitch, &sum, 1);
    return sum_lanes(sum) / AREA;
}

DEFINE_LOOPS(bm4d_loops) = {try_row, try_columns, distance};
