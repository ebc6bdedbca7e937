"""What the exact noise models need to know of each 8x8 block."""

from libc.math cimport M_PI, cos, sqrt

import numpy as np

cdef enum:
    SIDE = 8

cdef float COSINES[SIDE][SIDE]  # [position][frequency]


cdef void make_cosines() noexcept:
    cdef int position, frequency
    for position in range(SIDE):
        for frequency in range(SIDE):
            COSINES[position][frequency] = sqrt((2.0 if frequency else 1.0) / SIDE) * cos(
                M_PI * (position + 0.5) * frequency / SIDE
            )


make_cosines()


cdef void transform_block(const float *block, Py_ssize_t width, float *target) noexcept nogil:
    cdef float rows[SIDE][SIDE]
    cdef float sums[SIDE]
    cdef float value
    # Without its level, a bright block keeps the precision of its noise.
    cdef float level = block[0]
    cdef int row, position, frequency
    for row in range(SIDE):
        for frequency in range(SIDE):
            sums[frequency] = 0
        for position in range(SIDE):
            value = block[row * width + position] - level
            for frequency in range(SIDE):
                sums[frequency] += value * COSINES[position][frequency]
        for frequency in range(SIDE):
            rows[row][frequency] = sums[frequency]
    for row in range(SIDE):
        for frequency in range(SIDE):
            sums[frequency] = 0
        for position in range(SIDE):
            value = COSINES[position][row]
            for frequency in range(SIDE):
                sums[frequency] += value * rows[position][frequency]
        for frequency in range(SIDE):
            target[row * SIDE + frequency] = sums[frequency]
    target[0] += SIDE * level


cdef int count_equal(const float *block, Py_ssize_t width, float value) noexcept nogil:
    cdef int row, column, count = 0
    for row in range(SIDE):
        for column in range(SIDE):
            count += block[row * width + column] == value
    return count


cdef inline bint is_level(const float *top, const float *bottom) noexcept nogil:
    return (top[0] == top[1]) & (top[0] == bottom[0]) & (top[0] == bottom[1])


cdef int count_level_cells(const float *block, Py_ssize_t width) noexcept nogil:
    cdef int row, column, count = 0
    for row in range(SIDE - 1):
        for column in range(SIDE - 1):
            count += is_level(block + row * width + column, block + (row + 1) * width + column)
    return count


cdef inline bint is_speck(const float *top, Py_ssize_t width) noexcept nogil:
    cdef const float *middle = top + width
    cdef const float *bottom = middle + width
    return (
        middle[1] != top[0]
        and top[0] == top[1] == top[2] == middle[0] == middle[2]
        and top[0] == bottom[0] == bottom[1] == bottom[2]
    )


cdef int count_specks(const float *block, Py_ssize_t width) noexcept nogil:
    cdef int row, column, count = 0
    for row in range(SIDE - 2):
        for column in range(SIDE - 2):
            count += is_speck(block + row * width + column, width)
    return count


cdef check_corners(const float[:, :, ::1] patches, const Py_ssize_t[:, ::1] corners):
    cdef Py_ssize_t corner
    for corner in range(corners.shape[0]):
        if not (
            corners.shape[1] == 2
            and 0 <= corners[corner, 0] <= patches.shape[1] - SIDE
            and 0 <= corners[corner, 1] <= patches.shape[2] - SIDE
        ):
            raise ValueError("a block lies outside its patch")


def transform_blocks(const float[:, :, ::1] patches, const Py_ssize_t[:, ::1] corners):
    """The orthonormal DCT of the 8x8 block at each corner of each patch: (block, 64)."""
    check_corners(patches, corners)
    cdef Py_ssize_t patch, corner, count = corners.shape[0]
    result = np.empty((patches.shape[0] * count, SIDE * SIDE), np.float32)
    cdef float[:, ::1] target = result
    with nogil:
        for patch in range(patches.shape[0]):
            for corner in range(count):
                transform_block(
                    &patches[patch, corners[corner, 0], corners[corner, 1]],
                    patches.shape[2],
                    &target[patch * count + corner, 0],
                )
    return result


def count_repeats(
    const float[:, :, ::1] patches, const Py_ssize_t[:, ::1] corners, float lowest, float highest
):
    """Four counts for each block, as (4, block).

    Its samples equal to `lowest`; those equal to `highest`; its 2x2 cells of one value; and, if
    it has such cells, its specks, which differ from eight equal neighbours.
    """
    check_corners(patches, corners)
    cdef Py_ssize_t patch, corner, index, count = corners.shape[0], width = patches.shape[2]
    cdef const float *block
    result = np.zeros((4, patches.shape[0] * count), np.uint8)
    cdef unsigned char[:, ::1] counts = result
    with nogil:
        for patch in range(patches.shape[0]):
            for corner in range(count):
                block = &patches[patch, corners[corner, 0], corners[corner, 1]]
                index = patch * count + corner
                counts[0, index] = count_equal(block, width, lowest)
                counts[1, index] = count_equal(block, width, highest)
                counts[2, index] = count_level_cells(block, width)
                if counts[2, index]:
                    counts[3, index] = count_specks(block, width)
    return result
