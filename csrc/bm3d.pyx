"""Block matching in one plane, and ridge shrinkage of the matched groups of 8x8 patches."""

cimport cython
from libc.math cimport INFINITY, sqrtf
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memset

from block_sizes cimport AREA, SIDE

import numpy as np


cdef extern from "bm3d_loops.h" nogil:
    enum:
        BATCH
        MAX_LANES
        ORDER
        RIDGE_SCRATCH

    ctypedef struct bm3d_search:
        int step, channels, references, capacity, offsets
        ptrdiff_t phase_pitch, channel_pitch, sums_pitch
        ptrdiff_t shifts[BATCH][SIDE]
        float cutoff
        float penalties[BATCH]
        int32_t number_mask, first_number
        float *carried
        float *sums

    ctypedef struct bm3d_ridge:
        int groups, white
        int32_t places[MAX_LANES][ORDER]
        int32_t pixels[ORDER]
        float noise_shares[MAX_LANES]
        float target, weight, flat_weight, flat_spread
        const float *covariance
        const float *pilot
        const float *current
        float *tallies
        float *scratch

    ctypedef struct bm3d_loops:
        int lanes
        void sum_cells(const bm3d_search *, const float *) noexcept nogil
        void keep_nearest(const bm3d_search *, float *) noexcept nogil
        void shrink_groups(const bm3d_ridge *) noexcept nogil

    const bm3d_loops *bm3d_loops_for(int instruction_set)


cdef union Key:
    float distance
    int32_t bits


cdef inline int round_up(int value, int multiple) noexcept nogil:
    return (value + multiple - 1) // multiple * multiple


