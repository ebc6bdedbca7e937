/* The sliding DCT of ici_loops.c.

   Lanes hold neighbouring blocks, and a strip of them slides down the tile. Each row of the strip
   is transformed once on the way in and once on the way out, so a block costs only its columns. */
#ifndef DENOISE_ICI_BLOCKS_H
#define DENOISE_ICI_BLOCKS_H

#include "ici_cosines.h"

/* Transform the `height` rows of a strip into columns[frequency across][row]. */
INLINE void transform_rows(int side, const ici_blocks *blocks, const float *source, int height,
                           vfloat *restrict columns) {
    for (int row = 0; row < height; row++) {
        vfloat values[MAX_BLOCK_SIDE], spectrum[MAX_BLOCK_SIDE];
        for (int position = 0; position < side; position++)
            values[position] = load(source + row * blocks->stride + position);
        transform(side, blocks->basis, values, spectrum);
        for (int across = 0; across < side; across++)
            columns[across * height + row] = spectrum[across];
    }
}

/* Both filters leave the mean alone, write block[across][down] and return the noise left. */
INLINE vfloat threshold_block(int side, const ici_blocks *blocks, const vfloat *columns, int height,
                              vfloat *restrict block) {
    const float limit = blocks->threshold * blocks->threshold;
    vfloat left = {0};
    for (int across = 0; across < side; across++) {
        vfloat spectrum[MAX_BLOCK_SIDE], column_left = {0};
        transform(side, blocks->basis, columns + across * height, spectrum);
        for (int down = 0; down < side; down++) {
            const vfloat noise = splat(blocks->noise[across * side + down]);
            vint kept = spectrum[down] * spectrum[down] > limit * noise;
            if (down == 0 && across == 0) kept = ~(vint){0};
            block[across * side + down] = keep(kept, spectrum[down]);
            column_left += keep(kept, noise);
        }
        left += column_left;
    }
    return left;
}

INLINE vfloat wiener_block(int side, const ici_blocks *blocks, const vfloat *columns,
                           const vfloat *pilot_columns, int height, vfloat *restrict block) {
    vfloat left = {0};
    for (int across = 0; across < side; across++) {
        vfloat spectrum[MAX_BLOCK_SIDE], pilot[MAX_BLOCK_SIDE], column_left = {0};
        transform(side, blocks->basis, pilot_columns + across * height, pilot);
        transform(side, blocks->basis, columns + across * height, spectrum);
        for (int down = 0; down < side; down++) {
            const vfloat noise = splat(blocks->noise[across * side + down]);
            /* In this form a gain is 0 or well above the denormals, and never inf / inf. */
            vfloat gain = 1.0f - noise / (pilot[down] * pilot[down] + noise);
            if (down == 0 && across == 0) gain = splat(1.0f);
            block[across * side + down] = gain * spectrum[down];
            column_left += gain * gain * noise;
        }
        left += column_left;
    }
    return left;
}

/* Undo `transform_rows`, adding the strip at column `x` of the mosaic. */
INLINE void add_rows(int side, const ici_blocks *blocks, const ici_mosaic *mosaic, int x,
                     const vfloat *columns, const vfloat *row_weights, int height) {
    for (int row = 0; row < height; row++) {
        if (!lane_bits(row_weights[row] > 0)) continue;
        vfloat spectrum[MAX_BLOCK_SIDE], values[MAX_BLOCK_SIDE];
        for (int across = 0; across < side; across++)
            spectrum[across] = columns[across * height + row];
        invert(side, blocks->basis, spectrum, values);
        float *sums = mosaic->sums + row * blocks->stride + x;
        float *weights = mosaic->weights + row * blocks->stride + x;
        for (int position = 0; position < side; position++) {
            add_to(sums + position, mosaic->taper[position] * values[position]);
            add_to(weights + position, mosaic->taper[position] * row_weights[row]);
        }
    }
}

