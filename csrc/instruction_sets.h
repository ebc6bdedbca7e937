/* Choosing among the builds of a table of loops. They are numbered as in runtime/simd.py. */
#ifndef DENOISE_INSTRUCTION_SETS_H
#define DENOISE_INSTRUCTION_SETS_H

#include <stddef.h>

/* The widest vector of any build, in floats: pad rows by this and every build may overrun. */
#define MAX_LANES 16

/* The first place from here where the widest vector is aligned: within MAX_LANES floats. */
static inline float *on_cache_line(float *memory) {
    return memory + (0 - (size_t)memory) / sizeof(float) % MAX_LANES;
}

/* DECLARE_LOOPS(aws_loops) declares the builds of `aws_loops` and `aws_loops_for(set)`. */
#ifdef HAVE_X86_SETS
#define DECLARE_LOOPS(table)                                                             \
    extern const table table##_baseline, table##_avx2, table##_avx512;                   \
    static inline const table *table##_for(int set) {                                    \
        return set == 2 ? &table##_avx512 : set == 1 ? &table##_avx2 : &table##_baseline; \
    }
#else
#define DECLARE_LOOPS(table)                                                             \
    extern const table table##_baseline;                                                 \
    static inline const table *table##_for(int set) {                                    \
        (void)set;                                                                       \
        return &table##_baseline;                                                        \
    }
#endif

static inline int widest_instruction_set(void) {
#ifdef HAVE_X86_SETS
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
#ifdef EMULATE_AVX512
    return 2;
#else
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                   __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl")
               ? 2
               : 1;
#endif
#else
    return 0;
#endif
}

#endif
