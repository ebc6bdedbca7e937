#ifndef DENOISE_NOISE_LOOPS_H
#define DENOISE_NOISE_LOOPS_H

#include <stddef.h>

#include "instruction_sets.h"

typedef struct {
    /* target[x] = the sum over the taps of weights[tap] * rows[tap][x]. It does not overrun. */
    void (*weigh)(const float **rows, const float *weights, int taps, float *target,
                  ptrdiff_t count);
} noise_loops;

DECLARE_LOOPS(noise_loops)

#endif
