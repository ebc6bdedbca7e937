#include "planes_loops.h"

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
    enum { TOGETHER = 4 }; /* One sum alone would wait for its own last step. */
    ptrdiff_t next = 0;
    for (; next + TOGETHER * LANES <= count; next += TOGETHER * LANES) {
        vfloat sums[TOGETHER] = {{0}};
        for (int tap = 0; tap < taps; tap++)
            UNROLLED for (int part = 0; part < TOGETHER; part++)
                sums[part] += weights[tap] * load(rows[tap] + next + part * LANES);
        UNROLLED for (int part = 0; part < TOGETHER; part++)
            store(target + next + part * LANES, sums[part]);
    }
    for (; next < count; next += LANES) {
        /* The last vector overlaps the one before it rather than overrun. */
        const ptrdiff_t start = next + LANES > count ? count - LANES : next;
        vfloat sum = {0};
        for (int tap = 0; tap < taps; tap++) sum += weights[tap] * load(rows[tap] + start);
        store(target + start, sum);
    }
}

static void halve(const float *restrict row, float *restrict target, ptrdiff_t length) {
    for (ptrdiff_t at = 0; at < length / 2; at++)
        target[at] = 0.5f * (row[2 * at] + row[2 * at + 1]);
    if (length % 2) target[length / 2] = row[length - 1];
}

static void quarters(const float *restrict from, const float *restrict to, float *restrict near,
                     float *restrict far, ptrdiff_t count) {
    for (ptrdiff_t at = 0; at < count; at++) {
        const float step = 0.25f * (to[at] - from[at]);
        near[at] = from[at] + step;
        far[at] = to[at] - step;
    }
}

static void quarters_along(const float *restrict row, float *restrict target, ptrdiff_t length) {
    for (ptrdiff_t at = 0; at + 1 < length; at++) {
        const float step = 0.25f * (row[at + 1] - row[at]);
        target[2 * at] = row[at] + step;
        target[2 * at + 1] = row[at + 1] - step;
    }
}

INLINE void widen_by(const void *restrict stored, int bytes, const ptrdiff_t step, float factor,
                     float *restrict target, ptrdiff_t count) {
    const uint8_t *narrow = stored;
    const uint16_t *wide = stored;
    if (bytes == 1)
        for (ptrdiff_t at = 0; at < count; at++) target[at] = factor * narrow[at * step];
    else
        for (ptrdiff_t at = 0; at < count; at++) target[at] = factor * wide[at * step];
}

static void widen(const void *stored, int bytes, ptrdiff_t step, float factor, float *target,
                  ptrdiff_t count) {
    if (step == 1)
        widen_by(stored, bytes, 1, factor, target, count);
    else if (step == 3)
        widen_by(stored, bytes, 3, factor, target, count);
    else
        widen_by(stored, bytes, step, factor, target, count);
}

static void look_up(float *restrict values, ptrdiff_t count, const double *restrict table,
                    int entries, double start, double density) {
    const double last = entries - 2;
    for (ptrdiff_t at = 0; at < count; at++) {
        const double position = (values[at] - start) * density;
        /* Written so that NaN takes the first entry. */
        const double above = position > 0 ? position : 0;
        const int entry = (int)(above < last ? above : last);
        values[at] = (float)(table[entry] + (position - entry) * (table[entry + 1] - table[entry]));
    }
}

static void scale_about(float *restrict values, const float **rows, float fraction, int divide,
                        ptrdiff_t count) {
    const float *centres = rows[0], *next_centres = rows[1];
    const float *factors = rows[2], *next_factors = rows[3];
    for (ptrdiff_t at = 0; at < count; at++) {
        const float centre = centres[at] + fraction * (next_centres[at] - centres[at]);
        const float factor = factors[at] + fraction * (next_factors[at] - factors[at]);
        values[at] = centre + (values[at] - centre) * (divide ? 1 / factor : factor);
    }
}

static void mix_three(float *planes, const float *restrict matrix, ptrdiff_t count) {
    float *restrict first = planes, *restrict second = first + count;
    float *restrict third = second + count;
    for (ptrdiff_t at = 0; at < count; at++) {
        const float red = first[at], green = second[at], blue = third[at];
        first[at] = matrix[0] * red + matrix[1] * green + matrix[2] * blue;
        second[at] = matrix[3] * red + matrix[4] * green + matrix[5] * blue;
        third[at] = matrix[6] * red + matrix[7] * green + matrix[8] * blue;
    }
}

DEFINE_LOOPS(planes_loops) = {
    weigh, halve, quarters, quarters_along, widen, look_up, scale_about, mix_three,
};
