#include "aws_loops.h"

#include "vector.h"

/* The kernel is the eighth power of a cubic, within 0.00007 of exp(-x^2) and quicker. The cubic's
   variable is the "headroom", which falls from PEAK by SLOPE * x^2 until it reaches 0. */
#define PEAK 0.94289549f
#define SLOPE (PEAK / 14.866902f)

/* `penalty` is SLOPE * x^2. */
INLINE vfloat headroom(vfloat penalty, int uniform) {
    return uniform ? keep(penalty <= SLOPE, splat(PEAK)) : maximum(PEAK - penalty, splat(0));
}

INLINE vfloat cubic(vfloat x) { return x * (x * (x - 0.92147809f) + 1.04036856f); }

INLINE vfloat eighth_power(vfloat x) {
    x *= x;
    x *= x;
    return x * x;
}

INLINE ptrdiff_t row_start(const aws_iteration *step, const aws_block *block, int z, int y) {
    return block->origin + z * step->slice_stride + y * step->row_stride;
}

INLINE ptrdiff_t block_size(const aws_block *block) {
    return (ptrdiff_t)block->depth * block->height * block->width;
}

/* Of the scratch, for each neighbour. */
INLINE ptrdiff_t layer_size(const aws_iteration *step, const aws_block *block) {
    return (ptrdiff_t)(block->width + MAX_LANES) * block->height *
           (block->depth + 2 * step->patch[0]);
}

/* The sums of one vector of pixels: the weights, their squares, then one for each channel. */
INLINE void add_weight(vfloat *sums, vfloat weight, const float *observed, ptrdiff_t plane,
                       int channels) {
    sums[0] += weight;
    sums[1] += weight * weight;
    for (int channel = 0; channel < channels; channel++)
        sums[2 + channel] += weight * load(observed + channel * plane);
}

INLINE vfloat squared_distance(const float *estimate, ptrdiff_t offset, ptrdiff_t plane,
                               int channels) {
    vfloat difference = load(estimate) - load(estimate + offset);
    vfloat distance = difference * difference;
    for (int channel = 1; channel < channels; channel++) {
        estimate += plane;
        difference = load(estimate) - load(estimate + offset);
        distance += difference * difference;
    }
    return distance;
}

INLINE void sum_pixel_vector(const aws_iteration *step, ptrdiff_t source, float *target,
                             ptrdiff_t size, int channels, int uniform) {
    const float *estimate = step->estimate + source, *observed = step->observed + source;
    const ptrdiff_t plane = step->channel_stride;
    const vfloat scale = load(step->precision + source) * (step->scale * SLOPE);
    vfloat sums[2 + AWS_MOST_CHANNELS];
    for (int sum = 0; sum < 2 + channels; sum++) sums[sum] = splat(0);
    /* Four neighbours are in hand at once, each a stage further on, so that no stage waits. */
    vfloat room = {0}, root = {0}, weight = {0};
    for (int neighbour = -AWS_LEAD; neighbour < step->neighbours; neighbour++) {
        add_weight(sums, weight, observed + step->offsets[neighbour], plane, channels);
        weight = eighth_power(root);
        root = cubic(room);
        const ptrdiff_t ahead = step->offsets[neighbour + AWS_LEAD];
        room = headroom(scale * squared_distance(estimate, ahead, plane, channels), uniform);
    }
    for (int sum = 0; sum < 2 + channels; sum++) store(target + sum * size, sums[sum]);
}

INLINE void sum_pixels(const aws_iteration *step, const aws_block *block, int channels,
                       int uniform) {
    float *target = block->sums;
    for (int z = 0; z < block->depth; z++)
        for (int y = 0; y < block->height; y++)
            for (int x = 0; x < block->width; x += LANES, target += LANES)
                sum_pixel_vector(step, row_start(step, block, z, y) + x, target, block_size(block),
                                 channels, uniform);
}

/* Constant arguments give the usual cases loops of their own. */
static void sum_by_pixel(const aws_iteration *step, const aws_block *block) {
    if (step->channels == 1 && !step->uniform)
        sum_pixels(step, block, 1, 0);
    else if (step->channels == 3 && !step->uniform)
        sum_pixels(step, block, 3, 0);
    else
        sum_pixels(step, block, step->channels, step->uniform);
}

