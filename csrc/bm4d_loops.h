/* The vector loops for blocks in a stack of planes, and the data that they share with bm4d.pyx.
   A block is a patch of 8x8 or a cube of 4x4x4. Its place is the index of its first sample. */
#ifndef DENOISE_BM4D_LOOPS_H
#define DENOISE_BM4D_LOOPS_H

#include <stddef.h>
#include <stdint.h>

#include "instruction_sets.h"
#include "shrinkage_rule.h"

enum { CUBE = 4, FACE = CUBE * CUBE };

typedef struct {
    int cubes;
    ptrdiff_t row_pitch, plane_pitch;
} bm4d_layout;

/* The blocks that are nearest to a reference so far, in order. */
typedef struct {
    int count, capacity;
    float limit; /* what a block must be nearer than */
    float distances[MAX_STACK];
    int32_t places[MAX_STACK];
} bm4d_nearest;

typedef struct {
    bm4d_layout layout;
    const float *guide; /* may be read MAX_LANES floats beyond its end */
    int channels;
    ptrdiff_t channel_pitch;
    int32_t reference;
} bm4d_search;

/* A block is transformed within each of its layers (rows of a patch, faces of a cube), and then
   across them. Each matrix is (from, to), and those of the synthesis include the window. */
typedef struct {
    float within[FACE * FACE], across[AREA];
} bm4d_transform;

typedef struct {
    shrinkage_rule rule;
    bm4d_layout layout;
    bm4d_transform analysis, synthesis;
    const int32_t *places;
    const float *noisy;
    const float *pilot; /* NULL for hard thresholding */
    float *estimates;
    float *weights; /* of the blocks, at their places */
} bm4d_stack;

static inline void keep_if_near(bm4d_nearest *nearest, float distance, int32_t place) {
    if (!(distance < nearest->limit)) return;
    int at = nearest->count < nearest->capacity ? nearest->count++ : nearest->count - 1;
    for (; at && nearest->distances[at - 1] > distance; at--) {
        nearest->distances[at] = nearest->distances[at - 1];
        nearest->places[at] = nearest->places[at - 1];
    }
    nearest->distances[at] = distance;
    nearest->places[at] = place;
    if (nearest->count == nearest->capacity)
        nearest->limit = nearest->distances[nearest->count - 1];
}

typedef struct {
    /* Try `count` adjacent blocks from `first`. A distance is the mean squared difference plus the
       block's entry in `penalties`, which may be read MAX_LANES floats beyond them. */
    void (*try_row)(const bm4d_search *search, int32_t first, int count, const float *penalties,
                    bm4d_nearest *nearest);
    /* The mean squared difference between two blocks. */
    float (*distance)(const bm4d_layout *layout, const float *first, const float *second);
    /* Shrink a stack and add it to the estimates. Returns the noise variance left in it. */
    float (*filter_stack)(const bm4d_stack *stack);
    /* Divide the estimates by the weights of the blocks that cover them, under the window. The
       weights may be read a block before their start, and must be 0 there. */
    void (*normalise)(const bm4d_stack *stack, const float *window, ptrdiff_t count);
} bm4d_loops;

DECLARE_LOOPS(bm4d_loops)

#endif
