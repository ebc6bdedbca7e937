/* Collaborative filtering: a Haar transform along a stack of patches, shrinkage, and back. */
#ifndef DENOISE_BM3D_SHRINKAGE_H
#define DENOISE_BM3D_SHRINKAGE_H

#include "bm3d_transforms.h"
#include "bm3d_variances.h"

/* How many patches were added and subtracted to make a coefficient of the in-place transform. */
INLINE int haar_span(int index, const int size) { return index ? 2 * (index & -index) : size; }

INLINE void butterflies(vfloat *values, const int gap, const int size) {
    UNROLLED for (int index = 0; index < size; index++) {
        if (index % (2 * gap) || index + gap >= size) continue;
        vfloat sum = values[index] + values[index + gap];
        values[index + gap] = values[index] - values[index + gap];
        values[index] = sum;
    }
}

/* Unscaled: a coefficient's variance grows by its span, which the inverse needs divided out. */
INLINE void load_haar(patch_stack patches, int frequency, vfloat *values, const int size) {
    UNROLLED for (int index = 0; index < size; index++)
        values[index] = load(patches[index] + frequency);
    UNROLLED for (int stage = 0; stage < 5; stage++) butterflies(values, 1 << stage, size);
}

INLINE void store_inverse_haar(vfloat *values, patch_stack patches, int frequency, const int size) {
    UNROLLED for (int stage = 4; stage >= 0; stage--) butterflies(values, 1 << stage, size);
    UNROLLED for (int index = 0; index < size; index++)
        store(patches[index] + frequency, values[index]);
}

INLINE vfloat hard_gain(vfloat value, vfloat limit) {
    return keep(value * value >= limit, splat(1));
}

/* In this form a limit of zero gives a gain of 1, and so does a square that overflows. */
INLINE vfloat wiener_gain(vfloat pilot, vfloat limit, float residue) {
    vfloat signal = maximum(pilot * pilot - residue * limit, splat(1e-20f));
    return 1.0f - limit / (signal + limit);
}

INLINE float shrink_sized(const bm3d_stack *stack, patch_stack noisy, patch_stack pilot,
                          patch_stack variances, const int size, const int wiener) {
    vfloat remaining = {0};
    for (int frequency = 0; frequency < AREA; frequency += LANES) {
        vfloat values[MAX_STACK], guides[MAX_STACK], kept = {0};
        if (wiener) load_haar(pilot, frequency, guides, size);
        load_haar(noisy, frequency, values, size);
        UNROLLED for (int index = 0; index < size; index++) {
            vfloat variance = load(variances[index] + frequency), limit = stack->factor * variance;
            /* The stack's mean brightness is never shrunk, since zero is no special value. */
            if (!index) limit = keep(lane_numbers() + (float)frequency > 0, limit);
            vfloat gain = wiener ? wiener_gain(guides[index], limit, stack->residue)
                                 : hard_gain(values[index], limit);
            vfloat scaled_gain = gain * (1.0f / haar_span(index, size));
            kept += scaled_gain * (wiener ? gain * variance : variance);
            values[index] *= scaled_gain;
        }
        store_inverse_haar(values, noisy, frequency, size);
        remaining += kept * load(stack->scale + frequency);
    }
    return sum_lanes(remaining);
}

INLINE float shrink(const bm3d_stack *stack, patch_stack noisy, patch_stack pilot,
                    const int wiener) {
    patch_stack variances;
    stack_variances(stack, variances);
    switch (stack->size) {
    case 1: return shrink_sized(stack, noisy, pilot, variances, 1, wiener);
    case 2: return shrink_sized(stack, noisy, pilot, variances, 2, wiener);
    case 4: return shrink_sized(stack, noisy, pilot, variances, 4, wiener);
    case 8: return shrink_sized(stack, noisy, pilot, variances, 8, wiener);
    case 16: return shrink_sized(stack, noisy, pilot, variances, 16, wiener);
    default: return shrink_sized(stack, noisy, pilot, variances, 32, wiener);
    }
}

static void gather_stack(const bm3d_stack *stack, const float *strips, patch_stack patches) {
    for (int index = 0; index < stack->size; index++)
        transform_patch(strips + stack->places[index] * SIDE, patches[index], stack->wavelet);
}

static void scatter_stack(const bm3d_stack *stack, patch_stack patches, float weight) {
    float window[SIDE];
    for (int x = 0; x < SIDE; x++) window[x] = weight * stack->window[x];
    for (int index = 0; index < stack->size; index++) {
        const ptrdiff_t place = stack->places[index];
        add_patch(patches[index], window, stack->estimates + place * SIDE, stack->wavelet);
        for (int x = 0; x < SIDE; x += SIDE_LANES)
            *(vside *)(stack->weights + place + x) += *(vside *)(window + x);
    }
}

static float filter_stack(const bm3d_stack *stack) {
    patch_stack noisy, pilot;
    gather_stack(stack, stack->noisy, noisy);
    if (stack->pilot) gather_stack(stack, stack->pilot, pilot);
    float remaining = stack->pilot ? shrink(stack, noisy, pilot, 1) : shrink(stack, noisy, NULL, 0);
    scatter_stack(stack, noisy, 1 / remaining);
    return remaining;
}

static void close_weights(float *restrict weights, int width, const float *restrict window,
                          float *restrict rows) {
    for (ptrdiff_t y = 0; y < SIDE; y++)
        for (int x = 0; x < width; x++) rows[y * width + x] += window[y] * weights[x];
    memset(weights, 0, sizeof(float) * width);
}

static void normalise(float *restrict sums, const float *restrict weights,
                      const float *restrict fallback, int count) {
    for (int index = 0; index < count; index++) {
        float mean = sums[index] / weights[index], other = fallback[index];
        sums[index] = weights[index] > 0 ? mean : other;
    }
}

#endif
