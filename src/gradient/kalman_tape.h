/* The long Kalman filter (filter/network_kalman.h, filter/late_kalman.h) over whole scenes, at its full length and with
 * one reference channel. It keeps every frame's state, so that kalman_backward.h can go back through it. That is tens
 * of megabytes, so it holds one scene at a time. */
#pragma once

#include "filter/kalman_terms.h"
#include "network_tape.h"

enum { KALMAN_FEATURES = KALMAN_BIN_FEATURES + KALMAN_MEAN_FEATURES + 2 * LATE_FEATURES };
enum { FACTORS = KALMAN_OUTPUTS + LATE_OUTPUTS };
enum { MIC_SCALE_LEVEL, REF_SCALE_LEVEL, RESCALE_LEVEL, ACTIVITY_LEVEL, KALMAN_LEVELS };
enum { FREQUENCY_OF_BIN, MEAN_WEIGHT, SHAPE_WEIGHT, IS_FULL_RATE, HAS_LATE_TAPS, BIN_FACTS };

typedef struct {
    const float *mic, *ref; /* [scene][frame][real, imaginary][bin] */
    const float *levels;    /* [scene][frame][KALMAN_LEVELS] */
    const float *facts;     /* [scene][BIN_FACTS][bin] */
    const float *weights;   /* the network's, then each tap's first variance, then each one's noise profile */
} KalmanBatch;

/* One vector of bins as a frame finds it. A Hermitian block of n taps is n * n vectors: real parts on and under the
 * diagonal, and the lower triangle's imaginary parts mirrored above it. */
typedef struct {
    Complex *h, *momentum;
    Vec *p, *error_power, *late_power;
} KalmanState;

/* What a frame works out for one vector of bins. */
typedef struct {
    Complex error, estimate, late_estimate, along_momentum;
    Vec early_power, inverse, factors[FACTORS], learns;
} KalmanFrame;

typedef struct {
    Arena arena;
    UnechoModelConfig config;
    int frames, scenes, bins, vecs, taps, state_vecs;
    size_t network_weights;
    NetworkTape network;
    KalmanBatch batch;
    int scene;
    Vec *states, *d_states;     /* [frame, and one more][vec], [vec] */
    KalmanFrame *worked_out;    /* [frame][vec] */
    Complex *refs;              /* [vec][newest first, then silence] */
    Complex *gains, *d_gains;   /* [vec][tap] */
    Complex *d_errors;          /* [vec] */
    float *shapes;              /* [frame, and one more][tap] */
    Vec *features, *d_features; /* [frame][feature][vec], [feature][vec] */
    Vec *outputs, *rows;        /* [LANES][vec], and scratch for what the network has by bin */
    Vec *d_powers, *d_by_tap;   /* [vec]; [first variance, noise profile, shape][tap] */
    bool *held;
} KalmanTape;

static void kalman_tape_init(KalmanTape *t) {
    Arena *arena = &t->arena;
    const int vecs = t->vecs = t->bins / WIDTH, taps = t->taps = t->config.taps;
    network_tape_init(&t->network, arena, KALMAN_FEATURES, t->config.units, t->config.layers, FACTORS, t->frames,
                      t->bins);
    t->network_weights = t->network.layers[t->network.layer_count - 1].bias_at + FACTORS;
    t->state_vecs = 2 * (taps + EARLY_TAPS) + 2 + EARLY_TAPS * EARLY_TAPS + (taps - EARLY_TAPS) * BLOCK_TAPS;
    TAKE(arena, t->states, (size_t)(t->frames + 1) * vecs * t->state_vecs);
    TAKE(arena, t->d_states, vecs * t->state_vecs);
    TAKE(arena, t->worked_out, t->frames * vecs);
    TAKE(arena, t->refs, vecs * (t->frames + taps));
    TAKE(arena, t->gains, vecs * taps), TAKE(arena, t->d_gains, vecs * taps);
    TAKE(arena, t->d_errors, vecs), TAKE(arena, t->d_powers, vecs);
    TAKE(arena, t->shapes, (t->frames + 1) * taps);
    TAKE(arena, t->features, (size_t)t->frames * KALMAN_FEATURES * vecs);
    TAKE(arena, t->d_features, padded(KALMAN_FEATURES) * vecs), TAKE(arena, t->rows, padded(KALMAN_FEATURES) * vecs);
    TAKE(arena, t->outputs, LANES * vecs);
    TAKE(arena, t->d_by_tap, 3 * taps);
    TAKE(arena, t->held, t->bins);
}

