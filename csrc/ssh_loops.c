#include "ssh_loops.h"

#include "vector.h"

/* A lone photon has no finite fit, so the number and length of Newton's steps are bounded. */
#define NEWTON_STEPS 10
#define LONGEST_STEP 0.75f
#define CLOSE_ENOUGH 1e-3f

/* The data enter the likelihood only through these weighted means. */
typedef struct {
    vfloat mean, first, second;
} moments;

/* The weighted means of exp(t) - 1 - t, and of (exp(t) - 1) times the features and their products.
   Leaving out the 1 keeps the precision that bright, nearly flat windows need. */
typedef struct {
    vfloat excess, first, second, first_squared, product, second_squared;
} expectations;

INLINE moments moments_of(const ssh_model *model, const float *samples) {
    /* Measured from the centre's value, a constant window is exactly flat. */
    const vfloat centre = load(samples + SSH_TAPS / 2 * SSH_BATCH);
    moments sums = {{0}, {0}, {0}};
    for (int tap = 0; tap < SSH_TAPS; tap++) {
        const vfloat weighted = model->weights[tap] * (load(samples + tap * SSH_BATCH) - centre);
        sums.mean += weighted;
        sums.first += model->first[tap] * weighted;
        sums.second += model->second[tap] * weighted;
    }
    sums.mean += centre;
    return sums;
}

static void fit_gaussian(const ssh_model *model, const float *samples, ssh_fits *fits) {
    for (int window = 0; window < SSH_BATCH; window += LANES) {
        const moments data = moments_of(model, samples + window);
        store(fits->base + window, data.mean);
        store(fits->first + window, data.first);
        store(fits->second + window, data.second);
        store(fits->gain + window, 0.5f * (data.first * data.first + data.second * data.second));
    }
}

/* exp(x) - 1 for |x| < 80, accurate near 0 too. */
INLINE vfloat exp_minus_one(vfloat x) {
    typedef uint32_t vbits __attribute__((vector_size(LANES * 4)));
    const vfloat rounder = splat(12582912.0f); /* 1.5 * 2^23: its last bits count whole numbers */
    const vfloat shifted = rounder + x * LOG2_E;
    const vfloat rest = x - (shifted - rounder) * 0.69314718f;
    const vfloat series = 0.5f + rest * (0.16666577f + rest * (0.04183380f + rest * 0.00836315f));
    const vfloat power = (vfloat)((vbits)splat(1.0f) + ((vbits)shifted << 23));
    return power * (rest + rest * rest * series) + (power - 1.0f);
}

INLINE expectations expect(const ssh_model *model, vfloat first, vfloat second) {
    expectations sums = {{0}, {0}, {0}, {0}, {0}, {0}};
    for (int tap = 0; tap < SSH_TAPS; tap++) {
        const vfloat exponent = first * model->first[tap] + second * model->second[tap];
        const vfloat growth = exp_minus_one(exponent), weighted = model->weights[tap] * growth;
        const vfloat by_first = weighted * model->first[tap];
        const vfloat by_second = weighted * model->second[tap];
        sums.excess += model->weights[tap] * (growth - exponent);
        sums.first += by_first;
        sums.second += by_second;
        sums.first_squared += by_first * model->first[tap];
        sums.product += by_first * model->second[tap];
        sums.second_squared += by_second * model->second[tap];
    }
    return sums;
}

/* Move (first, second) towards the fit whose features have the means wanted. A lane that has
   arrived stays put, so no window depends on its batch. Returns whether any lane moved. */
INLINE int newton_step(const expectations *now, vfloat wanted_first, vfloat wanted_second,
                       vfloat *first, vfloat *second) {
    const vfloat scale = 1.0f / (1.0f + now->excess);
    const vfloat mean_first = now->first * scale, mean_second = now->second * scale;
    /* The covariance of the features, kept invertible. */
    const vfloat ridge = splat(1e-3f);
    const vfloat top = (1.0f + now->first_squared) * scale - mean_first * mean_first + ridge;
    const vfloat bottom = (1.0f + now->second_squared) * scale - mean_second * mean_second + ridge;
    const vfloat corner = now->product * scale - mean_first * mean_second;
    const vfloat miss_first = wanted_first - mean_first, miss_second = wanted_second - mean_second;
    const vfloat determinant = top * bottom - corner * corner;
    const vfloat step_first = (bottom * miss_first - corner * miss_second) / determinant;
    const vfloat step_second = (top * miss_second - corner * miss_first) / determinant;
    const vfloat length = absolute(step_first) + absolute(step_second);
    const vint moving = length > CLOSE_ENOUGH * (absolute(*first) + absolute(*second));
    const vfloat damping = LONGEST_STEP / maximum(length, splat(LONGEST_STEP));
    *first += keep(moving, damping * step_first);
    *second += keep(moving, damping * step_second);
    return lane_bits(moving) != 0;
}

static void fit_counts(const ssh_model *model, const float *samples, ssh_fits *fits) {
    for (int window = 0; window < SSH_BATCH; window += LANES) {
        const moments data = moments_of(model, samples + window);
        const vfloat total = maximum(data.mean, splat(1e-20f));
        const vfloat wanted_first = data.first / total, wanted_second = data.second / total;
        vfloat first = {0}, second = {0};
        expectations now = {{0}, {0}, {0}, {0}, {0}, {0}};
        for (int step = 0; step < NEWTON_STEPS; step++) {
            if (!newton_step(&now, wanted_first, wanted_second, &first, &second)) break;
            now = expect(model, first, second);
        }
        vfloat gain = first * wanted_first + second * wanted_second;
        for (int lane = 0; lane < LANES; lane++) gain[lane] -= log1pf(now.excess[lane]);
        store(fits->base + window, data.mean / (1.0f + now.excess));
        store(fits->first + window, first);
        store(fits->second + window, second);
        store(fits->gain + window, data.mean * gain);
    }
}

DEFINE_LOOPS(ssh_loops) = {fit_gaussian, fit_counts};
