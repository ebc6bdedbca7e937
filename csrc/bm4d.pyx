"""Block matching in a stack of planes: a volume, or frames of video."""

cimport cython
from libc.math cimport INFINITY
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, uint8_t
from libc.stdlib cimport abs

from block_sizes cimport CUBE, MAX_STACK, SIDE, block_layout

import numpy as np


cdef extern from "bm4d_loops.h" nogil:
    enum:
        COLUMN
        MAX_LANES

    ctypedef struct bm4d_nearest:
        int count, capacity
        float limit
        float distances[MAX_STACK]
        int32_t places[MAX_STACK]

    ctypedef struct bm4d_search:
        block_layout layout
        const float *guide
        int channels
        ptrdiff_t channel_pitch
        int32_t reference

    ctypedef struct bm4d_columns:
        int count
        const int32_t *offsets
        const float *penalties

    ctypedef struct bm4d_loops:
        void try_row(const bm4d_search *, int32_t, int, const float *,
                     bm4d_nearest *) noexcept nogil
        void try_columns(const bm4d_search *, int32_t, const bm4d_columns *, float *,
                         bm4d_nearest *) noexcept nogil
        float distance(ptrdiff_t, const float *, const float *) noexcept nogil

    void keep_if_near(bm4d_nearest *nearest, float distance, int32_t place)
    const bm4d_loops *bm4d_loops_for(int instruction_set)


# The largest radius of a window of columns.
cdef enum:
    WIDEST = 32


cdef struct Point:
    int z, y, x


cdef inline void start_list(bm4d_nearest *nearest, int capacity, float limit) noexcept nogil:
    nearest.count, nearest.capacity, nearest.limit = 0, capacity, limit


cdef const float[::1] with_slack(values, int before=0, int after=MAX_LANES):
    return np.pad(values.ravel(), (before, after))