static inline KalmanState state_in(const KalmanTape *t, Vec *at) {
    Vec *powers = at + 2 * (t->taps + EARLY_TAPS);
    return (KalmanState){(Complex *)at, (Complex *)at + t->taps, powers + 2, powers, powers + 1};
}
static inline KalmanState state_at(const KalmanTape *t, int frame, int v) {
    return state_in(t, t->states + ((size_t)frame * t->vecs + v) * t->state_vecs);
}
static inline int block_at(int tap) { return tap ? EARLY_TAPS * EARLY_TAPS + (tap - EARLY_TAPS) * BLOCK_TAPS : 0; }
static inline Vec fact_of(const KalmanTape *t, int fact, int v) {
    return vec_load(t->batch.facts + (t->scene * BIN_FACTS + fact) * t->bins + v * WIDTH);
}
static inline size_t spectrum_at(const KalmanTape *t, int frame, int v) {
    return ((size_t)t->scene * t->frames + frame) * 2 * t->bins + v * WIDTH;
}
static inline Complex spectrum_of(const KalmanTape *t, const float *spectra, int frame, int v) {
    const float *at = spectra + spectrum_at(t, frame, v);
    return (Complex){vec_load(at), vec_load(at + t->bins)};
}
static inline const float *levels_of(const KalmanTape *t, int frame) {
    return t->batch.levels + ((size_t)t->scene * t->frames + frame) * KALMAN_LEVELS;
}
static inline float rescale_of(const KalmanTape *t, int frame) {
    return minimum(levels_of(t, frame)[RESCALE_LEVEL], t->config.max_rescale);
}
static inline const Complex *refs_of(const KalmanTape *t, int frame, int v) {
    return t->refs + v * (t->frames + t->taps) + t->frames - 1 - frame;
}
static inline const float *noise_profile_of(const KalmanTape *t) {
    return t->batch.weights + t->network_weights + t->taps;
}
static inline View features_of(const KalmanTape *t, int frame) {
    return (View){floats(t->features + (size_t)frame * KALMAN_FEATURES * t->vecs), 1, t->bins};
}

/* y = P x */
static ALWAYS_INLINE void block_times(const Vec *p, const Complex *x, Complex *y, const int n) {
    UNROLLED for (int row = 0; row < n; row++) {
        Complex sum = weighted(x[row], p[row * n + row]);
        UNROLLED for (int k = 0; k < n; k++) {
            if (k < row) sum = add_product(sum, (Complex){p[row * n + k], p[k * n + row]}, x[k]);
            if (k > row) sum = add_product(sum, (Complex){p[k * n + row], -p[row * n + k]}, x[k]);
        }
        y[row] = sum;
    }
}

/* to = from + factor a b^H, of which the lower triangle is kept. */
static ALWAYS_INLINE void block_add(Vec *to, const Vec *from, Vec factor, const Complex *a, const Complex *b,
                                    const int n) {
    UNROLLED for (int row = 0; row < n; row++) {
        const Complex x = weighted(a[row], factor);
        UNROLLED for (int k = 0; k <= row; k++) {
            const Complex term = times_conjugate(x, b[k]);
            if (k < row) to[k * n + row] = from[k * n + row] + term.im;
            to[row * n + k] = from[row * n + k] + term.re;
        }
    }
}

static ALWAYS_INLINE Vec block_trace(const Vec *p, const int n) {
    Vec trace = {0};
    UNROLLED for (int k = 0; k < n; k++) trace += p[k * n + k];
    return trace;
}

