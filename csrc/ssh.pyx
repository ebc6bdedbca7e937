"""The local template model: fitting it, weighting its windows, and painting it.

A window is named by its top left corner, a row of `corners`.
"""

from libc.math cimport INFINITY, expf
from libc.stdint cimport int32_t

import numpy as np


cdef extern from "ssh_loops.h" nogil:
    enum:
        MAX_LANES
        SSH_SIDE
        SSH_TAPS
        SSH_BATCH

    ctypedef struct ssh_model:
        const float *weights
        const float *first
        const float *second

    ctypedef struct ssh_fits:
        float base[SSH_BATCH]
        float first[SSH_BATCH]
        float second[SSH_BATCH]
        float gain[SSH_BATCH]

    ctypedef struct ssh_loops:
        void fit_gaussian(const ssh_model *, const float *, ssh_fits *) nogil
        void fit_counts(const ssh_model *, const float *, ssh_fits *) nogil

    const ssh_loops *ssh_loops_for(int instruction_set)


SIDE = SSH_SIDE


cdef require_inside(const int32_t[:, ::1] corners, int height, int width):
    places = np.asarray(corners)
    if np.any((places < 0) | (places > (height - SSH_SIDE, width - SSH_SIDE))):
        raise ValueError("a window lies outside the planes")


