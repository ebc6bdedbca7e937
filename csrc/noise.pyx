"""The steps of measuring, stabilising and checking noise that are too slow in NumPy."""

from libc.math cimport M_PI, cos, sqrt
from libc.string cimport memcpy

import numpy as np

cdef extern from "noise_loops.h":
    ctypedef struct noise_loops:
        void (*weigh)(const float **, const float *, int, float *, Py_ssize_t) noexcept nogil

    const noise_loops *noise_loops_for(int instruction_set)

cdef enum:
    SIDE = 8
    MOST_TAPS = 65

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


def look_up(float[::1] values, const double[::1] table, double start, double step):
    """Map values in place through a table of even steps, extended in a line beyond its ends."""
    if table.shape[0] < 2:
        raise ValueError("a table needs two entries")
    cdef Py_ssize_t index, entry
    cdef double position, last = table.shape[0] - 2, density = 1 / step
    with nogil:
        for index in range(values.shape[0]):
            position = (values[index] - start) * density
            # Written so that NaN takes the first entry.
            entry = <Py_ssize_t>(min(position, last) if position > 0 else 0)
            values[index] = <float>(
                table[entry] + (position - entry) * (table[entry + 1] - table[entry])
            )


def convolve(const float[:, :, ::1] values, const float[::1] weights, int instruction_set):
    """Along the middle axis, whose first and last samples go on beyond its ends."""
    cdef int tap, taps = weights.shape[0], radius = taps // 2
    if taps % 2 == 0 or taps > MOST_TAPS or 0 in (values.shape[1], values.shape[2]):
        raise ValueError("the arrays have the wrong shapes")
    cdef const noise_loops *loops = noise_loops_for(instruction_set)
    cdef Py_ssize_t outer, at, length = values.shape[1], inner = values.shape[2]
    cdef const float *rows[MOST_TAPS]
    result = np.empty((values.shape[0], length, inner), np.float32)
    cdef float[:, :, ::1] target = result
    cdef float[::1] line = np.empty(length + taps, np.float32)
    with nogil:
        for outer in range(values.shape[0]):
            if inner > 1:
                for at in range(length):
                    for tap in range(taps):
                        rows[tap] = &values[outer, min(max(at + tap - radius, 0), length - 1), 0]
                    loops.weigh(rows, &weights[0], taps, &target[outer, at, 0], inner)
                continue
            for tap in range(taps):
                line[tap], rows[tap] = values[outer, 0, 0], &line[tap]
            memcpy(&line[radius], &values[outer, 0, 0], length * sizeof(float))
            for tap in range(radius):
                line[radius + length + tap] = values[outer, length - 1, 0]
            loops.weigh(rows, &weights[0], taps, &target[outer, 0, 0], length)
    return result


def scale_about(
    float[:, ::1] values,
    const float[:, ::1] centres,
    const float[:, ::1] factors,
    const double[::1] positions,
    bint divide,
):
    """Multiply or divide each value's distance from its centre by its factor, in place.

    For each row of values, those are interpolated between their own rows at a position.
    """
    if not (
        centres.shape[0] == factors.shape[0] > 0
        and centres.shape[1] == factors.shape[1] == values.shape[1]
        and positions.shape[0] == values.shape[0]
    ):
        raise ValueError("the arrays have the wrong shapes")
    cdef Py_ssize_t row, at, before, after, last = centres.shape[0] - 1
    cdef float fraction, centre, factor
    with nogil:
        for row in range(values.shape[0]):
            before = min(max(<Py_ssize_t>positions[row], 0), last)
            after, fraction = min(before + 1, last), <float>(positions[row] - before)
            for at in range(values.shape[1]):
                centre = centres[before, at] + fraction * (centres[after, at] - centres[before, at])
                factor = factors[before, at] + fraction * (factors[after, at] - factors[before, at])
                factor = 1 / factor if divide else factor
                values[row, at] = centre + (values[row, at] - centre) * factor


def mix_three(float[:, ::1] planes, const float[:, ::1] matrix):
    """Multiply three planes in place by a 3x3 matrix, with no call on a threaded BLAS."""
    if planes.shape[0] != 3 or matrix.shape[0] != 3 or matrix.shape[1] != 3:
        raise ValueError("three planes are needed")
    cdef float weights[3][3]
    cdef float first, second, third
    cdef Py_ssize_t index, row
    for row in range(3):
        for index in range(3):
            weights[row][index] = matrix[row, index]
    with nogil:
        for index in range(planes.shape[1]):
            first, second, third = planes[0, index], planes[1, index], planes[2, index]
            planes[0, index] = weigh(weights[0], first, second, third)
            planes[1, index] = weigh(weights[1], first, second, third)
            planes[2, index] = weigh(weights[2], first, second, third)


cdef inline float weigh(const float *row, float first, float second, float third) noexcept nogil:
    return row[0] * first + row[1] * second + row[2] * third
