"""Adaptive weights smoothing of one tile, an iteration at a time.

Signals and images are volumes whose first axes have length 1. The noise has variance 1.
"""

from libc.math cimport INFINITY
from libc.string cimport memcpy

import numpy as np

from denoisecli.errors import ImageError


cdef extern from "aws_loops.h" nogil:
    enum:
        MAX_LANES
        AWS_GROUP
        AWS_LEAD
        AWS_MOST_CHANNELS

    const float AWS_FAR_AWAY

    ctypedef struct aws_iteration:
        const float *observed
        const float *estimate
        const float *precision
        Py_ssize_t channel_stride, slice_stride, row_stride
        int channels
        const Py_ssize_t *offsets
        const float *closeness
        int neighbours
        float scale
        int uniform
        int patch[3]

    ctypedef struct aws_block:
        Py_ssize_t origin
        int depth, height, width
        float *sums
        float *scratch

    ctypedef struct aws_state:
        float *estimate
        float *precision
        float *weights
        float *lowest
        float *highest
        float eta

    ctypedef struct aws_loops:
        void (*sum_by_pixel)(const aws_iteration *, const aws_block *) noexcept nogil
        void (*sum_by_patch)(const aws_iteration *, const aws_block *) noexcept nogil
        void (*conclude)(
            const aws_iteration *, const aws_block *, int, const aws_state *
        ) noexcept nogil

    float *on_cache_line(float *)
    const aws_loops *aws_loops_for(int instruction_set)


# A block's sums stay in the nearest caches while all its neighbours pass.
cdef enum:
    BLOCK_DEPTH = 6
    BLOCK_HEIGHT = 16
    BLOCK_WIDTH = 64

cdef float START_SCALE = 1e-33


cdef inline int pieces(int length, int size) noexcept nogil:
    return (length + size - 1) // size


