/* Ridge shrinkage of matched groups. Each lane holds a different group, so the linear algebra is
   written as for scalars. A group is a matrix with a patch in each column. With the pilot's as
   P, the one being cleaned as Z and the noise covariance N, the noise is N (P P' + N)^-1 Z. */
#ifndef DENOISE_BM3D_RIDGE_H
#define DENOISE_BM3D_RIDGE_H

#include "bm3d_loops.h"
#include "vector.h"

enum { BLOCK = 8 }; /* columns worked on together */

/* The spare column keeps rows from competing for the same cache sets. */
typedef vfloat matrix[ORDER][ORDER + 1];
enum { DOWN = ORDER + 1, ACROSS = 1 };

/* sums[column] += sign * factors[term] * terms[term][column], with the given strides. */
INLINE void add_products(vfloat *sums, const float sign, const vfloat *factors,
                         const int factor_stride, const vfloat *terms, const int term_stride,
                         const int column_stride, int count) {
    for (int term = 0; term < count; term++) {
        const vfloat factor = sign * factors[term * factor_stride];
        UNROLLED for (int column = 0; column < BLOCK; column++)
            sums[column] += factor * terms[term * term_stride + column * column_stride];
    }
}

INLINE void copy_scaled(vfloat *target, const vfloat *source, vfloat scale) {
    UNROLLED for (int column = 0; column < BLOCK; column++) target[column] = source[column] * scale;
}

/* The upper triangle of P P' + N. */
static void form_gram(matrix pilot, const float *covariance, vfloat noise, matrix gram) {
    for (int start = 0; start < ORDER; start += BLOCK)
        for (int row = 0; row < start + BLOCK; row++) {
            vfloat sums[BLOCK];
            UNROLLED for (int column = 0; column < BLOCK; column++)
                sums[column] = noise * covariance[row * ORDER + start + column];
            add_products(sums, 1, pilot[row], ACROSS, pilot[start], ACROSS, DOWN, ORDER);
            copy_scaled(gram[row] + start, sums, splat(1));
        }
}

/* Cholesky's U with U' U = gram, in place, and the reciprocals of its diagonal. */
static void factorise(matrix gram, vfloat *reciprocals) {
    for (int row = 0; row < ORDER; row++) {
        /* This outweighs rounding errors at any contrast, and can only make the filter gentler. */
        gram[row][row] *= 1.00002f;
        const int first = row / BLOCK * BLOCK;
        for (int start = first; start < ORDER; start += BLOCK) {
            vfloat sums[BLOCK];
            copy_scaled(sums, gram[row] + start, splat(1));
            add_products(sums, -1, gram[0] + row, DOWN, gram[0] + start, DOWN, ACROSS, row);
            copy_scaled(gram[row] + start, sums, splat(1));
        }
        reciprocals[row] = 1 / square_root(gram[row][row]);
        for (int column = first; column < ORDER; column++)
            gram[row][column] = column > row ? gram[row][column] * reciprocals[row] : splat(0);
    }
}

/* Multiply `values` by the inverse of U' U. */
static void solve(matrix upper, const vfloat *reciprocals, matrix values) {
    for (int start = 0; start < ORDER; start += BLOCK) {
        vfloat sums[BLOCK];
        for (int row = 0; row < ORDER; row++) {
            copy_scaled(sums, values[row] + start, splat(1));
            add_products(sums, -1, upper[0] + row, DOWN, values[0] + start, DOWN, ACROSS, row);
            copy_scaled(values[row] + start, sums, reciprocals[row]);
        }
        for (int row = ORDER - 1; row >= 0; row--) {
            copy_scaled(sums, values[row] + start, splat(1));
            /* From the far end, so that the row just solved is needed last. */
            add_products(sums, -1, upper[row] + ORDER - 1, -ACROSS, values[ORDER - 1] + start,
                         -DOWN, ACROSS, ORDER - 1 - row);
            copy_scaled(values[row] + start, sums, reciprocals[row]);
        }
    }
}

