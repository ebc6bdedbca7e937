"""Resampling a frame onto another, and the sums from which the motion between them is found."""

from libc.string cimport memset

import numpy as np

cdef extern from "warp_loops.h" nogil:
    enum:
        MAX_LANES
        WARP_TAPS
        WARP_PHASES
        WARP_STEP
        WARP_TERMS
        WARP_MOMENTS

    ctypedef struct warp_source:
        const float *samples
        Py_ssize_t channels, height, width
        const float *taps
        const float *terms

    ctypedef struct warp_loops:
        void spread_nodes(const float *, const float *, float, float *, Py_ssize_t) noexcept nogil
        void resample(
            const warp_source *, const float *, const float *, float *, Py_ssize_t, Py_ssize_t
        ) noexcept nogil
        void add_moments(const float *, const float *, float *, Py_ssize_t) noexcept nogil

    const warp_loops *warp_loops_for(int instruction_set)

TAPS, STEP = WARP_TAPS, WARP_STEP
# Positions are counted in phases, in 32 bits.
cdef Py_ssize_t LONGEST_SIDE = 2**22


def _lanczos_taps():
    distances = np.arange(TAPS) - (TAPS // 2 - 1) - np.arange(WARP_PHASES)[:, None] / WARP_PHASES
    taps = (np.sinc(distances) * np.sinc(distances / (TAPS // 2))).round(12)
    return (taps / taps.sum(1, keepdims=True)).astype(np.float32)


def _polynomials(taps):
    """Each is exact at the phase 0, so that a whole shift copies the samples."""
    powers = np.vander(np.arange(WARP_PHASES) / WARP_PHASES, WARP_TERMS)[:, :WARP_TERMS - 1]
    terms = np.linalg.lstsq(powers, taps - taps[0], rcond=None)[0]
    return np.ascontiguousarray(np.vstack([terms, taps[0]]).T, np.float32)


cdef const float[:, ::1] LANCZOS = _lanczos_taps()
cdef const float[:, ::1] POLYNOMIALS = _polynomials(_lanczos_taps())


def resample(
    const float[:, :, ::1] planes,
    const float[:, :, ::1] nodes,
    Py_ssize_t height,
    Py_ssize_t width,
    int instruction_set,
):
    """Planes of this height and width, by Lanczos interpolation. NaN where the source has ended.

    `nodes` is (2, rows, columns): the source's row and column for every STEP-th pixel of the
    result, up to one beyond the last. Positions between them are interpolated linearly.
    """
    if (
        nodes.shape[0] != 2
        or min(height, width, planes.shape[0], planes.shape[1], planes.shape[2]) < 1
        or max(planes.shape[1], planes.shape[2]) > LONGEST_SIDE
        or nodes.shape[1] < (height - 1) // WARP_STEP + 2
        or nodes.shape[2] < (width - 1) // WARP_STEP + 2
    ):
        raise ValueError("the arrays have the wrong shapes")
    cdef const warp_loops *loops = warp_loops_for(instruction_set)
    cdef warp_source source = warp_source(
        &planes[0, 0, 0], planes.shape[0], planes.shape[1], planes.shape[2],
        &LANCZOS[0, 0], &POLYNOMIALS[0, 0],
    )
    result = np.empty((planes.shape[0], height, width), np.float32)
    cdef float[:, :, ::1] target = result
    cdef float[:, ::1] line = np.empty((2, nodes.shape[2] * WARP_STEP), np.float32)
    cdef Py_ssize_t row, axis
    with nogil:
        for row in range(height):
            for axis in range(2):
                loops.spread_nodes(
                    &nodes[axis, row // WARP_STEP, 0],
                    &nodes[axis, row // WARP_STEP + 1, 0],
                    <float>(row % WARP_STEP) / <float>WARP_STEP,
                    &line[axis, 0],
                    nodes.shape[2],
                )
            loops.resample(
                &source, &line[0, 0], &line[1, 0], &target[0, row, 0], height * width, width
            )
    return result


def cell_moments(const float[:, ::1] first, const float[:, ::1] second, int instruction_set):
    """(7, rows, columns): sums over each whole square of STEP pixels.

    With y and x the slopes of the planes' mean, and d the first less the second, the sums are of
    yy, yx, xx, yd, xd, dd, and the product of the planes. The outermost pixels add nothing.
    """
    cdef Py_ssize_t height = first.shape[0], width = first.shape[1]
    if second.shape[0] != height or second.shape[1] != width:
        raise ValueError("the arrays have the wrong shapes")
    cdef const warp_loops *loops = warp_loops_for(instruction_set)
    result = np.zeros((WARP_MOMENTS, height // WARP_STEP, width // WARP_STEP), np.float32)
    cdef float[:, :, ::1] cells = result
    cdef float[:, ::1] sums = np.empty((WARP_MOMENTS, width + MAX_LANES), np.float32)
    # The loop reads beyond its rows, so the last few are given to it in a padded copy.
    cdef Py_ssize_t copied = max(height - 3 - MAX_LANES // WARP_STEP, 0)
    cdef const float[:, ::1] ends = np.pad(
        [np.ravel(first[copied:]), np.ravel(second[copied:])], [(0, 0), (0, MAX_LANES)]
    )
    cdef Py_ssize_t cell, row, moment, column, at
    cdef float total
    with nogil:
        for cell in range(cells.shape[1] if cells.shape[2] else 0):
            memset(&sums[0, 0], 0, WARP_MOMENTS * sums.shape[1] * sizeof(float))
            for row in range(max(cell * WARP_STEP, 1), min((cell + 1) * WARP_STEP, height - 1)):
                if row > copied:
                    at = (row - copied) * width
                    loops.add_moments(&ends[0, at], &ends[1, at], &sums[0, 0], width)
                else:
                    loops.add_moments(&first[row, 0], &second[row, 0], &sums[0, 0], width)
            for moment in range(WARP_MOMENTS):
                sums[moment, width - 1] = 0
                for column in range(cells.shape[2]):
                    total = 0
                    for at in range(WARP_STEP):
                        total += sums[moment, column * WARP_STEP + at]
                    cells[moment, cell, column] = total
    return result
