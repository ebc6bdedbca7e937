/* Collaborative filtering: a Haar transform along a stack of patches, shrinkage, and back. */
#ifndef DENOISE_STACKS_SHRINKAGE_H
#define DENOISE_STACKS_SHRINKAGE_H

#include "stacks_variances.h"

INLINE void butterflies(vfloat *values, const int gap, const int size) {
    UNROLLED for (int index = 0; index < size; index++) {
        if (index % (2 * gap) || index + gap >= size) continue;
        vfloat sum = values[index] + values[index + gap];
        values[index + gap] = values[index] - values[index + gap];
        values[index] = sum;
    }
}

/* Unscaled: a coefficient's variance grows by its span, which the inverse needs divided out. */
INLINE void load_haar(coefficients patches, int frequency, vfloat *values, const int size) {
    UNROLLED for (int index = 0; index < size; index++)
        values[index] = load(patches[index] + frequency);
    UNROLLED for (int stage = 0; stage < 5; stage++) butterflies(values, 1 << stage, size);
}

INLINE void store_inverse_haar(vfloat *values, coefficients patches, int frequency,
                               const int size) {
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

INLINE float shrink_sized(const block_stack *stack, coefficients noisy, coefficients pilot,
                          coefficients variances, const int size, const int wiener) {
    vfloat remaining = {0};
    for (int frequency = 0; frequency < AREA; frequency += LANES) {
        vfloat values[MAX_STACK], guides[MAX_STACK], kept = {0};
        const vfloat scale = load(stack->scale + frequency);
        if (wiener) load_haar(pilot, frequency, guides, size);
        load_haar(noisy, frequency, values, size);
        UNROLLED for (int index = 0; index < size; index++) {
            vfloat variance = load(variances[index] + frequency), limit = stack->factor * variance;
            /* The stack's mean brightness is never shrunk, since zero is no special value. */
            if (!index) limit = keep(lane_indices() + frequency > 0, limit);
            vfloat gain = wiener ? wiener_gain(guides[index], limit, stack->residue)
                                 : hard_gain(values[index], limit);
            vfloat scaled_gain = gain * (scale * (1.0f / haar_span(index, size)));
            kept += scaled_gain * (wiener ? gain * variance : variance);
            values[index] *= scaled_gain;
        }
        store_inverse_haar(values, noisy, frequency, size);
        remaining += kept;
    }
    return sum_lanes(remaining);
}

/* In place. Returns the noise variance that is left in the stack. */
INLINE float shrink(const block_stack *stack, coefficients noisy, coefficients pilot,
                    coefficients variances, const int wiener) {
    switch (stack->size) {
    case 1: return shrink_sized(stack, noisy, pilot, variances, 1, wiener);
    case 2: return shrink_sized(stack, noisy, pilot, variances, 2, wiener);
    case 4: return shrink_sized(stack, noisy, pilot, variances, 4, wiener);
    case 8: return shrink_sized(stack, noisy, pilot, variances, 8, wiener);
    case 16: return shrink_sized(stack, noisy, pilot, variances, 16, wiener);
    default: return shrink_sized(stack, noisy, pilot, variances, 32, wiener);
    }
}

#endif