static void multiply(const float *covariance, matrix values, matrix product) {
    for (int start = 0; start < ORDER; start += BLOCK)
        for (int row = 0; row < ORDER; row++) {
            vfloat sums[BLOCK] = {{0}};
            for (int term = 0; term < ORDER; term++)
                UNROLLED for (int column = 0; column < BLOCK; column++)
                    sums[column] += covariance[row * ORDER + term] * values[term][start + column];
            copy_scaled(product[row] + start, sums, splat(1));
        }
}

static void gather_groups(const bm3d_ridge *ridge, const float *image, matrix values) {
    for (int patch = 0; patch < ORDER; patch++) {
        const float *corners[LANES];
        UNROLLED for (int lane = 0; lane < LANES; lane++)
            corners[lane] = image + ridge->places[lane][patch];
        for (int pixel = 0; pixel < ORDER; pixel++) {
            vfloat value = {0};
            UNROLLED for (int lane = 0; lane < LANES; lane++)
                value[lane] = corners[lane][ridge->pixels[pixel]];
            values[pixel][patch] = value;
        }
    }
}

/* Subtract each group's mean patch, moved towards `means` by `pull`, and leave that in `means`. */
static void centre_groups(matrix values, vfloat *means, vfloat pull) {
    for (int pixel = 0; pixel < ORDER; pixel++) {
        vfloat mean = {0};
        for (int patch = 0; patch < ORDER; patch++) mean += values[pixel][patch];
        mean /= (float)ORDER;
        mean += pull * (means[pixel] - mean);
        means[pixel] = mean;
        for (int patch = 0; patch < ORDER; patch++) values[pixel][patch] -= mean;
    }
}

typedef float tally __attribute__((vector_size(16), aligned(4)));

/* Add one group's estimate of the noise, times `noise`, to the tallies. */
static void scatter_group(const bm3d_ridge *ridge, int lane, float noise, matrix values) {
    const tally shares = {noise, noise * (1 - ridge->target / ridge->noise_shares[lane]), 0, 0};
    const tally count = {0, 0, 1, 0};
    for (int patch = 0; patch < ORDER; patch++) {
        tally *corner = (tally *)ridge->tallies + ridge->places[lane][patch];
        UNROLLED for (int pixel = 0; pixel < ORDER; pixel++)
            corner[ridge->pixels[pixel]] += shares * values[pixel][patch][lane] + count;
    }
}

/* From 1 for a group of equal patches to 0 for one of very different patches. */
static vfloat flatness(const bm3d_ridge *ridge, matrix pilot) {
    vfloat sums[BLOCK] = {{0}}, spread = {0};
    for (int pixel = 0; pixel < ORDER; pixel++)
        UNROLLED for (int patch = 0; patch < ORDER; patch++)
            sums[patch % BLOCK] += pilot[pixel][patch] * pilot[pixel][patch];
    UNROLLED for (int column = 0; column < BLOCK; column++) spread += sums[column];
    spread /= (float)(ORDER * ORDER);
    return ridge->flat_spread / (ridge->flat_spread + spread);
}

static void shrink_groups(const bm3d_ridge *ridge) {
    matrix *values = (matrix *)ridge->scratch, *gram = values + 1;
    vfloat reciprocals[ORDER], means[ORDER] = {{0}};

    gather_groups(ridge, ridge->pilot, *values);
    centre_groups(*values, means, splat(0));
    /* In a flat group, what differences the pilot shows are mostly noise that it has kept, and
       its mean patch is cleaner than a plain mean. */
    const vfloat flat = flatness(ridge, *values), noise_share = load(ridge->noise_shares);
    const vfloat noise = (ridge->weight + ridge->flat_weight * flat) * noise_share * noise_share * (float)ORDER;
    form_gram(*values, ridge->covariance, noise, *gram);
    factorise(*gram, reciprocals);

    gather_groups(ridge, ridge->current, *values);
    centre_groups(*values, means, 0.6f * flat);
    solve(*gram, reciprocals, *values);
    if (!ridge->white) {
        multiply(ridge->covariance, *values, *gram);
        values = gram;
    }
    for (int lane = 0; lane < ridge->groups; lane++)
        /* Samples so large that their squares overflow are left as they are. */
        if (isfinite((*values)[0][0][lane])) scatter_group(ridge, lane, noise[lane], *values);
}

#endif
