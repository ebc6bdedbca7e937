/* The noise variance of each coefficient of a stack. Patches that overlap share noise: their sum
   has more of it, and their difference less. */
#ifndef DENOISE_STACKS_VARIANCES_H
#define DENOISE_STACKS_VARIANCES_H

#include "stacks_loops.h"
#include "vector.h"

typedef float coefficients[MAX_STACK][AREA] __attribute__((aligned(64)));

/* For each member and each earlier one, where their covariances start in the table. */
typedef int32_t pair_places[MAX_STACK][MAX_STACK];

/* How many patches were added and subtracted to make a coefficient of the in-place transform. */
INLINE int haar_span(int index, const int size) { return index ? 2 * (index & -index) : size; }

INLINE void locate_pairs(const block_stack *stack, pair_places places) {
    const int size = stack->size;
    const int32_t plane_pitch = stack->layout.plane_pitch, row_pitch = stack->layout.row_pitch;
    const float side = stack->layout.cubes ? CUBE : SIDE, depth = stack->layout.cubes ? CUBE : 1;
    /* Unlike a division of integers, this vectorises. */
    const double per_plane = 1.0 / plane_pitch, per_row = 1.0 / row_pitch;
    float z[MAX_STACK] = {0}, y[MAX_STACK] = {0}, x[MAX_STACK] = {0};
    for (int index = 0; index < size; index++) {
        const int32_t plane = (int32_t)((stack->places[index] + 0.5) * per_plane);
        const int32_t rest = stack->places[index] - plane * plane_pitch;
        const int32_t row = (int32_t)((rest + 0.5) * per_row);
        z[index] = plane, y[index] = row, x[index] = rest - row * row_pitch;
    }
    for (int later = 1; later < size; later++)
        for (int earlier = 0; earlier < later; earlier += LANES) {
            const vfloat deep = absolute(load(z + earlier) - z[later]);
            const vfloat down = absolute(load(y + earlier) - y[later]);
            const vfloat across = absolute(load(x + earlier) - x[later]);
            const vint near = (maximum(down, across) < side) & (deep < depth);
            const vfloat row = choose(near, (deep * side + down) * side + across, splat(AREA));
            const vint place = __builtin_convertvector(row * (float)AREA, vint);
            memcpy(places[later] + earlier, &place, sizeof place);
        }
}

/* The covariance between the sums of the `gap` patches before `middle` and the `gap` from it. */
INLINE void sum_covariances(const float *covariances, pair_places places, int middle,
                            const int gap, vfloat *sums) {
    int32_t near[MAX_STACK * MAX_STACK / 4];
    int count = 0;
    for (int later = middle; later < middle + gap; later++)
        UNROLLED for (int back = 1; back <= gap; back++) {
            near[count] = places[later][middle - back];
            /* Adding a few vectors of zeros is quicker than a loop of unforeseeable length. */
            count += gap * gap * AREA / LANES <= 64 || near[count] < AREA * AREA;
        }
    for (int pair = 0; pair < count; pair++)
        UNROLLED for (int part = 0; part < AREA / LANES; part++)
            sums[part] += load(covariances + near[pair] + part * LANES);
}

/* Follow one stage of the Haar transform's butterflies. */
INLINE void combine_variances(const block_stack *stack, pair_places places, const int gap,
                              coefficients variances) {
    for (int middle = gap; middle < stack->size; middle += 2 * gap) {
        vfloat shared[AREA / LANES] = {{0}};
        sum_covariances(stack->covariances, places, middle, gap, shared);
        const float *first = gap > 1 ? variances[middle - gap] : stack->covariances;
        const float *second = gap > 1 ? variances[middle] : stack->covariances;
        UNROLLED for (int part = 0; part < AREA / LANES; part++) {
            vfloat apart = load(first + part * LANES) + load(second + part * LANES);
            /* Coarse noise reaches beyond the table, which could leave a variance below 0. */
            vfloat least = 0.02f * apart;
            store(variances[middle - gap] + part * LANES, maximum(apart + 2 * shared[part], least));
            store(variances[middle] + part * LANES, maximum(apart - 2 * shared[part], least));
        }
    }
}

static void stack_variances(const block_stack *stack, coefficients variances) {
    if (!stack->shared_noise) {
        for (int index = 0; index < stack->size; index++)
            UNROLLED for (int part = 0; part < AREA; part += LANES)
                store(variances[index] + part,
                      (float)haar_span(index, stack->size) * load(stack->covariances + part));
        return;
    }
    pair_places places;
    locate_pairs(stack, places);
    memcpy(variances[0], stack->covariances, sizeof variances[0]);
    UNROLLED for (int stage = 0; stage < 5; stage++)
        combine_variances(stack, places, 1 << stage, variances);
}

#endif