INLINE vfloat sum_run(const float *values, ptrdiff_t stride, int radius) {
    vfloat sum = load(values);
    for (int tap = 1; tap <= 2 * radius; tap++) sum += load(values + tap * stride);
    return sum;
}

/* The same along a row, from aligned values. The widest vectors would cross a cache line at every
   other place, so they are shifted in registers instead. */
INLINE vfloat sum_along(const float *values, int radius) {
    if (LANES < 16 || !__builtin_constant_p(radius)) return sum_run(values, 1, radius);
    const vfloat first = load(values), second = load(values + LANES);
    vfloat sum = first;
    UNROLLED for (int tap = 1; tap <= 2 * radius; tap++)
        sum += shuffle(first, second, lane_indices() + tap);
    return sum;
}

/* Walks down one vector of columns, writing the sum of each 2 * radius + 1 pixels' penalties
   against `count` neighbours. No term is ever subtracted, so a huge one leaves no rounding error
   behind. */
INLINE void sum_column(const aws_iteration *step, const aws_block *block, ptrdiff_t source,
                       const ptrdiff_t *offsets, const int count, float *target, int channels,
                       int radius) {
    const ptrdiff_t pitch = block->width + MAX_LANES, layer = layer_size(step, block);
    vfloat partial[AWS_GROUP][MAX_LANES + 1];
    ptrdiff_t apart[AWS_GROUP];
    UNROLLED for (int member = 0; member < count; member++) {
        apart[member] = offsets[member];
        for (int tap = 0; tap <= 2 * radius; tap++) partial[member][tap] = splat(0);
    }
    for (int y = -2 * radius; y < block->height; y++, source += step->row_stride) {
        const vfloat precision = load(step->precision + source);
        UNROLLED for (int member = 0; member < count; member++) {
            vfloat *own = partial[member];
            const vfloat penalty =
                precision * squared_distance(step->estimate + source, apart[member],
                                             step->channel_stride, channels);
            for (int tap = 0; tap < 2 * radius; tap++) own[tap] = own[tap + 1] + penalty;
            own[2 * radius] = penalty;
        }
        if (y < 0) continue;
        UNROLLED for (int member = 0; member < count; member++)
            store(target + member * layer + y * pitch, partial[member][0]);
    }
}

/* The penalties against some neighbours, summed over the patch along y and z. */
INLINE void sum_across_rows(const aws_iteration *step, const aws_block *block,
                            const ptrdiff_t *offsets, const int count, float *target, int channels,
                            int column_radius) {
    const int depth_radius = step->patch[0], slice = (block->width + MAX_LANES) * block->height;
    for (int z = 0; z < block->depth + 2 * depth_radius; z++) {
        const ptrdiff_t source =
            row_start(step, block, z - depth_radius, -column_radius) - step->patch[2];
        for (int x = 0; x < block->width + 2 * step->patch[2]; x += LANES)
            sum_column(step, block, source + x, offsets, count, target + z * slice + x, channels,
                       column_radius);
    }
    for (int member = 0; depth_radius && member < count; member++) {
        float *layer = target + member * layer_size(step, block);
        for (int index = 0; index < block->depth * slice; index += LANES)
            store(layer + index, sum_run(layer + index, slice, depth_radius));
    }
}

/* Takes neighbours in groups, so that the sums are loaded and stored once for the group. */
INLINE void add_group(const aws_iteration *step, const aws_block *block, int first, int count,
                      int channels, int uniform, int row_radius, int column_radius) {
    const int pitch = block->width + MAX_LANES;
    const ptrdiff_t layer = layer_size(step, block);
    const ptrdiff_t size = block_size(block), *offsets = step->offsets + first;
    const float scale = step->scale * SLOPE;
    /* Only the widest vectors have registers enough for the whole group. */
    const int together = LANES == 16 ? count : 1;
    for (int member = 0; member < count; member += together)
        sum_across_rows(step, block, offsets + member, together, block->scratch + member * layer,
                        channels, column_radius);

    float *target = block->sums;
    for (int row = 0; row < block->depth * block->height; row++) {
        const ptrdiff_t source = row_start(step, block, row / block->height, row % block->height);
        for (int x = 0; x < block->width; x += LANES, target += LANES) {
            vfloat sums[2 + AWS_MOST_CHANNELS];
            for (int sum = 0; sum < 2 + channels; sum++) sums[sum] = load(target + sum * size);
            for (int member = 0; member < count; member++) {
                const float *penalties = block->scratch + member * layer + row * pitch + x;
                const ptrdiff_t other = source + x + offsets[member];
                const vfloat room = headroom(sum_along(penalties, row_radius) * scale, uniform);
                const vint inside = load(step->observed + other) != AWS_FAR_AWAY;
                const vfloat weight =
                    keep(inside, eighth_power(cubic(room)) * step->closeness[first + member]);
                add_weight(sums, weight, step->observed + other, step->channel_stride, channels);
            }
            for (int sum = 0; sum < 2 + channels; sum++) store(target + sum * size, sums[sum]);
        }
    }
}

