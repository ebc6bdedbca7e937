/* Gathering a stack of blocks, filtering it, and adding it back. */
#include "stacks_loops.h"

#include "stacks_cubes.h"
#include "stacks_patches.h"
#include "stacks_shrinkage.h"

static void gather_stack(const block_stack *stack, const float *planes, coefficients blocks) {
    if (stack->layout.cubes)
        gather_cubes(stack, planes, blocks);
    else if (stack->wavelet)
        gather_patches(stack, planes, blocks, 1);
    else
        gather_patches(stack, planes, blocks, 0);
}

static void scatter_stack(const block_stack *stack, coefficients blocks, float weight) {
    if (stack->layout.cubes)
        scatter_cubes(stack, blocks, weight);
    else if (stack->wavelet)
        scatter_patches(stack, blocks, weight, 1);
    else
        scatter_patches(stack, blocks, weight, 0);
    for (int index = 0; index < stack->size; index++)
        stack->weights[stack->places[index]] += weight;
}

/* The rows that the next row of groups will be the first to reach. The processor does not foresee
   this by itself. */
INLINE void prefetch_below(const block_stack *stack) {
    enum { AHEAD = 20 };
    for (int y = AHEAD; y < AHEAD + SIDE; y++) {
        const ptrdiff_t at = stack->places[0] + y * stack->layout.row_pitch;
        __builtin_prefetch(stack->noisy + at, 0, 2);
        if (stack->pilot) __builtin_prefetch(stack->pilot + at, 0, 2);
        __builtin_prefetch(stack->estimates + at, 0, 2);
        __builtin_prefetch(stack->weights + at - SIDE * stack->layout.row_pitch, 0, 2);
    }
}

static float filter_stack(const block_stack *stack) {
    coefficients noisy, pilot, variances;
    prefetch_below(stack);
    gather_stack(stack, stack->noisy, noisy);
    if (stack->pilot) gather_stack(stack, stack->pilot, pilot);
    stack_variances(stack, variances);
    float remaining = stack->pilot ? shrink(stack, noisy, pilot, variances, 1)
                                   : shrink(stack, noisy, NULL, variances, 0);
    scatter_stack(stack, noisy, 1 / remaining);
    return remaining;
}

/* Along one axis. Going backwards, it reads nothing that it has written. */
INLINE void spread_weights(const block_stack *stack, ptrdiff_t count, ptrdiff_t pitch,
                           const int side) {
    vfloat window[SIDE];
    UNROLLED for (int tap = 0; tap < side; tap++) window[tap] = splat(stack->window[tap]);
    float *const weights = stack->weights;
    for (ptrdiff_t at = (count - 1) / LANES * LANES; at >= 0; at -= LANES) {
        vfloat sum = window[0] * load(weights + at);
        UNROLLED for (int tap = 1; tap < side; tap++)
            sum += window[tap] * load(weights + at - tap * pitch);
        store(weights + at, sum);
    }
}

static void normalise(const block_stack *stack, ptrdiff_t count) {
    const ptrdiff_t pitches[] = {1, stack->layout.row_pitch, stack->layout.plane_pitch};
    for (int axis = 0; axis < 2 + stack->layout.cubes; axis++)
        if (stack->layout.cubes)
            spread_weights(stack, count, pitches[axis], CUBE);
        else
            spread_weights(stack, count, pitches[axis], SIDE);
    float *restrict sums = stack->estimates;
    const float *restrict weights = stack->weights;
    const float *restrict fallback = stack->pilot ? stack->pilot : stack->noisy;
    for (ptrdiff_t at = 0; at < count; at++) {
        const float mean = sums[at] / weights[at], other = fallback[at];
        sums[at] = weights[at] > 0 ? mean : other;
    }
}

DEFINE_LOOPS(stacks_loops) = {filter_stack, normalise};