/* g = P u*. Returns u^T g. */
static ALWAYS_INLINE Vec block_gain(const Vec *p, const Complex *ref, float scale, Complex *g, const int n) {
    Complex w[EARLY_TAPS];
    Vec along = {0};
    UNROLLED for (int k = 0; k < n; k++) w[k] = scaled(conjugate(ref[k]), scale);
    block_times(p, w, g, n);
    UNROLLED for (int k = 0; k < n; k++) along += times_conjugate(g[k], w[k]).re;
    return along;
}

/* Returns the early taps' predicted power, and gives the late taps'. */
static Vec find_gains(KalmanTape *t, int frame, int v, Vec *late_power) {
    const Vec *p = state_at(t, frame, v).p;
    const Complex *ref = refs_of(t, frame, v);
    const float scale = levels_of(t, frame)[REF_SCALE_LEVEL];
    Complex *g = t->gains + v * t->taps;
    Vec sum = {0};
    for (int tap = EARLY_TAPS; tap < t->taps; tap += BLOCK_TAPS)
        sum += block_gain(p + block_at(tap), ref + tap, scale, g + tap, BLOCK_TAPS);
    *late_power = vec_max(sum, vec_of(0));
    return vec_max(block_gain(p, ref, scale, g, EARLY_TAPS), vec_of(0));
}

static inline Complex sum_of_products(const Complex *a, const Complex *b, int count) {
    Complex sum = complex_of(0, 0);
    for (int n = 0; n < count; n++) sum = add_product(sum, a[n], b[n]);
    return sum;
}

static inline Vec early_power_of(const Complex *x, float scale) {
    Vec sum = {0};
    for (int n = 0; n < EARLY_TAPS; n++) sum += power(scaled(x[n], scale));
    return sum;
}

static void observe(KalmanTape *t, int frame, int v) {
    const KalmanState now = state_at(t, frame, v);
    const float *levels = levels_of(t, frame), ref_scale = levels[REF_SCALE_LEVEL], rescale = rescale_of(t, frame);
    const Complex *ref = refs_of(t, frame, v),
                  mic = scaled(spectrum_of(t, t->batch.mic, frame, v), levels[MIC_SCALE_LEVEL]);
    KalmanFrame *f = t->worked_out + frame * t->vecs + v;
    f->late_estimate =
        scaled(sum_of_products(now.h + EARLY_TAPS, ref + EARLY_TAPS, t->taps - EARLY_TAPS), rescale * ref_scale);
    f->estimate = plus(f->late_estimate, scaled(sum_of_products(now.h, ref, EARLY_TAPS), rescale * ref_scale));
    f->error = minus(mic, f->estimate);
    f->along_momentum = scaled(sum_of_products(now.momentum, ref, EARLY_TAPS), ref_scale);
    f->learns =
        fact_of(t, HAS_LATE_TAPS, v) * (frame % t->config.every_frames ? fact_of(t, IS_FULL_RATE, v) : vec_of(1));
    Vec late_power;
    f->early_power = find_gains(t, frame, v, &late_power);
    *state_at(t, frame + 1, v).late_power = vec_where(f->learns > 0.0f, late_power, *now.late_power);

    const int vecs = t->vecs;
    Vec *features = (Vec *)features_of(t, frame).values + v;
    features[FREQUENCY * vecs] = fact_of(t, FREQUENCY_OF_BIN, v);
    features[FILTER_POWER * vecs] = level_of(early_power_of(now.h, rescale));
    features[NEWEST_REF * vecs] = level_of(power(scaled(ref[0], ref_scale)));
    features[ALL_REF * vecs] = level_of(early_power_of(ref, ref_scale) * (1.0f / EARLY_TAPS));
    features[MIC_POWER * vecs] = level_of(power(mic));
    features[ERROR_POWER * vecs] = level_of(power(f->error));
    features[ESTIMATE_POWER * vecs] = level_of(power(f->estimate));
    features[PREDICTED_POWER * vecs] = level_of(f->early_power + *now.late_power);
    features[ERROR_ALONG_ESTIMATE * vecs] = cosine(f->error, f->estimate);
    features[ERROR_ALONG_MOMENTUM * vecs] = cosine(f->error, f->along_momentum);
    features[LATE_ESTIMATE_POWER * vecs] = level_of(power(f->late_estimate));
    features[LATE_PREDICTED_POWER * vecs] = level_of(*now.late_power);
    features[ERROR_ALONG_LATE_ESTIMATE * vecs] = cosine(f->error, f->late_estimate);
}

