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

DEFINE_LOOPS(control_loops) = {cap_squares, list_beyond};
