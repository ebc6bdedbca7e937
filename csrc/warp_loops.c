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

INLINE const float *taps_at(const warp_source *source, int position) {
    return source->taps + (position & (WARP_PHASES - 1)) * WARP_TAPS;
}

INLINE int first_tap(int position) { return (int)((unsigned)position / WARP_PHASES) - 1 - BEFORE; }

/* The outermost samples go on beyond the plane. Not inlined, to keep the usual loop tight. */
static __attribute__((noinline)) float weigh_at_border(const warp_source *source,
                                                       const float *plane, int y, int x) {
    if (y < 0) return NAN;
    float square[WARP_TAPS * WARP_TAPS];
    for (int row = 0; row < WARP_TAPS; row++) {
        const float *line = plane + clamp(first_tap(y) + row, source->height) * source->width;
        for (int column = 0; column < WARP_TAPS; column++)
            square[row * WARP_TAPS + column] = line[clamp(first_tap(x) + column, source->width)];
    }
    return weigh_square(square, WARP_TAPS, taps_at(source, y), taps_at(source, x));
}

static void resample(const warp_source *source, const float *ys, const float *xs,
                     float *restrict target, ptrdiff_t stride, ptrdiff_t count) {
    const int height = (int)source->height, width = (int)source->width;
    const float bottom = height - 0.5f, right = width - 0.5f;
    for (ptrdiff_t start = 0; start < count; start += WARP_STEP, ys++, xs++) {
        /* In phases, from one sample before the first, so that only those outside are negative. */
        int rows[WARP_STEP], columns[WARP_STEP], clear = count - start >= WARP_STEP;
        for (int step = 0; step < WARP_STEP; step++) {
            const float y = ys[0] + (ys[1] - ys[0]) * step / WARP_STEP;
            const float x = xs[0] + (xs[1] - xs[0]) * step / WARP_STEP;
            const int inside = (y >= -0.5f) & (y <= bottom) & (x >= -0.5f) & (x <= right);
            rows[step] = (int)(inside ? (y + 1) * WARP_PHASES + 0.5f : -1);
            columns[step] = (int)(inside ? (x + 1) * WARP_PHASES + 0.5f : -1);
            const int top = first_tap(rows[step]), left = first_tap(columns[step]);
            clear &= inside & (top >= 0) & (top + WARP_TAPS <= height);
            clear &= (left >= 0) & (left + WARP_TAPS <= width);
        }
        for (ptrdiff_t channel = 0; channel < source->channels; channel++) {
            const float *plane = source->samples + channel * height * width;
            float *results = target + channel * stride + start;
            if (!clear) {
                for (int step = 0; step < WARP_STEP && start + step < count; step++)
                    results[step] = weigh_at_border(source, plane, rows[step], columns[step]);
                continue;
            }
            for (int step = 0; step < WARP_STEP; step++) {
                const int y = rows[step], x = columns[step];
                const float *corner = plane + (ptrdiff_t)first_tap(y) * width + first_tap(x);
                results[step] = weigh_square(corner, width, taps_at(source, y), taps_at(source, x));
            }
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