cdef class Templates:
    """features[model, 2, tap] for the model with no edge, then for an edge in each direction."""

    cdef const float[::1] weights
    cdef const float[:, :, ::1] features
    cdef bint counts
    cdef const ssh_loops *loops

    def __init__(self, weights, features, bint counts, int instruction_set):
        self.weights = weights
        self.features = features
        self.counts = counts
        self.loops = ssh_loops_for(instruction_set)

    def fit(self, const float[:, :, ::1] planes, const int32_t[:, ::1] corners):
        """For each window: the best edge's gain in log-likelihood over no edge, summed over the
        channels; its model; and its parameters, as (window, channel, 3)."""
        require_inside(corners, planes.shape[1], planes.shape[2])
        cdef int count = corners.shape[0], channels = planes.shape[0], batch, start, stop
        results = (
            np.empty(count, np.float32),
            np.ones(count, np.int32),
            np.zeros((count, channels, 3), np.float32),
        )
        cdef float[::1] gains = results[0]
        cdef int32_t[::1] models = results[1]
        cdef float[:, :, ::1] parameters = results[2]
        cdef float[:, :, ::1] samples = np.zeros((channels, SSH_TAPS, SSH_BATCH), np.float32)
        cdef unsigned char[::1] scratch = np.empty(channels * sizeof(ssh_fits), np.uint8)
        with nogil:
            for batch in range((count + SSH_BATCH - 1) // SSH_BATCH):
                start = batch * SSH_BATCH
                stop = min(start + SSH_BATCH, count)
                self.gather(planes, corners[start:stop], samples)
                self.search(
                    samples, <ssh_fits *>&scratch[0], &gains[start], &models[start],
                    parameters[start:stop],
                )
        return results

    cdef void gather(
        self, const float[:, :, ::1] planes, const int32_t[:, ::1] corners, float[:, :, ::1] samples
    ) noexcept nogil:
        cdef float lowest = 0 if self.counts else -INFINITY
        cdef int channel, window, down, across
        cdef const float *row
        for channel in range(planes.shape[0]):
            for window in range(corners.shape[0]):
                for down in range(SSH_SIDE):
                    row = &planes[channel, corners[window, 0] + down, corners[window, 1]]
                    for across in range(SSH_SIDE):
                        samples[channel, down * SSH_SIDE + across, window] = max(
                            row[across], lowest
                        )

    cdef void search(
        self,
        const float[:, :, ::1] samples,
        ssh_fits *fits,
        float *gains,
        int32_t *models,
        float[:, :, ::1] parameters,
    ) noexcept nogil:
        """The channels of a window share one direction."""
        cdef float without_edge[SSH_BATCH]
        cdef float with_edge[SSH_BATCH]
        cdef int model, window, channel
        self.fit_model(0, samples, fits, without_edge)
        for window in range(parameters.shape[0]):
            gains[window] = -INFINITY
        for model in range(1, self.features.shape[0]):
            self.fit_model(model, samples, fits, with_edge)
            for window in range(parameters.shape[0]):
                if with_edge[window] - without_edge[window] > gains[window]:
                    gains[window] = with_edge[window] - without_edge[window]
                    models[window] = model
                    for channel in range(samples.shape[0]):
                        parameters[window, channel, 0] = fits[channel].base[window]
                        parameters[window, channel, 1] = fits[channel].first[window]
                        parameters[window, channel, 2] = fits[channel].second[window]

    cdef void fit_model(
        self, int index, const float[:, :, ::1] samples, ssh_fits *fits, float *gains
    ) noexcept nogil:
        cdef ssh_model model = ssh_model(
            &self.weights[0], &self.features[index, 0, 0], &self.features[index, 1, 0]
        )
        cdef int channel, window
        for window in range(SSH_BATCH):
            gains[window] = 0
        for channel in range(samples.shape[0]):
            if self.counts:
                self.loops.fit_counts(&model, &samples[channel, 0, 0], &fits[channel])
            else:
                self.loops.fit_gaussian(&model, &samples[channel, 0, 0], &fits[channel])
            for window in range(SSH_BATCH):
                gains[window] += fits[channel].gain[window]

    def paint(
        self,
        const int32_t[:, ::1] corners,
        const int32_t[::1] models,
        const float[:, :, ::1] parameters,
        const float[::1] alphas,
        float[:, :, ::1] layer,
        float[:, ::1] cover,
    ):
        """Add alpha * rho to `cover` for each window, and that times its template to `layer`."""
        require_inside(corners, cover.shape[0], cover.shape[1])
        cdef float peak = self.weights[SSH_TAPS // 2], share
        cdef int window, tap, channel, y, x
        with nogil:
            for window in range(corners.shape[0]):
                for tap in range(SSH_TAPS):
                    y = corners[window, 0] + tap // SSH_SIDE
                    x = corners[window, 1] + tap % SSH_SIDE
                    share = alphas[window] * self.weights[tap] / peak
                    cover[y, x] += share
                    for channel in range(layer.shape[0]):
                        layer[channel, y, x] += share * self.value(
                            models[window], tap, &parameters[window, channel, 0]
                        )

    cdef inline float value(self, int model, int tap, const float *parameters) noexcept nogil:
        cdef float shape = (
            parameters[1] * self.features[model, 0, tap]
            + parameters[2] * self.features[model, 1, tap]
        )
        return parameters[0] * expf(shape) if self.counts else parameters[0] + shape


def relax(const int32_t[:, ::1] neighbours, const float[::1] overlaps, int rounds):
    """Scale each window until the cover is 1 at its centre, or others cover that without it.

    neighbours[window, k] is the window whose rho is overlaps[k] there, or -1. This is Jacobi's
    iteration, damped: it favours no corner of the tile, and carries news one window a round.
    """
    cdef int count = neighbours.shape[0], window, index, _round
    # Right for a window amid others. Rates of up to twice this converge.
    cdef float crowded = 1 / np.sum(overlaps), rate = 1.6 * crowded, cover
    cdef float[::1] alphas = np.full(count, crowded, np.float32)
    cdef float[::1] earlier = np.empty(count, np.float32)
    with nogil:
        for _round in range(rounds):
            earlier[:] = alphas
            for window in range(count):
                cover = 0
                for index in range(overlaps.shape[0]):
                    if neighbours[window, index] >= 0:
                        cover += overlaps[index] * earlier[neighbours[window, index]]
                alphas[window] = max(earlier[window] + rate * (1 - cover), 0)
    return np.asarray(alphas)
