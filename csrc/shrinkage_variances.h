/* The noise variance of each coefficient of a stack. Patches that overlap share noise: their sum
   has more of it, and their difference less. */
#ifndef DENOISE_SHRINKAGE_VARIANCES_H
#define DENOISE_SHRINKAGE_VARIANCES_H

#include "shrinkage_rule.h"
#include "vector.h"

typedef float patch_stack[MAX_STACK][AREA] __attribute__((aligned(64)));

/* For each member and each earlier one, the place of their covariances, or -1 if far apart. */
typedef int32_t pair_places[MAX_STACK][MAX_STACK];

/* How many patches were added and subtracted to make a coefficient of the in-place transform. */
INLINE int haar_span(int index, const int size) { return index ? 2 * (index & -index) : size; }

/* The covariance between the sums of the `gap` patches before `middle` and the `gap` from it. */
INLINE void sum_covariances(const shrinkage_rule *rule, pair_places places,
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
            sums[part] += load(rule->covariances + near[pair] + part * LANES);
}

/* Follow one stage of the Haar transform's butterflies. */
INLINE void combine_variances(const shrinkage_rule *rule, pair_places places,
                              const int gap, patch_stack variances) {
    for (int middle = gap; middle < rule->size; middle += 2 * gap) {
        vfloat shared[AREA / LANES] = {{0}};
        sum_covariances(rule, places, middle, gap, shared);
        const float *first = gap > 1 ? variances[middle - gap] : rule->covariances;
        const float *second = gap > 1 ? variances[middle] : rule->covariances;
        UNROLLED for (int part = 0; part < AREA / LANES; part++) {
            vfloat apart = load(first + part * LANES) + load(second + part * LANES);
            /* Coarse noise reaches beyond the table, which could leave a variance below 0. */
            vfloat least = 0.02f * apart;
            store(variances[middle - gap] + part * LANES, maximum(apart + 2 * shared[part], least));
            store(variances[middle] + part * LANES, maximum(apart - 2 * shared[part], least));
        }
    }
}

static void stack_variances(const shrinkage_rule *rule, pair_places places, patch_stack variances) {
    if (!rule->shared_noise) {
        for (int index = 0; index < rule->size; index++)
            UNROLLED for (int part = 0; part < AREA; part += LANES)
                store(variances[index] + part,
                      (float)haar_span(index, rule->size) * load(rule->covariances + part));
        return;
    }
    memcpy(variances[0], rule->covariances, sizeof variances[0]);
    UNROLLED for (int stage = 0; stage < 5; stage++)
        combine_variances(rule, places, 1 << stage, variances);
}

#endif
