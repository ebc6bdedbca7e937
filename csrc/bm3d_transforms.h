/* The transforms within a patch. Each acts on SIDE vectors, and so on every lane at once. */
#ifndef DENOISE_BM3D_TRANSFORMS_H
#define DENOISE_BM3D_TRANSFORMS_H

#include "bm3d_loops.h"
#include "vector.h"

/* cos(n pi / 16) / 2, the entries of the orthonormal DCT. */
#define COS1 0.49039264f
#define COS2 0.46193977f
#define COS3 0.41573481f
#define COS4 0.35355339f
#define COS5 0.27778512f
#define COS6 0.19134172f
#define COS7 0.09754516f

/* The odd half of the DCT is a symmetric matrix, so it serves both ways. */
INLINE void dct_odd_half(const vside *in, vside *out) {
    out[0] = COS1 * in[0] + COS3 * in[1] + COS5 * in[2] + COS7 * in[3];
    out[1] = COS3 * in[0] - COS7 * in[1] - COS1 * in[2] - COS5 * in[3];
    out[2] = COS5 * in[0] - COS1 * in[1] + COS7 * in[2] + COS3 * in[3];
    out[3] = COS7 * in[0] - COS5 * in[1] + COS3 * in[2] - COS1 * in[3];
}

INLINE void forward_dct(vside *values) {
    vside sums[4], differences[4], odd[4];
    UNROLLED for (int index = 0; index < 4; index++) {
        sums[index] = values[index] + values[7 - index];
        differences[index] = values[index] - values[7 - index];
    }
    dct_odd_half(differences, odd);
    UNROLLED for (int index = 0; index < 4; index++) values[2 * index + 1] = odd[index];
    vside outer = sums[0] + sums[3], inner = sums[1] + sums[2];
    vside outer_slope = sums[0] - sums[3], inner_slope = sums[1] - sums[2];
    values[0] = COS4 * (outer + inner);
    values[4] = COS4 * (outer - inner);
    values[2] = COS2 * outer_slope + COS6 * inner_slope;
    values[6] = COS6 * outer_slope - COS2 * inner_slope;
}

INLINE void inverse_dct(vside *values) {
    vside odd[4] = {values[1], values[3], values[5], values[7]}, differences[4];
    dct_odd_half(odd, differences);
    vside outer = COS4 * (values[0] + values[4]), inner = COS4 * (values[0] - values[4]);
    vside outer_slope = COS2 * values[2] + COS6 * values[6];
    vside inner_slope = COS6 * values[2] - COS2 * values[6];
    vside sums[4] = {outer + outer_slope, inner + inner_slope, inner - inner_slope,
                     outer - outer_slope};
    UNROLLED for (int index = 0; index < 4; index++) {
        values[index] = sums[index] + differences[index];
        values[7 - index] = sums[index] - differences[index];
    }
}

/* On eight periodic samples, bior1.5 is the Haar transform with one lifting step after its finest
   stage. The rows are left unscaled; the variances make up for that. */
#define LIFT (22.0f / 128)

INLINE void forward_wavelet(vside *values) {
    vside sums[4], fine[4];
    UNROLLED for (int pair = 0; pair < 4; pair++) {
        sums[pair] = values[2 * pair] + values[2 * pair + 1];
        fine[pair] = values[2 * pair] - values[2 * pair + 1];
    }
    UNROLLED for (int pair = 0; pair < 4; pair++) {
        sums[pair] += LIFT * (fine[(pair + 1) % 4] - fine[(pair + 3) % 4]);
        values[4 + pair] = fine[pair];
    }
    vside left = sums[0] + sums[1], right = sums[2] + sums[3];
    values[0] = left + right;
    values[1] = left - right;
    values[2] = sums[0] - sums[1];
    values[3] = sums[2] - sums[3];
}

INLINE void inverse_wavelet(vside *values) {
    vside left = 0.125f * (values[0] + values[1]), right = 0.125f * (values[0] - values[1]);
    vside means[4] = {left + 0.25f * values[2], left - 0.25f * values[2],
                      right + 0.25f * values[3], right - 0.25f * values[3]};
    vside fine[4] = {values[4], values[5], values[6], values[7]};
    UNROLLED for (int pair = 0; pair < 4; pair++) {
        vside mean = means[pair] - LIFT / 2 * (fine[(pair + 1) % 4] - fine[(pair + 3) % 4]);
        values[2 * pair] = mean + 0.5f * fine[pair];
        values[2 * pair + 1] = mean - 0.5f * fine[pair];
    }
}

