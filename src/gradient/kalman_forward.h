/* The long Kalman filter (filter/network_kalman.h, filter/late_kalman.h) over whole scenes, at its full length and with
 * one reference channel. It keeps every frame's state, so that kalman_backward.h can go back through it. That is tens
 * of megabytes, so it holds one scene at a time. */
#pragma once

#include "filter/filter.h"
#include "filter/kalman_terms.h"
#include "network_activations.h"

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
    NetworkActivations network;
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
} KalmanActivations;

static void kalman_activations_init(KalmanActivations *saved) {
    Arena *arena = &saved->arena;
    const int vecs = saved->vecs = saved->bins / WIDTH, taps = saved->taps = saved->config.taps;
    network_activations_init(&saved->network, arena, KALMAN_FEATURES, saved->config.units, saved->config.layers,
                             FACTORS, saved->frames, saved->bins);
    saved->network_weights = saved->network.layers[saved->network.layer_count - 1].bias_at + FACTORS;
    saved->state_vecs = 2 * (taps + EARLY_TAPS) + 2 + EARLY_TAPS * EARLY_TAPS + (taps - EARLY_TAPS) * BLOCK_TAPS;
    TAKE(arena, saved->states, (size_t)(saved->frames + 1) * vecs * saved->state_vecs);
    TAKE(arena, saved->d_states, vecs * saved->state_vecs);
    TAKE(arena, saved->worked_out, saved->frames * vecs);
    TAKE(arena, saved->refs, vecs * (saved->frames + taps));
    TAKE(arena, saved->gains, vecs * taps), TAKE(arena, saved->d_gains, vecs * taps);
    TAKE(arena, saved->d_errors, vecs), TAKE(arena, saved->d_powers, vecs);
    TAKE(arena, saved->shapes, (saved->frames + 1) * taps);
    TAKE(arena, saved->features, (size_t)saved->frames * KALMAN_FEATURES * vecs);
    TAKE(arena, saved->d_features, padded(KALMAN_FEATURES) * vecs),
        TAKE(arena, saved->rows, padded(KALMAN_FEATURES) * vecs);
    TAKE(arena, saved->outputs, LANES * vecs);
    TAKE(arena, saved->d_by_tap, 3 * taps);
    TAKE(arena, saved->held, saved->bins);
}

