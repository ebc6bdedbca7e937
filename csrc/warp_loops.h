#ifndef DENOISE_WARP_LOOPS_H
#define DENOISE_WARP_LOOPS_H

#include <stddef.h>

#include "instruction_sets.h"

enum {
    WARP_TAPS = 8,     /* along each axis */
    WARP_PHASES = 256, /* positions between two samples for which the taps are tabulated */
    WARP_STEP = 8,     /* pixels between the nodes at which positions are given */
    WARP_TERMS = 7,    /* of the polynomial that gives each tap from the position between samples */
    WARP_MOMENTS = 7,
};

typedef struct {
    const float *samples; /* (channel, height, width) */
    ptrdiff_t channels, height, width;
    const float *taps; /* (WARP_PHASES, WARP_TAPS) */
    const float *terms; /* (WARP_TAPS, WARP_TERMS): the same taps, the highest power first */
} warp_source;

typedef struct {
    void (*spread_nodes)(const float *above, const float *below, float fraction, float *positions,
                         ptrdiff_t nodes);
    /* One row of each channel, `stride` apart. `ys` and `xs` are the positions in the source. */
    void (*resample)(const warp_source *source, const float *ys, const float *xs, float *target,
                     ptrdiff_t stride, ptrdiff_t count);
    /* Adds one row's products to (WARP_MOMENTS, width + MAX_LANES) sums. It reads the rows above
       and below, and up to MAX_LANES samples beyond them. */
    void (*add_moments)(const float *first, const float *second, float *sums, ptrdiff_t width);
} warp_loops;

DECLARE_LOOPS(warp_loops)

#endif