@cython.final
cdef class Window:
    """Where to look around a point: a penalty for each offset, infinite where not at all."""

    cdef const float[::1] penalties
    cdef const int32_t[:, ::1] rows

    def __init__(self, penalties):
        self.penalties = with_slack(penalties.astype(np.float32))
        depth, height, width = penalties.shape
        inside = np.isfinite(penalties).reshape(-1, width)
        used = np.flatnonzero(inside.any(1))
        deep, down = used // height - depth // 2, used % height - height // 2
        first, last = inside[used].argmax(1), width - 1 - inside[used, ::-1].argmax(1)
        middle = used * width + width // 2
        rows = np.column_stack([deep, down, first - width // 2, last - width // 2, middle])
        # The best are mostly near, and once they are found the rest are soon turned away.
        self.rows = rows[np.argsort(deep**2 + down**2, kind="stable")].astype(np.int32)


@cython.final
cdef class Blocks:
    """For each reference block, the places of the blocks that are filtered with it."""

    cdef const bm4d_loops *loops
    cdef bm4d_search search
    cdef const float[::1] guide
    cdef Point last
    cdef int32_t[:, ::1] members
    cdef uint8_t[::1] counts
    cdef float[::1] farthest

    def __init__(self, guide, bint cubes, references, int size, int instruction_set):
        channels, depth, height, width = guide.shape
        cdef int slack = (2 * WIDEST + COLUMN) * (width + 1)
        self.loops, self.guide = bm4d_loops_for(instruction_set), with_slack(guide, slack, slack)
        self.search.layout = block_layout(cubes, width, height * width)
        self.search.guide, self.search.channels = &self.guide[slack], channels
        self.search.channel_pitch = depth * height * width
        side = CUBE if cubes else SIDE
        self.last = Point(depth - (CUBE if cubes else 1), height - side, width - side)
        self.members = np.repeat(np.asarray(references, np.int32)[:, None], size, 1)
        self.counts = np.ones(len(references), np.uint8)
        self.farthest = np.zeros(len(references), np.float32)

    @property
    def places(self):
        return np.asarray(self.members)

    @property
    def sizes(self):
        return np.asarray(self.counts)

    @property
    def distances(self):
        return np.asarray(self.farthest)

    cdef inline Point point_at(self, int32_t place) noexcept nogil:
        cdef int plane_pitch = self.search.layout.plane_pitch, pitch = self.search.layout.row_pitch
        return Point(place // plane_pitch, place % plane_pitch // pitch, place % pitch)

    cdef void look_around(self, Point centre, Window window, bm4d_nearest *nearest) noexcept nogil:
        cdef int row, z, y, first, last
        for row in range(window.rows.shape[0]):
            z, y = centre.z + window.rows[row, 0], centre.y + window.rows[row, 1]
            first = max(window.rows[row, 2], -centre.x)
            last = min(window.rows[row, 3], self.last.x - centre.x)
            if 0 <= z <= self.last.z and 0 <= y <= self.last.y and first <= last:
                self.loops.try_row(
                    &self.search,
                    z * self.search.layout.plane_pitch + y * self.search.layout.row_pitch
                    + centre.x + first,
                    last - first + 1, &window.penalties[window.rows[row, 4] + first], nearest,
                )

    cdef void take(self, int group, const bm4d_nearest *nearest) noexcept nogil:
        cdef int member
        for member in range(nearest.count):
            self.members[group, member + 1] = nearest.places[member]
            self.farthest[group] = max(nearest.distances[member], <float>0)
        self.counts[group] = nearest.count + 1

    def search_around(self, Window window, float cutoff):
        """The window must leave out its centre, since the reference leads its group anyway."""
        cdef bm4d_nearest nearest
        cdef int group
        with nogil:
            for group in range(self.members.shape[0]):
                self.search.reference = self.members[group, 0]
                start_list(&nearest, self.members.shape[1] - 1, cutoff)
                self.look_around(self.point_at(self.search.reference), window, &nearest)
                self.take(group, &nearest)

    def follow_motion(self, noisy, shifts, pursuit):
        """As `search_around` in the reference's own frame, and along its path in the others."""
        cdef Follower follower = Follower(self, noisy, shifts, pursuit)
        cdef int group
        with nogil:
            for group in range(self.members.shape[0]):
                follower.gather(group)


@cython.final
cdef class Columns:
    """A square `Window` within one frame, with the memory for one thread to search it."""

    cdef Blocks blocks
    cdef int radius
    cdef const int32_t[::1] down, across, offsets
    cdef float[::1] penalties, clipped, distances

    def __init__(self, Blocks blocks, penalties):
        self.blocks, self.radius = blocks, penalties.shape[2] // 2
        if self.radius > WIDEST:
            raise ValueError("the window is too wide")
        columns = np.pad(penalties[0].T, [(0, 0), (0, COLUMN)], constant_values=np.inf)
        patches = []
        for x, column in enumerate(columns):
            if len(used := np.flatnonzero(np.isfinite(column))):
                length = -((used[0] - used[len(used) - 1] - 1) // COLUMN) * COLUMN
                patches += [(used[0] + step, x) for step in range(length)]
        down, across = np.array(patches, np.int32).reshape(-1, 2).T
        self.down, self.across = down - self.radius, across - self.radius
        offsets = np.multiply(self.down, blocks.search.layout.row_pitch) + self.across
        self.offsets = offsets.astype(np.int32)
        self.penalties = np.append(columns[across, down], [np.inf] * MAX_LANES).astype(np.float32)
        self.clipped, self.distances = np.array(self.penalties), np.array(self.penalties)

    cdef void look_around(self, Point centre, bm4d_nearest *nearest) noexcept nogil:
        cdef bm4d_search *search = &self.blocks.search
        cdef Point last = self.blocks.last
        cdef int index, inside = min(centre.y, centre.x, last.y - centre.y, last.x - centre.x)
        cdef bm4d_columns window = bm4d_columns(
            self.offsets.shape[0], &self.offsets[0], &self.penalties[0]
        )
        if inside < -self.radius:
            return
        if inside < self.radius:
            window.penalties = &self.clipped[0]
            for index in range(window.count):
                self.clipped[index] = self.penalties[index] if (
                    0 <= centre.y + self.down[index] <= last.y
                    and 0 <= centre.x + self.across[index] <= last.x
                ) else INFINITY
        self.blocks.loops.try_columns(
            search,
            centre.z * search.layout.plane_pitch + centre.y * search.layout.row_pitch + centre.x,
            &window, &self.distances[0], nearest,
        )


@cython.final
cdef class Follower:
    """The working memory of a search that follows motion."""

    cdef Blocks blocks
    cdef Columns own, wide, narrow
    cdef const float[:, :, ::1] noisy
    cdef const int32_t[:, ::1] shifts
    cdef int frames, per_frame
    cdef float cutoff, repeated
    cdef bm4d_nearest nearest

    def __init__(self, Blocks blocks, noisy, shifts, pursuit):
        self.blocks, self.noisy, self.shifts = blocks, noisy, shifts
        self.own, self.wide = Columns(blocks, pursuit.own), Columns(blocks, pursuit.wide)
        self.narrow = Columns(blocks, pursuit.narrow)
        self.frames, self.per_frame = pursuit.frames, pursuit.per_frame
        self.cutoff, self.repeated = pursuit.cutoff, pursuit.repeated

    cdef void gather(self, int group) noexcept nogil:
        self.blocks.search.reference = self.blocks.members[group, 0]
        cdef Point start = self.blocks.point_at(self.blocks.search.reference)
        start_list(&self.nearest, self.blocks.members.shape[1] - 1, 1e30)
        self.follow(start, 1)
        self.follow(start, -1)
        self.own.look_around(start, &self.nearest)
        self.blocks.take(group, &self.nearest)

    cdef void follow(self, Point start, int direction) noexcept nogil:
        """Until the block is lost, as it is behind an edge or at a cut."""
        cdef int32_t previous = self.blocks.search.reference
        cdef Point at = start, ahead
        cdef bm4d_nearest found
        cdef int step, member
        for step in range(self.frames):
            if not 0 <= at.z + direction <= self.blocks.last.z:
                return
            start_list(&found, self.per_frame, self.cutoff)
            if step:
                # At the mean speed so far, rounded.
                ahead.z = at.z + direction
                ahead.y = start.y + rounded((at.y - start.y) * (step + 1), step)
                ahead.x = start.x + rounded((at.x - start.x) * (step + 1), step)
                self.narrow.look_around(ahead, &found)
            else:
                self.first_step(start, direction, &found)
            if not found.count:
                return
            if not self.is_repeat(previous, found.places[0]):
                for member in range(found.count):
                    keep_if_near(&self.nearest, found.distances[member], found.places[member])
            previous = found.places[0]
            at = self.blocks.point_at(previous)

    cdef void first_step(self, Point start, int direction, bm4d_nearest *found) noexcept nogil:
        """Where it was, and where a pan too fast for that window would have taken it."""
        cdef int z = start.z + direction, pair = min(z, start.z)
        cdef int down = direction * self.shifts[pair, 0], across = direction * self.shifts[pair, 1]
        if max(abs(down), abs(across)) > 2 * self.wide.radius:
            self.wide.look_around(Point(z, start.y, start.x), found)
        elif max(abs(down), abs(across)) <= self.wide.radius // 2:
            down = across = 0
        self.wide.look_around(Point(z, start.y + down, start.x + across), found)

    cdef bint is_repeat(self, int32_t first, int32_t second) noexcept nogil:
        """Codecs and changes of frame rate copy blocks, noise and all. A copy is no evidence."""
        cdef const float *noisy = &self.noisy[0, 0, 0]
        cdef ptrdiff_t pitch = self.blocks.search.layout.row_pitch
        return self.blocks.loops.distance(pitch, noisy + first, noisy + second) < self.repeated


cdef inline int rounded(int numerator, int denominator) noexcept nogil:
    """Halves go towards zero."""
    return (2 * numerator + (denominator - 1) * (1 if numerator > 0 else -1)) // (2 * denominator)
