#include "warp_loops.h"

#include "vector.h"

enum { BEFORE = WARP_TAPS / 2 - 1, PARTS = WARP_TAPS / SIDE_LANES };
typedef float vfour __attribute__((vector_size(16), aligned(4)));

INLINE ptrdiff_t clamp(ptrdiff_t index, ptrdiff_t length) {
    return index < 0 ? 0 : index < length ? index : length - 1;
}

INLINE float weigh_square(const float *corner, ptrdiff_t width, const float *down,
                          const float *across) {
    vfour total = {0};
    UNROLLED for (int part = 0; part < PARTS; part++) {
        vside sum = {0};
        UNROLLED for (int row = 0; row < WARP_TAPS; row++)
            sum += down[row] * *(const vside *)(corner + row * width + part * SIDE_LANES);
        sum *= *(const vside *)(across + part * SIDE_LANES);
        UNROLLED for (int lane = 0; lane < SIDE_LANES; lane += 4)
            total += (vfour){sum[lane], sum[lane + 1], sum[lane + 2], sum[lane + 3]};
    }
    return (total[0] + total[2]) + (total[1] + total[3]);
}

/* The outermost samples go on beyond the plane. */
static float weigh_at_border(const float *plane, ptrdiff_t height, ptrdiff_t width, ptrdiff_t top,
                             ptrdiff_t left, const float *down, const float *across) {
    float square[WARP_TAPS * WARP_TAPS];
    for (int row = 0; row < WARP_TAPS; row++)
        for (int column = 0; column < WARP_TAPS; column++)
            square[row * WARP_TAPS + column] =
                plane[clamp(top + row, height) * width + clamp(left + column, width)];
    return weigh_square(square, WARP_TAPS, down, across);
}

static void resample(const warp_source *source, const float *ys, const float *xs,
                     float *restrict target, ptrdiff_t stride, ptrdiff_t count) {
    const ptrdiff_t channels = source->channels, height = source->height, width = source->width;
    const float bottom = height - 0.5f, right = width - 0.5f;
    for (ptrdiff_t start = 0; start < count; start += WARP_STEP, ys++, xs++) {
        int rows[WARP_STEP], columns[WARP_STEP];
        for (int step = 0; step < WARP_STEP; step++) {
            const float y = ys[0] + (ys[1] - ys[0]) * step / WARP_STEP;
            const float x = xs[0] + (xs[1] - xs[0]) * step / WARP_STEP;
            const int inside = (y >= -0.5f) & (y <= bottom) & (x >= -0.5f) & (x <= right);
            /* In phases, from one sample before the first, so that none inside is negative. */
            rows[step] = (int)(inside ? (y + 1) * WARP_PHASES + 0.5f : -1);
            columns[step] = (int)(inside ? (x + 1) * WARP_PHASES + 0.5f : -1);
        }
        for (int step = 0; step < WARP_STEP && start + step < count; step++) {
            float *result = target + start + step;
            if (rows[step] < 0) {
                for (ptrdiff_t channel = 0; channel < channels; channel++)
                    result[channel * stride] = NAN;
                continue;
            }
            const unsigned row = rows[step], column = columns[step];
            const ptrdiff_t top = (ptrdiff_t)(row / WARP_PHASES) - 1 - BEFORE;
            const ptrdiff_t left = (ptrdiff_t)(column / WARP_PHASES) - 1 - BEFORE;
            const float *down = source->taps + row % WARP_PHASES * WARP_TAPS;
            const float *across = source->taps + column % WARP_PHASES * WARP_TAPS;
            const float *plane = source->samples;
            if (top >= 0 && left >= 0 && top + WARP_TAPS <= height && left + WARP_TAPS <= width)
                for (ptrdiff_t channel = 0; channel < channels; channel++, plane += height * width)
                    result[channel * stride] =
                        weigh_square(plane + top * width + left, width, down, across);
            else
                for (ptrdiff_t channel = 0; channel < channels; channel++, plane += height * width)
                    result[channel * stride] =
                        weigh_at_border(plane, height, width, top, left, down, across);
        }
    }
}

INLINE vfloat slope(const float *first, const float *second, ptrdiff_t step) {
    const vfloat rise = load(first + step) - load(first - step);
    return 0.25f * (rise + load(second + step) - load(second - step));
}

static void add_moments(const float *first, const float *second, float *sums, ptrdiff_t width) {
    const ptrdiff_t stride = width + MAX_LANES;
    for (ptrdiff_t at = 1; at < width - 1; at += LANES) {
        const vfloat down = slope(first + at, second + at, width);
        const vfloat across = slope(first + at, second + at, 1);
        const vfloat one = load(first + at), other = load(second + at), difference = one - other;
        const vfloat products[WARP_MOMENTS] = {
            down * down,         down * across,           across * across, down * difference,
            across * difference, difference * difference, one * other,
        };
        UNROLLED for (int moment = 0; moment < WARP_MOMENTS; moment++)
            add_to(sums + moment * stride + at, products[moment]);
    }
}

DEFINE_LOOPS(warp_loops) = {resample, add_moments};