cdef float[::1] aligned_zeros(Py_ssize_t count):
    """Floats that start on a cache line."""
    cdef float[::1] spare = np.zeros(count + MAX_LANES, np.float32)
    cdef Py_ssize_t start = (-<size_t>&spare[0] // sizeof(float)) % MAX_LANES
    return spare[start:start + count]


@cython.final
cdef class Groups:
    """For each reference patch on a grid, the patches nearest to it, itself first."""

    cdef const bm3d_loops *loops
    cdef int height, width, top, left, step, rows, columns, reach
    cdef const int32_t[:, ::1] offsets
    cdef int32_t[:, :, ::1] members
    cdef uint8_t[:, ::1] counts
    cdef float[:, ::1] farthest

    def __init__(self, const float[:, :, ::1] guide, grid, offsets, penalties, int size,
                 float cutoff, int instruction_set):
        self.loops = bm3d_loops_for(instruction_set)
        self.height, self.width = guide.shape[1], guide.shape[2]
        self.top, self.left, self.rows, self.columns, self.step = grid
        self.offsets = offsets
        self.reach = np.abs(offsets).max()
        self.members = np.zeros((self.rows, self.columns, size), np.int32)
        self.counts = np.zeros((self.rows, self.columns), np.uint8)
        self.farthest = np.zeros((self.rows, self.columns), np.float32)
        cdef Matcher matcher = Matcher(self, guide.shape[0], penalties, cutoff)
        with nogil:
            matcher.split_phases(guide)
            matcher.try_offsets()
            matcher.list_members()

    @property
    def grid(self):
        return self.top, self.left, self.rows, self.columns, self.step

    @property
    def distances(self):
        return np.asarray(self.farthest)

    @property
    def sizes(self):
        return np.asarray(self.counts)

    @property
    def places(self):
        return np.asarray(self.members)


@cython.final
cdef class Matcher:
    """The working memory of one search."""

    cdef Groups groups
    cdef bm3d_search search
    cdef float[::1] phases, carried, sums, best
    cdef const float[::1] penalties
    cdef const int32_t[::1] strides
    cdef int left_cells
    cdef ptrdiff_t row_pitch, best_pitch

    def __init__(self, Groups groups, int channels, penalties, float cutoff):
        cdef bm3d_search *search = &self.search
        cdef int step = groups.step, cells = SIDE // step
        self.groups, self.penalties = groups, penalties
        self.strides = np.asarray(groups.offsets) @ np.array([groups.width, 1], np.int32)
        search.step, search.channels, search.references = step, channels, groups.columns
        search.capacity = round_up(groups.members.shape[2], BATCH)
        search.number_mask = (1 << int(groups.offsets.shape[0]).bit_length()) - 1
        cdef Key limit
        limit.distance = 1 + min(cutoff * AREA * channels, 1e30)
        limit.bits = (limit.bits | search.number_mask) + 1
        search.cutoff = limit.distance

        self.left_cells = round_up(groups.reach // step + 1, MAX_LANES)
        search.sums_pitch = round_up(groups.columns, MAX_LANES) + MAX_LANES
        search.phase_pitch = search.sums_pitch + 2 * self.left_cells
        self.row_pitch = step * search.phase_pitch
        search.channel_pitch = ((groups.rows + cells) * step + 2 * groups.reach) * self.row_pitch
        self.best_pitch = round_up(groups.columns, MAX_LANES) * search.capacity

        self.phases = aligned_zeros(channels * search.channel_pitch)
        self.carried = aligned_zeros(BATCH * 2 * cells * search.sums_pitch)
        self.sums = aligned_zeros(BATCH * 2 * search.sums_pitch)
        self.best = aligned_zeros(groups.rows * self.best_pitch)
        search.carried, search.sums = &self.carried[0], &self.sums[0]

    cdef void split_phases(self, const float[:, :, ::1] guide) noexcept nogil:
        """Copy the guide so that pixels a step apart are adjacent, with infinity around it."""
        cdef int step = self.search.step, channel, y, phase, cell, first_x
        cdef int top = self.groups.top - self.groups.reach
        cdef int left = self.groups.left - self.left_cells * step
        cdef int bottom = min(top + self.search.channel_pitch // self.row_pitch, guide.shape[1])
        cdef float *target
        self.phases[:] = INFINITY
        for channel in range(guide.shape[0]):
            for y in range(max(top, 0), bottom):
                target = &self.phases[
                    channel * self.search.channel_pitch + (y - top) * self.row_pitch
                ]
                for phase in range(step):
                    first_x = left + phase
                    for cell in range(
                        max(0, (step - 1 - first_x) // step),
                        min(self.search.phase_pitch, (guide.shape[2] - first_x + step - 1) // step),
                    ):
                        target[cell] = guide[channel, y, first_x + cell * step]
                    target += self.search.phase_pitch

    cdef void aim_batch(self, int first) noexcept nogil:
        cdef int step = self.search.step, offset, phase, x
        self.search.first_number = first
        self.search.offsets = min(<int>BATCH, self.groups.offsets.shape[0] - first)
        for offset in range(self.search.offsets):
            # The 1 keeps keys clear of the denormals.
            self.search.penalties[offset] = 1 + self.penalties[first + offset]
            for phase in range(step):
                x = self.left_cells * step + phase + self.groups.offsets[first + offset, 1]
                self.search.shifts[offset][phase] = (
                    self.groups.offsets[first + offset, 0] * self.row_pitch
                    + x % step * self.search.phase_pitch + x // step - self.left_cells
                )

    cdef void try_offsets(self) noexcept nogil:
        cdef int step = self.search.step, cells = SIDE // step, batch, row
        cdef const float *origin = &self.phases[
            self.groups.reach * self.row_pitch + self.left_cells
        ]
        self.best[:] = self.search.cutoff
        for batch in range(round_up(self.groups.offsets.shape[0], BATCH) // BATCH):
            self.aim_batch(batch * BATCH)
            for row in range(self.groups.rows + cells):
                self.groups.loops.sum_cells(&self.search, origin + row * step * self.row_pitch)
                if row >= cells:
                    self.groups.loops.keep_nearest(
                        &self.search, &self.best[(row - cells) * self.best_pitch]
                    )

    cdef void list_members(self) noexcept nogil:
        cdef int lanes = self.groups.loops.lanes, size = self.groups.members.shape[2]
        cdef int samples = AREA * self.search.channels, row, column, lane, count
        cdef const float *keys
        cdef int32_t *members
        cdef int32_t reference
        cdef Key key
        for row in range(self.groups.rows):
            for column in range(self.groups.columns):
                lane = column & (lanes - 1)
                keys = &self.best[
                    row * self.best_pitch + (column - lane) * self.search.capacity + lane
                ]
                members = &self.groups.members[row, column, 0]
                members[0] = reference = (
                    (self.groups.top + row * self.groups.step) * self.groups.width
                    + self.groups.left + column * self.groups.step
                )
                count, key.distance = 1, 1
                while count < size and keys[count * lanes] < self.search.cutoff:
                    key.distance = keys[count * lanes]
                    members[count] = reference + self.strides[key.bits & self.search.number_mask]
                    count += 1
                self.groups.counts[row, column] = count
                self.groups.farthest[row, column] = (key.distance - 1) / samples


cdef void place_group(
    Groups groups, int row, int column, const float *removed, bm3d_ridge *ridge
) noexcept nogil:
    """Put a group in the next lane. In a tiny image, it repeats what members it has."""
    cdef int32_t *places = ridge.places[ridge.groups]
    cdef int count = groups.counts[row, column], member
    cdef float energy = 0
    for member in range(ORDER):
        if member < count:
            places[member] = groups.members[row, column, member]
        else:
            places[member] = places[member - count]
        energy += removed[places[member]]
    # What has been removed is not quite all noise, and some noise always remains.
    cdef float share = 1 - 0.95 * sqrtf(energy / ORDER)
    ridge.noise_shares[ridge.groups] = max(share, ridge.target, <float>0.05)
    ridge.groups += 1


def tally_noise(Groups groups, const float[:, ::1] pilot, const float[:, ::1] current,
                const float[:, ::1] removed, shrinkage, float target):
    cdef const float[:, ::1] covariance = shrinkage.covariance
    cdef float[:, :, ::1] tallies = np.zeros((groups.height, groups.width, 4), np.float32)
    cdef float[::1] scratch = aligned_zeros(RIDGE_SCRATCH)
    cdef bm3d_ridge ridge
    memset(&ridge, 0, sizeof(ridge))
    ridge.pixels = shrinkage.pixels @ (groups.width, 1)
    ridge.target, ridge.weight = target, shrinkage.weight
    ridge.flat_weight, ridge.flat_spread = shrinkage.flat_weight, shrinkage.flat_spread
    ridge.white = shrinkage.white
    ridge.covariance, ridge.pilot, ridge.current = &covariance[0, 0], &pilot[0, 0], &current[0, 0]
    ridge.tallies, ridge.scratch = &tallies[0, 0, 0], &scratch[0]
    cdef int total = groups.rows * groups.columns, group
    with nogil:
        for group in range(total):
            place_group(
                groups, group // groups.columns, group % groups.columns, &removed[0, 0], &ridge
            )
            if ridge.groups == groups.loops.lanes or group == total - 1:
                groups.loops.shrink_groups(&ridge)
                ridge.groups = 0
    return np.asarray(tallies)
