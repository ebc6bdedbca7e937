/* From the cubes of a volume to their coefficients, and back. */
#ifndef DENOISE_STACKS_CUBES_H
#define DENOISE_STACKS_CUBES_H

#include "stacks_variances.h"

/* One vector of a face's transform. */
INLINE vfloat within_face(const float *samples, ptrdiff_t row_pitch, const float *matrix) {
    vfloat sums[2] = {{0}};
    UNROLLED for (int sample = 0; sample < FACE; sample++)
        sums[sample % 2] +=
            samples[sample / CUBE * row_pitch + sample % CUBE] * load(matrix + sample * FACE);
    return sums[0] + sums[1];
}

INLINE void across_faces(const vfloat *values, const float *matrix, float *target) {
    UNROLLED for (int to = 0; to < CUBE; to++) {
        vfloat sum = values[0] * matrix[to];
        UNROLLED for (int from = 1; from < CUBE; from++)
            sum += values[from] * matrix[from * CUBE + to];
        store(target + to * FACE, sum);
    }
}

static void gather_cubes(const block_stack *stack, const float *planes, coefficients cubes) {
    const block_layout layout = stack->layout;
    for (int index = 0; index < stack->size; index++)
        for (int lane = 0; lane < FACE; lane += LANES) {
            const float *cube = planes + stack->places[index];
            vfloat values[CUBE];
            UNROLLED for (int face = 0; face < CUBE; face++)
                values[face] = within_face(cube + face * layout.plane_pitch, layout.row_pitch,
                                           stack->analysis.within + lane);
            across_faces(values, stack->analysis.across, cubes[index] + lane);
        }
}

INLINE void add_cube(const block_stack *stack, const float *spectrum, float weight,
                     float *restrict cube) {
    float faces[AREA], samples[FACE];
    for (int lane = 0; lane < FACE; lane += LANES) {
        vfloat values[CUBE];
        UNROLLED for (int face = 0; face < CUBE; face++)
            values[face] = weight * load(spectrum + face * FACE + lane);
        across_faces(values, stack->synthesis.across, faces + lane);
    }
    for (int face = 0; face < CUBE; face++, cube += stack->layout.plane_pitch) {
        UNROLLED for (int lane = 0; lane < FACE; lane += LANES)
            store(samples + lane,
                  within_face(faces + face * FACE, CUBE, stack->synthesis.within + lane));
        UNROLLED for (int row = 0; row < CUBE; row++)
            for (int x = 0; x < CUBE; x++)
                cube[row * stack->layout.row_pitch + x] += samples[row * CUBE + x];
    }
}

static void scatter_cubes(const block_stack *stack, coefficients cubes, float weight) {
    for (int index = 0; index < stack->size; index++)
        add_cube(stack, cubes[index], weight, stack->estimates + stack->places[index]);
}

#endif
