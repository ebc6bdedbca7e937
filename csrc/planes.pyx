"""Plain passes over planes that are too slow in NumPy.

Those that take `down` and `across` work along the middle axis, the last, or both in one pass.
"""

from libc.stdint cimport uint8_t, uint16_t
from libc.string cimport memcpy

import numpy as np

cdef extern from "planes_loops.h" nogil:
    ctypedef struct planes_loops:
        void weigh(const float **, const float *, int, float *, Py_ssize_t) noexcept nogil
        void halve(const float *, const float *, int, float *, Py_ssize_t) noexcept nogil
        void stretch(const float *, const float *, int, float *, Py_ssize_t) noexcept nogil
        void to_halves(const float *, uint16_t *, Py_ssize_t) noexcept nogil
        void from_halves(const uint16_t *, float *, Py_ssize_t) noexcept nogil
        void widen(const void *, int, Py_ssize_t, float, float *, Py_ssize_t) noexcept nogil
        void add_rounded(float *, const float *, float, float, float, Py_ssize_t) noexcept nogil
        void look_up(float *, Py_ssize_t, const double *, int, double, double) noexcept nogil
        void scale_about(float *, const float **, float, int, Py_ssize_t) noexcept nogil
        void mix_three(float *, const float *, Py_ssize_t) noexcept nogil

    const planes_loops *planes_loops_for(int instruction_set)

cdef enum:
    MOST_TAPS = 65

ctypedef fused whole:
    uint8_t
    uint16_t


def widen(const whole[:, :] stored, float factor, float[:, ::1] plane, int instruction_set):
    """Fill the plane with whole numbers times a factor. They must be aligned."""
    if stored.shape[0] != plane.shape[0] or stored.shape[1] != plane.shape[1]:
        raise ValueError("the arrays have the wrong shapes")
    cdef const planes_loops *loops = planes_loops_for(instruction_set)
    cdef Py_ssize_t row, step = stored.strides[1] // <Py_ssize_t>sizeof(whole)
    with nogil:
        for row in range(plane.shape[0]):
            loops.widen(
                &stored[row, 0], sizeof(whole), step, factor, &plane[row, 0], plane.shape[1]
            )


def add_rounded(
    const whole[:, :] stored, const float[:, ::1] change, float factor, float lowest, float highest,
    whole[:, :] target, int instruction_set,
):
    """Store whole numbers plus a change times a factor, within limits. NaN changes nothing."""
    if not tuple(stored.shape)[:2] == tuple(change.shape)[:2] == tuple(target.shape)[:2]:
        raise ValueError("the arrays have the wrong shapes")
    cdef const planes_loops *loops = planes_loops_for(instruction_set)
    cdef Py_ssize_t row, x, width = change.shape[1]
    cdef Py_ssize_t step = stored.strides[1] // <Py_ssize_t>sizeof(whole)
    cdef Py_ssize_t target_step = target.strides[1] // <Py_ssize_t>sizeof(whole)
    cdef float[::1] line = np.empty(width, np.float32)
    cdef const float *values = &line[0]
    cdef whole *samples
    with nogil:
        for row in range(change.shape[0]):
            loops.widen(&stored[row, 0], sizeof(whole), step, 1, &line[0], width)
            loops.add_rounded(&line[0], &change[row, 0], factor, lowest, highest, width)
            samples = &target[row, 0]
            for x in range(width):
                samples[x * target_step] = <whole>values[x]


def halve_planes(const float[:, :, ::1] values, bint down, bint across, int instruction_set):
    """The means of pairs. An odd sample at the end stands for its pair."""
    cdef const planes_loops *loops = planes_loops_for(instruction_set)
    cdef Py_ssize_t plane, y, height = values.shape[1], width = values.shape[2]
    result = np.empty(
        (values.shape[0], (height + down) >> down, (width + across) >> across), np.float32
    )
    cdef float[:, :, ::1] target = result
    with nogil:
        for plane in range(values.shape[0] if width else 0):
            for y in range(target.shape[1]):
                loops.halve(
                    &values[plane, y << down, 0],
                    &values[plane, min((y << down) + down, height - 1), 0],
                    across, &target[plane, y, 0], width,
                )
    return result


