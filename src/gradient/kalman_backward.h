/* The way back through kalman_forward.h. A name with `d_` is the loss's gradient with respect to the rest of the name.
 * That of a complex number has both parts' gradients, and that of P is the Hermitian G for which dL = trace(G dP). The
 * limits on P and the terms for rounding count as constants. */
#pragma once

#include "kalman_forward.h"

enum { D_VARIANCE, D_NOISE_PROFILE, D_SHAPE };

static inline Vec inner(Complex a, Complex b) { return a.re * b.re + a.im * b.im; }
static inline KalmanState d_state_of(const KalmanActivations *saved, int v) {
    return state_in(saved, saved->d_states + v * saved->state_vecs);
}

typedef struct {
    Complex innovation;
    Vec inverse, factors[FACTORS];
} StepGradient;

/* Turns the gradients of the block's next h and momentum into those of the present, rescaled ones. */
static ALWAYS_INLINE void correct_block_back(KalmanActivations *saved, int frame, int v, int tap, StepGradient *d,
                                             const int n) {
    const KalmanState now = state_at(saved, frame, v), d_state = d_state_of(saved, v);
    const KalmanFrame *f = saved->worked_out + frame * saved->vecs + v;
    const float active = levels_of(saved, frame)[ACTIVITY_LEVEL], rescale = rescale_of(saved, frame);
    const float *profile = noise_profile_of(saved) + tap, *shape = saved->shapes + frame * saved->taps + tap;
    const BlockStep s = block_step(f, active, block_trace(now.p + block_at(tap), n), n);
    const Complex *g = saved->gains + v * saved->taps + tap, innovation = weighted(f->error, f->inverse * s.learns);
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
        saved->d_gains[v * saved->taps + tap + k] =
            add_product(weighted(along_g[k], 2.0f * downdate * f->inverse), d_step, conjugate(innovation));
        d->innovation = plus(d->innovation, weighted(times_conjugate(d_step, g[k]), s.learns));
        d->inverse += downdate * inner(g[k], along_g[k]);
        d->factors[n == EARLY_TAPS ? TAP_NOISE : LATE_TAP_NOISE] += share * d_noise * power(h[k]);
        d->factors[n == EARLY_TAPS ? FLOOR_NOISE : LATE_FLOOR_NOISE] += share * d_noise * profile[k];
        d->factors[SHAPE_NOISE] += share * d_noise * shape[k];
        saved->d_by_tap[D_NOISE_PROFILE * saved->taps + tap + k] += d_noise * s.floor_noise;
        saved->d_by_tap[D_SHAPE * saved->taps + tap + k] += d_noise * s.shape_noise;
    }
}

/* The slope of `kalman_factor`, from its value. */
static inline Vec factor_slope(int which, Vec factor) {
    if (which == SHRINK) return 2.0f * factor * (1.0f - factor / FACTOR_UNITS[which]);
    const Vec squashed = vec_log(factor / FACTOR_UNITS[which]) / FACTOR_BOUNDS[which];
    return factor * (1.0f - squashed * squashed);
}

static void correct_back(KalmanActivations *saved, int frame, int v) {
    const KalmanState d_state = d_state_of(saved, v);
    const KalmanFrame *f = saved->worked_out + frame * saved->vecs + v;
    StepGradient d = {0};
    Vec late_power;
    find_gains(saved, frame, v, &late_power);
    correct_block_back(saved, frame, v, 0, &d, EARLY_TAPS);
    for (int tap = EARLY_TAPS; tap < saved->taps; tap += BLOCK_TAPS)
        correct_block_back(saved, frame, v, tap, &d, BLOCK_TAPS);
    const Vec d_denominator = saved->d_powers[v] =
        -(d.inverse + inner(d.innovation, f->error)) * f->inverse * f->inverse;
    const Vec d_error_power = *d_state.error_power + d_denominator * f->factors[OBSERVATION_NOISE];
    const float smoothing = saved->config.error_smoothing;
    d.factors[OBSERVATION_NOISE] = d_denominator * *state_at(saved, frame + 1, v).error_power;
    *d_state.error_power = smoothing * d_error_power;
    *d_state.late_power += d_denominator;
    saved->d_errors[v] =
        plus(weighted(d.innovation, f->inverse), weighted(f->error, 2 * (1 - smoothing) * d_error_power));
    for (int n = 0; n < FACTORS; n++)
        saved->outputs[n * saved->vecs + v] = d.factors[n] * factor_slope(n, f->factors[n]);
}