/* From a patch in a strip to its 2-D coefficients. */
INLINE void transform_patch(const float *patch, float *coefficients, int wavelet) {
    for (int lane = 0; lane < SIDE; lane += SIDE_LANES) {
        vside values[SIDE];
        UNROLLED for (int x = 0; x < SIDE; x++)
            values[x] = *(const vside *)(patch + x * SIDE + lane);
        if (wavelet)
            forward_wavelet(values);
        else
            forward_dct(values);
        UNROLLED for (int x = 0; x < SIDE; x++)
            *(vside *)(coefficients + x * SIDE + lane) = values[x];
    }
}

/* Back again, adding to the strip with a weight for each column. */
INLINE void add_patch(const float *coefficients, const float *weights, float *patch, int wavelet) {
    for (int lane = 0; lane < SIDE; lane += SIDE_LANES) {
        vside values[SIDE];
        UNROLLED for (int x = 0; x < SIDE; x++)
            values[x] = *(const vside *)(coefficients + x * SIDE + lane);
        if (wavelet)
            inverse_wavelet(values);
        else
            inverse_dct(values);
        UNROLLED for (int x = 0; x < SIDE; x++)
            *(vside *)(patch + x * SIDE + lane) += weights[x] * values[x];
    }
}

static void open_strip(const float *rows, int width, const float *matrix, float *strip) {
    for (int lane = 0; lane < SIDE; lane += SIDE_LANES) {
        vside basis[SIDE];
        UNROLLED for (int y = 0; y < SIDE; y++)
            basis[y] = *(const vside *)(matrix + y * SIDE + lane);
        for (ptrdiff_t x = 0; x < width; x++) {
            vside sum = rows[x] * basis[0];
            UNROLLED for (ptrdiff_t y = 1; y < SIDE; y++) sum += rows[y * width + x] * basis[y];
            *(vside *)(strip + x * SIDE + lane) = sum;
        }
    }
}

/* A square of SIDE_LANES rows, by interleaving its halves as often as that takes. */
INLINE void transpose(vside *rows) {
    UNROLLED for (int round = 1; round < SIDE_LANES; round *= 2) {
        vside mixed[SIDE_LANES];
        UNROLLED for (int row = 0; row < SIDE_LANES / 2; row++) {
            const vside one = rows[row], other = rows[row + SIDE_LANES / 2];
#if SIDE_LANES == 8
            mixed[2 * row] = (vside){one[0], other[0], one[1], other[1],
                                     one[2], other[2], one[3], other[3]};
            mixed[2 * row + 1] = (vside){one[4], other[4], one[5], other[5],
                                         one[6], other[6], one[7], other[7]};
#else
            mixed[2 * row] = (vside){one[0], other[0], one[1], other[1]};
            mixed[2 * row + 1] = (vside){one[2], other[2], one[3], other[3]};
#endif
        }
        UNROLLED for (int row = 0; row < SIDE_LANES; row++) rows[row] = mixed[row];
    }
}

static void close_strip(float *restrict strip, int width, const float *restrict matrix,
                        float *restrict rows) {
    for (ptrdiff_t next = 0; next < width; next += SIDE_LANES) {
        /* The last run overlaps the one before it, whose part of the strip is then clear. */
        const ptrdiff_t x = next + SIDE_LANES > width ? width - SIDE_LANES : next;
        vside planar[SIDE];
        UNROLLED for (int lane = 0; lane < SIDE; lane += SIDE_LANES) {
            UNROLLED for (int at = 0; at < SIDE_LANES; at++) {
                vside *column = (vside *)(strip + (x + at) * SIDE + lane);
                planar[lane + at] = *column;
                *column = (vside){0};
            }
            transpose(planar + lane);
        }
        UNROLLED for (ptrdiff_t y = 0; y < SIDE; y++) {
            vside sum = *(vside *)(rows + y * width + x);
            UNROLLED for (int frequency = 0; frequency < SIDE; frequency++)
                sum += matrix[y * SIDE + frequency] * planar[frequency];
            *(vside *)(rows + y * width + x) = sum;
        }
    }
}

#endif
