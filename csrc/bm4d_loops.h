/* The vector loops that match blocks in a stack of planes, and what they share with bm4d.pyx. */
#ifndef DENOISE_BM4D_LOOPS_H
#define DENOISE_BM4D_LOOPS_H

#include <stddef.h>
#include <stdint.h>

#include "block_sizes.h"
#include "instruction_sets.h"

/* The blocks that are nearest to a reference so far, in order. */
typedef struct {
    int count, capacity;
    float limit; /* what a block must be nearer than */
    float distances[MAX_STACK];
    int32_t places[MAX_STACK];
} bm4d_nearest;

typedef struct {
    block_layout layout;
    const float *guide; /* may be read as far beyond its ends as a window reaches */
    int channels;
    ptrdiff_t channel_pitch;
    int32_t reference;
} bm4d_search;

enum { COLUMN = 5 };

/* A window within one plane, as columns of COLUMN patches, which have most rows in common. */
typedef struct {
    int count;              /* of patches: a multiple of COLUMN */
    const int32_t *offsets; /* from the centre */
    const float *penalties; /* infinite where not to look, and on to a multiple of MAX_LANES */
} bm4d_columns;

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
    /* The same for a whole window of patches, which is the quicker where its rows are short.
       `distances` has room for as many as there are penalties. */
    void (*try_columns)(const bm4d_search *search, int32_t centre, const bm4d_columns *window,
                        float *distances, bm4d_nearest *nearest);
    /* The mean squared difference between two patches. */
    float (*distance)(ptrdiff_t row_pitch, const float *first, const float *second);
} bm4d_loops;

DECLARE_LOOPS(bm4d_loops)

#endif