/* The feature of which the `n`th mean is taken. That mean is `mean_row(n)`. */
static inline int meant_row(int n) {
    return n < KALMAN_MEAN_FEATURES ? MIC_POWER + n : LATE_ESTIMATE_POWER + n - KALMAN_MEAN_FEATURES;
}
static inline int mean_row(int n) {
    return meant_row(n) + (n < KALMAN_MEAN_FEATURES ? KALMAN_MEAN_FEATURES : LATE_FEATURES);
}

static void steer(KalmanTape *t, int frame) {
    const int vecs = t->vecs;
    Vec *features = (Vec *)features_of(t, frame).values;
    for (int n = 0; n < KALMAN_MEAN_FEATURES + LATE_FEATURES; n++) {
        Vec sum = {0};
        for (int v = 0; v < vecs; v++) sum += features[meant_row(n) * vecs + v] * fact_of(t, MEAN_WEIGHT, v);
        for (int v = 0; v < vecs; v++) features[mean_row(n) * vecs + v] = vec_of(vec_sum(sum));
    }
    network_tape_forward(&t->network, frame, features_of(t, frame), frame % t->config.every_frames ? t->held : NULL,
                         floats(t->rows));
    transpose(t->rows, PARTS, t->outputs, vecs, t->bins, LANES);
    for (int v = 0; v < vecs; v++)
        for (int n = 0; n < FACTORS; n++)
            t->worked_out[frame * vecs + v].factors[n] = kalman_factor(n, t->outputs[n * vecs + v]);
}

/* How one block learns. `learns` is 1, or 0 where late taps skip the frame. */
typedef struct {
    Vec learns, tap_noise, floor_noise, shape_noise, kept;
    Vec headroom, cap; /* factors on the late taps' process noise, and on the early taps' whole P */
} BlockStep;

static ALWAYS_INLINE BlockStep block_step(const KalmanFrame *f, float active, Vec trace, const int n) {
    const Vec *factors = f->factors, share = active * f->learns, one = vec_of(1);
    if (n == EARLY_TAPS)
        return (BlockStep){one,
                           active * factors[TAP_NOISE],
                           active * factors[FLOOR_NOISE],
                           active * factors[SHAPE_NOISE],
                           1.0f - active * factors[SHRINK],
                           one,
                           MAX_TRACE / vec_max(trace, vec_of(MAX_TRACE))};
    return (BlockStep){f->learns,
                       share * factors[LATE_TAP_NOISE],
                       share * factors[LATE_FLOOR_NOISE],
                       share * factors[SHAPE_NOISE],
                       1.0f - share * factors[SHRINK],
                       vec_max(1.0f - trace * (1 / MAX_BLOCK_TRACE), vec_of(0)),
                       one};
}

static ALWAYS_INLINE void correct_block(KalmanTape *t, int frame, int v, int tap, const int n) {
    const KalmanState now = state_at(t, frame, v), next = state_at(t, frame + 1, v);
    const KalmanFrame *f = t->worked_out + frame * t->vecs + v;
    const float active = levels_of(t, frame)[ACTIVITY_LEVEL], rescale = rescale_of(t, frame);
    const float *profile = noise_profile_of(t) + tap, *shape = t->shapes + frame * t->taps + tap;
    const Vec trace = block_trace(now.p + block_at(tap), n);
    const BlockStep s = block_step(f, active, trace, n);
    const Complex *g = t->gains + v * t->taps + tap, innovation = weighted(f->error, f->inverse * s.learns);
    Vec *p = next.p + block_at(tap);
    Complex h[EARLY_TAPS];
    block_add(p, now.p + block_at(tap), -DOWNDATE * f->inverse * s.learns, g, g, n);
    UNROLLED for (int k = 0; k < n; k++) {
        const Complex step = times(g[k], innovation);
        h[k] = scaled(now.h[tap + k], rescale);
        const Vec noise = s.tap_noise * power(h[k]) + s.floor_noise * profile[k] + s.shape_noise * shape[k];
        p[k * n + k] += s.headroom * noise + active * ROUNDING * s.learns * trace;
        next.h[tap + k] = weighted(plus(h[k], step), s.kept);
        if (n == EARLY_TAPS) next.momentum[k] = plus(scaled(now.momentum[k], MOMENTUM_SMOOTHING), step);
    }
    if (n != EARLY_TAPS) return;
    block_add(p, p, active * f->factors[GAIN_NOISE], h, h, n);
    for (int k = 0; k < n * n; k++) p[k] *= s.cap;
}

