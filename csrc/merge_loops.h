#ifndef DENOISE_MERGE_LOOPS_H
#define DENOISE_MERGE_LOOPS_H

#include <stddef.h>

#include "instruction_sets.h"

typedef struct {
    /* For each 2x2 of two rows: the mean, the mean square and the largest square. */
    void (*pool)(const float *upper, const float *lower, float *means, float *squares, float *peaks,
                 ptrdiff_t width);
    /* Adds each value times its weight. Where the weight is 0, the value may be NaN. */
    void (*add_weighted)(float *sums, const float *values, const float *weights, ptrdiff_t width);
} merge_loops;

DECLARE_LOOPS(merge_loops)

#endif
