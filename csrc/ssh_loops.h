/* The inner loops of ssh: two-parameter models fitted to a batch of windows at once. */
#ifndef DENOISE_SSH_LOOPS_H
#define DENOISE_SSH_LOOPS_H

#include <stddef.h>

#include "instruction_sets.h"

/* The outer ring of the paper's 11x11 window has no weight. */
#define SSH_SIDE 9
#define SSH_TAPS (SSH_SIDE * SSH_SIDE)
#define SSH_BATCH MAX_LANES

/* The weights sum to 1. Under them the two features have mean 0 and are orthonormal. */
typedef struct {
    const float *weights, *first, *second;
} ssh_model;

/* With t = first * (first feature) + second * (second feature), the fitted value is
   base + t for Gaussian noise and base * exp(t) for counts. */
typedef struct {
    float base[SSH_BATCH], first[SSH_BATCH], second[SSH_BATCH];
    float gain[SSH_BATCH]; /* in weighted log-likelihood, over a flat window */
} ssh_fits;

typedef struct {
    /* `samples` is [SSH_TAPS][SSH_BATCH]. */
    void (*fit_gaussian)(const ssh_model *model, const float *samples, ssh_fits *fits);
    void (*fit_counts)(const ssh_model *model, const float *samples, ssh_fits *fits);
} ssh_loops;

DECLARE_LOOPS(ssh_loops)

#endif