cdef class Smoother:
    """The state of the procedure on (channel, z, y, x) planes.

    `reach` is the largest neighbour offset along each axis. `patch` is the patch radius along
    each axis, at most 8, or None to compare single pixels. An `eta` of 0 skips the control step.
    """

    cdef const aws_loops *loops
    cdef aws_iteration iteration
    cdef bint by_patch
    cdef aws_state next
    cdef int shape[3]
    cdef int padding[3]
    cdef tuple interior
    cdef float[:, :, :, ::1] observed, estimate, next_estimate, lowest, highest
    cdef float[:, :, :, ::1] precision, next_precision, weights

    def __init__(self, planes, reach, patch, bint uniform, float eta, int instruction_set):
        radii = patch or (0, 0, 0)
        self.loops = aws_loops_for(instruction_set)
        self.by_patch = patch is not None
        self.next.eta = eta
        self.shape = planes.shape[1:]
        self.padding = [reach[axis] + radii[axis] for axis in range(3)]
        self.interior = (slice(None),) + tuple(
            [slice(self.padding[axis], self.padding[axis] + self.shape[axis]) for axis in range(3)]
        )
        channels = len(planes)
        if channels > AWS_MOST_CHANNELS:
            raise ImageError(f"aws takes at most {AWS_MOST_CHANNELS} channels, not {channels}")
        self.observed = self.padded(channels, planes, AWS_FAR_AWAY)
        self.estimate = self.padded(channels, planes, AWS_FAR_AWAY)
        self.next_estimate = np.array(self.estimate)
        self.precision = self.padded(1, 1, 1)
        self.next_precision = np.array(self.precision)
        self.weights = np.array(self.precision)
        if eta:
            self.lowest = self.padded(channels, planes - eta, 0)
            self.highest = self.padded(channels, planes + eta, 0)
            self.next.lowest = &self.lowest[0, 0, 0, 0]
            self.next.highest = &self.highest[0, 0, 0, 0]
        self.next.weights = &self.weights[0, 0, 0, 0]

        self.iteration.observed = &self.observed[0, 0, 0, 0]
        self.iteration.row_stride = self.observed.shape[3]
        self.iteration.slice_stride = self.iteration.row_stride * self.observed.shape[2]
        self.iteration.channel_stride = self.iteration.slice_stride * self.observed.shape[1]
        self.iteration.channels = channels
        self.iteration.uniform = uniform
        self.iteration.patch = radii

    cdef padded(self, int channels, values, float outside):
        depth, height, width = [self.shape[axis] + 2 * self.padding[axis] for axis in range(3)]
        # A row's last vector and its patches may both run past the end.
        result = np.full((channels, depth, height, width + 2 * MAX_LANES), outside, np.float32)
        result[self.interior] = values
        return result

    def start(self, offsets, region):
        """Begin from the plain mean over these neighbours, instead of from single pixels."""
        if self.next.eta:
            self.lowest[...] = -INFINITY
            self.highest[...] = INFINITY
        self.step(offsets, np.ones(len(offsets), np.float32), START_SCALE, [region], map)

    def step(
        self, const Py_ssize_t[:, :] offsets, const float[::1] closeness, float scale, bands, spread
    ):
        """One adaptation and control step over `bands`, each a (start, stop) along every axis.

        The bands share no row, and `spread` is a `map` that may run them on several threads. The
        state outside them is spoiled, so each step must keep within the one before.
        """
        cdef Py_ssize_t[::1] flat = np.zeros(offsets.shape[0] + 2 * AWS_LEAD, np.intp)
        cdef Py_ssize_t neighbour
        for neighbour in range(offsets.shape[0]):
            flat[AWS_LEAD + neighbour] = (
                offsets[neighbour, 0] * self.iteration.slice_stride
                + offsets[neighbour, 1] * self.iteration.row_stride
                + offsets[neighbour, 2]
            )
        self.iteration.estimate = &self.estimate[0, 0, 0, 0]
        self.iteration.precision = &self.precision[0, 0, 0, 0]
        self.iteration.offsets = &flat[AWS_LEAD]
        self.iteration.closeness = &closeness[0]
        self.iteration.neighbours = offsets.shape[0]
        self.iteration.scale = scale
        self.next.estimate = &self.next_estimate[0, 0, 0, 0]
        self.next.precision = &self.next_precision[0, 0, 0, 0]
        if self.by_patch:
            with nogil:
                self.repeat_edges(self.estimate)
                self.repeat_edges(self.precision)
        list(spread(self._update, bands))
        self.estimate, self.next_estimate = self.next_estimate, self.estimate
        self.precision, self.next_precision = self.next_precision, self.precision

    def _update(self, band):
        cdef int bounds[3][2]
        bounds = band
        cdef int depth = min(BLOCK_DEPTH, self.shape[0])
        cdef int layers = AWS_GROUP * (depth + 2 * self.iteration.patch[0])
        cdef float[::1] sums = np.empty(
            (self.iteration.channels + 2) * depth * BLOCK_HEIGHT * BLOCK_WIDTH + MAX_LANES,
            np.float32,
        )
        cdef float[::1] scratch = np.zeros(
            layers * BLOCK_HEIGHT * (BLOCK_WIDTH + MAX_LANES) + MAX_LANES, np.float32
        )
        with nogil:
            self.sweep(bounds, on_cache_line(&sums[0]), on_cache_line(&scratch[0]))

    def state(self):
        """Views of the estimate, one over its variance, and the sum of its weights."""
        return (
            np.asarray(self.estimate)[self.interior],
            np.asarray(self.precision)[self.interior][0],
            np.asarray(self.weights)[self.interior][0],
        )

    cdef void repeat_edges(self, float[:, :, :, ::1] planes) noexcept nogil:
        """Give patches that cross the border something to compare."""
        cdef int channel, z, y, x, from_z, from_y
        cdef int left = self.padding[2], right = left + self.shape[2]
        cdef float *row
        cdef float *source
        for channel in range(planes.shape[0]):
            for z in range(planes.shape[1]):
                from_z = min(max(z, self.padding[0]), self.padding[0] + self.shape[0] - 1)
                for y in range(planes.shape[2]):
                    from_y = min(max(y, self.padding[1]), self.padding[1] + self.shape[1] - 1)
                    row = &planes[channel, z, y, 0]
                    source = &planes[channel, from_z, from_y, 0]
                    if row != source:
                        memcpy(row + left, source + left, self.shape[2] * sizeof(float))
                    for x in range(left):
                        row[x] = source[left]
                    for x in range(right, planes.shape[3]):
                        row[x] = source[right - 1]

    cdef void sweep(self, int[3][2] bounds, float *sums, float *scratch) noexcept nogil:
        cdef aws_block block
        cdef int layer, band, strip, z, y, x, columns
        block.sums = sums
        block.scratch = scratch
        for layer in range(pieces(bounds[0][1] - bounds[0][0], BLOCK_DEPTH)):
            z = bounds[0][0] + layer * BLOCK_DEPTH
            block.depth = min(BLOCK_DEPTH, bounds[0][1] - z)
            for band in range(pieces(bounds[1][1] - bounds[1][0], BLOCK_HEIGHT)):
                y = bounds[1][0] + band * BLOCK_HEIGHT
                block.height = min(BLOCK_HEIGHT, bounds[1][1] - y)
                for strip in range(pieces(bounds[2][1] - bounds[2][0], BLOCK_WIDTH)):
                    x = bounds[2][0] + strip * BLOCK_WIDTH
                    columns = min(BLOCK_WIDTH, bounds[2][1] - x)
                    block.width = pieces(columns, MAX_LANES) * MAX_LANES
                    block.origin = (
                        (z + self.padding[0]) * self.iteration.slice_stride
                        + (y + self.padding[1]) * self.iteration.row_stride
                        + x + self.padding[2]
                    )
                    if self.by_patch:
                        self.loops.sum_by_patch(&self.iteration, &block)
                    else:
                        self.loops.sum_by_pixel(&self.iteration, &block)
                    self.loops.conclude(&self.iteration, &block, columns, &self.next)
