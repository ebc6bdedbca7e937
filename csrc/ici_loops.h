/* The inner loops of ici. Every `width` and `count` is a multiple of MAX_LANES. */
#ifndef DENOISE_ICI_LOOPS_H
#define DENOISE_ICI_LOOPS_H

#include <stddef.h>
#include <stdint.h>

#include "instruction_sets.h"

#define MAX_BLOCK_SIDE 65
#define MAX_MEDIAN_SIDE 15

/* An estimate and its variance at `count` pixels, for each of `sizes` windows, smallest first. */
typedef struct {
    const float *estimates, *variances;
    int sizes;
    ptrdiff_t count;
} ici_ladder;

/* Square blocks whose top left corners fill `rows` by `width` pixels. */
typedef struct {
    int side, rows, width;
    ptrdiff_t stride;    /* of the samples, the pilot and the sums */
    const float *samples;
    const float *basis;  /* [frequency][position]: the orthonormal DCT */
    const float *noise;  /* [frequency across][frequency down]: each coefficient's variance */
    float threshold;     /* in standard deviations */
    void *scratch;       /* ici_block_scratch() floats, aligned to MAX_LANES of them */
} ici_blocks;

/* Where filtered blocks are added up. */
typedef struct {
    const float *uses;      /* [rows][width]: how many pixels chose each block */
    const float *pilot;     /* a first estimate, for Wiener gains; NULL to threshold instead */
    const float *taper;     /* [position]: symmetric weights across a block */
    float *sums, *weights;
} ici_mosaic;

static inline size_t ici_block_scratch(int side, int rows) {
    return (size_t)MAX_LANES * ((3 * side + 1) * (rows + side) + side * side);
}

typedef struct {
    /* target[x] = sum of weights[tap] * source[tap * stride + x] */
    void (*weigh_down)(const float *source, ptrdiff_t stride, const float *weights, int taps,
                       float *target, int width);
    /* target[x] += sum of weights[tap * width + x] * source[x + tap] */
    void (*weigh_across)(const float *source, const float *weights, int taps, float *target,
                         int width);
    /* The median of the square whose top left corner is source[x]. `exchanges` holds the pairs of
       a network that brings the middle values into place. */
    void (*medians)(const float *source, ptrdiff_t stride, int side, const int32_t *exchanges,
                    int exchange_count, float *target, int width);
    /* The index of the last size whose interval shares a point with all those before it. */
    void (*intersect)(const ici_ladder *ladder, float gamma, float *choices);
    /* Add the chosen estimates over their variances to `sums`, and those weights to `weights`. */
    void (*add_chosen)(const ici_ladder *ladder, const float *choices, float *sums, float *weights);
    /* Add 1 to `uses` where the choice is `index`, for any `length`. */
    void (*count_choices)(const float *choices, float index, float *uses, int length);
    /* Threshold each block, and give its value and variance at the pixel (`down`, `across`). */
    void (*probe_blocks)(const ici_blocks *blocks, int down, int across, float *estimates,
                         float *variances);
    /* Filter each block in use and add it to the mosaic, by the inverse of the noise left in it. */
    void (*add_blocks)(const ici_blocks *blocks, const ici_mosaic *mosaic);
} ici_loops;

DECLARE_LOOPS(ici_loops)

#endif
