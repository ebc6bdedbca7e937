/* Matching blocks in a stack of planes, compiled once per instruction set. */
#include "bm4d_loops.h"

#include "vector.h"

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

static float distance(const block_layout *layout, const float *first, const float *second) {
    typedef float vrun __attribute__((vector_size(CUBE * 4), aligned(4)));
    const int cubes = layout->cubes;
    vrun sums = {0};
    for (int run = 0; run < FACE; run++) {
        const ptrdiff_t at = cubes ? run / CUBE * layout->plane_pitch + run % CUBE * layout->row_pitch
                                   : run / 2 * layout->row_pitch + run % 2 * CUBE;
        vrun difference = *(const vrun *)(first + at) - *(const vrun *)(second + at);
        sums += difference * difference;
    }
    return (sums[0] + sums[1] + sums[2] + sums[3]) / AREA;
}

DEFINE_LOOPS(bm4d_loops) = {try_row, distance};
