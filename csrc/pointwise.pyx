"""Pointwise adaptive estimation: the mean of the largest window that no subwindow rejects."""

from libc.math cimport INFINITY
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport uint16_t
from libc.stdlib cimport free
from plane_stack cimport (
    MAX_LANES,
    allocate_parts,
    copy_to_stack,
    margin_around,
    plane_stack,
    stack_size,
)


cdef extern from "pointwise_loops.h" nogil:
    enum:
        WITNESSES

    ctypedef struct window:
        pass

    ctypedef struct window_block:
        pass

    ctypedef struct window_family:
        int square_count, normal_count, line_count, block_count, holder_pitch
        const int *radii
        const int *normals
        const int *points
        const int *lines
        const int *square_starts
        const int *split_at_intercept
        const window *windows
        const int *parts
        const window_block *blocks
        const int *holder_rows
        const uint16_t *holders
        const float *counts
        const float *reaches
        float critical
        const float *allowances
        const float *inner_allowances
        const float *limits
        const float *shares

    ctypedef struct pointwise_row:
        int width
        plane_stack pixels
        float *result
        float *sizes
        ptrdiff_t result_stride
        uint16_t *holders
        float *sums
        float *means
        float *lines

    ctypedef struct pointwise_loops:
        void (*estimate_row)(const window_family *, const pointwise_row *) noexcept nogil

    const pointwise_loops *pointwise_loops_for(int instruction_set)


cdef enum:
    PLANES, SUMS, MEANS, LINES, HOLDERS, ALLOWANCES, PARTS


cdef const int *integers(table) except NULL:
    cdef const int[::1] entries = memoryview(table).cast("B").cast("i")
    return &entries[0]


cdef const float *floats(table) except NULL:
    cdef const float[::1] entries = memoryview(table).cast("B").cast("f")
    return &entries[0]


cdef window_family point_at(family) except *:
    """Valid for as long as the caller holds the family."""
    cdef window_family tables
    tables.square_count, tables.normal_count = len(family.radii), len(family.normals)
    tables.line_count, tables.block_count = family.lines.max() + 1, len(family.blocks)
    tables.radii = integers(family.radii)
    tables.normals = integers(family.normals)
    tables.points = integers(family.points)
    tables.lines = integers(family.lines)
    tables.square_starts = integers(family.square_starts)
    tables.split_at_intercept = integers(family.split_at_intercept)
    tables.windows = <const window *>integers(family.windows)
    tables.parts = integers(family.parts)
    tables.blocks = <const window_block *>integers(family.blocks)
    tables.holder_pitch = family.holders.shape[1]
    tables.holder_rows = integers(family.holder_rows)
    tables.holders = <const uint16_t *>integers(family.holders)
    tables.counts = floats(family.counts)
    tables.reaches = floats(family.reaches)
    return tables


cdef void set_threshold(window_family *tables, float critical, float *memory) noexcept nogil:
    cdef int splits = tables.square_starts[tables.square_count], split
    for split in range(splits):
        memory[split] = critical / tables.counts[split]
        # A subwindow needs two points. In the window's own square, testing one point is the same
        # as testing all the others, so there it stays.
        memory[splits + split] = memory[split] if tables.counts[split] > 1 else INFINITY
        memory[2 * splits + split] = 1 / tables.counts[split]
        memory[3 * splits + split] = -memory[split]
    tables.shares, tables.limits = memory + 2 * splits, memory + 3 * splits
    tables.critical, tables.allowances, tables.inner_allowances = critical, memory, memory + splits


def estimate(
    const float[:, :, ::1] planes,
    float[:, :, ::1] result,
    float[:, ::1] sizes,
    family,
    float critical,
    int instruction_set,
):
    """Fill `result` and `sizes`, which cover the centre of `planes`. `critical` is t* squared."""
    cdef const pointwise_loops *loops = pointwise_loops_for(instruction_set)
    cdef window_family tables = point_at(family)
    cdef int height = result.shape[1], width = result.shape[2], channels = result.shape[0], y
    cdef int margin = margin_around(planes, height, width)
    cdef int radius = tables.radii[tables.square_count - 1]
    if margin < radius or planes.shape[0] != channels or height * width == 0:
        raise ValueError("the planes do not surround the result")
    if sizes.shape[0] != height or sizes.shape[1] != width:
        raise ValueError("the map does not match the result")

    cdef ptrdiff_t[PARTS] part_sizes
    cdef (float *)[PARTS] parts
    cdef pointwise_row row
    part_sizes[<int>PLANES] = stack_size(planes)
    part_sizes[<int>SUMS] = MAX_LANES * len(family.counts)
    part_sizes[<int>MEANS] = MAX_LANES * len(family.counts) * channels
    part_sizes[<int>LINES] = MAX_LANES * tables.line_count
    part_sizes[<int>HOLDERS] = WITNESSES * tables.holder_pitch // 2
    part_sizes[<int>ALLOWANCES] = 4 * len(family.counts)
    with nogil:
        memory = allocate_parts(PARTS, part_sizes, parts)
        row.width, row.result_stride = width, <ptrdiff_t>height * width
        row.pixels = copy_to_stack(planes, margin, parts[<int>PLANES])
        row.sums, row.means = parts[<int>SUMS], parts[<int>MEANS]
        row.lines, row.holders = parts[<int>LINES], <uint16_t *>parts[<int>HOLDERS]
        set_threshold(&tables, critical, parts[<int>ALLOWANCES])
        for y in range(height):
            row.result, row.sizes = &result[0, y, 0], &sizes[y, 0]
            loops.estimate_row(&tables, &row)
            row.pixels.origin += row.pixels.row_stride
        free(memory)
