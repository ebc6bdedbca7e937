#include "merge_loops.h"

#include "vector.h"

INLINE float larger(float first, float second) { return first > second ? first : second; }

INLINE void pool_four(float a, float b, float c, float d, float *mean, float *square, float *peak) {
    *mean = 0.25f * ((a + b) + (c + d));
    *square = 0.25f * ((a * a + b * b) + (c * c + d * d));
    /* Adding nothing carries a NaN along, which a comparison would drop. */
    *peak = larger(larger(a * a, b * b), larger(c * c, d * d)) + 0 * *mean;
}

static void pool(const float *upper, const float *lower, float *restrict means,
                 float *restrict squares, float *restrict peaks, ptrdiff_t width) {
    const ptrdiff_t pairs = width / 2, last = width - 1;
    for (ptrdiff_t at = 0; at < pairs; at++)
        pool_four(upper[2 * at], upper[2 * at + 1], lower[2 * at], lower[2 * at + 1], means + at,
                  squares + at, peaks + at);
    if (width % 2)
        pool_four(upper[last], upper[last], lower[last], lower[last], means + pairs,
                  squares + pairs, peaks + pairs);
}

static void add_weighted(float *restrict sums, const float *restrict values,
                         const float *restrict weights, ptrdiff_t width) {
    for (ptrdiff_t at = 0; at < width; at++) {
        const float product = weights[at] * values[at];
        sums[at] += weights[at] > 0 ? product : 0;
    }
}

DEFINE_LOOPS(merge_loops) = {pool, add_weighted};
