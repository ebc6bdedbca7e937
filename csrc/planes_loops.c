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

/* With several vectors together, since one sum alone would wait for its own last step. */
INLINE void weigh_by(const float **rows, const float *weights, int taps, float *target,
                     ptrdiff_t count, const int together) {
    for (ptrdiff_t next = 0; next < count; next += together * LANES) {
        /* The last run overlaps the one before it rather than overrun. */
        const ptrdiff_t start = next + together * LANES > count ? count - together * LANES : next;
        vfloat sums[4] = {{0}};
        for (int tap = 0; tap < taps; tap++)
            UNROLLED for (int part = 0; part < together; part++)
                sums[part] += weights[tap] * load(rows[tap] + start + part * LANES);
        UNROLLED for (int part = 0; part < together; part++)
            store(target + start + part * LANES, sums[part]);
    }
}

static void weigh(const float **rows, const float *weights, int taps, float *target,
                  ptrdiff_t count) {
    if (count < LANES)
        weigh_few(rows, weights, taps, target, count);
    else if (count < 4 * LANES)
        weigh_by(rows, weights, taps, target, count, 1);
    else
        weigh_by(rows, weights, taps, target, count, 4);
}

INLINE float mean(float one, float other) { return 0.5f * one + 0.5f * other; }

static void halve(const float *restrict upper, const float *restrict lower, int across,
                  float *restrict target, ptrdiff_t count) {
    for (ptrdiff_t at = 0; at < (across ? 0 : count); at++) target[at] = mean(upper[at], lower[at]);
    if (!across) return;
    for (ptrdiff_t at = 0; at < count / 2; at++)
        target[at] =
            mean(mean(upper[2 * at], lower[2 * at]), mean(upper[2 * at + 1], lower[2 * at + 1]));
    if (count % 2) target[count / 2] = mean(upper[count - 1], lower[count - 1]);
}

INLINE float quarter(float near, float far) { return near + 0.25f * (far - near); }

static void stretch(const float *restrict near, const float *restrict far, int across,
                    float *restrict target, ptrdiff_t count) {
    for (ptrdiff_t at = 0; at < (across ? 0 : count); at++) target[at] = quarter(near[at], far[at]);
    if (!across) return;
    target[0] = quarter(near[0], far[0]);
    for (ptrdiff_t at = 0; at + 1 < count; at++) {
        const float left = quarter(near[at], far[at]), right = quarter(near[at + 1], far[at + 1]);
        target[2 * at + 1] = quarter(left, right);
        target[2 * at + 2] = quarter(right, left);
    }
    target[2 * count - 1] = quarter(near[count - 1], far[count - 1]);
}

typedef union {
    float value;
    uint32_t bits;
} float_bits;

#define LARGEST_HALF 65504.0f
#define LEAST_NORMAL_HALF 0x1p-14f
/* Between the two types' exponents, and between the lengths of their fractions. */
enum { HALF_BIAS = (127 - 15) << 23, HALF_SHIFT = 23 - 10 };

static void to_halves(const float *restrict values, uint16_t *restrict halves, ptrdiff_t count) {
    for (ptrdiff_t at = 0; at < count; at++) {
        const float_bits given = {values[at]};
        const float_bits size = {fabsf(given.value) < LARGEST_HALF ? fabsf(given.value)
                                                                   : LARGEST_HALF};
        /* The last bit of 0.5 is worth the least half, so this sum rounds those that are tiny. */
        const float_bits tiny = {size.value + 0.5f};
        const uint32_t to_even = (1 << (HALF_SHIFT - 1)) - 1 + (size.bits >> HALF_SHIFT & 1);
        const uint32_t normal = (size.bits - HALF_BIAS + to_even) >> HALF_SHIFT;
        halves[at] = (size.value < LEAST_NORMAL_HALF ? tiny.bits & 0x7ff : normal) |
                     (given.bits >> 16 & 0x8000);
    }
}

static void from_halves(const uint16_t *restrict halves, float *restrict values, ptrdiff_t count) {
    for (ptrdiff_t at = 0; at < count; at++) {
        const uint32_t half = halves[at];
        float_bits size = {.bits = ((half & 0x7fff) << HALF_SHIFT) + HALF_BIAS};
        if (size.value < LEAST_NORMAL_HALF) size.value = 2 * size.value - LEAST_NORMAL_HALF;
        size.bits |= (half & 0x8000) << 16;
        values[at] = size.value;
    }
}

/* One channel of 8-bit colour, which compilers vectorise badly. Returns how many it did. */
INLINE ptrdiff_t widen_thirds(const uint8_t *stored, float factor, float *target, ptrdiff_t count) {
    ptrdiff_t at = 0;
#if LANES > 4 /* Only x86 has such vectors, so the first byte is the lowest. */
    const vint bytes = 3 * lane_indices();
    for (; 3 * at + 4 * LANES <= 3 * count - 2; at += LANES) {
        vfloat words;
        memcpy(&words, stored + 3 * at, sizeof words);
        const vint samples = (vint)shuffle(words, words, bytes >> 2) >> (bytes & 3) * 8 & 255;
        store(target + at, factor * __builtin_convertvector(samples, vfloat));
    }
#else
    (void)stored, (void)factor, (void)target, (void)count;
#endif
    return at;
}

INLINE void widen_by(const void *restrict stored, int bytes, const ptrdiff_t step, float factor,
                     float *restrict target, ptrdiff_t count) {
    const uint8_t *narrow = stored;
    const uint16_t *wide = stored;
    ptrdiff_t done = bytes == 1 && step == 3 ? widen_thirds(narrow, factor, target, count) : 0;
    if (bytes == 1)
        for (ptrdiff_t at = done; at < count; at++) target[at] = factor * narrow[at * step];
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

static void add_rounded(float *restrict values, const float *restrict change, float factor,
                        float lowest, float highest, ptrdiff_t count) {
    for (ptrdiff_t at = 0; at < count; at++) {
        const float sum = values[at] + rintf(change[at] * factor);
        const float within = sum < lowest ? lowest : sum > highest ? highest : sum;
        values[at] = sum == sum ? within : values[at];
    }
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
    weigh, halve, stretch, to_halves, from_halves, widen, add_rounded, look_up,
    scale_about, mix_three,
};
