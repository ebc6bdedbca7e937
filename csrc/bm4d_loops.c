/* Matching and filtering blocks in a stack of planes, compiled once per instruction set. */
#include "bm4d_loops.h"

#include "shrinkage.h"

/* Everything below is compiled once for patches and once for cubes. */
INLINE int run_length(const int cubes) { return cubes ? CUBE : SIDE; }

INLINE int layer_size(const int cubes) { return cubes ? FACE : SIDE; }

INLINE ptrdiff_t layer_pitch(const bm4d_layout *layout, const int cubes) {
    return cubes ? layout->plane_pitch : layout->row_pitch;
}

/* From the first sample of a layer. */
INLINE ptrdiff_t in_layer(ptrdiff_t row_pitch, int sample, const int cubes) {
    return sample / run_length(cubes) * row_pitch + sample % run_length(cubes);
}

INLINE vfloat squared_differences(const bm4d_layout *layout, const float *own, const float *others,
                                  const int cubes) {
    vfloat sums[4] = {{0}};
    for (int layer = 0; layer < AREA / layer_size(cubes); layer++) {
        UNROLLED for (int sample = 0; sample < layer_size(cubes); sample++) {
            const ptrdiff_t at = in_layer(layout->row_pitch, sample, cubes);
            vfloat difference = load(others + at) - own[at];
            sums[sample % 4] += difference * difference;
        }
        own += layer_pitch(layout, cubes), others += layer_pitch(layout, cubes);
    }
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

static void try_row(const bm4d_search *search, int32_t first, int count, const float *penalties,
                    bm4d_nearest *nearest) {
    const bm4d_layout layout = search->layout;
    for (int x = 0; x < count; x += LANES) {
        vfloat sums = {0};
        for (int channel = 0; channel < search->channels; channel++) {
            const float *guide = search->guide + channel * search->channel_pitch;
            const float *own = guide + search->reference, *others = guide + first + x;
            sums += layout.cubes ? squared_differences(&layout, own, others, 1)
                                 : squared_differences(&layout, own, others, 0);
        }
        float distances[LANES];
        store(distances, sums * (1.0f / (AREA * search->channels)) + load(penalties + x));
        vint wanted = (load(distances) < nearest->limit) & (lane_numbers() < (float)(count - x));
        for (unsigned bits = lane_bits(wanted); bits; bits &= bits - 1) {
            const int lane = __builtin_ctz(bits);
            keep_if_near(nearest, distances[lane], first + x + lane);
        }
    }
}

static float distance(const bm4d_layout *layout, const float *first, const float *second) {
    typedef float vrun __attribute__((vector_size(CUBE * 4), aligned(4)));
    const int cubes = layout->cubes;
    vrun sums = {0};
    for (int run = 0; run < FACE; run++) {
        const ptrdiff_t at = cubes ? run / CUBE * layout->plane_pitch + run % CUBE * layout->row_pitch
                                   : run / 2 * layout->row_pitch + run % 2 * CUBE;
        vrun difference = *(const vrun *)(first + at) - *(const vrun *)(second + at);
        sums += difference * difference;
    }
    return (sums[0] + sums[1] + sums[2] + sums[3]) / AREA;
}

/* One vector of a layer's transform. `row_pitch` is that of `samples`. */
INLINE vside within_layer(const float *samples, ptrdiff_t row_pitch, const float *matrix,
                          const int cubes) {
    vside sums[2] = {{0}};
    UNROLLED for (int sample = 0; sample < layer_size(cubes); sample++)
        sums[sample % 2] += samples[in_layer(row_pitch, sample, cubes)] *
                            *(const vside *)(matrix + sample * layer_size(cubes));
    return sums[0] + sums[1];
}

INLINE void across_layers(const vside *values, const float *matrix, float *target,
                          const int cubes) {
    const int layers = AREA / layer_size(cubes);
    UNROLLED for (int to = 0; to < layers; to++) {
        vside sum = values[0] * matrix[to];
        UNROLLED for (int from = 1; from < layers; from++)
            sum += values[from] * matrix[from * layers + to];
        *(vside *)(target + to * layer_size(cubes)) = sum;
    }
}

INLINE void transform_block(const bm4d_stack *stack, const float *block,
                            float *restrict coefficients, const int cubes) {
    for (int lane = 0; lane < layer_size(cubes); lane += SIDE_LANES) {
        vside values[SIDE];
        UNROLLED for (int layer = 0; layer < AREA / layer_size(cubes); layer++)
            values[layer] =
                within_layer(block + layer * layer_pitch(&stack->layout, cubes),
                             stack->layout.row_pitch, stack->analysis.within + lane, cubes);
        across_layers(values, stack->analysis.across, coefficients + lane, cubes);
    }
}

INLINE void add_block(const bm4d_stack *stack, const float *coefficients, float weight,
                      float *restrict block, const int cubes) {
    const int size = layer_size(cubes), run = run_length(cubes);
    float layers[AREA], samples[FACE];
    for (int lane = 0; lane < size; lane += SIDE_LANES) {
        vside values[SIDE];
        UNROLLED for (int layer = 0; layer < AREA / size; layer++)
            values[layer] = weight * *(const vside *)(coefficients + layer * size + lane);
        across_layers(values, stack->synthesis.across, layers + lane, cubes);
    }
    for (int layer = 0; layer < AREA / size; layer++, block += layer_pitch(&stack->layout, cubes)) {
        UNROLLED for (int lane = 0; lane < size; lane += SIDE_LANES)
            *(vside *)(samples + lane) =
                within_layer(layers + layer * size, run, stack->synthesis.within + lane, cubes);
        UNROLLED for (int row = 0; row < size / run; row++)
            for (int x = 0; x < run; x++)
                block[row * stack->layout.row_pitch + x] += samples[row * run + x];
    }
}

static void gather_stack(const bm4d_stack *stack, const float *planes, patch_stack blocks) {
    for (int index = 0; index < stack->rule.size; index++)
        if (stack->layout.cubes)
            transform_block(stack, planes + stack->places[index], blocks[index], 1);
        else
            transform_block(stack, planes + stack->places[index], blocks[index], 0);
}

static void scatter_stack(const bm4d_stack *stack, patch_stack blocks, float weight) {
    for (int index = 0; index < stack->rule.size; index++) {
        const int32_t place = stack->places[index];
        if (stack->layout.cubes)
            add_block(stack, blocks[index], weight, stack->estimates + place, 1);
        else
            add_block(stack, blocks[index], weight, stack->estimates + place, 0);
        stack->weights[place] += weight;
    }
}

static void locate_pairs(const bm4d_stack *stack, pair_places places) {
    const uint32_t plane_pitch = stack->layout.plane_pitch, row_pitch = stack->layout.row_pitch;
    const float side = run_length(stack->layout.cubes), depth = stack->layout.cubes ? CUBE : 1;
    float z[MAX_STACK] = {0}, y[MAX_STACK] = {0}, x[MAX_STACK] = {0};
    for (int index = 0; index < stack->rule.size; index++) {
        const uint32_t place = stack->places[index], rest = place % plane_pitch;
        z[index] = place / plane_pitch, y[index] = rest / row_pitch, x[index] = rest % row_pitch;
    }
    for (int later = 1; later < stack->rule.size; later++)
        for (int earlier = 0; earlier < later; earlier += LANES) {
            vfloat deep = absolute(load(z + earlier) - z[later]);
            vfloat down = absolute(load(y + earlier) - y[later]);
            vfloat across = absolute(load(x + earlier) - x[later]);
            vfloat number = (deep * side + down) * side + across;
            vint place = __builtin_convertvector(number * (float)AREA, vint);
            place |= (maximum(down, across) >= side) | (deep >= depth);
            memcpy(places[later] + earlier, &place, sizeof place);
        }
}

static float filter_stack(const bm4d_stack *stack) {
    patch_stack noisy, pilot;
    pair_places places;
    gather_stack(stack, stack->noisy, noisy);
    if (stack->pilot) gather_stack(stack, stack->pilot, pilot);
    if (stack->rule.shared_noise) locate_pairs(stack, places);
    float remaining = stack->pilot ? shrink(&stack->rule, places, noisy, pilot, 1)
                                   : shrink(&stack->rule, places, noisy, NULL, 0);
    scatter_stack(stack, noisy, 1 / remaining);
    return remaining;
}

static void normalise(const bm4d_stack *stack, const float *window, ptrdiff_t count) {
    const int cubes = stack->layout.cubes, size = layer_size(cubes);
    const float *fallback = stack->pilot ? stack->pilot : stack->noisy;
    ptrdiff_t behind[AREA];
    for (int sample = 0; sample < AREA; sample++)
        behind[sample] = sample / size * layer_pitch(&stack->layout, cubes) +
                         in_layer(stack->layout.row_pitch, sample % size, cubes);
    for (ptrdiff_t start = 0; start < count; start += LANES) {
        vfloat sums[4] = {{0}};
        UNROLLED for (int sample = 0; sample < AREA; sample++)
            sums[sample % 4] += window[sample] * load(stack->weights + start - behind[sample]);
        float totals[LANES];
        store(totals, (sums[0] + sums[1]) + (sums[2] + sums[3]));
        for (ptrdiff_t at = start; at < start + LANES && at < count; at++) {
            float total = totals[at - start], mean = stack->estimates[at] / total;
            stack->estimates[at] = total > 0 ? mean : fallback[at];
        }
    }
}

DEFINE_LOOPS(bm4d_loops) = {
    .try_row = try_row,
    .distance = distance,
    .filter_stack = filter_stack,
    .normalise = normalise,
};
