/* The way back through kalman_tape.h. A name with `d_` is the loss's gradient with respect to the rest of the name.
 * That of a complex number has both parts' gradients, and that of P is the Hermitian G for which dL = trace(G dP). The
 * limits on P and the terms for rounding count as constants. */
#pragma once

#include "kalman_tape.h"

enum { D_VARIANCE, D_NOISE_PROFILE, D_SHAPE };

static inline Vec inner(Complex a, Complex b) { return a.re * b.re + a.im * b.im; }
static inline KalmanState d_state_of(const KalmanTape *t, int v) {
    return state_in(t, t->d_states + v * t->state_vecs);
}

typedef struct {
    Complex innovation;
    Vec inverse, factors[FACTORS];
} StepGradient;

/* Turns the gradients of the block's next h and momentum into those of the present, rescaled ones. */
static ALWAYS_INLINE void correct_block_back(KalmanTape *t, int frame, int v, int tap, StepGradient *d, const int n) {
    const KalmanState now = state_at(t, frame, v), d_state = d_state_of(t, v);
    const KalmanFrame *f = t->worked_out + frame * t->vecs + v;
    const float active = levels_of(t, frame)[ACTIVITY_LEVEL], rescale = rescale_of(t, frame);
    const float *profile = noise_profile_of(t) + tap, *shape = t->shapes + frame * t->taps + tap;
    const BlockStep s = block_step(f, active, block_trace(now.p + block_at(tap), n), n);
    const Complex *g = t->gains + v * t->taps + tap, innovation = weighted(f->error, f->inverse * s.learns);
    const Vec share = active * s.learns, downdate = -DOWNDATE * s.learns;
    Vec *d_p = d_state.p + block_at(tap);
    Complex h[EARLY_TAPS], along_g[EARLY_TAPS], along_h[EARLY_TAPS];
    UNROLLED for (int k = 0; k < n; k++) h[k] = scaled(now.h[tap + k], rescale);
    if (n == EARLY_TAPS) {
        for (int k = 0; k < n * n; k++) d_p[k] *= s.cap;
        block_times(d_p, h, along_h, n);
    }
    block_times(d_p, g, along_g, n);
    UNROLLED for (int k = 0; k < n; k++) {
        const Vec d_noise = s.headroom * d_p[k * n + k];
        Complex d_h = weighted(d_state.h[tap + k], s.kept), d_step = d_h;
        d->factors[SHRINK] -= share * inner(d_state.h[tap + k], add_product(h[k], g[k], innovation));
        if (n == EARLY_TAPS) {
            d_step = plus(d_step, d_state.momentum[k]);
            d_state.momentum[k] = scaled(d_state.momentum[k], MOMENTUM_SMOOTHING);
            d_h = plus(d_h, weighted(along_h[k], 2 * active * f->factors[GAIN_NOISE]));
            d->factors[GAIN_NOISE] += active * inner(h[k], along_h[k]);
        }
        d_state.h[tap + k] = plus(d_h, weighted(h[k], 2.0f * d_noise * s.tap_noise));
        t->d_gains[v * t->taps + tap + k] =
            add_product(weighted(along_g[k], 2.0f * downdate * f->inverse), d_step, conjugate(innovation));
        d->innovation = plus(d->innovation, weighted(times_conjugate(d_step, g[k]), s.learns));
        d->inverse += downdate * inner(g[k], along_g[k]);
        d->factors[n == EARLY_TAPS ? TAP_NOISE : LATE_TAP_NOISE] += share * d_noise * power(h[k]);
        d->factors[n == EARLY_TAPS ? FLOOR_NOISE : LATE_FLOOR_NOISE] += share * d_noise * profile[k];
        d->factors[SHAPE_NOISE] += share * d_noise * shape[k];
        t->d_by_tap[D_NOISE_PROFILE * t->taps + tap + k] += d_noise * s.floor_noise;
        t->d_by_tap[D_SHAPE * t->taps + tap + k] += d_noise * s.shape_noise;
    }
}

/* The slope of `kalman_factor`, from its value. */
static inline Vec factor_slope(int which, Vec factor) {
    if (which == SHRINK) return 2.0f * factor * (1.0f - factor / FACTOR_UNITS[which]);
    const Vec squashed = vec_log(factor / FACTOR_UNITS[which]) / FACTOR_BOUNDS[which];
    return factor * (1.0f - squashed * squashed);
}

