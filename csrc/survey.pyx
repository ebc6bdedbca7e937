"""The statistics of every block of a picture, and the products of the network that reads them."""

import numpy as np

cdef extern from "survey_loops.h":
    enum:
        MAX_LANES
        SURVEY_SIDE
        SURVEY_AREA
        SURVEY_CHANNELS
        MOMENTS

    ctypedef struct survey_layout:
        int channels, step, bands
        Py_ssize_t channel_stride, row_stride, statistic_stride
        const float *cosines
        const float *band_weights
        const float *fine_weights

    ctypedef struct survey_loops:
        void (*describe)(const survey_layout *, const float *, int, float *) noexcept nogil
        void (*multiply)(const float *, const float *, float *, int, int, int) noexcept nogil

    const survey_loops *survey_loops_for(int instruction_set)


def describe_blocks(
    const float[:, :, ::1] planes,
    int step,
    const float[:, ::1] cosines,
    const float[:, ::1] band_weights,
    const float[::1] fine_weights,
    int instruction_set,
):
    """(channel, statistic, row, column), of the 8x8 blocks that start at multiples of `step`.

    The statistics are the mean; sums of the second and third powers of the differences from it;
    sums of the second and fourth powers of the steps between neighbours; the number of steps that
    are zero; the sum of products with the next channel; the weighted sum of the fourth powers of
    the DCT coefficients; and then the weighted sum of their squares for each band.
    """
    if not (
        1 <= planes.shape[0] <= SURVEY_CHANNELS
        and min(planes.shape[1], planes.shape[2]) >= SURVEY_SIDE
        and step > 0
        and cosines.shape[0] == cosines.shape[1] == SURVEY_SIDE
        and band_weights.shape[1] == fine_weights.shape[0] == SURVEY_AREA
    ):
        raise ValueError("the arrays have the wrong shapes")
    cdef int row, rows = (planes.shape[1] - SURVEY_SIDE) // step + 1
    cdef int columns = (planes.shape[2] - SURVEY_SIDE) // step + 1
    cdef const survey_loops *loops = survey_loops_for(instruction_set)
    cdef survey_layout layout
    layout.channels, layout.step, layout.bands = planes.shape[0], step, band_weights.shape[0]
    layout.channel_stride, layout.row_stride = planes.shape[1] * planes.shape[2], planes.shape[2]
    layout.statistic_stride = rows * columns
    layout.cosines, layout.band_weights = &cosines[0, 0], &band_weights[0, 0]
    layout.fine_weights = &fine_weights[0]
    result = np.empty((layout.channels, MOMENTS + layout.bands, rows, columns), np.float32)
    cdef float[:, :, :, ::1] target = result
    with nogil:
        for row in range(rows):
            loops.describe(&layout, &planes[0, row * step, 0], columns, &target[0, 0, row, 0])
    return result


def multiply(left, right, int instruction_set):
    """A matrix product that, unlike BLAS, starts no threads of its own."""
    if left.ndim != 2 or right.ndim != 2 or left.shape[1] != len(right) or 0 in left.shape:
        raise ValueError("the arrays have the wrong shapes")
    cdef const float[:, ::1] first = _padded(left, 4, 1)
    cdef const float[:, ::1] second = _padded(right, 1, MAX_LANES)
    cdef const survey_loops *loops = survey_loops_for(instruction_set)
    result = np.empty((first.shape[0], second.shape[1]), np.float32)
    cdef float[:, ::1] target = result
    with nogil:
        loops.multiply(
            &first[0, 0],
            &second[0, 0],
            &target[0, 0],
            first.shape[0],
            first.shape[1],
            second.shape[1],
        )
    return result[: len(left), : right.shape[1]]


def _padded(matrix, row_multiple, column_multiple):
    rows, columns = np.mod(np.negative(matrix.shape), (row_multiple, column_multiple))
    if not (rows or columns):
        return np.ascontiguousarray(matrix, np.float32)
    padded = np.zeros((matrix.shape[0] + rows, matrix.shape[1] + columns), np.float32)
    padded[: matrix.shape[0], : matrix.shape[1]] = matrix
    return padded
