/* A vector holds half a row of an 8x8 patch, a row, or the same row of two patches. */
#ifndef DENOISE_PATCH_ROWS_H
#define DENOISE_PATCH_ROWS_H

#include "block_sizes.h"
#include "vector.h"

#define HALVES (LANES < SIDE ? 2 : 1)
#define PATCHES_TOGETHER (LANES > SIDE ? 2 : 1)

/* `second` is for vectors that hold two patches. */
INLINE vfloat load_row(const float *first, const float *second) {
#if defined(X86) && LANES == 16
    return _mm512_insertf32x8(_mm512_castps256_ps512(_mm256_loadu_ps(first)),
                              _mm256_loadu_ps(second), 1);
#else
    if (PATCHES_TOGETHER == 1) return load(first);
    float both[2 * SIDE];
    memcpy(both, first, SIDE * sizeof(float));
    memcpy(both + SIDE, second, SIDE * sizeof(float));
    return load(both);
#endif
}

typedef float vrow __attribute__((vector_size(LANES / PATCHES_TOGETHER * 4), aligned(4)));

INLINE vrow row_of(vfloat rows, const int patch) {
#if defined(X86) && LANES == 16
    return patch ? _mm512_extractf32x8_ps(rows, 1) : _mm512_castps512_ps256(rows);
#else
    vrow row;
    memcpy(&row, (const char *)&rows + patch * sizeof row, sizeof row);
    return row;
#endif
}

#endif
