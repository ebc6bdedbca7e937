#ifndef DENOISE_PLANE_STACK_H
#define DENOISE_PLANE_STACK_H

#include <stddef.h>

#include "instruction_sets.h"

/* Planes whose rows may be overrun by ROW_SLACK floats. */
#define ROW_SLACK (4 * MAX_LANES)
typedef struct {
    float *origin; /* the first pixel of the core; the margin lies at negative offsets */
    ptrdiff_t row_stride, channel_stride;
    int channels;
} plane_stack;

/* A row stride with room for the overrun. */
static inline ptrdiff_t padded_width(int width) {
    return (width + ROW_SLACK + MAX_LANES - 1) / MAX_LANES * MAX_LANES;
}

#endif
