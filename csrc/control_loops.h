#ifndef DENOISE_CONTROL_LOOPS_H
#define DENOISE_CONTROL_LOOPS_H

#include <stddef.h>

#include "instruction_sets.h"

typedef struct {
    void (*cap_squares)(const float *values, float factor, float cap, float *target,
                        ptrdiff_t count);
    /* Lists the places whose squares pass the limit, and returns how many there are. */
    int (*list_beyond)(const float *values, float limit, int *places, int count);
    /* Zeroes `lost` unless the ground stands out from the other row the way of its sign. */
    void (*keep_standing)(float *lost, const float *ground, const float *other, float least,
                          int count);
    /* For a row of pixels, the first of whose 3x3 windows starts at `corner`. */
    void (*lone_heights)(const float *corner, ptrdiff_t stride, float plain, float *heights,
                         ptrdiff_t count);
} control_loops;

DECLARE_LOOPS(control_loops)

#endif