static void correct(KalmanTape *t, int frame, int v) {
    const KalmanState now = state_at(t, frame, v), next = state_at(t, frame + 1, v);
    KalmanFrame *f = t->worked_out + frame * t->vecs + v;
    const Vec ref_power = early_power_of(refs_of(t, frame, v), levels_of(t, frame)[REF_SCALE_LEVEL]);
    *next.error_power = vec_smoothed(*now.error_power, power(f->error), t->config.error_smoothing);
    f->inverse = 1.0f / (f->early_power + *next.late_power + t->config.regularisation +
                         ROUNDING * block_trace(now.p, EARLY_TAPS) * ref_power +
                         *next.error_power * f->factors[OBSERVATION_NOISE]);
    correct_block(t, frame, v, 0, EARLY_TAPS);
    for (int tap = EARLY_TAPS; tap < t->taps; tap += BLOCK_TAPS) correct_block(t, frame, v, tap, BLOCK_TAPS);
}

static void measure_shape(KalmanTape *t, int frame) {
    float *shape = t->shapes + (frame + 1) * t->taps;
    COPY(shape, shape - t->taps, t->taps);
    for (int tap = 0; tap < t->taps && frame % t->config.every_frames == 0; tap++) {
        Vec sum = {0};
        for (int v = 0; v < t->vecs; v++) sum += fact_of(t, SHAPE_WEIGHT, v) * power(state_at(t, frame + 1, v).h[tap]);
        shape[tap] = vec_sum(sum);
    }
}

/* The diagonal entry of P for a tap. */
static inline int variance_at(int tap) {
    const int n = tap < EARLY_TAPS ? EARLY_TAPS : BLOCK_TAPS;
    return block_at(tap / n * n) + tap % n * (n + 1);
}

static void run_scene(KalmanTape *t, int scene) {
    t->scene = scene;
    for (int bin = 0; bin < t->bins; bin++)
        t->held[bin] = !t->batch.facts[(scene * BIN_FACTS + IS_FULL_RATE) * t->bins + bin];
    for (int v = 0; v < t->vecs; v++) {
        for (int frame = 0; frame < t->frames; frame++)
            *(Complex *)refs_of(t, frame, v) = spectrum_of(t, t->batch.ref, frame, v);
        for (int tap = 0; tap < t->taps; tap++)
            state_at(t, 0, v).p[variance_at(tap)] = vec_of(t->batch.weights[t->network_weights + tap]);
    }
    for (int frame = 0; frame < t->frames; frame++) {
        for (int v = 0; v < t->vecs; v++) observe(t, frame, v);
        steer(t, frame);
        for (int v = 0; v < t->vecs; v++) correct(t, frame, v);
        measure_shape(t, frame);
    }
}

static void load_weights(KalmanTape *t) {
    for (int n = 0; n < t->network.layer_count; n++) layer_load(t->network.layers + n, t->batch.weights);
}

/* `estimates` are laid out as the mic, and on its scale. */
static void kalman_tape_forward(KalmanTape *t, float *estimates) {
    load_weights(t);
    for (int scene = 0; scene < t->scenes; scene++) {
        run_scene(t, scene);
        for (int frame = 0; frame < t->frames; frame++)
            for (int v = 0; v < t->vecs; v++) {
                const Complex x =
                    scaled(t->worked_out[frame * t->vecs + v].estimate, 1 / levels_of(t, frame)[MIC_SCALE_LEVEL]);
                float *to = estimates + spectrum_at(t, frame, v);
                vec_store(to, x.re), vec_store(to + t->bins, x.im);
            }
    }
}
