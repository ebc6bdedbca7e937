"""Estimates on square windows, the ICI rule that chooses among them, and DCT shrinkage.

Results have rows of a whole number of vectors (see `padded_width`); the columns beyond the image
hold finite values of no meaning. A window is placed by `up` and `left`: how far it reaches above
and to the left of the pixel that it serves.
"""

from libc.stdint cimport int32_t, uintptr_t
from libc.string cimport memcpy, memset

import numpy as np


cdef extern from "ici_loops.h" nogil:
    enum:
        MAX_LANES
        MAX_BLOCK_SIDE
        MAX_MEDIAN_SIDE

    ctypedef struct ici_ladder:
        const float *estimates
        const float *variances
        int sizes
        Py_ssize_t count

    ctypedef struct ici_blocks:
        int side, rows, width
        Py_ssize_t stride
        const float *samples
        const float *basis
        const float *noise
        float threshold
        void *scratch

    ctypedef struct ici_mosaic:
        const float *uses
        const float *pilot
        const float *taper
        float *sums
        float *weights

    ctypedef struct ici_loops:
        void weigh_down(const float *, Py_ssize_t, const float *, int, float *, int) nogil
        void weigh_across(const float *, const float *, int, float *, int) nogil
        void medians(const float *, Py_ssize_t, int, const int32_t *, int, float *, int) nogil
        void intersect(const ici_ladder *, float, float *) nogil
        void add_chosen(const ici_ladder *, const float *, float *, float *) nogil
        void count_choices(const float *, float, float *, int) nogil
        void probe_blocks(const ici_blocks *, int, int, float *, float *) nogil
        void add_blocks(const ici_blocks *, const ici_mosaic *) nogil

    const ici_loops *ici_loops_for(int instruction_set)
    size_t ici_block_scratch(int side, int rows)


LARGEST_MEDIAN = MAX_MEDIAN_SIDE


cpdef int padded_width(int width) noexcept nogil:
    return (width + MAX_LANES - 1) // MAX_LANES * MAX_LANES


def frame(const float[:, :] plane, int reach):
    """A copy of `plane`, with `reach` more pixels all round and room for whole vectors.

    The new pixels repeat the nearest old one.
    """
    cdef int height = plane.shape[0], width = plane.shape[1], y, x
    framed = np.empty((height + 2 * reach, padded_width(width) + 2 * reach), np.float32)
    cdef float[:, ::1] target = framed
    cdef const float *row
    if plane.strides[1] != sizeof(float) and width > 1:
        raise ValueError("rows must be contiguous")
    with nogil:
        for y in range(target.shape[0]):
            row = &plane[min(max(y - reach, 0), height - 1), 0]
            for x in range(reach):
                target[y, x] = row[0]
            memcpy(&target[y, reach], row, width * sizeof(float))
            for x in range(reach + width, target.shape[1]):
                target[y, x] = row[width - 1]
    return framed


cdef const float *window_corner(
    const float[:, ::1] framed, float[:, ::1] target, int side, int up, int left
) except NULL:
    """The top left of the first pixel's window, in a frame around `target`."""
    cdef int reach = (framed.shape[0] - target.shape[0]) // 2
    if max(up, left, side - 1 - min(up, left)) > reach:
        raise ValueError("the window reaches beyond the frame")
    return &framed[reach - up, reach - left]


def fit_polynomials(
    const float[:, ::1] framed,
    const float[:, :, ::1] down,
    const float[:, :, ::1] across,
    int up,
    int left,
    float[:, ::1] estimates,
    float[:, ::1] variances,
    int instruction_set,
):
    """Apply a sum of separable filters, down[term, y, tap] times across[term, tap, x].

    A least-squares fit is a projection, so its variance is the weight of the pixel itself.
    """
    cdef const ici_loops *loops = ici_loops_for(instruction_set)
    cdef int terms = down.shape[0], side = down.shape[2], width = estimates.shape[1], y, term
    cdef const float *corner = window_corner(framed, estimates, side, up, left) + left
    cdef Py_ssize_t stride = framed.shape[1]
    cdef float[::1] line = np.zeros(width + side, np.float32)
    cdef float[::1] own_weights = np.empty(terms, np.float32)
    with nogil:
        for y in range(estimates.shape[0]):
            memset(&estimates[y, 0], 0, width * sizeof(float))
            for term in range(terms):
                loops.weigh_down(
                    corner + y * stride, stride, &down[term, y, 0], side, &line[left], width
                )
                loops.weigh_across(&line[0], &across[term, 0, 0], side, &estimates[y, 0], width)
                own_weights[term] = down[term, y, up]
            loops.weigh_down(
                &across[0, left, 0], side * width, &own_weights[0], terms, &variances[y, 0], width
            )


def take_medians(
    const float[:, ::1] framed,
    int side,
    int up,
    int left,
    const int32_t[:, ::1] exchanges,
    float[:, ::1] medians,
    int instruction_set,
):
    """The median of each pixel's window, by the sorting network `exchanges`."""
    cdef const ici_loops *loops = ici_loops_for(instruction_set)
    cdef const float *corner = window_corner(framed, medians, side, up, left)
    cdef Py_ssize_t stride = framed.shape[1]
    cdef int y
    if side > MAX_MEDIAN_SIDE:
        raise ValueError("the window is too large for a median")
    with nogil:
        for y in range(medians.shape[0]):
            loops.medians(
                corner + y * stride, stride, side, &exchanges[0, 0], exchanges.shape[0],
                &medians[y, 0], medians.shape[1],
            )