static void correct_back(KalmanTape *t, int frame, int v) {
    const KalmanState d_state = d_state_of(t, v);
    const KalmanFrame *f = t->worked_out + frame * t->vecs + v;
    StepGradient d = {0};
    Vec late_power;
    find_gains(t, frame, v, &late_power);
    correct_block_back(t, frame, v, 0, &d, EARLY_TAPS);
    for (int tap = EARLY_TAPS; tap < t->taps; tap += BLOCK_TAPS) correct_block_back(t, frame, v, tap, &d, BLOCK_TAPS);
    const Vec d_denominator = t->d_powers[v] = -(d.inverse + inner(d.innovation, f->error)) * f->inverse * f->inverse;
    const Vec d_error_power = *d_state.error_power + d_denominator * f->factors[OBSERVATION_NOISE];
    const float smoothing = t->config.error_smoothing;
    d.factors[OBSERVATION_NOISE] = d_denominator * *state_at(t, frame + 1, v).error_power;
    *d_state.error_power = smoothing * d_error_power;
    *d_state.late_power += d_denominator;
    t->d_errors[v] = plus(weighted(d.innovation, f->inverse), weighted(f->error, 2 * (1 - smoothing) * d_error_power));
    for (int n = 0; n < FACTORS; n++) t->outputs[n * t->vecs + v] = d.factors[n] * factor_slope(n, f->factors[n]);
}

static void steer_back(KalmanTape *t, int frame) {
    const int vecs = t->vecs, width = padded(KALMAN_FEATURES);
    CLEAR(t->outputs + FACTORS * vecs, (LANES - FACTORS) * vecs);
    transpose(t->outputs, vecs, t->d_features, PARTS, LANES, t->bins);
    network_tape_backward(&t->network, frame, features_of(t, frame), floats(t->d_features), floats(t->rows));
    transpose(t->rows, width / WIDTH, t->d_features, vecs, t->bins, width);
    for (int n = 0; n < KALMAN_MEAN_FEATURES + LATE_FEATURES; n++) {
        Vec sum = {0};
        for (int v = 0; v < vecs; v++) sum += t->d_features[mean_row(n) * vecs + v];
        for (int v = 0; v < vecs; v++)
            t->d_features[meant_row(n) * vecs + v] += vec_sum(sum) * fact_of(t, MEAN_WEIGHT, v);
    }
}

static inline Complex level_back(Vec d_level, Complex x) {
    return weighted(x, 2.0f * d_level / (power(x) + KALMAN_POWER_FLOOR));
}

/* With respect to `a`. */
static inline Complex cosine_back(Vec d_cosine, Complex a, Complex b) {
    const Vec norm_squared = power(a) * power(b) + KALMAN_POWER_FLOOR * KALMAN_POWER_FLOOR;
    return weighted(minus(b, weighted(a, inner(a, b) * power(b) / norm_squared)), d_cosine / vec_sqrt(norm_squared));
}

/* Through g = P u* and u^T g. */
static ALWAYS_INLINE void gain_back(Vec *d_p, const Complex *d_g, Vec d_power, const Complex *ref, float scale,
                                    const int n) {
    Complex w[EARLY_TAPS], z[EARLY_TAPS];
    UNROLLED for (int k = 0; k < n; k++) w[k] = scaled(conjugate(ref[k]), scale),
                                         z[k] = plus(d_g[k], weighted(w[k], d_power));
    block_add(d_p, d_p, vec_of(0.5f), z, w, n);
    block_add(d_p, d_p, vec_of(0.5f), w, z, n);
}