static void steer_back(KalmanActivations *saved, int frame) {
    const int vecs = saved->vecs, width = padded(KALMAN_FEATURES);
    CLEAR(saved->outputs + FACTORS * vecs, (LANES - FACTORS) * vecs);
    transpose(saved->outputs, vecs, saved->d_features, PARTS, LANES, saved->bins);
    network_backward(&saved->network, frame, features_of(saved, frame), floats(saved->d_features), floats(saved->rows));
    transpose(saved->rows, width / WIDTH, saved->d_features, vecs, saved->bins, width);
    for (int n = 0; n < KALMAN_MEAN_FEATURES + LATE_FEATURES; n++) {
        Vec sum = {0};
        for (int v = 0; v < vecs; v++) sum += saved->d_features[mean_row(n) * vecs + v];
        for (int v = 0; v < vecs; v++)
            saved->d_features[meant_row(n) * vecs + v] += vec_sum(sum) * fact_of(saved, MEAN_WEIGHT, v);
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

static void observe_back(KalmanActivations *saved, int frame, int v, Complex d_output) {
    const KalmanState now = state_at(saved, frame, v), d_state = d_state_of(saved, v);
    const KalmanFrame *f = saved->worked_out + frame * saved->vecs + v;
    const float ref_scale = levels_of(saved, frame)[REF_SCALE_LEVEL], rescale = rescale_of(saved, frame);
    const Complex *ref = refs_of(saved, frame, v), *d_g = saved->d_gains + v * saved->taps, e = f->error;
    Vec d[KALMAN_FEATURES];
    for (int n = 0; n < KALMAN_FEATURES; n++) d[n] = saved->d_features[n * saved->vecs + v];

    const Vec d_predicted = d[PREDICTED_POWER] / (f->early_power + *now.late_power + KALMAN_POWER_FLOOR);
    const Vec d_late_power = f->learns * *d_state.late_power;
    *d_state.late_power +=
        d_predicted + d[LATE_PREDICTED_POWER] / (*now.late_power + KALMAN_POWER_FLOOR) - d_late_power;
    gain_back(d_state.p, d_g, saved->d_powers[v] + d_predicted, ref, ref_scale, EARLY_TAPS);
    for (int tap = EARLY_TAPS; tap < saved->taps; tap += BLOCK_TAPS)
        gain_back(d_state.p + block_at(tap), d_g + tap, d_late_power, ref + tap, ref_scale, BLOCK_TAPS);

    Complex d_error = plus(saved->d_errors[v], level_back(d[ERROR_POWER], e));
    d_error = plus(d_error, cosine_back(d[ERROR_ALONG_ESTIMATE], e, f->estimate));
    d_error = plus(d_error, cosine_back(d[ERROR_ALONG_MOMENTUM], e, f->along_momentum));
    d_error = plus(d_error, cosine_back(d[ERROR_ALONG_LATE_ESTIMATE], e, f->late_estimate));
    Complex d_estimate = plus(minus(d_output, d_error), level_back(d[ESTIMATE_POWER], f->estimate));
    d_estimate = plus(d_estimate, cosine_back(d[ERROR_ALONG_ESTIMATE], f->estimate, e));
    Complex d_late = plus(d_estimate, level_back(d[LATE_ESTIMATE_POWER], f->late_estimate));
    d_late = plus(d_late, cosine_back(d[ERROR_ALONG_LATE_ESTIMATE], f->late_estimate, e));
    const Complex d_along = cosine_back(d[ERROR_ALONG_MOMENTUM], f->along_momentum, e);
    const Vec d_tap_power = 2 * rescale * d[FILTER_POWER] / (early_power_of(now.h, rescale) + KALMAN_POWER_FLOOR);
    for (int tap = 0; tap < saved->taps; tap++) {
        const Complex w = scaled(conjugate(ref[tap]), ref_scale);
        Complex d_h = add_product(d_state.h[tap], tap < EARLY_TAPS ? d_estimate : d_late, w);
        if (tap < EARLY_TAPS) {
            d_h = plus(d_h, weighted(now.h[tap], d_tap_power));
            d_state.momentum[tap] = add_product(d_state.momentum[tap], d_along, w);
        }
        d_state.h[tap] = scaled(d_h, rescale);
    }
}

static void measure_shape_back(KalmanActivations *saved, int frame) {
    Vec *d_shape = saved->d_by_tap + D_SHAPE * saved->taps;
    for (int tap = 0; tap < saved->taps; tap++) {
        const float twice = 2 * vec_sum(d_shape[tap]);
        for (int v = 0; v < saved->vecs; v++) {
            Complex *d_h = d_state_of(saved, v).h + tap;
            *d_h = plus(*d_h, weighted(state_at(saved, frame + 1, v).h[tap], twice * fact_of(saved, SHAPE_WEIGHT, v)));
        }
    }
    CLEAR(d_shape, saved->taps);
}

/* Gives each scene a gradient of its own. It runs each again, since only one scene's activations are saved. */
static void kalman_backward(KalmanActivations *saved, const float *d_estimates, float *d_weights) {
    load_weights(saved);
    for (int scene = 0; scene < saved->scenes; scene++, d_weights += saved->network_weights + 2 * saved->taps) {
        run_scene(saved, scene);
        CLEAR(saved->d_states, saved->vecs * saved->state_vecs);
        CLEAR(saved->d_by_tap, 3 * saved->taps);
        network_start_back(&saved->network);
        for (int frame = saved->frames - 1; frame >= 0; frame--) {
            const float unscale = 1 / levels_of(saved, frame)[MIC_SCALE_LEVEL];
            if (frame % saved->config.every_frames == 0) measure_shape_back(saved, frame);
            for (int v = 0; v < saved->vecs; v++) correct_back(saved, frame, v);
            steer_back(saved, frame);
            for (int v = 0; v < saved->vecs; v++)
                observe_back(saved, frame, v, scaled(spectrum_of(saved, d_estimates, frame, v), unscale));
        }
        for (int v = 0; v < saved->vecs; v++)
            for (int tap = 0; tap < saved->taps; tap++)
                saved->d_by_tap[tap] += d_state_of(saved, v).p[variance_at(tap)];
        for (int n = 0; n < saved->network.layer_count; n++) layer_take_gradient(saved->network.layers + n, d_weights);
        for (int n = 0; n < 2 * saved->taps; n++) d_weights[saved->network_weights + n] = vec_sum(saved->d_by_tap[n]);
    }
}
