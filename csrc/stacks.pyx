"""Collaborative filtering of groups of patches or cubes, however they were matched."""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memcpy, memset

from block_sizes cimport AREA, CUBE, SIDE, block_layout

import numpy as np


cdef extern from "stacks_loops.h" nogil:
    enum:
        MAX_LANES

    ctypedef struct cube_transform:
        pass

    ctypedef struct block_stack:
        block_layout layout
        int size
        const int32_t *places
        const float *noisy
        const float *pilot
        float *estimates
        float *weights
        int wavelet
        cube_transform analysis, synthesis
        float window[SIDE]
        const float *covariances
        int shared_noise
        float factor, residue
        float scale[AREA]

    ctypedef struct stacks_loops:
        float filter_stack(const block_stack *) noexcept nogil
        void normalise(const block_stack *, ptrdiff_t) noexcept nogil

    float *on_cache_line(float *)
    const stacks_loops *stacks_loops_for(int instruction_set)


cdef copy_floats(void *target, size_t room, values):
    cdef const float[::1] source = values.ravel()
    if source.shape[0] * sizeof(float) > room:
        raise ValueError("a table is too large")
    memcpy(target, &source[0], source.shape[0] * sizeof(float))


def filter_stacks(
    const int32_t[:, ::1] places,
    const uint8_t[::1] sizes,
    const float[:, :, ::1] noisy,
    const float[:, :, ::1] pilot,
    shrinkage,
    float[:, :, ::1] result,
    int instruction_set,
):
    cdef const stacks_loops *loops = stacks_loops_for(instruction_set)
    cdef block_stack stack
    cdef ptrdiff_t width = noisy.shape[2], area = noisy.shape[1] * width
    cdef ptrdiff_t count = noisy.shape[0] * area
    cdef int group, tallest = shrinkage.tallest
    stack.layout = block_layout(shrinkage.cube_transforms is not None, width, area)
    cdef ptrdiff_t before = CUBE * area if stack.layout.cubes else SIDE * width
    cdef float[::1] weights = np.empty(before + count + 2 * MAX_LANES, np.float32)
    cdef float[::1] covariances = np.zeros((AREA + 1) * AREA + MAX_LANES, np.float32)
    cdef float[::1] remaining = np.empty(sizes.shape[0], np.float32)

    stack.noisy, stack.pilot = &noisy[0, 0, 0], NULL
    if pilot is not None:
        stack.pilot = &pilot[0, 0, 0]
    stack.estimates, stack.weights = &result[0, 0, 0], on_cache_line(&weights[before])
    stack.wavelet, stack.shared_noise = shrinkage.wavelet, shrinkage.shared_noise
    stack.factor, stack.residue = shrinkage.factor, shrinkage.residue
    stack.covariances = on_cache_line(&covariances[0])
    copy_floats(on_cache_line(&covariances[0]), AREA * sizeof(stack.scale), shrinkage.covariances)
    copy_floats(stack.scale, sizeof(stack.scale), shrinkage.scale)
    copy_floats(stack.window, sizeof(stack.window), shrinkage.window)
    if stack.layout.cubes:
        copy_floats(&stack.analysis, sizeof(cube_transform), shrinkage.cube_transforms[0])
        copy_floats(&stack.synthesis, sizeof(cube_transform), shrinkage.cube_transforms[1])

    with nogil:
        memset(&weights[0], 0, weights.shape[0] * sizeof(float))
        memset(stack.estimates, 0, count * sizeof(float))
        for group in range(sizes.shape[0]):
            stack.places, stack.size = &places[group, 0], tallest
            while stack.size > sizes[group]:
                stack.size //= 2
            remaining[group] = loops.filter_stack(&stack) / stack.size
        loops.normalise(&stack, count)
    return np.asarray(remaining)
