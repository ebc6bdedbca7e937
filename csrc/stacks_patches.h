/* From the patches of a plane to their coefficients, and back. */
#ifndef DENOISE_STACKS_PATCHES_H
#define DENOISE_STACKS_PATCHES_H

#include "patch_rows.h"
#include "stacks_variances.h"

/* The transforms act on SIDE vectors, and so on every column at once. */
typedef vfloat patch_rows[HALVES][SIDE];

/* Neither transform has rows of unit length, which saves products. The variances allow for that,
   and the inverses expect each coefficient to have been divided by its row's squared length. */

/* cos(n pi / 16) over the largest entry in its rows of the DCT. */
#define COS3 0.84775907f
#define COS5 0.56645450f
#define COS6 0.41421356f
#define COS7 0.19891237f

/* The odd half of the DCT is a symmetric matrix, so it serves both ways. */
INLINE void dct_odd_half(const vfloat *in, vfloat *out) {
    out[0] = in[0] + COS3 * in[1] + COS5 * in[2] + COS7 * in[3];
    out[1] = COS3 * in[0] - in[2] - COS7 * in[1] - COS5 * in[3];
    out[2] = COS5 * in[0] - in[1] + COS7 * in[2] + COS3 * in[3];
    out[3] = COS7 * in[0] - in[3] - COS5 * in[1] + COS3 * in[2];
}

INLINE void forward_dct(vfloat *values) {
    vfloat sums[4], differences[4], odd[4];
    UNROLLED for (int index = 0; index < 4; index++) {
        sums[index] = values[index] + values[7 - index];
        differences[index] = values[index] - values[7 - index];
    }
    dct_odd_half(differences, odd);
    UNROLLED for (int index = 0; index < 4; index++) values[2 * index + 1] = odd[index];
    vfloat outer = sums[0] + sums[3], inner = sums[1] + sums[2];
    vfloat outer_slope = sums[0] - sums[3], inner_slope = sums[1] - sums[2];
    values[0] = outer + inner;
    values[4] = outer - inner;
    values[2] = outer_slope + COS6 * inner_slope;
    values[6] = COS6 * outer_slope - inner_slope;
}

INLINE void inverse_dct(vfloat *values) {
    vfloat odd[4] = {values[1], values[3], values[5], values[7]}, differences[4];
    dct_odd_half(odd, differences);
    vfloat outer = values[0] + values[4], inner = values[0] - values[4];
    vfloat outer_slope = values[2] + COS6 * values[6];
    vfloat inner_slope = COS6 * values[2] - values[6];
    vfloat sums[4] = {outer + outer_slope, inner + inner_slope, inner - inner_slope,
                     outer - outer_slope};
    UNROLLED for (int index = 0; index < 4; index++) {
        values[index] = sums[index] + differences[index];
        values[7 - index] = sums[index] - differences[index];
    }
}

/* On eight periodic samples, bior1.5 is the Haar transform with one lifting step after its finest
   stage. */
#define LIFT (22.0f / 128)

INLINE void forward_wavelet(vfloat *values) {
    vfloat sums[4], fine[4];
    UNROLLED for (int pair = 0; pair < 4; pair++) {
        sums[pair] = values[2 * pair] + values[2 * pair + 1];
        fine[pair] = values[2 * pair] - values[2 * pair + 1];
    }
    UNROLLED for (int pair = 0; pair < 4; pair++) {
        sums[pair] += LIFT * (fine[(pair + 1) % 4] - fine[(pair + 3) % 4]);
        values[4 + pair] = fine[pair];
    }
    vfloat left = sums[0] + sums[1], right = sums[2] + sums[3];
    values[0] = left + right;
    values[1] = left - right;
    values[2] = sums[0] - sums[1];
    values[3] = sums[2] - sums[3];
}

INLINE void inverse_wavelet(vfloat *values) {
    const float second = 1 + 4 * LIFT * LIFT, third = 1 + 2 * LIFT * LIFT;
    vfloat left = values[0] + second * values[1], right = values[0] - second * values[1];
    vfloat means[4] = {left + third * values[2], left - third * values[2],
                       right + third * values[3], right - third * values[3]};
    vfloat fine[4] = {values[4], values[5], values[6], values[7]};
    UNROLLED for (int pair = 0; pair < 4; pair++) {
        vfloat mean = means[pair] - LIFT * (fine[(pair + 1) % 4] - fine[(pair + 3) % 4]);
        values[2 * pair] = mean + fine[pair];
        values[2 * pair + 1] = mean - fine[pair];
    }
}

