#ifndef DENOISE_POINTWISE_LOOPS_H
#define DENOISE_POINTWISE_LOOPS_H

#include <stdint.h>

#include "plane_stack.h"

enum {
    BLOCK = 16, /* windows that are tested together */
    WITNESSES = 16,
};

typedef struct {
    int split, square, normal, intercept;
} window;

typedef struct {
    int first_window, first_split, length;
} window_block;

/* The tables of denoisecli/methods/pointwise/family.py, which explains them, and the threshold. */
typedef struct {
    int square_count, normal_count, line_count, block_count, holder_pitch;
    const int *radii, *normals, *points, *lines, *square_starts, *split_at_intercept;
    const window *windows;
    const window_block *blocks;
    const int *parts, *holder_rows;
    const uint16_t *holders;
    const float *counts, *reaches;
    /* V rejects U if (mean(V) - mean(U))^2 > allowance(V) - allowance(U), where a split's
       allowance is `critical` over its count. The inner ones serve in squares smaller than U's. */
    float critical;
    const float *allowances, *inner_allowances;
    const float *limits; /* minus the allowances */
    const float *shares; /* one over the count of each split */
} window_family;

/* One row of pixels, and room to work on it. */
typedef struct {
    int width;
    plane_stack pixels; /* with its origin at the start of the row */
    float *result, *sizes;
    ptrdiff_t result_stride; /* between channels */
    uint16_t *holders;       /* (witness, block) */
    /* Each holds MAX_LANES floats for every: */
    float *sums;  /* split */
    float *means; /* split of every channel */
    float *lines; /* line */
} pointwise_row;

typedef struct {
    void (*estimate_row)(const window_family *family, const pointwise_row *row);
} pointwise_loops;

DECLARE_LOOPS(pointwise_loops)

#endif
