/* Vector types and primitives for the *_loops.c files, compiled once per instruction set. */
#ifndef DENOISE_VECTOR_H
#define DENOISE_VECTOR_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(BUILD_AVX512)
#define LANES 16
#define DEFINE_LOOPS(table) const table table##_avx512
#elif defined(BUILD_AVX2)
#define LANES 8
#define DEFINE_LOOPS(table) const table table##_avx2
#else
#define LANES 4
#define DEFINE_LOOPS(table) const table table##_baseline
#endif

/* Compilers do not find min, max or sqrt in generic vector code, so x86 names them. */
#if LANES == 16 && defined(__AVX512F__)
#define X86(operation) _mm512_##operation##_ps
#elif LANES == 8 && defined(__AVX2__)
#define X86(operation) _mm256_##operation##_ps
#elif LANES == 4 && defined(__SSE2__)
#define X86(operation) _mm_##operation##_ps
#endif
#ifdef X86
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#define INLINE static inline __attribute__((always_inline))
/* For loops of constant length over arrays of vectors, which can then live in registers.
   A sanitizer puts checks in a loop's condition, and GCC then warns that it cannot unroll it. */
#ifdef __SANITIZE_ADDRESS__
#define UNROLLED
#elif defined(__clang__)
/* Given a count, Clang unrolls before it inlines, when no length is constant yet. */
#define UNROLLED _Pragma("clang loop unroll(full)")
#pragma clang diagnostic ignored "-Wpass-failed"
#else
#define UNROLLED _Pragma("GCC unroll 32")
#endif

typedef float vfloat __attribute__((vector_size(LANES * 4)));
/* Also the type of comparisons: all bits set where true. */
typedef int32_t vint __attribute__((vector_size(LANES * 4)));
typedef float unaligned_vfloat __attribute__((vector_size(LANES * 4), aligned(4)));

INLINE vfloat load(const float *source) { return *(const unaligned_vfloat *)source; }

INLINE void store(float *target, vfloat value) { *(unaligned_vfloat *)target = value; }

INLINE void add_to(float *target, vfloat value) { store(target, load(target) + value); }

INLINE vfloat splat(float value) { return value - (vfloat){0}; }

INLINE vfloat choose(vint mask, vfloat yes, vfloat no) {
    return (vfloat)((mask & (vint)yes) | (~mask & (vint)no));
}

/* `value` where the mask is set, zero elsewhere. */
INLINE vfloat keep(vint mask, vfloat value) { return (vfloat)(mask & (vint)value); }

INLINE vfloat absolute(vfloat value) { return (vfloat)((vint)value & 0x7fffffff); }

INLINE vfloat minimum(vfloat first, vfloat second) {
#ifdef X86
    return X86(min)(first, second);
#else
    return choose(first < second, first, second);
#endif
}

INLINE vfloat maximum(vfloat first, vfloat second) {
#ifdef X86
    return X86(max)(first, second);
#else
    return choose(first > second, first, second);
#endif
}

INLINE vfloat square_root(vfloat value) {
#ifdef X86
    return X86(sqrt)(value);
#elif defined(__aarch64__)
    return (vfloat)vsqrtq_f32((float32x4_t)value);
#else
    for (int lane = 0; lane < LANES; lane++) value[lane] = sqrtf(value[lane]);
    return value;
#endif
}

/* One bit per lane, lane 0 lowest. */
INLINE unsigned lane_bits(vint mask) {
#if defined(X86) && LANES == 16
    return _mm512_movepi32_mask((__m512i)mask);
#elif defined(X86)
    return (unsigned)X86(movemask)((vfloat)mask);
#elif defined(__aarch64__)
    return (unsigned)vaddvq_s32((int32x4_t)(mask & (vint){1, 2, 4, 8}));
#else
    unsigned bits = 0;
    for (int lane = 0; lane < LANES; lane++) bits |= (unsigned)(mask[lane] & 1) << lane;
    return bits;
#endif
}

/* The same of `first > second`, which some compilers would widen to a vector on the way. */
INLINE unsigned greater_bits(vfloat first, vfloat second) {
#if defined(X86) && LANES == 16
    return _mm512_cmp_ps_mask(first, second, _CMP_GT_OQ);
#else
    return lane_bits(first > second);
#endif
}

/* 0, 1, 2, ... */
INLINE vfloat lane_numbers(void) {
    static const float numbers[16] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    return load(numbers);
}

INLINE vint lane_indices(void) { return __builtin_convertvector(lane_numbers(), vint); }

/* Lanes of `first` and then of `second`, by number. */
INLINE vfloat shuffle(vfloat first, vfloat second, vint numbers) {
#if defined(__GNUC__) && !defined(__clang__)
    return __builtin_shuffle(first, second, numbers);
#elif defined(X86) && LANES == 16
    return _mm512_permutex2var_ps(first, (__m512i)numbers, second);
#elif defined(X86) && LANES == 8
    return choose(numbers < LANES, _mm256_permutevar8x32_ps(first, (__m256i)numbers),
                  _mm256_permutevar8x32_ps(second, (__m256i)numbers));
#else
    vfloat chosen;
    UNROLLED for (int lane = 0; lane < LANES; lane++)
        chosen[lane] = (numbers[lane] < LANES ? first : second)[numbers[lane] % LANES];
    return chosen;
#endif
}

INLINE float sum_lanes(vfloat value) {
    UNROLLED for (int gap = 1; gap < LANES; gap *= 2)
        value += shuffle(value, value, lane_indices() ^ gap);
    return value[0];
}

/* The greatest lane, in every lane. */
INLINE vfloat greatest(vfloat value) {
    UNROLLED for (int gap = 1; gap < LANES; gap *= 2)
        value = maximum(value, shuffle(value, value, lane_indices() ^ gap));
    return value;
}

#define LOG2_E 1.44269504f

/* 2^-x for x >= 0, within 1.1e-4 relative: enough for weights. It stops falling at 2^-60, so
   that a squared weight is never denormal, which would be slow. */
INLINE vfloat exp2_negative(vfloat x) {
    const vfloat rounder = splat(12582912.0f); /* 1.5 * 2^23: its last bits count whole numbers */
    x = minimum(x, splat(60.0f));
    vfloat shifted = rounder - x;
    vfloat fraction = (rounder - shifted) - x;
    vfloat power =
        1.0f + fraction * (0.69328293f + fraction * (0.24221096f + fraction * 0.05500893f));
    typedef uint32_t vbits __attribute__((vector_size(LANES * 4)));
    return (vfloat)((vbits)power + ((vbits)shifted << 23));
}

#endif
