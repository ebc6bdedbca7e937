/* The noise variance of each coefficient of a stack. Patches that overlap share noise: their sum
   has more of it, and their difference less. */
#ifndef DENOISE_BM3D_VARIANCES_H
#define DENOISE_BM3D_VARIANCES_H

#include "bm3d_unroll.h"

typedef float patch_stack[MAX_STACK][AREA] __attribute__((aligned(64)));

/* For each pair of patches, the place of their covariances in the table, or -1 if far apart. */
INLINE void locate_pairs(const bm3d_stack *stack, int32_t places[MAX_STACK][MAX_STACK]) {
    const float reach = SIDE;
    for (int later = 1; later < stack->size; later++)
        for (int earlier = 0; earlier < later; earlier += LANES) {
            vfloat down = absolute(load(stack->y + earlier) - stack->y[later]);
            vfloat across = absolute(load(stack->x + earlier) - stack->x[later]);
            vint place = __builtin_convertvector((down * reach + across) * (float)AREA, vint);
            place |= maximum(down, across) >= reach;
            memcpy(places[later] + earlier, &place, sizeof place);
        }
}

/* The covariance between the sums of the `gap` patches before `middle` and the `gap` from it. */
INLINE void sum_covariances(const bm3d_stack *stack, int32_t places[MAX_STACK][MAX_STACK],
                            int middle, const int gap, vfloat *sums) {
    int32_t near[MAX_STACK * MAX_STACK / 4];
    int count = 0;
    for (int later = middle; later < middle + gap; later++)
        UNROLLED for (int back = 1; back <= gap; back++) {
            const int32_t place = places[later][middle - back];
            near[count] = place;
            count += place >= 0;
        }
    for (int pair = 0; pair < count; pair++)
        UNROLLED for (int part = 0; part < AREA / LANES; part++)
            sums[part] += load(stack->covariances + near[pair] + part * LANES);
}

/* Follow one stage of the Haar transform's butterflies. */
INLINE void combine_variances(const bm3d_stack *stack, int32_t places[MAX_STACK][MAX_STACK],
                              const int gap, patch_stack variances) {
    for (int middle = gap; middle < stack->size; middle += 2 * gap) {
        vfloat shared[AREA / LANES] = {{0}};
        if (stack->shared_noise) sum_covariances(stack, places, middle, gap, shared);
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

static void stack_variances(const bm3d_stack *stack, patch_stack variances) {
    int32_t places[MAX_STACK][MAX_STACK];
    if (stack->shared_noise) locate_pairs(stack, places);
    memcpy(variances[0], stack->covariances, sizeof variances[0]);
    UNROLLED for (int stage = 0; stage < 5; stage++)
        combine_variances(stack, places, 1 << stage, variances);
}

#endif
