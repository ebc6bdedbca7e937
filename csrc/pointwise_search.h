/* One pixel's search for the largest window that no subwindow rejects. */
#ifndef DENOISE_POINTWISE_SEARCH_H
#define DENOISE_POINTWISE_SEARCH_H

#include "pointwise_loops.h"
#include "vector.h"

#define NO_SPLIT (-1)
#define WITNESSES MAX_LANES

/* A subwindow that rejected one window is likely to reject the next, and the next pixel's. */
typedef struct {
    int splits[WITNESSES], oldest;
    float *table; /* rows of WITNESSES: reach by normal, allowance by square, mean by channel */
} witness_list;

typedef struct {
    const window_family *family;
    int channels;
    ptrdiff_t split_count;
    const float *means; /* (channel, split) */
    witness_list *witnesses;
} pixel_search;

/* Subwindows side by side: part of the family's tables, or the witnesses. */
typedef struct {
    const float *reaches, *allowances, *means;
    ptrdiff_t channel_stride;
} subwindows;

INLINE float mean_of(pixel_search pixel, int channel, int split) {
    return pixel.means[channel * pixel.split_count + split];
}

INLINE const float *allowances_in(const window_family *family, int square, int window_square) {
    return square == window_square ? family->allowances : family->inner_allowances;
}

/* Positive for each subwindow that lies inside the window and rejects it. */
INLINE vfloat excess(pixel_search pixel, window tried, subwindows tests, int first) {
    vfloat sum = pixel.family->allowances[tried.split] - load(tests.allowances + first);
    for (int channel = 0; channel < pixel.channels; channel++) {
        vfloat gap = load(tests.means + channel * tests.channel_stride + first) -
                     mean_of(pixel, channel, tried.split);
        sum += gap * gap;
    }
    return keep(load(tests.reaches + first) <= (float)tried.intercept, sum);
}

INLINE float *witness_allowances(pixel_search pixel, int square) {
    return pixel.witnesses->table + (pixel.family->normal_count + square) * WITNESSES;
}

INLINE float *witness_means(pixel_search pixel, int channel) {
    return witness_allowances(pixel, pixel.family->square_count + channel);
}

/* No window is rejected by an infinite allowance. */
INLINE witness_list no_witnesses(const window_family *family, float *table) {
    for (int index = 0; index < family->square_count * WITNESSES; index++)
        table[family->normal_count * WITNESSES + index] = INFINITY;
    return (witness_list){.table = table};
}

INLINE void recall_witnesses(pixel_search pixel) {
    for (int channel = 0; channel < pixel.channels; channel++)
        for (int slot = 0; slot < WITNESSES; slot++)
            witness_means(pixel, channel)[slot] =
                mean_of(pixel, channel, pixel.witnesses->splits[slot]);
}

INLINE void remember_witness(pixel_search pixel, int split, int own_square) {
    int slot = pixel.witnesses->oldest;
    pixel.witnesses->oldest = (slot + 1) % WITNESSES;
    pixel.witnesses->splits[slot] = split;
    const window_family *family = pixel.family;
    for (int normal = 0; normal < family->normal_count; normal++)
        pixel.witnesses->table[normal * WITNESSES + slot] =
            family->reaches[normal * pixel.split_count + split];
    for (int square = 0; square < family->square_count; square++) {
        const float *allowances = allowances_in(family, own_square, square);
        witness_allowances(pixel, square)[slot] =
            square < own_square ? INFINITY : allowances[split];
    }
    for (int channel = 0; channel < pixel.channels; channel++)
        witness_means(pixel, channel)[slot] = mean_of(pixel, channel, split);
}

INLINE int witnesses_reject(pixel_search pixel, window tried) {
    subwindows tests = {pixel.witnesses->table + tried.normal * WITNESSES,
                        witness_allowances(pixel, tried.square), witness_means(pixel, 0),
                        WITNESSES};
    vfloat worst = excess(pixel, tried, tests, 0);
    for (int first = LANES; first < WITNESSES; first += LANES)
        worst = maximum(worst, excess(pixel, tried, tests, first));
    return lane_bits(worst > 0) != 0;
}

/* The split of one square with the greatest excess, if any has one. */
INLINE int strongest_objector(pixel_search pixel, window tried, int square) {
    const window_family *family = pixel.family;
    subwindows tests = {family->reaches + tried.normal * pixel.split_count,
                        allowances_in(family, square, tried.square), pixel.means,
                        pixel.split_count};
    int start = family->square_starts[square], end = family->square_starts[square + 1];
    vfloat worst = splat(0), where = splat(0), position = splat((float)start);
    for (int first = start; first < end; first += LANES, position += LANES) {
        vfloat strength = excess(pixel, tried, tests, first);
        where = maximum(where, keep(strength > worst, position));
        worst = maximum(worst, strength);
    }
    if (!lane_bits(worst > 0)) return NO_SPLIT;
    float highest = 0;
    for (int lane = 0; lane < LANES; lane++)
        highest = worst[lane] > highest ? worst[lane] : highest;
    int lane = __builtin_ctz(lane_bits(worst == highest));
    return (int)where[lane] + lane;
}

/* Tests what each split leaves of `part`, the window's share of a smaller square. */
INLINE int remainders_reject(pixel_search pixel, window tried, int square, int part) {
    const window_family *family = pixel.family;
    const float *reaches = family->reaches + tried.normal * pixel.split_count;
    float part_count = family->counts[part], allowance = family->allowances[tried.split];
    vint rejected = {0};
    for (int first = family->square_starts[square]; first < family->square_starts[square + 1];
         first += LANES) {
        vfloat counts = load(family->counts + first), rest = part_count - counts;
        vfloat squares = splat(0);
        for (int channel = 0; channel < pixel.channels; channel++) {
            float mean = mean_of(pixel, channel, tried.split);
            vfloat gap = load(pixel.means + channel * pixel.split_count + first) - mean;
            vfloat residual = part_count * (mean_of(pixel, channel, part) - mean) - counts * gap;
            squares += residual * residual;
        }
        rejected |= (squares > rest * (family->critical - rest * allowance)) & (rest > 1) &
                    (load(reaches + first) <= (float)tried.intercept);
    }
    return lane_bits(rejected) != 0;
}

/* In the window's own square a remainder repeats its split's test, and in a square that the line
   misses it is a split itself. Only the others are left to test. */
INLINE int any_remainder_rejects(pixel_search pixel, int index) {
    const window_family *family = pixel.family;
    window tried = family->windows[index];
    for (int square = 0; square < tried.square; square++) {
        int part = family->parts[index * family->square_count + square];
        int side = 2 * family->radii[square] + 1;
        if (family->counts[part] < (float)(side * side) &&
            remainders_reject(pixel, tried, square, part))
            return 1;
    }
    return 0;
}

/* Returns its split, or NO_SPLIT if only the pixel itself will do. */
INLINE int largest_accepted(pixel_search pixel) {
    recall_witnesses(pixel);
    for (int index = 0; index < pixel.family->window_count; index++) {
        window tried = pixel.family->windows[index];
        if (witnesses_reject(pixel, tried)) continue;
        /* Small squares are quick to test, and their splits lie inside most other windows. */
        int square = 0, objector;
        while ((objector = strongest_objector(pixel, tried, square)) == NO_SPLIT &&
               square < tried.square)
            square++;
        if (objector != NO_SPLIT)
            remember_witness(pixel, objector, square);
        else if (!any_remainder_rejects(pixel, index))
            return tried.split;
    }
    return NO_SPLIT;
}

#endif