def double_planes(const float[:, :, ::1] values, bint down, bint across, int instruction_set):
    """Linear interpolation to twice the length. The outermost samples are repeated."""
    cdef const planes_loops *loops = planes_loops_for(instruction_set)
    cdef Py_ssize_t plane, y, other, height = values.shape[1], width = values.shape[2]
    result = np.empty((values.shape[0], height << down, width << across), np.float32)
    cdef float[:, :, ::1] target = result
    with nogil:
        for plane in range(values.shape[0] if width else 0):
            for y in range(target.shape[1]):
                other = min(max(y // 2 + y % 2 * 2 - 1, 0), height - 1) if down else y
                loops.stretch(
                    &values[plane, y >> down, 0], &values[plane, other, 0], across,
                    &target[plane, y, 0], width,
                )
    return result


def look_up(
    float[::1] values, const double[::1] table, double start, double step, int instruction_set
):
    """Map values in place through a table of even steps, extended in a line beyond its ends."""
    if table.shape[0] < 2:
        raise ValueError("a table needs two entries")
    cdef const planes_loops *loops = planes_loops_for(instruction_set)
    with nogil:
        loops.look_up(&values[0], values.shape[0], &table[0], table.shape[0], start, 1 / step)


def convolve(
    const float[:, :, ::1] values, bint down, bint across, int instruction_set,
    const float[::1] weights, bint zeros,
):
    """The outermost samples go on beyond the ends, or else zeros."""
    cdef int tap, taps = weights.shape[0], radius = taps // 2
    if taps % 2 == 0 or taps > MOST_TAPS or 0 in (values.shape[1], values.shape[2]):
        raise ValueError("the arrays have the wrong shapes")
    cdef const planes_loops *loops = planes_loops_for(instruction_set)
    cdef Py_ssize_t plane, y, height = values.shape[1], width = values.shape[2]
    cdef const float *rows[MOST_TAPS]
    cdef const float *shifts[MOST_TAPS]
    result = np.empty((values.shape[0], height, width), np.float32)
    cdef float[:, :, ::1] target = result
    cdef float[::1] blank = np.zeros(width, np.float32), line = np.zeros(width + taps, np.float32)
    cdef float *middle
    for tap in range(taps):
        shifts[tap] = &line[tap]
    with nogil:
        for plane in range(values.shape[0]):
            for y in range(height):
                middle = &line[radius] if across else &target[plane, y, 0]
                if down:
                    for tap in range(taps):
                        rows[tap] = &values[plane, min(max(y + tap - radius, 0), height - 1), 0]
                        if zeros and not 0 <= y + tap - radius < height:
                            rows[tap] = &blank[0]
                    loops.weigh(rows, &weights[0], taps, middle, width)
                else:
                    memcpy(middle, &values[plane, y, 0], width * sizeof(float))
                if across:
                    for tap in range(0 if zeros else radius):
                        line[tap], middle[width + tap] = middle[0], middle[width - 1]
                    loops.weigh(shifts, &weights[0], taps, &target[plane, y, 0], width)
    return result


def to_halves(const float[::1] values, int instruction_set):
    """As float16, within its range. NumPy's own conversions take ten times as long."""
    cdef uint16_t[::1] halves = np.empty(values.shape[0], np.uint16)
    with nogil:
        planes_loops_for(instruction_set).to_halves(&values[0], &halves[0], values.shape[0])
    return np.asarray(halves).view(np.float16)


def from_halves(const uint16_t[::1] halves, int instruction_set):
    """From the bits of finite float16."""
    cdef float[::1] values = np.empty(halves.shape[0], np.float32)
    with nogil:
        planes_loops_for(instruction_set).from_halves(&halves[0], &values[0], values.shape[0])
    return np.asarray(values)


def scale_about(
    float[:, ::1] values,
    const float[:, ::1] centres,
    const float[:, ::1] factors,
    const double[::1] positions,
    bint divide,
    int instruction_set,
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
    cdef const planes_loops *loops = planes_loops_for(instruction_set)
    cdef Py_ssize_t row, before, after, last = centres.shape[0] - 1
    cdef const float *rows[4]
    with nogil:
        for row in range(values.shape[0]):
            before = min(max(<Py_ssize_t>positions[row], 0), last)
            after = min(before + 1, last)
            rows[0], rows[1] = &centres[before, 0], &centres[after, 0]
            rows[2], rows[3] = &factors[before, 0], &factors[after, 0]
            loops.scale_about(
                &values[row, 0], rows, <float>(positions[row] - before), divide, values.shape[1]
            )


def mix_three(float[:, ::1] planes, const float[:, ::1] matrix, int instruction_set):
    """Multiply three planes in place by a 3x3 matrix, with no call on a threaded BLAS."""
    if planes.shape[0] != 3 or matrix.shape[0] != 3 or matrix.shape[1] != 3:
        raise ValueError("three planes are needed")
    cdef const planes_loops *loops = planes_loops_for(instruction_set)
    with nogil:
        loops.mix_three(&planes[0, 0], &matrix[0, 0], planes.shape[1])
