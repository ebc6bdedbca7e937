#include "warp_loops.h"

#include "vector.h"

/* As much of a row of eight as a register holds. */
#define SIDE_LANES (LANES < 8 ? LANES : 8)
typedef float vside __attribute__((vector_size(SIDE_LANES * 4), aligned(4)));

enum { BEFORE = WARP_TAPS / 2 - 1, PARTS = WARP_TAPS / SIDE_LANES };
typedef float vfour __attribute__((vector_size(16), aligned(4)));

INLINE ptrdiff_t clamp(ptrdiff_t index, ptrdiff_t length) {
    return index < 0 ? 0 : index < length ? index : length - 1;
}

INLINE float weigh_square(const float *corner, ptrdiff_t width, const float *down,
                          const float *across) {
    vfour total = {0};
    UNROLLED for (int part = 0; part < PARTS; part++) {
        vside sum = {0};
        UNROLLED for (int row = 0; row < WARP_TAPS; row++)
            sum += down[row] * *(const vside *)(corner + row * width + part * SIDE_LANES);
        sum *= *(const vside *)(across + part * SIDE_LANES);
        UNROLLED for (int lane = 0; lane < SIDE_LANES; lane += 4)
            total += (vfour){sum[lane], sum[lane + 1], sum[lane + 2], sum[lane + 3]};
    }
    return (total[0] + total[2]) + (total[1] + total[3]);
}

INLINE const float *taps_at(const warp_source *source, int position) {
    return source->taps + (position & (WARP_PHASES - 1)) * WARP_TAPS;
}

INLINE int first_tap(int position) { return (int)((unsigned)position / WARP_PHASES) - 1 - BEFORE; }

/* The outermost samples go on beyond the plane. Not inlined, to keep the usual loop tight. */
static __attribute__((noinline)) float weigh_at_border(const warp_source *source,
                                                       const float *plane, int y, int x) {
    if (y < 0) return NAN;
    float square[WARP_TAPS * WARP_TAPS];
    for (int row = 0; row < WARP_TAPS; row++) {
        const float *line = plane + clamp(first_tap(y) + row, source->height) * source->width;
        for (int column = 0; column < WARP_TAPS; column++)
            square[row * WARP_TAPS + column] = line[clamp(first_tap(x) + column, source->width)];
    }
    return weigh_square(square, WARP_TAPS, taps_at(source, y), taps_at(source, x));
}

static void resample_one(const warp_source *source, float y, float x, float *target,
                         ptrdiff_t stride) {
    const ptrdiff_t height = source->height, width = source->width;
    const int inside = y >= -0.5f && y <= height - 0.5f && x >= -0.5f && x <= width - 0.5f;
    /* In phases, from one sample before the first, so that only those outside are negative. */
    const int row = (int)(inside ? (y + 1) * WARP_PHASES + 0.5f : -1);
    const int column = (int)(inside ? (x + 1) * WARP_PHASES + 0.5f : -1);
    const ptrdiff_t top = first_tap(row), left = first_tap(column);
    const int clear =
        inside && top >= 0 && left >= 0 && top + WARP_TAPS <= height && left + WARP_TAPS <= width;
    for (ptrdiff_t channel = 0; channel < source->channels; channel++) {
        const float *plane = source->samples + channel * height * width;
        target[channel * stride] = clear ? weigh_square(plane + top * width + left, width,
                                                        taps_at(source, row), taps_at(source, column))
                                         : weigh_at_border(source, plane, row, column);
    }
}

INLINE void taps_from(const float *terms, vfloat fraction, vfloat *taps) {
    UNROLLED for (int tap = 0; tap < WARP_TAPS; tap++) {
        taps[tap] = splat(terms[tap * WARP_TERMS]);
        UNROLLED for (int term = 1; term < WARP_TERMS; term++)
            taps[tap] = taps[tap] * fraction + terms[tap * WARP_TERMS + term];
    }
}

/* Under a slight turn, neighbours in the result are neighbours in the source too, and so one load
   serves a whole vector of them. Returns 0, having done nothing, if these are not like that. */
