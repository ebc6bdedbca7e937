/* The vector loops of collaborative filtering, and the data that they share with stacks.pyx. */
#ifndef DENOISE_STACKS_LOOPS_H
#define DENOISE_STACKS_LOOPS_H

#include <stdint.h>

#include "block_sizes.h"
#include "instruction_sets.h"

/* A cube is transformed within each of its faces, and then across them. Each matrix is
   (from, to), and those of the synthesis include the window. */
typedef struct {
    float within[FACE * FACE], across[FACE];
} cube_transform;

/* One group of blocks, and how to filter it. A patch's coefficients go by (horizontal, vertical)
   frequency. */
typedef struct {
    block_layout layout;
    int size; /* a power of two */
    const int32_t *places;
    const float *noisy;
    const float *pilot; /* NULL for hard thresholding */
    float *estimates;
    float *weights; /* of the blocks, at their places */

    int wavelet; /* bior1.5 within patches rather than the DCT */
    cube_transform analysis, synthesis;
    float window[SIDE];

    /* (AREA + 1, AREA): the covariance of each coefficient between two members that overlap, by
       their distance along each axis. The last row is 0, for those that do not. */
    const float *covariances;
    int shared_noise;  /* use the whole table, or take the members' noise as independent */
    float factor;      /* times a variance: the squared threshold, or Wiener's noise term */
    float residue;     /* times that term: the power in the pilot that is put down to noise */
    float scale[AREA]; /* one over the squared length of each row of the transform */
} block_stack;

typedef struct {
    /* Shrink a stack and add it to the estimates. Returns the noise variance left in it. */
    float (*filter_stack)(const block_stack *stack);
    /* Divide the estimates by the weights of the blocks that cover them, under the window. The
       weights must have zeros for a block before their start, and a vector after their end. */
    void (*normalise)(const block_stack *stack, ptrdiff_t count);
} stacks_loops;

DECLARE_LOOPS(stacks_loops)

#endif