cdef ici_ladder ladder_of(const float[:, :, ::1] estimates, const float[:, :, ::1] variances):
    cdef Py_ssize_t count = estimates.shape[1] * estimates.shape[2]
    return ici_ladder(&estimates[0, 0, 0], &variances[0, 0, 0], estimates.shape[0], count)


def intersect(
    const float[:, :, ::1] estimates,
    const float[:, :, ::1] variances,
    float gamma,
    int instruction_set,
):
    """The ICI rule on (size, y, x): the index of the size chosen at each pixel."""
    cdef ici_ladder ladder = ladder_of(estimates, variances)
    choices = np.empty((estimates.shape[1], estimates.shape[2]), np.float32)
    cdef float[:, ::1] target = choices
    with nogil:
        ici_loops_for(instruction_set).intersect(&ladder, gamma, &target[0, 0])
    return choices


def add_chosen(
    const float[:, :, ::1] estimates,
    const float[:, :, ::1] variances,
    const float[:, ::1] choices,
    float[:, ::1] sums,
    float[:, ::1] weights,
    int instruction_set,
):
    """Add each pixel's chosen estimate to `sums`, weighted by the inverse of its variance."""
    cdef ici_ladder ladder = ladder_of(estimates, variances)
    with nogil:
        ici_loops_for(instruction_set).add_chosen(
            &ladder, &choices[0, 0], &sums[0, 0], &weights[0, 0]
        )


def count_choices(
    const float[:, :] choices, int index, int step, float[:, ::1] uses, int instruction_set
):
    """Add 1 to `uses` where the choice is `index`, in the first of each `step` rows."""
    cdef const ici_loops *loops = ici_loops_for(instruction_set)
    cdef int y
    with nogil:
        for y in range(choices.shape[0]):
            loops.count_choices(&choices[y, 0], index, &uses[y - y % step, 0], choices.shape[1])


cdef class BlockFilter:
    """DCT shrinkage on square blocks of one side, with noise[across, down] in each coefficient."""

    cdef const float[:, ::1] basis, noise
    cdef const float[::1] taper
    cdef float threshold
    cdef const ici_loops *loops
    cdef readonly int side

    def __init__(self, taper, noise, float threshold, int instruction_set):
        self.side = len(taper)
        if self.side > MAX_BLOCK_SIDE:
            raise ValueError("the window is too large for a DCT")
        frequency, position = np.ogrid[:self.side, :self.side]
        basis = np.cos(np.pi * frequency * (position + 0.5) / self.side)
        basis /= np.linalg.norm(basis, axis=1, keepdims=True)
        self.basis = basis.astype(np.float32)
        self.taper = np.ascontiguousarray(taper, np.float32)
        self.noise = np.ascontiguousarray(noise, np.float32)
        self.threshold = threshold
        self.loops = ici_loops_for(instruction_set)

    cdef float[::1] new_scratch(self, int rows):
        return np.empty(ici_block_scratch(self.side, rows) + MAX_LANES, np.float32)

    cdef ici_blocks blocks_at(
        self, const float *corner, Py_ssize_t stride, int rows, int width, float[::1] scratch
    ):
        cdef uintptr_t alignment = MAX_LANES * sizeof(float)
        cdef uintptr_t aligned = (<uintptr_t>&scratch[0] + alignment - 1) // alignment * alignment
        return ici_blocks(
            self.side, rows, width, stride, corner, &self.basis[0, 0], &self.noise[0, 0],
            self.threshold, <void *>aligned,
        )

    def probe(
        self,
        const float[:, ::1] framed,
        int up,
        int left,
        float[:, ::1] estimates,
        float[:, ::1] variances,
    ):
        """What the thresholded window gives at its own pixel, and the variance of that."""
        cdef const float *corner = window_corner(framed, estimates, self.side, up, left)
        cdef float[::1] scratch = self.new_scratch(estimates.shape[0])
        cdef ici_blocks blocks = self.blocks_at(
            corner, framed.shape[1], estimates.shape[0], estimates.shape[1], scratch
        )
        with nogil:
            self.loops.probe_blocks(&blocks, up, left, &estimates[0, 0], &variances[0, 0])

    def add(
        self,
        const float[:, ::1] samples,
        const float[:, ::1] pilot,
        const float[:, ::1] uses,
        int top,
        int left,
        float[:, ::1] sums,
        float[:, ::1] weights,
    ):
        """Filter the block at (top + y, left + x) and add it uses[y, x] times to the sums.

        The gains are Wiener's if there is a pilot. All but `uses` have the shape of `samples`.
        """
        cdef int rows = uses.shape[0], width = uses.shape[1]
        if (
            min(top, left) < 0
            or top + rows + self.side - 1 > samples.shape[0]
            or left + width + self.side - 1 > samples.shape[1]
        ):
            raise ValueError("the blocks reach beyond the samples")
        cdef float[::1] scratch = self.new_scratch(rows)
        cdef ici_blocks blocks = self.blocks_at(
            &samples[top, left], samples.shape[1], rows, width, scratch
        )
        cdef ici_mosaic mosaic = ici_mosaic(
            &uses[0, 0], NULL, &self.taper[0], &sums[top, left], &weights[top, left],
        )
        if pilot is not None:
            mosaic.pilot = &pilot[top, left]
        with nogil:
            self.loops.add_blocks(&blocks, &mosaic)
