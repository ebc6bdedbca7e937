#include "noise_loops.h"

#include "vector.h"

static void weigh_few(const float **rows, const float *weights, int taps, float *target,
                      ptrdiff_t count) {
    vfloat sum = {0};
    for (int tap = 0; tap < taps; tap++) {
        vfloat values = {0};
        memcpy(&values, rows[tap], count * sizeof(float));
        sum += weights[tap] * values;
    }
    memcpy(target, &sum, count * sizeof(float));
}

static void weigh(const float **rows, const float *weights, int taps, float *target,
                  ptrdiff_t count) {
    if (count < LANES) {
        weigh_few(rows, weights, taps, target, count);
        return;
    }
    for (ptrdiff_t next = 0; next < count; next += LANES) {
        /* The last vector overlaps the one before it rather than overrun. */
        const ptrdiff_t start = next + LANES > count ? count - LANES : next;
        vfloat sum = {0};
        for (int tap = 0; tap < taps; tap++) sum += weights[tap] * load(rows[tap] + start);
        store(target + start, sum);
    }
}

DEFINE_LOOPS(noise_loops) = {weigh};
