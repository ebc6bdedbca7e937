/* One pixel's search for the largest window that no subwindow rejects. */
#ifndef DENOISE_POINTWISE_SEARCH_H
#define DENOISE_POINTWISE_SEARCH_H

#include "pointwise_loops.h"
#include "vector.h"

#define NO_SPLIT (-1)

/* A subwindow that rejected one window is likely to reject the next, and the next pixel's. */
typedef struct {
    int splits[WITNESSES], oldest;
    float allowances[WITNESSES];
    uint16_t *holders; /* (witness, block): a bit for each window that it lies inside */
} witness_list;

typedef struct {
    const window_family *family;
    int channels;
    ptrdiff_t split_count;
    const float *means; /* (channel, split) */
    witness_list *witnesses;
} pixel_search;

INLINE float mean_of(pixel_search pixel, int channel, int split) {
    return pixel.means[channel * pixel.split_count + split];
}

/* The squared gaps between one mean and a vector of others, less a subwindow's allowance. If that
   passes minus the window's allowance, the window is rejected. Every test is rounded alike, so the
   result does not depend on which witnesses there are. */
INLINE vfloat excess(pixel_search pixel, int one, ptrdiff_t others, vfloat allowances) {
    vfloat sum = -allowances;
    for (int channel = 0; channel < pixel.channels; channel++) {
        vfloat gap = load(pixel.means + channel * pixel.split_count + others) -
                     mean_of(pixel, channel, one);
        sum += gap * gap;
    }
    return sum;
}

/* Returns its slot. */
INLINE int remember_witness(pixel_search pixel, int split, int square) {
    typedef uint64_t vbits __attribute__((vector_size(LANES * 4), aligned(2), may_alias));
    const window_family *family = pixel.family;
    const int slot = pixel.witnesses->oldest, blocks = family->holder_pitch;
    pixel.witnesses->oldest = (slot + 1) % WITNESSES;
    pixel.witnesses->splits[slot] = split;
    pixel.witnesses->allowances[slot] = family->allowances[split];
    const int *rows = family->holder_rows + (ptrdiff_t)split * family->normal_count;
    const uint16_t *squares = family->holders + (2 * square + (family->counts[split] < 2)) * blocks;
    for (int block = 0; block < blocks; block += 2 * LANES) {
        vbits inside = {0};
        for (int normal = 0; normal < family->normal_count; normal += 8)
            UNROLLED for (int turn = 0; turn < 8; turn++)
                inside |= *(const vbits *)(family->holders + rows[normal + turn] + block);
        *(vbits *)(pixel.witnesses->holders + slot * blocks + block) =
            inside & *(const vbits *)(squares + block);
    }
    return slot;
}

/* A bit for each of a block's windows that the witness rejects. */
INLINE unsigned rejected_by(pixel_search pixel, int slot, int block) {
    const witness_list *witnesses = pixel.witnesses;
    unsigned bits = 0;
    UNROLLED for (int lane = 0; lane < BLOCK; lane += LANES) {
        const int first = pixel.family->blocks[block].first_split + lane;
        const vfloat strength =
            excess(pixel, witnesses->splits[slot], first, splat(witnesses->allowances[slot]));
        bits |= greater_bits(strength, load(pixel.family->limits + first)) << lane;
    }
    return bits & witnesses->holders[slot * pixel.family->holder_pitch + block];
}

/* The maximum of the first two, in the lanes whose reach is within the intercept. */
INLINE vfloat raise_within(vfloat worst, vfloat strength, vfloat reaches, vfloat intercept) {
#if defined(X86) && LANES == 16
    return _mm512_mask_max_ps(worst, _mm512_cmp_ps_mask(reaches, intercept, _CMP_LE_OQ), worst,
                              strength);
#else
    return maximum(worst, strength + keep(reaches > intercept, splat(-INFINITY)));
#endif
}

/* The split of one square that rejects the window most strongly, if any does. */
INLINE int strongest_objector(pixel_search pixel, window tried, int square) {
    const window_family *family = pixel.family;
    const float *reaches = family->reaches + tried.normal * pixel.split_count;
    const float *allowances =
        square == tried.square ? family->allowances : family->inner_allowances;
    /* The splits before a window are no smaller than it, so none lies inside. */
    const int start = square == tried.square ? tried.split & -LANES : family->square_starts[square];
    const int end = family->square_starts[square + 1];
    const vfloat limit = splat(family->limits[tried.split]), intercept = splat(tried.intercept);
    vfloat worst = limit;
    for (int first = start; first < end; first += LANES)
        worst = raise_within(worst, excess(pixel, tried.split, first, load(allowances + first)),
                             load(reaches + first), intercept);
    if (!greater_bits(worst, limit)) return NO_SPLIT;
    worst = greatest(worst);
    for (int first = start;; first += LANES) {
        const vfloat strength = excess(pixel, tried.split, first, load(allowances + first));
        const unsigned weaker =
            greater_bits(worst, strength) | greater_bits(load(reaches + first), intercept);
        if (weaker != (1 << LANES) - 1) return first + __builtin_ctz(~weaker);
    }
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
    const window_family *family = pixel.family;
    for (int block = 0; block < family->block_count; block++) {
        unsigned open = (1 << family->blocks[block].length) - 1;
        UNROLLED for (int slot = 0; slot < WITNESSES; slot++)
            open &= ~rejected_by(pixel, slot, block);
        for (; open; open &= open - 1) {
            const int index = family->blocks[block].first_window + __builtin_ctz(open);
            const window tried = family->windows[index];
            /* Small squares are quick to test, and their splits lie inside most other windows. */
            int square = 0, objector;
            while ((objector = strongest_objector(pixel, tried, square)) == NO_SPLIT &&
                   square < tried.square)
                square++;
            if (objector != NO_SPLIT) {
                const int slot = remember_witness(pixel, objector, square);
                open &= ~rejected_by(pixel, slot, block) | (open & -open);
            } else if (!any_remainder_rejects(pixel, index))
                return tried.split;
        }
    }
    return NO_SPLIT;
}

#endif
