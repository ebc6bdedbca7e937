"""Plain passes over planes that are too slow in NumPy."""

from libc.stdint cimport uint8_t, uint16_t
from libc.string cimport memcpy

import numpy as np

cdef extern from "planes_loops.h" nogil:
    ctypedef struct planes_loops:
        void weigh(const float **, const float *, int, float *, Py_ssize_t) noexcept nogil
        void halve(const float *, float *, Py_ssize_t) noexcept nogil
        void quarters(const float *, const float *, float *, float *, Py_ssize_t) noexcept nogil
        void quarters_along(const float *, float *, Py_ssize_t) noexcept nogil
        void widen(const void *, int, Py_ssize_t, float, float *, Py_ssize_t) noexcept nogil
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


def halve_rows(const float[:, :, ::1] values, int instruction_set):
    """The means of pairs along the middle axis. An odd sample at the end stands for its pair."""
    cdef const planes_loops *loops = planes_loops_for(instruction_set)
    cdef Py_ssize_t outer, at, length = values.shape[1], inner = values.shape[2]
    cdef const float *rows[2]
    cdef float[2] halves = [0.5, 0.5]
    result = np.empty((values.shape[0], (length + 1) // 2, inner), np.float32)
    cdef float[:, :, ::1] target = result
    with nogil:
        for outer in range(values.shape[0] if length and inner else 0):
            if inner == 1:
                loops.halve(&values[outer, 0, 0], &target[outer, 0, 0], length)
                continue
            for at in range(target.shape[1]):
                rows[0] = &values[outer, 2 * at, 0]
                rows[1] = &values[outer, min(2 * at + 1, length - 1), 0]
                loops.weigh(rows, halves, 2, &target[outer, at, 0], inner)
    return result


def double_rows(const float[:, :, ::1] values, int instruction_set):
    """Linear interpolation to twice the length of the middle axis, whose ends are repeated."""
    cdef const planes_loops *loops = planes_loops_for(instruction_set)
    cdef Py_ssize_t outer, at, length = values.shape[1], inner = values.shape[2]
    cdef size_t row_bytes = inner * sizeof(float)
    result = np.empty((values.shape[0], 2 * length, inner), np.float32)
    cdef float[:, :, ::1] target = result
    with nogil:
        for outer in range(values.shape[0] if length and inner else 0):
            memcpy(&target[outer, 0, 0], &values[outer, 0, 0], row_bytes)
            memcpy(&target[outer, 2 * length - 1, 0], &values[outer, length - 1, 0], row_bytes)
            if inner == 1:
                loops.quarters_along(&values[outer, 0, 0], &target[outer, 1, 0], length)
                continue
            for at in range(1, length):
                loops.quarters(
                    &values[outer, at - 1, 0], &values[outer, at, 0],
                    &target[outer, 2 * at - 1, 0], &target[outer, 2 * at, 0], inner,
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
    const float[:, :, ::1] values, const float[::1] weights, bint zeros, int instruction_set
):
    """Along the middle axis, whose first and last samples go on beyond its ends, or else zeros."""
    cdef int tap, taps = weights.shape[0], radius = taps // 2
    if taps % 2 == 0 or taps > MOST_TAPS or 0 in (values.shape[1], values.shape[2]):
        raise ValueError("the arrays have the wrong shapes")
    cdef const planes_loops *loops = planes_loops_for(instruction_set)
    cdef Py_ssize_t outer, at, length = values.shape[1], inner = values.shape[2]
    cdef const float *rows[MOST_TAPS]
    result = np.empty((values.shape[0], length, inner), np.float32)
    cdef float[:, :, ::1] target = result
    cdef float[::1] line = np.zeros(max(length + taps, inner), np.float32)
    with nogil:
        for outer in range(values.shape[0]):
            if inner > 1:
                for at in range(length):
                    for tap in range(taps):
                        rows[tap] = &values[outer, min(max(at + tap - radius, 0), length - 1), 0]
                        if zeros and not 0 <= at + tap - radius < length:
                            rows[tap] = &line[0]
                    loops.weigh(rows, &weights[0], taps, &target[outer, at, 0], inner)
                continue
            for tap in range(taps):
                line[tap], rows[tap] = 0 if zeros else values[outer, 0, 0], &line[tap]
            memcpy(&line[radius], &values[outer, 0, 0], length * sizeof(float))
            for tap in range(radius):
                line[radius + length + tap] = 0 if zeros else values[outer, length - 1, 0]
            loops.weigh(rows, &weights[0], taps, &target[outer, 0, 0], length)
    return result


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
