"""The control step's scans for the few places that need a closer look."""

from libc.math cimport copysignf
from libc.string cimport memcpy

import numpy as np

cdef extern from "control_loops.h" nogil:
    ctypedef struct control_loops:
        void cap_squares(const float *, float, float, float *, Py_ssize_t) noexcept nogil
        int list_beyond(const float *, float, int *, int) noexcept nogil
        void keep_standing(float *, const float *, const float *, float, int) noexcept nogil
        void lone_heights(const float *, Py_ssize_t, float, float *, Py_ssize_t) noexcept nogil

    const control_loops *control_loops_for(int instruction_set)

cdef enum:
    RUN = 1024


def score_squares(
    const float[:, ::1] values, const float[::1] variances, float limit, float cap,
    int instruction_set,
):
    """Each square over its row's variance, at most `cap`; and the flat places beyond `limit`."""
    if variances.shape[0] != values.shape[0]:
        raise ValueError("the arrays have the wrong shapes")
    cdef const control_loops *loops = control_loops_for(instruction_set)
    squares, places = np.empty_like(values), np.empty(values.size, np.intp)
    cdef float[:, ::1] capped = squares
    cdef Py_ssize_t[::1] listed = places
    cdef Py_ssize_t row, part, start, count = 0, length = values.shape[1]
    cdef int found[RUN]
    cdef int run, index
    with nogil:
        for row in range(values.shape[0]):
            for part in range((length + RUN - 1) // RUN):
                start = part * RUN
                run = min(length - start, <Py_ssize_t>RUN)
                loops.cap_squares(
                    &values[row, start], 1 / variances[row], cap, &capped[row, start], run
                )
                for index in range(
                    loops.list_beyond(&values[row, start], limit * variances[row], found, run)
                ):
                    listed[count] = row * length + start + found[index]
                    count += 1
    return squares, places[:count].copy()


def lone_heights(const float[:, :, ::1] padded, float plain, int instruction_set):
    """How far each pixel lies above the second highest of its neighbours, or below the second
    lowest. As much as those two differ by more than `plain` does not count.

    Each slice has a border of one pixel, which the result lacks.
    """
    if min(padded.shape[1], padded.shape[2]) < 3:
        raise ValueError("the arrays have the wrong shapes")
    cdef const control_loops *loops = control_loops_for(instruction_set)
    result = np.empty((padded.shape[0], padded.shape[1] - 2, padded.shape[2] - 2), np.float32)
    cdef float[:, :, ::1] heights = result
    cdef Py_ssize_t z, y, width = heights.shape[2]
    with nogil:
        for z in range(heights.shape[0]):
            for y in range(heights.shape[1]):
                loops.lone_heights(&padded[z, y, 0], width + 2, plain, &heights[z, y, 0], width)
    return result


def find_peaks(
    const float[:, :, ::1] ground, const float[:, :, ::1] lost, const Py_ssize_t[:, ::1] ring,
    float least_lost, float least_height, int instruction_set,
):
    """The flat places where `lost` is large, and `ground` stands out from all its ring that way.

    The outermost samples go on beyond the array.
    """
    if tuple(ground.shape)[:3] != tuple(lost.shape)[:3] or ring.shape[1] != 3:
        raise ValueError("the arrays have the wrong shapes")
    cdef const control_loops *loops = control_loops_for(instruction_set)
    places = np.empty(ground.size, np.intp)
    cdef Py_ssize_t[::1] listed = places
    cdef Py_ssize_t z, y, x, part, start, step, count = 0, width = ground.shape[2]
    cdef float suspects[RUN]
    cdef int found[RUN]
    cdef int run, index
    with nogil:
        for z in range(ground.shape[0]):
            for y in range(ground.shape[1]):
                for part in range((width + RUN - 1) // RUN):
                    start = part * RUN
                    run = min(width - start, <Py_ssize_t>RUN)
                    memcpy(suspects, &lost[z, y, start], run * sizeof(float))
                    # The steps that keep to the column rule out most places, a vector at a time.
                    for step in range(ring.shape[0]):
                        if not ring[step, 2]:
                            loops.keep_standing(
                                suspects, &ground[z, y, start],
                                &ground[
                                    min(max(z + ring[step, 0], 0), ground.shape[0] - 1),
                                    min(max(y + ring[step, 1], 0), ground.shape[1] - 1),
                                    start,
                                ],
                                least_height, run,
                            )
                    for index in range(
                        loops.list_beyond(suspects, least_lost * least_lost, found, run)
                    ):
                        x = start + found[index]
                        listed[count] = (z * ground.shape[1] + y) * width + x
                        count += stands_out(ground, z, y, x, ring, lost[z, y, x], least_height)
    return places[:count].copy()


cdef inline bint stands_out(
    const float[:, :, ::1] ground, Py_ssize_t z, Py_ssize_t y, Py_ssize_t x,
    const Py_ssize_t[:, ::1] ring, float lost, float least,
) noexcept nogil:
    cdef Py_ssize_t step
    cdef float sign = copysignf(1, lost)
    for step in range(ring.shape[0]):
        if not least < sign * (ground[z, y, x] - ground[
            min(max(z + ring[step, 0], 0), ground.shape[0] - 1),
            min(max(y + ring[step, 1], 0), ground.shape[1] - 1),
            min(max(x + ring[step, 2], 0), ground.shape[2] - 1),
        ]):
            return False
    return True