INLINE void sum_patches(const aws_iteration *step, const aws_block *block, int channels,
                        int uniform, int row_radius, int column_radius) {
    memset(block->sums, 0, (2 + channels) * block_size(block) * sizeof(float));
    int first = 0;
    for (; first + AWS_GROUP <= step->neighbours; first += AWS_GROUP)
        add_group(step, block, first, AWS_GROUP, channels, uniform, row_radius, column_radius);
    for (; first < step->neighbours; first++)
        add_group(step, block, first, 1, channels, uniform, row_radius, column_radius);
}

static void sum_by_patch(const aws_iteration *shared_step, const aws_block *shared_block) {
    /* Private copies tell the compiler that stores to the sums cannot change these fields. */
    const aws_iteration step = *shared_step;
    const aws_block block = *shared_block;
    const int radius = step.uniform || step.patch[2] != step.patch[1] ? 0 : step.patch[2];
    if (radius == 2 && step.channels == 1)
        sum_patches(&step, &block, 1, 0, 2, 2);
    else if (radius == 2 && step.channels == 2)
        sum_patches(&step, &block, 2, 0, 2, 2);
    else if (radius == 1 && step.channels == 1)
        sum_patches(&step, &block, 1, 0, 1, 1);
    else
        sum_patches(&step, &block, step.channels, step.uniform, step.patch[2], step.patch[1]);
}

INLINE void store_where(vint mask, float *target, vfloat value) {
    store(target, choose(mask, value, load(target)));
}

/* Equations (5) and (6), then the control step, for the lanes that are `wanted`. */
INLINE void conclude_vector(const aws_iteration *step, const aws_state *next, ptrdiff_t pixel,
                            const float *sums, ptrdiff_t size, vint wanted) {
    const vfloat weights = load(sums);
    vint accepted = wanted;
    for (int channel = 0; next->eta && channel < step->channels; channel++) {
        const ptrdiff_t sample = pixel + channel * step->channel_stride;
        const vfloat estimate = load(sums + (2 + channel) * size) / weights;
        accepted &= (estimate >= load(next->lowest + sample)) &
                    (estimate <= load(next->highest + sample));
    }
    const vfloat precision =
        choose(accepted, weights * weights / load(sums + size), load(step->precision + pixel));
    store_where(wanted, next->precision + pixel, precision);
    store_where(accepted, next->weights + pixel, weights);
    for (int channel = 0; channel < step->channels; channel++) {
        const ptrdiff_t sample = pixel + channel * step->channel_stride;
        const vfloat estimate = choose(accepted, load(sums + (2 + channel) * size) / weights,
                                       load(step->estimate + sample));
        store_where(wanted, next->estimate + sample, estimate);
        if (!next->eta) continue;
        const vfloat spread = next->eta / square_root(precision);
        float *lowest = next->lowest + sample, *highest = next->highest + sample;
        store_where(wanted, lowest, maximum(load(lowest), estimate - spread));
        store_where(wanted, highest, minimum(load(highest), estimate + spread));
    }
}

static void conclude(const aws_iteration *step, const aws_block *block, int columns,
                     const aws_state *next) {
    const float *sums = block->sums;
    for (int z = 0; z < block->depth; z++)
        for (int y = 0; y < block->height; y++)
            for (int x = 0; x < block->width; x += LANES, sums += LANES)
                conclude_vector(step, next, row_start(step, block, z, y) + x, sums,
                                block_size(block), lane_numbers() < (float)(columns - x));
}

DEFINE_LOOPS(aws_loops) = {
    .sum_by_pixel = sum_by_pixel, .sum_by_patch = sum_by_patch, .conclude = conclude};
