"""Non-local means: each pixel becomes a mean of its neighbours, weighted by patch likeness."""

from libc.math cimport expf
from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport free
from libc.string cimport memset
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
    allocate_parts,
    copy_to_stack,
    margin_around,
    padded_width,
    plane_stack,
    stack_size,
)


cdef extern from "nlm_loops.h" nogil:
    ctypedef struct nlm_band:
        int top, height, width
        ptrdiff_t stride
        float *weights
        float *total
        float *largest
        float *correction

    ctypedef struct nlm_loops:
        void (*weigh)(
            plane_stack, pair_block, const patch_kernel *, float, float *, const nlm_band *
        ) noexcept nogil
        void (*gather)(plane_stack, pair_block, float, const nlm_band *) noexcept nogil

    const nlm_loops *nlm_loops_for(int instruction_set)


# A band's working arrays stay in the second-level cache.
cdef enum:
    BAND_HEIGHT = 32

cdef enum:
    PLANES, SCRATCH, WEIGHTS, TOTALS, PARTS


def average(
    const float[:, :, ::1] planes,
    float[:, :, ::1] result,
    float[:, ::1] support,
    taps,
    bint nested,
    int reach,
    float noise_floor,
    float falloff,
    float least_own_weight,
    int instruction_set,
):
    """Fill `result` and `support`, which cover the centre of `planes`."""
    cdef const nlm_loops *loops = nlm_loops_for(instruction_set)
    cdef patch_kernel kernel = make_kernel(taps, nested)
    cdef int height = result.shape[1], width = result.shape[2], channels = result.shape[0]
    cdef int margin = margin_around(planes, height, width)
    if margin < reach + kernel.radius or planes.shape[0] != channels or height * width == 0:
        raise ValueError("the planes do not surround the result")
    if support.shape[0] != height or support.shape[1] != width:
        raise ValueError("the map does not match the result")

    cdef nlm_band band
    cdef int band_height = even_band_height(height, BAND_HEIGHT), pair
    cdef ptrdiff_t[PARTS] sizes
    cdef (float *)[PARTS] parts
    cdef plane_stack stack
    cdef pair_block block
    band.top, band.width, band.stride = 0, width, padded_width(width + reach)
    sizes[<int>PLANES] = stack_size(planes)
    sizes[<int>SCRATCH] = distance_scratch_size(band_height + reach, kernel.radius)
    sizes[<int>WEIGHTS] = (band_height + reach) * band.stride
    sizes[<int>TOTALS] = (2 + channels) * band_height * band.stride
    with nogil:
        memory = allocate_parts(PARTS, sizes, parts)
        stack = copy_to_stack(planes, margin, parts[<int>PLANES])
        band.weights = parts[<int>WEIGHTS]
        band.total = parts[<int>TOTALS]
        band.largest = band.total + band_height * band.stride
        band.correction = band.largest + band_height * band.stride
        while band.top < height:
            band.height = min(band_height, height - band.top)
            memset(band.total, 0, sizes[<int>TOTALS] * sizeof(float))
            for pair in range(pair_count(reach)):
                block = pairs_touching(band.top, band.height, width, pair, reach)
                loops.weigh(stack, block, &kernel, noise_floor, parts[<int>SCRATCH], &band)
                loops.gather(stack, block, nearness(block, falloff), &band)
            finish_band(stack, &band, least_own_weight, result, support)
            band.top += band.height
        free(memory)


cdef inline float nearness(pair_block block, float falloff) noexcept nogil:
    return expf(-falloff * (block.down * block.down + block.across * block.across))


cdef void finish_band(
    plane_stack stack,
    const nlm_band *band,
    float least_own_weight,
    float[:, :, ::1] result,
    float[:, ::1] support,
) noexcept nogil:
    cdef int channel, y, x
    cdef ptrdiff_t at
    cdef float own_weight, total
    for y in range(band.height):
        for x in range(band.width):
            at = y * band.stride + x
            # A patch always matches itself, so it counts only as much as its best neighbour.
            own_weight = max(band.largest[at], least_own_weight)
            total = band.total[at] + own_weight
            support[band.top + y, x] = total / own_weight
            for channel in range(stack.channels):
                result[channel, band.top + y, x] = (
                    stack.origin[
                        channel * stack.channel_stride + (band.top + y) * stack.row_stride + x
                    ]
                    + band.correction[channel * band.height * band.stride + at] / total
                )
