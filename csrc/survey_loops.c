/* Each lane holds one block, so that nothing is shuffled after the blocks are gathered. */
#include "survey_loops.h"

#include "vector.h"

typedef vfloat block[SURVEY_AREA];

/* Returns the mean, which is taken out so that a bright block keeps the precision of its noise. */
static vfloat gather(const survey_layout *layout, const float *first, int count, block pixels) {
    vfloat sum = {0};
    if (count < LANES) memset(pixels, 0, sizeof(block));
    for (int y = 0; y < SURVEY_SIDE; y++)
        for (int lane = 0; lane < count; lane++) {
            const float *row = first + y * layout->row_stride + lane * layout->step;
            UNROLLED for (int x = 0; x < SURVEY_SIDE; x++)
                ((float *)pixels)[(y * SURVEY_SIDE + x) * LANES + lane] = row[x];
        }
    const vfloat corner = pixels[0];
    for (int at = 0; at < SURVEY_AREA; at++) sum += pixels[at] -= corner;
    sum /= (float)SURVEY_AREA;
    for (int at = 0; at < SURVEY_AREA; at++) pixels[at] -= sum;
    return corner + sum;
}

static void transform_and_transpose(const float *cosines, const block source, block target) {
    for (int row = 0; row < SURVEY_SIDE; row++)
        for (int frequency = 0; frequency < SURVEY_SIDE; frequency++) {
            vfloat sum = {0};
            for (int x = 0; x < SURVEY_SIDE; x++)
                sum += cosines[frequency * SURVEY_SIDE + x] * source[row * SURVEY_SIDE + x];
            target[frequency * SURVEY_SIDE + row] = sum;
        }
}

INLINE void add_step(vfloat step, vfloat *moments) {
    moments[STEP_SQUARES] += step * step;
    moments[STEP_FOURTHS] += step * step * step * step;
    moments[REPEATS] += keep(step == 0.0f, splat(1));
}

static void add_moments(const block pixels, const block next_channel, vfloat *moments) {
    for (int at = 0; at < SURVEY_AREA; at++) {
        moments[ENERGY] += pixels[at] * pixels[at];
        moments[THIRD] += pixels[at] * pixels[at] * pixels[at];
        moments[CROSS] += pixels[at] * next_channel[at];
        if (at % SURVEY_SIDE) add_step(pixels[at] - pixels[at - 1], moments);
        if (at >= SURVEY_SIDE) add_step(pixels[at] - pixels[at - SURVEY_SIDE], moments);
    }
}

static vfloat weighted_sum(const float *weights, const block values) {
    vfloat sums[4] = {{0}};
    for (int at = 0; at < SURVEY_AREA; at += 4)
        for (int part = 0; part < 4; part++) sums[part] += weights[at + part] * values[at + part];
    return sums[0] + sums[1] + sums[2] + sums[3];
}

INLINE void store_some(float *target, vfloat values, int count) {
    if (count == LANES) store(target, values);
    else memcpy(target, &values, count * sizeof(float));
}

static void describe_lanes(const survey_layout *layout, const float *first, int count,
                           float *result) {
    block pixels[SURVEY_CHANNELS], half, energies;
    vfloat means[SURVEY_CHANNELS];
    for (int channel = 0; channel < layout->channels; channel++)
        means[channel] =
            gather(layout, first + channel * layout->channel_stride, count, pixels[channel]);
    for (int channel = 0; channel < layout->channels; channel++) {
        vfloat moments[MOMENTS] = {means[channel]};
        add_moments(pixels[channel], pixels[(channel + 1) % layout->channels], moments);
        transform_and_transpose(layout->cosines, pixels[channel], half);
        transform_and_transpose(layout->cosines, half, energies);
        for (int at = 0; at < SURVEY_AREA; at++) {
            energies[at] *= energies[at];
            moments[FINE_SQUARES] += layout->fine_weights[at] * energies[at] * energies[at];
        }
        for (int index = 0; index < MOMENTS; index++, result += layout->statistic_stride)
            store_some(result, moments[index], count);
        for (int band = 0; band < layout->bands; band++, result += layout->statistic_stride)
            store_some(result, weighted_sum(layout->band_weights + band * SURVEY_AREA, energies),
                       count);
    }
}

static void describe(const survey_layout *layout, const float *first, int count, float *result) {
    for (int done = 0; done < count; done += LANES)
        describe_lanes(layout, first + done * layout->step,
                       count - done < LANES ? count - done : LANES, result + done);
}

static void multiply(const float *left, const float *right, float *result, int rows, int inner,
                     int columns) {
    for (ptrdiff_t row = 0; row < rows; row += 4)
        for (int column = 0; column < columns; column += LANES) {
            vfloat sums[4] = {{0}};
            for (int at = 0; at < inner; at++) {
                const vfloat factors = load(right + at * columns + column);
                for (int part = 0; part < 4; part++)
                    sums[part] += left[(row + part) * inner + at] * factors;
            }
            for (int part = 0; part < 4; part++)
                store(result + (row + part) * columns + column, sums[part]);
        }
}

DEFINE_LOOPS(survey_loops) = {describe, multiply};
