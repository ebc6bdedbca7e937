/* The weighted sums of one AWS iteration over a block of pixels. */
#ifndef DENOISE_AWS_LOOPS_H
#define DENOISE_AWS_LOOPS_H

#include <stddef.h>

#include "instruction_sets.h"

/* Every array has the same padded (z, y, x) layout; the first two have one plane per channel. */
typedef struct {
    const float *observed;
    const float *estimate;
    const float *precision; /* one over the variance of the estimate */
    ptrdiff_t channel_stride, slice_stride, row_stride;
    int channels;

    const ptrdiff_t *offsets; /* of the neighbours, with AWS_LEAD zeros before and after */
    const float *closeness;   /* their weight for distance; patches only */
    int neighbours;

    float scale; /* turns squared difference times precision into the kernel's squared argument */
    int uniform; /* the kernel is 1 up to an argument of 1, instead of exp(-x^2) */
    int patch[3]; /* radius along z, y and x */
} aws_iteration;

/* What the padding holds. It is so far from any sample that it gets no weight, even at the scale
   of the start, which is too small to tell any two samples apart. */
#define AWS_FAR_AWAY 1e18f
/* How far ahead of its use a weight is begun. */
#define AWS_LEAD 3
/* How many neighbours' patches are compared at a time. */
#define AWS_GROUP 4
/* Arrays of a fixed size can live in registers; those of a variable size cannot. */
#define AWS_MOST_CHANNELS 1024

typedef struct {
    ptrdiff_t origin;
    int depth, height, width; /* the width is a multiple of MAX_LANES */
    /* The results, as dense planes: the weights, their squares, and each weighted channel. */
    float *sums;
    /* AWS_GROUP times the block grown by the patch along z and by MAX_LANES along x. */
    float *scratch;
} aws_block;

/* What an iteration writes, in the same layout as it reads. */
typedef struct {
    float *estimate, *precision, *weights;
    float *lowest, *highest; /* the intersection of all intervals so far */
    float eta;               /* 0 skips the control step */
} aws_state;

typedef struct {
    void (*sum_by_pixel)(const aws_iteration *, const aws_block *);
    void (*sum_by_patch)(const aws_iteration *, const aws_block *);
    /* Turns the sums of the block's first `columns` into the next state. */
    void (*conclude)(const aws_iteration *, const aws_block *, int columns, const aws_state *);
} aws_loops;

DECLARE_LOOPS(aws_loops)

#endif