static void observe_back(KalmanTape *t, int frame, int v, Complex d_output) {
    const KalmanState now = state_at(t, frame, v), d_state = d_state_of(t, v);
    const KalmanFrame *f = t->worked_out + frame * t->vecs + v;
    const float ref_scale = levels_of(t, frame)[REF_SCALE_LEVEL], rescale = rescale_of(t, frame);
    const Complex *ref = refs_of(t, frame, v), *d_g = t->d_gains + v * t->taps, e = f->error;
    Vec d[KALMAN_FEATURES];
    for (int n = 0; n < KALMAN_FEATURES; n++) d[n] = t->d_features[n * t->vecs + v];

    const Vec d_predicted = d[PREDICTED_POWER] / (f->early_power + *now.late_power + KALMAN_POWER_FLOOR);
    const Vec d_late_power = f->learns * *d_state.late_power;
    *d_state.late_power +=
        d_predicted + d[LATE_PREDICTED_POWER] / (*now.late_power + KALMAN_POWER_FLOOR) - d_late_power;
    gain_back(d_state.p, d_g, t->d_powers[v] + d_predicted, ref, ref_scale, EARLY_TAPS);
    for (int tap = EARLY_TAPS; tap < t->taps; tap += BLOCK_TAPS)
        gain_back(d_state.p + block_at(tap), d_g + tap, d_late_power, ref + tap, ref_scale, BLOCK_TAPS);

    Complex d_error = plus(t->d_errors[v], level_back(d[ERROR_POWER], e));
    d_error = plus(d_error, cosine_back(d[ERROR_ALONG_ESTIMATE], e, f->estimate));
    d_error = plus(d_error, cosine_back(d[ERROR_ALONG_MOMENTUM], e, f->along_momentum));
    d_error = plus(d_error, cosine_back(d[ERROR_ALONG_LATE_ESTIMATE], e, f->late_estimate));
    Complex d_estimate = plus(minus(d_output, d_error), level_back(d[ESTIMATE_POWER], f->estimate));
    d_estimate = plus(d_estimate, cosine_back(d[ERROR_ALONG_ESTIMATE], f->estimate, e));
    Complex d_late = plus(d_estimate, level_back(d[LATE_ESTIMATE_POWER], f->late_estimate));
    d_late = plus(d_late, cosine_back(d[ERROR_ALONG_LATE_ESTIMATE], f->late_estimate, e));
    const Complex d_along = cosine_back(d[ERROR_ALONG_MOMENTUM], f->along_momentum, e);
    const Vec d_tap_power = 2 * rescale * d[FILTER_POWER] / (early_power_of(now.h, rescale) + KALMAN_POWER_FLOOR);
    for (int tap = 0; tap < t->taps; tap++) {
        const Complex w = scaled(conjugate(ref[tap]), ref_scale);
        Complex d_h = add_product(d_state.h[tap], tap < EARLY_TAPS ? d_estimate : d_late, w);
        if (tap < EARLY_TAPS) {
            d_h = plus(d_h, weighted(now.h[tap], d_tap_power));
            d_state.momentum[tap] = add_product(d_state.momentum[tap], d_along, w);
        }
        d_state.h[tap] = scaled(d_h, rescale);
    }
}

static void measure_shape_back(KalmanTape *t, int frame) {
    Vec *d_shape = t->d_by_tap + D_SHAPE * t->taps;
    for (int tap = 0; tap < t->taps; tap++) {
        const float twice = 2 * vec_sum(d_shape[tap]);
        for (int v = 0; v < t->vecs; v++) {
            Complex *d_h = d_state_of(t, v).h + tap;
            *d_h = plus(*d_h, weighted(state_at(t, frame + 1, v).h[tap], twice * fact_of(t, SHAPE_WEIGHT, v)));
        }
    }
    CLEAR(d_shape, t->taps);
}

/* Gives each scene a gradient of its own. It runs each again, since the tape holds only one. */
static void kalman_tape_backward(KalmanTape *t, const float *d_estimates, float *d_weights) {
    load_weights(t);
    for (int scene = 0; scene < t->scenes; scene++, d_weights += t->network_weights + 2 * t->taps) {
        run_scene(t, scene);
        CLEAR(t->d_states, t->vecs * t->state_vecs);
        CLEAR(t->d_by_tap, 3 * t->taps);
        network_tape_start_back(&t->network);
        for (int frame = t->frames - 1; frame >= 0; frame--) {
            const float unscale = 1 / levels_of(t, frame)[MIC_SCALE_LEVEL];
            if (frame % t->config.every_frames == 0) measure_shape_back(t, frame);
            for (int v = 0; v < t->vecs; v++) correct_back(t, frame, v);
            steer_back(t, frame);
            for (int v = 0; v < t->vecs; v++)
                observe_back(t, frame, v, scaled(spectrum_of(t, d_estimates, frame, v), unscale));
        }
        for (int v = 0; v < t->vecs; v++)
            for (int tap = 0; tap < t->taps; tap++) t->d_by_tap[tap] += d_state_of(t, v).p[variance_at(tap)];
        for (int n = 0; n < t->network.layer_count; n++) layer_take_gradient(t->network.layers + n, d_weights);
        for (int n = 0; n < 2 * t->taps; n++) d_weights[t->network_weights + n] = vec_sum(t->d_by_tap[n]);
    }
}
