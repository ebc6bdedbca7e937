#ifndef DENOISE_PLANES_LOOPS_H
#define DENOISE_PLANES_LOOPS_H

#include <stddef.h>
#include <stdint.h>

#include "instruction_sets.h"

typedef struct {
    /* target[x] = the sum over the taps of weights[tap] * rows[tap][x]. No loop overruns. */
    void (*weigh)(const float **rows, const float *weights, int taps, float *target,
                  ptrdiff_t count);
    /* The mean of two rows; if `across`, of each pair of columns too. */
    void (*halve)(const float *upper, const float *lower, int across, float *target,
                  ptrdiff_t count);
    /* The row a quarter of the way from one to another; if `across`, at twice the length. */
    void (*stretch)(const float *near, const float *far, int across, float *target,
                    ptrdiff_t count);
    void (*to_halves)(const float *values, uint16_t *halves, ptrdiff_t count);
    void (*from_halves)(const uint16_t *halves, float *values, ptrdiff_t count);
    /* From unsigned samples of 1 or 2 bytes, which lie `step` samples apart. */
    void (*widen)(const void *stored, int bytes, ptrdiff_t step, float factor, float *target,
                  ptrdiff_t count);
    void (*add_rounded)(float *values, const float *change, float factor, float lowest,
                        float highest, ptrdiff_t count);
    void (*look_up)(float *values, ptrdiff_t count, const double *table, int entries, double start,
                    double density);
    /* `rows` are two of centres and two of factors, each interpolated at `fraction`. */
    void (*scale_about)(float *values, const float **rows, float fraction, int divide,
                        ptrdiff_t count);
    void (*mix_three)(float *planes, const float *matrix, ptrdiff_t count);
} planes_loops;

DECLARE_LOOPS(planes_loops)

#endif