static int strip_is_used(const ici_blocks *blocks, const ici_mosaic *mosaic, int x) {
    for (int row = 0; row < blocks->rows; row++)
        if (lane_bits(load(mosaic->uses + row * blocks->width + x) > 0)) return 1;
    return 0;
}

INLINE void add_strip(int side, const ici_blocks *shared, const ici_mosaic *mosaic, int x) {
    /* No store can change a private copy of the basis, so it may stay in registers. */
    float basis[MAX_QUICK_SIDE * MAX_QUICK_SIDE];
    ici_blocks own = *shared, *const blocks = &own;
    if (IS_QUICK(side)) own.basis = memcpy(basis, own.basis, sizeof(float) * side * side);
    const int height = blocks->rows + side - 1;
    vfloat *columns = blocks->scratch, *pilot_columns = columns + side * height;
    vfloat *filtered = pilot_columns + side * height, *row_weights = filtered + side * height;
    vfloat *block = row_weights + height;
    memset(filtered, 0, sizeof(vfloat) * (side + 1) * height);
    transform_rows(side, blocks, blocks->samples + x, height, columns);
    if (mosaic->pilot) transform_rows(side, blocks, mosaic->pilot + x, height, pilot_columns);
    for (int row = 0; row < blocks->rows; row++) {
        const vfloat uses = load(mosaic->uses + row * blocks->width + x);
        if (!lane_bits(uses > 0)) continue;
        const vfloat left =
            mosaic->pilot
                ? wiener_block(side, blocks, columns + row, pilot_columns + row, height, block)
                : threshold_block(side, blocks, columns + row, height, block);
        const vfloat weight = uses / left;
        vfloat tapered[MAX_BLOCK_SIDE], values[MAX_BLOCK_SIDE];
        for (int down = 0; down < side; down++)
            row_weights[row + down] += tapered[down] = weight * mosaic->taper[down];
        for (int across = 0; across < side; across++) {
            invert(side, blocks->basis, block + across * side, values);
            for (int down = 0; down < side; down++)
                filtered[across * height + row + down] += tapered[down] * values[down];
        }
    }
    add_rows(side, blocks, mosaic, x, filtered, row_weights, height);
}

static void add_blocks(const ici_blocks *blocks, const ici_mosaic *mosaic) {
    for (int x = 0; x < blocks->width; x += LANES) {
        if (!strip_is_used(blocks, mosaic, x)) continue;
        /* The presets' sides are compiled as constants, which keeps a column in registers. */
        switch (blocks->side) {
        case 4: add_strip(4, blocks, mosaic, x); break;
        case 6: add_strip(6, blocks, mosaic, x); break;
        case 8: add_strip(8, blocks, mosaic, x); break;
        case 12: add_strip(12, blocks, mosaic, x); break;
        case 16: add_strip(16, blocks, mosaic, x); break;
        default: add_strip(blocks->side, blocks, mosaic, x);
        }
    }
}

static void probe_blocks(const ici_blocks *blocks, int down, int across, float *estimates,
                         float *variances) {
    const int side = blocks->side, height = blocks->rows + side - 1;
    vfloat *columns = blocks->scratch, *block = columns + side * height;
    for (int x = 0; x < blocks->width; x += LANES) {
        transform_rows(side, blocks, blocks->samples + x, height, columns);
        for (int row = 0; row < blocks->rows; row++) {
            threshold_block(side, blocks, columns + row, height, block);
            vfloat estimate = block[0] / (float)side, variance = splat(1.0f / (side * side));
            for (int first = 0; first < side; first++) {
                for (int second = first == 0; second < side; second++) {
                    const vfloat coefficient = block[first * side + second];
                    const float share =
                        blocks->basis[first * side + across] * blocks->basis[second * side + down];
                    estimate += share * coefficient;
                    variance += keep(coefficient != 0, splat(share * share));
                }
            }
            store(estimates + row * blocks->width + x, estimate);
            store(variances + row * blocks->width + x, variance);
        }
    }
}

#endif
