"""The optimal weights filter: triangular weights whose bandwidth is solved for at each pixel."""

from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport free
from libc.string cimport memcpy
from patches cimport (
    distance_scratch_size,
    even_band_height,
    make_kernel,
    pair_block,
    pair_count,
    pairs_touching,
    patch_kernel,
)
from plane_stack cimport (
    MAX_LANES,
    ROW_SLACK,
    allocate_parts,
    copy_to_stack,
    margin_around,
    padded_width,
    plane_stack,
    stack_size,
)


cdef extern from "owf_loops.h" nogil:
    ctypedef struct owf_neighbour:
        ptrdiff_t variation, value

    ctypedef struct owf_row:
        int width, neighbour_count
        const owf_neighbour *neighbours
        const float *variations
        plane_stack values, result
        float *bandwidth
        float *variance
        float *scratch

    ctypedef struct owf_loops:
        void (*measure)(
            plane_stack, pair_block, const patch_kernel *, float, float *, float *, ptrdiff_t
        ) noexcept nogil
        void (*average_row)(const owf_row *) noexcept nogil

    const owf_loops *owf_loops_for(int instruction_set)


# A band keeps the variations of all its pairs at once, so its height bounds the memory.
cdef enum:
    BAND_HEIGHT = 16

cdef enum:
    GUIDE, VALUES, SCRATCH, VARIATIONS, NEIGHBOURS, GROUP, ROWS, PARTS

ctypedef struct Job:
    const owf_loops *loops
    patch_kernel kernel
    int reach, band_height
    bint even_only
    float noise_floor
    plane_stack guide, values
    float *scratch
    float *variations  # (pair, row, column)
    ptrdiff_t pair_stride, stride
    owf_row row


def average(
    const float[:, :, ::1] guide,
    const float[:, :, ::1] values,
    float[:, :, ::1] result,
    float[:, :, ::1] maps,
    taps,
    bint nested,
    int reach,
    float noise_floor,
    bint even_only,
    int instruction_set,
):
    """Average `values` with weights from the patches of `guide`.

    Both surround `result` and `maps`, which receives the bandwidth and the variance. With
    `even_only`, neighbours are those on the pixel's own colour of a chequerboard.
    """
    cdef Job job
    job.loops, job.kernel = owf_loops_for(instruction_set), make_kernel(taps, nested)
    job.reach, job.noise_floor, job.even_only = reach, noise_floor, even_only
    cdef int height = result.shape[1], width = result.shape[2], top = 0, rows
    if (
        margin_around(guide, height, width) < reach + job.kernel.radius
        or margin_around(values, height, width) < reach
        or height * width == 0
    ):
        raise ValueError("the planes do not surround the result")
    if len(values) != len(result) or len(maps) != 2 or margin_around(maps, height, width) != 0:
        raise ValueError("the values or the maps do not match the result")
    with nogil:
        memory = lay_out(&job, guide, values, height, width)
        while top < height:
            rows = min(job.band_height, height - top)
            measure_band(&job, top, rows)
            average_band(&job, top, rows, result, maps)
            top += rows
        free(memory)


cdef void *lay_out(
    Job *job, const float[:, :, ::1] guide, const float[:, :, ::1] values, int height, int width
) except NULL nogil:
    """Give the job its arrays, in one block for the caller to free."""
    cdef ptrdiff_t[PARTS] sizes
    cdef (float *)[PARTS] parts
    cdef owf_row *row = &job.row
    cdef int channels = values.shape[0]
    row.width, row.neighbour_count = width, 2 * pair_count(job.reach)
    job.band_height = even_band_height(height, BAND_HEIGHT)
    job.stride = padded_width(width + job.reach)
    # An odd number of cache lines from one pair to the next spreads them over the cache's sets.
    job.pair_stride = (job.band_height + job.reach) * job.stride | MAX_LANES
    sizes[<int>GUIDE] = stack_size(guide)
    sizes[<int>VALUES] = stack_size(values)
    sizes[<int>SCRATCH] = distance_scratch_size(job.band_height + job.reach, job.kernel.radius)
    sizes[<int>VARIATIONS] = pair_count(job.reach) * job.pair_stride
    sizes[<int>NEIGHBOURS] = row.neighbour_count * sizeof(owf_neighbour) // sizeof(float)
    sizes[<int>GROUP] = row.neighbour_count * ROW_SLACK
    sizes[<int>ROWS] = (2 + channels) * job.stride
    memory = allocate_parts(PARTS, sizes, parts)
    job.guide = copy_to_stack(guide, margin_around(guide, height, width), parts[<int>GUIDE])
    job.values = copy_to_stack(values, margin_around(values, height, width), parts[<int>VALUES])
    job.scratch, job.variations = parts[<int>SCRATCH], parts[<int>VARIATIONS]
    row.neighbours = list_neighbours(job, <owf_neighbour *>parts[<int>NEIGHBOURS])
    row.values, row.scratch = job.values, parts[<int>GROUP]
    row.bandwidth, row.variance = parts[<int>ROWS], parts[<int>ROWS] + job.stride
    row.result = plane_stack(row.variance + job.stride, 0, job.stride, channels)
    return memory


cdef const owf_neighbour *list_neighbours(Job *job, owf_neighbour *neighbours) noexcept nogil:
    """Each pair gives a pixel two neighbours: one ahead of it and one behind."""
    cdef pair_block block
    cdef ptrdiff_t start, apart
    cdef int pair, count = 0
    for pair in range(pair_count(job.reach)):
        block = pairs_touching(0, 0, 0, pair, job.reach)
        if is_left_out(job, block):
            continue
        start = pair * job.pair_stride - block.left
        apart = block.down * job.values.row_stride + block.across
        neighbours[count] = owf_neighbour(start + block.down * job.stride, apart)
        neighbours[count + 1] = owf_neighbour(start - block.across, -apart)
        count += 2
    job.row.neighbour_count = count
    return neighbours


cdef inline bint is_left_out(Job *job, pair_block block) noexcept nogil:
    return job.even_only and (block.down + block.across) & 1


cdef void measure_band(Job *job, int top, int rows) noexcept nogil:
    cdef pair_block block
    cdef float *variations
    cdef int pair
    for pair in range(pair_count(job.reach)):
        block = pairs_touching(top, rows, job.row.width, pair, job.reach)
        if is_left_out(job, block):
            continue
        variations = job.variations + pair * job.pair_stride
        job.loops.measure(
            job.guide, block, &job.kernel, job.noise_floor, job.scratch, variations, job.stride
        )


cdef void average_band(
    Job *job, int top, int rows, float[:, :, ::1] result, float[:, :, ::1] maps
) noexcept nogil:
    cdef owf_row *row = &job.row
    cdef size_t size = row.width * sizeof(float)
    cdef int y, channel
    for y in range(top, top + rows):
        row.variations = job.variations + (y - top) * job.stride
        row.values.origin = job.values.origin + y * job.values.row_stride
        # The bandwidths of the row above stay in place, as the first guess.
        job.loops.average_row(row)
        for channel in range(row.result.channels):
            memcpy(&result[channel, y, 0], row.result.origin + channel * job.stride, size)
        memcpy(&maps[0, y, 0], row.bandwidth, size)
        memcpy(&maps[1, y, 0], row.variance, size)