static int resample_vector(const warp_source *source, vfloat y, vfloat x, float *target,
                           ptrdiff_t stride) {
    const ptrdiff_t height = source->height, width = source->width;
    const vfloat start = x - lane_numbers();
    const vint near = (absolute(y - y[0]) < 0.9f) & (absolute(start - start[0]) < 0.9f);
    const vint within = (y >= (float)BEFORE) & (y < (float)(height - BEFORE - 1)) &
                        (start >= (float)BEFORE) & (start < (float)(width - BEFORE - LANES));
    const unsigned all = (1u << LANES) - 1;
    if (lane_bits(near & within) != all) return 0;
    const vint rows = __builtin_convertvector(y, vint);
    const vint columns = __builtin_convertvector(start, vint);
    vfloat down[WARP_TAPS], across[WARP_TAPS];
    taps_from(source->terms, y - __builtin_convertvector(rows, vfloat), down);
    taps_from(source->terms, start - __builtin_convertvector(columns, vfloat), across);
    /* Usually one round. Lanes that have crossed into another row or column get their own. */
    for (unsigned waiting = all; waiting;) {
        const int lane = __builtin_ctz(waiting);
        const vint same = (rows == rows[lane]) & (columns == columns[lane]);
        const float *corner = source->samples + (rows[lane] - BEFORE) * width + columns[lane] - BEFORE;
        for (ptrdiff_t channel = 0; channel < source->channels; channel++) {
            const float *line = corner + channel * height * width;
            vfloat sum = {0};
            for (int row = 0; row < WARP_TAPS; row++, line += width) {
                vfloat along = {0};
                UNROLLED for (int tap = 0; tap < WARP_TAPS; tap++)
                    along += across[tap] * load(line + tap);
                sum += down[row] * along;
            }
            float *results = target + channel * stride;
            store(results, waiting == all ? sum : choose(same, sum, load(results)));
        }
        waiting &= ~lane_bits(same);
    }
    return 1;
}

static void resample(const warp_source *source, const float *ys, const float *xs, float *target,
                     ptrdiff_t stride, ptrdiff_t count) {
    for (ptrdiff_t start = 0; start < count; start += LANES) {
        if (start + LANES <= count &&
            resample_vector(source, load(ys + start), load(xs + start), target + start, stride))
            continue;
        for (ptrdiff_t at = start; at < start + LANES && at < count; at++)
            resample_one(source, ys[at], xs[at], target + at, stride);
    }
}

/* Linear interpolation between nodes, along a row that lies `fraction` of the way to the next. */
static void spread_nodes(const float *above, const float *below, float fraction,
                         float *restrict positions, ptrdiff_t nodes) {
    float left = above[0] + fraction * (below[0] - above[0]);
    for (ptrdiff_t node = 1; node < nodes; node++, positions += WARP_STEP) {
        const float right = above[node] + fraction * (below[node] - above[node]);
        UNROLLED for (int step = 0; step < WARP_STEP; step++)
            positions[step] = left + (right - left) * (step / (float)WARP_STEP);
        left = right;
    }
}

INLINE vfloat slope(const float *first, const float *second, ptrdiff_t step) {
    const vfloat rise = load(first + step) - load(first - step);
    return 0.25f * (rise + load(second + step) - load(second - step));
}

static void add_moments(const float *first, const float *second, float *sums, ptrdiff_t width) {
    const ptrdiff_t stride = width + MAX_LANES;
    for (ptrdiff_t at = 1; at < width - 1; at += LANES) {
        const vfloat down = slope(first + at, second + at, width);
        const vfloat across = slope(first + at, second + at, 1);
        const vfloat one = load(first + at), other = load(second + at), difference = one - other;
        const vfloat products[WARP_MOMENTS] = {
            down * down,         down * across,           across * across, down * difference,
            across * difference, difference * difference, one * other,
        };
        UNROLLED for (int moment = 0; moment < WARP_MOMENTS; moment++)
            add_to(sums + moment * stride + at, products[moment]);
    }
}

DEFINE_LOOPS(warp_loops) = {spread_nodes, resample, add_moments};
