"""The passes over each frame of a merge that are too slow in NumPy. Both work on squares of 2x2."""

import numpy as np

cdef extern from "merge_loops.h" nogil:
    ctypedef struct merge_loops:
        void pool(
            const float *, const float *, float *, float *, float *, Py_ssize_t
        ) noexcept nogil
        void add_weighted(float *, const float *, const float *, Py_ssize_t) noexcept nogil

    const merge_loops *merge_loops_for(int instruction_set)


def pool(const float[:, :, ::1] planes, int instruction_set):
    """The mean, the mean square and the largest square of each 2x2, as three sets of planes.

    An odd row or column at the end stands for its pair.
    """
    cdef const merge_loops *loops = merge_loops_for(instruction_set)
    cdef Py_ssize_t plane, row, height = planes.shape[1], width = planes.shape[2]
    result = np.empty((3, planes.shape[0], (height + 1) // 2, (width + 1) // 2), np.float32)
    cdef float[:, :, :, ::1] pooled = result
    with nogil:
        for plane in range(planes.shape[0] if width else 0):
            for row in range(pooled.shape[2]):
                loops.pool(
                    &planes[plane, 2 * row, 0],
                    &planes[plane, min(2 * row + 1, height - 1), 0],
                    &pooled[0, plane, row, 0],
                    &pooled[1, plane, row, 0],
                    &pooled[2, plane, row, 0],
                    width,
                )
    return result


def add_weighted(
    float[:, :, :] sums, const float[:, :, :] planes, const float[:, :] weights, int instruction_set
):
    """Add the planes to the sums, with one weight for each 2x2. A weight of 0 hides NaN."""
    cdef Py_ssize_t plane, row, at, height = planes.shape[1], width = planes.shape[2]
    if (
        (sums.shape[0], sums.shape[1], sums.shape[2]) != (planes.shape[0], height, width)
        or (weights.shape[0], weights.shape[1]) != ((height + 1) // 2, (width + 1) // 2)
        or width > 1 and not sums.strides[2] == planes.strides[2] == sizeof(float)
    ):
        raise ValueError("the arrays have the wrong shapes")
    cdef const merge_loops *loops = merge_loops_for(instruction_set)
    cdef float[::1] line = np.empty(width + 1, np.float32)
    with nogil:
        for row in range(height if width else 0):
            if row % 2 == 0:
                for at in range(weights.shape[1]):
                    line[2 * at] = line[2 * at + 1] = weights[row // 2, at]
            for plane in range(planes.shape[0]):
                loops.add_weighted(&sums[plane, row, 0], &planes[plane, row, 0], &line[0], width)
