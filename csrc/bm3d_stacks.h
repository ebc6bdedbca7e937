/* Gathering a stack of patches from the strips, filtering it, and adding it back. */
#ifndef DENOISE_BM3D_STACKS_H
#define DENOISE_BM3D_STACKS_H

#include "bm3d_transforms.h"
#include "shrinkage.h"

INLINE void locate_pairs(const bm3d_stack *stack, pair_places places) {
    const float reach = SIDE;
    for (int later = 1; later < stack->rule.size; later++)
        for (int earlier = 0; earlier < later; earlier += LANES) {
            vfloat down = absolute(load(stack->y + earlier) - stack->y[later]);
            vfloat across = absolute(load(stack->x + earlier) - stack->x[later]);
            vint place = __builtin_convertvector((down * reach + across) * (float)AREA, vint);
            place |= maximum(down, across) >= reach;
            memcpy(places[later] + earlier, &place, sizeof place);
        }
}

static void gather_stack(const bm3d_stack *stack, const float *strips, patch_stack patches) {
    for (int index = 0; index < stack->rule.size; index++)
        transform_patch(strips + stack->places[index] * SIDE, patches[index], stack->wavelet);
}

static void scatter_stack(const bm3d_stack *stack, patch_stack patches, float weight) {
    float window[SIDE];
    for (int x = 0; x < SIDE; x++) window[x] = weight * stack->window[x];
    for (int index = 0; index < stack->rule.size; index++) {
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
    pair_places places;
    if (stack->rule.shared_noise) locate_pairs(stack, places);
    float remaining = stack->pilot ? shrink(&stack->rule, places, noisy, pilot, 1)
                                   : shrink(&stack->rule, places, noisy, NULL, 0);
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
