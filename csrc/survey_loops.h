#ifndef DENOISE_SURVEY_LOOPS_H
#define DENOISE_SURVEY_LOOPS_H

#include <stddef.h>

#include "instruction_sets.h"

enum { SURVEY_SIDE = 8, SURVEY_AREA = 64, SURVEY_CHANNELS = 3 };

/* What is recorded of a block, before the energy of each band. survey.pyx explains them. */
enum { MEAN, ENERGY, THIRD, STEP_SQUARES, STEP_FOURTHS, REPEATS, CROSS, FINE_SQUARES, MOMENTS };

typedef struct {
    int channels, step, bands;
    ptrdiff_t channel_stride, row_stride;
    ptrdiff_t statistic_stride; /* in the result, which is (channel, statistic, block) */
    const float *cosines;       /* (frequency, position) */
    const float *band_weights;  /* (band, coefficient) */
    const float *fine_weights;  /* (coefficient) */
} survey_layout;

typedef struct {
    /* Describes `count` blocks that lie along a row, `step` apart. */
    void (*describe)(const survey_layout *layout, const float *first, int count, float *result);
    /* result = left * right. `rows` is a multiple of 4, and `columns` of MAX_LANES. */
    void (*multiply)(const float *left, const float *right, float *result, int rows, int inner,
                     int columns);
} survey_loops;

DECLARE_LOOPS(survey_loops)

#endif
