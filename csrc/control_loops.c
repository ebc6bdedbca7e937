#include "control_loops.h"

#include "vector.h"

static void cap_squares(const float *restrict values, float factor, float cap,
                        float *restrict target, ptrdiff_t count) {
    for (ptrdiff_t at = 0; at < count; at++) {
        const float square = values[at] * values[at] * factor;
        target[at] = square < cap ? square : cap;
    }
}

static int list_beyond(const float *values, float limit, int *places, int count) {
    int found = 0, at = 0;
    for (; at + LANES <= count; at += LANES) {
        const vfloat some = load(values + at);
        for (unsigned bits = lane_bits(some * some > limit); bits; bits &= bits - 1)
            places[found++] = at + __builtin_ctz(bits);
    }
    for (; at < count; at++)
        if (values[at] * values[at] > limit) places[found++] = at;
    return found;
}

static void keep_standing(float *restrict lost, const float *restrict ground,
                          const float *restrict other, float least, int count) {
    for (int at = 0; at < count; at++)
        lost[at] = least < copysignf(1, lost[at]) * (ground[at] - other[at]) ? lost[at] : 0;
}

INLINE float lesser(float one, float other) { return one < other ? one : other; }

INLINE float greater(float one, float other) { return one > other ? one : other; }

static void lone_heights(const float *restrict corner, ptrdiff_t stride, float plain,
                         float *restrict heights, ptrdiff_t count) {
    for (ptrdiff_t at = 0; at < count; at++) {
        float lowest = INFINITY, low = INFINITY, highest = -INFINITY, high = -INFINITY;
        UNROLLED for (int place = 0; place < 9; place++) {
            if (place == 4) continue;
            const float neighbour = corner[at + place / 3 * stride + place % 3];
            low = lesser(low, greater(lowest, neighbour));
            lowest = lesser(lowest, neighbour);
            high = greater(high, lesser(highest, neighbour));
            highest = greater(highest, neighbour);
        }
        const float value = corner[at + stride + 1], slack = greater(high - low - plain, 0);
        heights[at] = value - lesser(greater(value, low - slack), high + slack);
    }
}

DEFINE_LOOPS(control_loops) = {cap_squares, list_beyond, keep_standing, lone_heights};