static inline KalmanState state_in(const KalmanActivations *saved, Vec *at) {
    Vec *powers = at + 2 * (saved->taps + EARLY_TAPS);
    return (KalmanState){(Complex *)at, (Complex *)at + saved->taps, powers + 2, powers, powers + 1};
}
static inline KalmanState state_at(const KalmanActivations *saved, int frame, int v) {
    return state_in(saved, saved->states + ((size_t)frame * saved->vecs + v) * saved->state_vecs);
}
static inline int block_at(int tap) { return tap ? EARLY_TAPS * EARLY_TAPS + (tap - EARLY_TAPS) * BLOCK_TAPS : 0; }
static inline Vec fact_of(const KalmanActivations *saved, int fact, int v) {
    return vec_load(saved->batch.facts + (saved->scene * BIN_FACTS + fact) * saved->bins + v * WIDTH);
}
static inline size_t spectrum_at(const KalmanActivations *saved, int frame, int v) {
    return ((size_t)saved->scene * saved->frames + frame) * 2 * saved->bins + v * WIDTH;
}
static inline Complex spectrum_of(const KalmanActivations *saved, const float *spectra, int frame, int v) {
    const float *at = spectra + spectrum_at(saved, frame, v);
    return (Complex){vec_load(at), vec_load(at + saved->bins)};
}
static inline const float *levels_of(const KalmanActivations *saved, int frame) {
    return saved->batch.levels + ((size_t)saved->scene * saved->frames + frame) * KALMAN_LEVELS;
}
static inline float rescale_of(const KalmanActivations *saved, int frame) {
    return minimum(levels_of(saved, frame)[RESCALE_LEVEL], saved->config.max_rescale);
}
static inline const Complex *refs_of(const KalmanActivations *saved, int frame, int v) {
    return saved->refs + v * (saved->frames + saved->taps) + saved->frames - 1 - frame;
}
static inline const float *noise_profile_of(const KalmanActivations *saved) {
    return saved->batch.weights + saved->network_weights + saved->taps;
}
static inline View features_of(const KalmanActivations *saved, int frame) {
    return (View){floats(saved->features + (size_t)frame * KALMAN_FEATURES * saved->vecs), 1, saved->bins};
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
static Vec find_gains(KalmanActivations *saved, int frame, int v, Vec *late_power) {
    const Vec *p = state_at(saved, frame, v).p;
    const Complex *ref = refs_of(saved, frame, v);
    const float scale = levels_of(saved, frame)[REF_SCALE_LEVEL];
    Complex *g = saved->gains + v * saved->taps;
    Vec sum = {0};
    for (int tap = EARLY_TAPS; tap < saved->taps; tap += BLOCK_TAPS)
        sum += block_gain(p + block_at(tap), ref + tap, scale, g + tap, BLOCK_TAPS);
    *late_power = vec_max(sum, vec_of(0));
    return vec_max(block_gain(p, ref, scale, g, EARLY_TAPS), vec_of(0));
}

static inline Vec early_power_of(const Complex *x, float scale) {
    Vec sum = {0};
    for (int n = 0; n < EARLY_TAPS; n++) sum += power(scaled(x[n], scale));
    return sum;
}

static void observe(KalmanActivations *saved, int frame, int v) {
    const KalmanState now = state_at(saved, frame, v);
    const float *levels = levels_of(saved, frame), ref_scale = levels[REF_SCALE_LEVEL],
                rescale = rescale_of(saved, frame);
    const Complex *ref = refs_of(saved, frame, v),
                  mic = scaled(spectrum_of(saved, saved->batch.mic, frame, v), levels[MIC_SCALE_LEVEL]);
    KalmanFrame *f = saved->worked_out + frame * saved->vecs + v;
    f->late_estimate =
        scaled(dot_taps(now.h + EARLY_TAPS, ref + EARLY_TAPS, saved->taps - EARLY_TAPS), rescale * ref_scale);
    f->estimate = plus(f->late_estimate, scaled(dot_taps(now.h, ref, EARLY_TAPS), rescale * ref_scale));
    f->error = minus(mic, f->estimate);
    f->along_momentum = scaled(dot_taps(now.momentum, ref, EARLY_TAPS), ref_scale);
    f->learns = fact_of(saved, HAS_LATE_TAPS, v) *
                (frame % saved->config.every_frames ? fact_of(saved, IS_FULL_RATE, v) : vec_of(1));
    Vec late_power;
    f->early_power = find_gains(saved, frame, v, &late_power);
    *state_at(saved, frame + 1, v).late_power = vec_where(f->learns > 0.0f, late_power, *now.late_power);

    const int vecs = saved->vecs;
    Vec *features = (Vec *)features_of(saved, frame).values + v;
    features[FREQUENCY * vecs] = fact_of(saved, FREQUENCY_OF_BIN, v);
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

static void steer(KalmanActivations *saved, int frame) {
    const int vecs = saved->vecs;
    Vec *features = (Vec *)features_of(saved, frame).values;
    for (int n = 0; n < KALMAN_MEAN_FEATURES + LATE_FEATURES; n++) {
        Vec sum = {0};
        for (int v = 0; v < vecs; v++) sum += features[meant_row(n) * vecs + v] * fact_of(saved, MEAN_WEIGHT, v);
        for (int v = 0; v < vecs; v++) features[mean_row(n) * vecs + v] = vec_of(vec_sum(sum));
    }
    network_forward(&saved->network, frame, features_of(saved, frame),
                    frame % saved->config.every_frames ? saved->held : NULL, floats(saved->rows));
    transpose(saved->rows, PARTS, saved->outputs, vecs, saved->bins, LANES);
    for (int v = 0; v < vecs; v++)
        for (int n = 0; n < FACTORS; n++)
            saved->worked_out[frame * vecs + v].factors[n] = kalman_factor(n, saved->outputs[n * vecs + v]);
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

static ALWAYS_INLINE void correct_block(KalmanActivations *saved, int frame, int v, int tap, const int n) {
    const KalmanState now = state_at(saved, frame, v), next = state_at(saved, frame + 1, v);
    const KalmanFrame *f = saved->worked_out + frame * saved->vecs + v;
    const float active = levels_of(saved, frame)[ACTIVITY_LEVEL], rescale = rescale_of(saved, frame);
    const float *profile = noise_profile_of(saved) + tap, *shape = saved->shapes + frame * saved->taps + tap;
    const Vec trace = block_trace(now.p + block_at(tap), n);
    const BlockStep s = block_step(f, active, trace, n);
    const Complex *g = saved->gains + v * saved->taps + tap, innovation = weighted(f->error, f->inverse * s.learns);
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

static void correct(KalmanActivations *saved, int frame, int v) {
    const KalmanState now = state_at(saved, frame, v), next = state_at(saved, frame + 1, v);
    KalmanFrame *f = saved->worked_out + frame * saved->vecs + v;
    const Vec ref_power = early_power_of(refs_of(saved, frame, v), levels_of(saved, frame)[REF_SCALE_LEVEL]);
    *next.error_power = vec_smoothed(*now.error_power, power(f->error), saved->config.error_smoothing);
    f->inverse = 1.0f / (f->early_power + *next.late_power + saved->config.regularisation +
                         ROUNDING * block_trace(now.p, EARLY_TAPS) * ref_power +
                         *next.error_power * f->factors[OBSERVATION_NOISE]);
    correct_block(saved, frame, v, 0, EARLY_TAPS);
    for (int tap = EARLY_TAPS; tap < saved->taps; tap += BLOCK_TAPS) correct_block(saved, frame, v, tap, BLOCK_TAPS);
}

static void measure_shape(KalmanActivations *saved, int frame) {
    float *shape = saved->shapes + (frame + 1) * saved->taps;
    COPY(shape, shape - saved->taps, saved->taps);
    for (int tap = 0; tap < saved->taps && frame % saved->config.every_frames == 0; tap++) {
        Vec sum = {0};
        for (int v = 0; v < saved->vecs; v++)
            sum += fact_of(saved, SHAPE_WEIGHT, v) * power(state_at(saved, frame + 1, v).h[tap]);
        shape[tap] = vec_sum(sum);
    }
}

/* The diagonal entry of P for a tap. */
static inline int variance_at(int tap) {
    const int n = tap < EARLY_TAPS ? EARLY_TAPS : BLOCK_TAPS;
    return block_at(tap / n * n) + tap % n * (n + 1);
}

static void run_scene(KalmanActivations *saved, int scene) {
    saved->scene = scene;
    for (int bin = 0; bin < saved->bins; bin++)
        saved->held[bin] = !saved->batch.facts[(scene * BIN_FACTS + IS_FULL_RATE) * saved->bins + bin];
    for (int v = 0; v < saved->vecs; v++) {
        for (int frame = 0; frame < saved->frames; frame++)
            *(Complex *)refs_of(saved, frame, v) = spectrum_of(saved, saved->batch.ref, frame, v);
        for (int tap = 0; tap < saved->taps; tap++)
            state_at(saved, 0, v).p[variance_at(tap)] = vec_of(saved->batch.weights[saved->network_weights + tap]);
    }
    for (int frame = 0; frame < saved->frames; frame++) {
        for (int v = 0; v < saved->vecs; v++) observe(saved, frame, v);
        steer(saved, frame);
        for (int v = 0; v < saved->vecs; v++) correct(saved, frame, v);
        measure_shape(saved, frame);
    }
}

static void load_weights(KalmanActivations *saved) {
    for (int n = 0; n < saved->network.layer_count; n++) layer_load(saved->network.layers + n, saved->batch.weights);
}

/* `estimates` are laid out as the mic, and on its scale. */
static void kalman_forward(KalmanActivations *saved, float *estimates) {
    load_weights(saved);
    for (int scene = 0; scene < saved->scenes; scene++) {
        run_scene(saved, scene);
        for (int frame = 0; frame < saved->frames; frame++)
            for (int v = 0; v < saved->vecs; v++) {
                const Complex x = scaled(saved->worked_out[frame * saved->vecs + v].estimate,
                                         1 / levels_of(saved, frame)[MIC_SCALE_LEVEL]);
                float *to = estimates + spectrum_at(saved, frame, v);
                vec_store(to, x.re), vec_store(to + saved->bins, x.im);
            }
    }
}