/* Turns each 4x4 block by interleaving its rows twice, then swaps those off the diagonal. */
INLINE void transpose_patches(patch_rows rows) {
    const vint lanes = lane_indices();
    const vint low = (lanes & ~3) + ((lanes & 3) >> 1) + (lanes & 1) * LANES;
    UNROLLED for (int half = 0; half < HALVES; half++)
        UNROLLED for (int top = 0; top < SIDE; top += 4)
            UNROLLED for (int round = 0; round < 2; round++) {
                vfloat *block = rows[half] + top;
                const vfloat old[4] = {block[0], block[1], block[2], block[3]};
                UNROLLED for (int row = 0; row < 4; row++)
                    block[row] = shuffle(old[row / 2], old[row / 2 + 2], low + row % 2 * 2);
            }
    UNROLLED for (int row = 0; row < 4; row++) {
        const vfloat upper = rows[HALVES - 1][row], lower = rows[0][row + 4];
        const vint left = lanes + (((lanes & 4) != 0) & (LANES - 4));
        rows[HALVES - 1][row] = HALVES > 1 ? lower : shuffle(upper, lower, left);
        rows[0][row + 4] = HALVES > 1 ? upper : shuffle(upper, lower, left + 4);
    }
}

INLINE void transform_columns(patch_rows rows, const int wavelet, const int forward) {
    UNROLLED for (int half = 0; half < HALVES; half++)
        if (wavelet)
            forward ? forward_wavelet(rows[half]) : inverse_wavelet(rows[half]);
        else
            forward ? forward_dct(rows[half]) : inverse_dct(rows[half]);
}

INLINE void transform_patches(patch_rows rows, const int wavelet, const int forward) {
    transform_columns(rows, wavelet, forward);
    transpose_patches(rows);
    transform_columns(rows, wavelet, forward);
}

INLINE void gather_patches(const block_stack *stack, const float *plane, coefficients patches,
                           const int wavelet) {
    const ptrdiff_t pitch = stack->layout.row_pitch;
    const int size = stack->size;
    for (int index = 0; index < size; index += PATCHES_TOGETHER) {
        const float *first = plane + stack->places[index];
        const float *second = plane + stack->places[index + (index + 1 < size)];
        patch_rows rows;
        UNROLLED for (int half = 0; half < HALVES; half++)
            UNROLLED for (int y = 0; y < SIDE; y++)
                rows[half][y] = load_row(first + y * pitch + half * LANES, second + y * pitch);
        transform_patches(rows, wavelet, 1);
        UNROLLED for (int patch = 0; patch < PATCHES_TOGETHER; patch++)
            UNROLLED for (int y = 0; y < SIDE; y++)
                UNROLLED for (int half = 0; half < HALVES; half++)
                    *(vrow *)(patches[index + patch] + y * SIDE + half * LANES) =
                        row_of(rows[half][y], patch);
    }
}

INLINE void scatter_patches(const block_stack *stack, coefficients patches, float weight,
                            const int wavelet) {
    const ptrdiff_t pitch = stack->layout.row_pitch;
    const int size = stack->size;
    vrow window[HALVES][SIDE];
    UNROLLED for (int half = 0; half < HALVES; half++)
        UNROLLED for (int y = 0; y < SIDE; y++)
            window[half][y] =
                weight * stack->window[y] * *(const vrow *)(stack->window + half * LANES);
    for (int index = 0; index < size; index += PATCHES_TOGETHER) {
        const float *first = patches[index], *second = patches[index + (index + 1 < size)];
        patch_rows rows;
        UNROLLED for (int half = 0; half < HALVES; half++)
            UNROLLED for (int y = 0; y < SIDE; y++)
                rows[half][y] = load_row(first + y * SIDE + half * LANES, second + y * SIDE);
        transform_patches(rows, wavelet, 0);
        UNROLLED for (int patch = 0; patch < PATCHES_TOGETHER; patch++) {
            if (index + patch == size) break;
            float *target = stack->estimates + stack->places[index + patch];
            UNROLLED for (int y = 0; y < SIDE; y++)
                UNROLLED for (int half = 0; half < HALVES; half++)
                    *(vrow *)(target + y * pitch + half * LANES) +=
                        window[half][y] * row_of(rows[half][y], patch);
        }
    }
}

#endif
