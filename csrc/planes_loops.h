#ifndef DENOISE_PLANES_LOOPS_H
#define DENOISE_PLANES_LOOPS_H

#include <stddef.h>

#include "instruction_sets.h"

typedef struct {
    /* target[x] = the sum over the taps of weights[tap] * rows[tap][x]. No loop overruns. */
    void (*weigh)(const float **rows, const float *weights, int taps, float *target,
                  ptrdiff_t count);
    void (*halve)(const float *row, float *target, ptrdiff_t length);
    /* The values a quarter and three quarters of the way from one row to another. */
    void (*quarters)(const float *from, const float *to, float *near, float *far, ptrdiff_t count);
    /* The same between each sample of a row and the next, written in turn. */
    void (*quarters_along)(const float *row, float *target, ptrdiff_t length);
    /* From unsigned samples of 1 or 2 bytes, which lie `step` samples apart. */
    void (*widen)(const void *stored, int bytes, ptrdiff_t step, float factor, float *target,
                  ptrdiff_t count);
    void (*look_up)(float *values, ptrdiff_t count, const double *table, int entries, double start,
                    double density);
    /* `rows` are two of centres and two of factors, each interpolated at `fraction`. */
    void (*scale_about)(float *values, const float **rows, float fraction, int divide,
                        ptrdiff_t count);
    void (*mix_three)(float *planes, const float *matrix, ptrdiff_t count);
} planes_loops;

DECLARE_LOOPS(planes_loops)

#endif
