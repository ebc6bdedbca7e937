/* The DCT of any length, on every lane at once. `basis` is [frequency][position]. */
#ifndef DENOISE_ICI_COSINES_H
#define DENOISE_ICI_COSINES_H

#include "ici_loops.h"
#include "vector.h"

/* Sides that are known when compiling, and can be folded in half twice. */
#define IS_QUICK(side) (__builtin_constant_p(side) && (side) % 4 == 0)
#define MAX_QUICK_SIDE 16

/* The basis has hardly more than `side` different entries apart from their signs. Reading each
   from one place lets the compiler keep them all in registers. */
INLINE float wave(const int side, const float *basis, const int frequency, const int position) {
    const int turn = frequency * (2 * position + 1) % (4 * side);
    const int angle = turn > 2 * side ? 4 * side - turn : turn;
    if (angle == side || (frequency && angle % (2 * side) == 0))
        return basis[frequency * side + position];
    return angle < side ? basis[angle * side] : -basis[(2 * side - angle) * side];
}

/* Once folded, the samples are in three runs: for frequencies that four divides, for the other
   even ones, and for the odd ones. */
INLINE int run_start(const int side, const int frequency) {
    return frequency % 2 ? side / 2 : frequency % 4 ? side / 4 : 0;
}

INLINE int run_length(const int side, const int frequency) {
    return side / (frequency % 2 ? 2 : 4);
}

INLINE void transform_quickly(const int side, const float *basis, const vfloat *values,
                              vfloat *spectrum) {
    vfloat folded[MAX_QUICK_SIDE], even[MAX_QUICK_SIDE / 2];
    UNROLLED for (int at = 0; at < side / 2; at++) {
        even[at] = values[at] + values[side - 1 - at];
        folded[side / 2 + at] = values[at] - values[side - 1 - at];
    }
    UNROLLED for (int at = 0; at < side / 4; at++) {
        folded[at] = even[at] + even[side / 2 - 1 - at];
        folded[side / 4 + at] = even[at] - even[side / 2 - 1 - at];
    }
    UNROLLED for (int frequency = 0; frequency < side; frequency++) {
        vfloat sum = splat(-0.0f); /* the zero that compilers may drop from a sum */
        UNROLLED for (int at = 0; at < run_length(side, frequency); at++)
            sum += wave(side, basis, frequency, at) * folded[run_start(side, frequency) + at];
        spectrum[frequency] = sum;
    }
}

INLINE void invert_quickly(const int side, const float *basis, const vfloat *spectrum,
                           vfloat *values) {
    vfloat folded[MAX_QUICK_SIDE], even[MAX_QUICK_SIDE / 2];
    UNROLLED for (int at = 0; at < side; at++) folded[at] = splat(-0.0f);
    UNROLLED for (int frequency = 0; frequency < side; frequency++)
        UNROLLED for (int at = 0; at < run_length(side, frequency); at++)
            folded[run_start(side, frequency) + at] +=
                wave(side, basis, frequency, at) * spectrum[frequency];
    UNROLLED for (int at = 0; at < side / 4; at++) {
        even[at] = folded[at] + folded[side / 4 + at];
        even[side / 2 - 1 - at] = folded[at] - folded[side / 4 + at];
    }
    UNROLLED for (int at = 0; at < side / 2; at++) {
        values[at] = even[at] + folded[side / 2 + at];
        values[side - 1 - at] = even[at] - folded[side / 2 + at];
    }
}

/* Even frequencies are symmetric and odd ones antisymmetric, which halves the products. */
INLINE void transform(int side, const float *basis, const vfloat *values, vfloat *spectrum) {
    if (IS_QUICK(side)) {
        transform_quickly(side, basis, values, spectrum);
        return;
    }
    vfloat folded[2][MAX_BLOCK_SIDE / 2 + 1];
    const int half = (side + 1) / 2;
    for (int position = 0; position < half; position++) {
        const int opposite = side - 1 - position;
        folded[0][position] =
            position == opposite ? values[position] : values[position] + values[opposite];
        folded[1][position] = values[position] - values[opposite];
    }
    for (int frequency = 0; frequency < side; frequency += 2) {
        const float *waves = basis + frequency * side;
        const int paired = frequency + 1 < side;
        vfloat even = {0}, odd = {0};
        for (int position = 0; position < half; position++) {
            even += waves[position] * folded[0][position];
            odd += waves[paired * side + position] * folded[1][position];
        }
        spectrum[frequency] = even;
        if (paired) spectrum[frequency + 1] = odd;
    }
}

INLINE void invert(int side, const float *basis, const vfloat *spectrum, vfloat *values) {
    if (IS_QUICK(side)) {
        invert_quickly(side, basis, spectrum, values);
        return;
    }
    for (int position = 0; position < (side + 1) / 2; position++) {
        vfloat even = {0}, odd = {0};
        for (int frequency = 0; frequency < side; frequency += 2) {
            even += basis[frequency * side + position] * spectrum[frequency];
            if (frequency + 1 < side)
                odd += basis[(frequency + 1) * side + position] * spectrum[frequency + 1];
        }
        values[side - 1 - position] = even - odd;
        values[position] = even + odd;
    }
}

#endif
