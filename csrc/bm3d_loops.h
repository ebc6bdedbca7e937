/* The vector loops of BM3D, and the data that they share with bm3d.pyx. */
#ifndef DENOISE_BM3D_LOOPS_H
#define DENOISE_BM3D_LOOPS_H

#include <stddef.h>
#include <stdint.h>

#include "block_sizes.h"
#include "instruction_sets.h"

enum {
    BATCH = 16, /* offsets tried together */
    ORDER = 32, /* of the ridge matrices: patches in a group, and pixels in each patch */
    RIDGE_SCRATCH = 2 * ORDER * (ORDER + 1) * MAX_LANES,
};

/* Block matching along one row of reference patches, with one reference in each lane. The guide
   is cut into square cells of side `step`, whose sums neighbouring references share. */
typedef struct {
    int step, channels;
    int references; /* in a row */
    int capacity;   /* matches kept for each: a multiple of BATCH */
    /* A row of the guide is stored as `step` phases, each with every step-th pixel. */
    ptrdiff_t phase_pitch, channel_pitch;
    /* For each offset, where the pixel that faces each phase lies. */
    ptrdiff_t shifts[BATCH][SIDE];
    /* A key is a distance, at most `cutoff`, whose last bits give way to the offset's number. */
    float cutoff;
    int32_t number_mask, first_number;
    float penalties[BATCH]; /* added to the distances */
    int offsets; /* in this batch */
    ptrdiff_t sums_pitch;
    float *carried; /* (BATCH, sums_pitch * 2 * SIDE / step): sums of the cell rows above */
    float *sums;    /* (BATCH, 2, sums_pitch): patch-high sums of whole and of partial cells */
} bm3d_search;

/* As many groups as there are lanes, in one round of ridge shrinkage. */
typedef struct {
    int groups;                        /* in use; the other lanes must still hold valid places */
    int32_t places[MAX_LANES][ORDER];  /* of each group's patches in the image */
    int32_t pixels[ORDER];             /* of a patch, from its place */
    float noise_shares[MAX_LANES];           /* the share of the noise that each group still has */
    float target;                      /* the share to leave for the next round */
    float weight;                      /* of the noise against the pilot */
    float flat_weight, flat_spread;    /* added for equal patches; half of it at this variance */
    int white;                         /* the covariance is the identity */
    const float *covariance;           /* (ORDER, ORDER) */
    const float *pilot, *current;
    /* Four floats to a pixel: the sum of the estimates of its noise, the sum of their parts to be
       removed in this round, their number, and one unused. */
    float *tallies;
    float *scratch; /* RIDGE_SCRATCH floats, aligned */
} bm3d_ridge;

typedef struct {
    int lanes;
    /* Take in the row of cells at `guide`. */
    void (*sum_cells)(const bm3d_search *search, const float *guide);
    /* Merge the patches just completed into `best`: sorted keys, as (vector, capacity, lane). */
    void (*keep_nearest)(const bm3d_search *search, float *best);
    void (*shrink_groups)(const bm3d_ridge *ridge);
} bm3d_loops;

DECLARE_LOOPS(bm3d_loops)

#endif
