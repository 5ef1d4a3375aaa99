#include "network_kalman.h"

#include "../base/prefetch.h"

#define PRELOAD_BYTES 2048 /* for two rows of P: about what memory delivers in that time */

/* Where a row of P's lower triangle ends. */
static inline int diagonal(int row) { return row * (row + 3) / 2; }

void network_kalman_init(NetworkKalman *control, Arena *arena, const Filter *filter, const UnechoModel *model) {
    const Framing *framing = filter->framing;
    const int vecs = control->vecs = framing->model_vecs, taps = filter->early_taps;
    size_t borrowed = 0;
    BORROW(arena, &borrowed, control->gain, vecs * taps);
    const size_t until_corrected = borrowed; /* the network is done before the late taps begin */
    network_init(&control->network, arena, &model->control, vecs / PARTS, &borrowed);
    control->entries = taps * (taps + 1) / 2;
    TAKE(arena, control->bins, vecs);
    BORROW(arena, &borrowed, control->features, control_inputs(filter->config) * vecs);
    TAKE(arena, control->outputs, control_outputs(filter->config) * vecs);
    TAKE(arena, control->covariance, vecs * control->entries);
    TAKE(arena, control->momentum, vecs * taps);
    TAKE(arena, control->prior, filter->most_taps);
    TAKE(arena, control->noise_profile, filter->most_taps);
    for (int tap = 0; tap < filter->most_taps; tap++) {
        const int first = tap < taps ? 0 : taps;
        const float age = log1pf((float)((tap - first) / framing->ref_channels));
        const float *c = model->tap_prior[first ? 2 : 0], *d = model->tap_prior[first ? 3 : 1];
        control->prior[tap] = model->config.initial_variance * expf(c[0] + age * (c[1] + age * c[2]));
        control->noise_profile[tap] = expf(d[0] + age * (d[1] + age * d[2]));
    }
    if (is_long(filter->config))
        late_kalman_init(&control->late, arena, filter, control->prior, control->noise_profile, until_corrected);
    const int mean_bins = SMALLER(framing->bins, framing->model_bins);
    float total = 0;
    for (int bin = 0; bin < mean_bins; bin++) total += 1 / (bin * framing->bin_hz + MEAN_CORNER_HZ);
    for (int bin = 0; bin < vecs * WIDTH; bin++) {
        const float frequency_hz = bin * framing->bin_hz;
        floats(&control->bins[bin / WIDTH].frequency)[bin % WIDTH] = logf(minimum(frequency_hz, 8000) + 50);
        floats(&control->bins[bin / WIDTH].mean_weight)[bin % WIDTH] =
            bin < mean_bins ? 1 / (frequency_hz + MEAN_CORNER_HZ) / total : 0;
    }
}

void network_kalman_restart(NetworkKalman *control, Filter *filter, float uncertainty) {
    CLEAR(control->covariance, control->vecs * control->entries);
    CLEAR(control->momentum, control->vecs * filter->early_taps);
    network_forget(&control->network);
    for (int v = 0; v < control->vecs; v++) {
        Complex *p = control->covariance + v * control->entries;
        for (int tap = 0; tap < filter->early_taps; tap++)
            p[diagonal(tap)].re = vec_of(uncertainty * control->prior[tap]);
        control->bins[v].error_power = vec_of(0);
    }
    if (is_long(filter->config)) late_kalman_restart(&control->late, filter, uncertainty);
}

/* g = P u*, the predicted error power u^T g, and the trace of P. Two rows at once halve the traffic on g and u. */
static ALWAYS_INLINE void predict(KalmanBins *state, const Complex *p, const Complex *u, Complex *restrict g, int taps,
                                  int ahead) {
    Vec trace = {0};
    int row = taps % 2;
    if (row) trace = p[0].re, g[0] = weighted(conjugate(u[0]), p[0].re), p++;
    for (; row < taps; p += 2 * row + 3, row += 2) {
        PREFETCH(p + ahead, 2 * row + 3);
        const Complex *q = p + row + 1, upper_ref = u[row], lower_ref = u[row + 1];
        Complex upper = plus(weighted(conjugate(upper_ref), p[row].re), conjugate(times(q[row], lower_ref)));
        Complex lower = plus(weighted(conjugate(lower_ref), q[row + 1].re), times_conjugate(q[row], upper_ref));
        trace += p[row].re + q[row + 1].re;
        for (int column = 0; column < row; column++) {
            const Complex a = p[column], b = q[column], ref = conjugate(u[column]);
            upper = add_product(upper, a, ref);
            lower = add_product(lower, b, ref);
            g[column] = add_product(add_product(g[column], conjugate(a), conjugate(upper_ref)), conjugate(b),
                                    conjugate(lower_ref));
        }
        g[row] = upper, g[row + 1] = lower;
    }
    state->predicted_power = vec_max(dot_taps(u, g, taps).re, vec_of(0));
    state->trace = trace;
    state->ref_power = power_of_taps(u, taps);
}

/* Fills the `count` rows of features from `to` on with the all-bin means of those from `first` on. */
static void add_means(NetworkKalman *control, int first, int count, int to, int inferred_vecs) {
    const int vecs = control->vecs;
    for (int n = 0; n < count; n++) {
        Vec sum = {0};
        for (int v = 0; v < vecs; v++) sum += control->features[(first + n) * vecs + v] * control->bins[v].mean_weight;
        const Vec mean = vec_of(vec_sum(sum));
        for (int v = 0; v < inferred_vecs; v++) control->features[(to + n) * vecs + v] = mean;
    }
}

static ALWAYS_INLINE void gather_features(NetworkKalman *control, const Filter *filter, int inferred_vecs, int taps) {
    const int vecs = control->vecs, channels = filter->framing->ref_channels;
    const float per_tap = (float)channels / taps;
    const bool has_late_taps = is_long(filter->config);
    for (int v = 0; v < vecs; v++) {
        const KalmanBins *state = &control->bins[v];
        const Complex *u = early_refs(filter, v), e = filter->error[v], d = filter->echo_estimate[v];
        const Vec late_power = has_late_taps ? control->late.bins[v].predicted_power : vec_of(0);
        Vec *features = control->features + v;
        if (v < inferred_vecs) {
            features[FREQUENCY * vecs] = state->frequency;
            features[FILTER_POWER * vecs] = level_of(power_of_taps(filter->h + first_tap(filter, v), taps));
            features[NEWEST_REF * vecs] = level_of(power_of_taps(u, channels));
            features[ALL_REF * vecs] = level_of(state->ref_power * per_tap);
        }
        features[MIC_POWER * vecs] = level_of(power(filter->mic[v]));
        features[ERROR_POWER * vecs] = level_of(power(e));
        features[ESTIMATE_POWER * vecs] = level_of(power(d));
        features[PREDICTED_POWER * vecs] = level_of(state->predicted_power + late_power);
        features[ERROR_ALONG_ESTIMATE * vecs] = cosine(e, d);
        Complex ahead = complex_of(0, 0);
        for (int tap = 0; tap < taps; tap++)
            ahead = add_product(ahead, widened(control->momentum[v * taps + tap]), u[tap]);
        features[ERROR_ALONG_MOMENTUM * vecs] = cosine(e, ahead);
        if (!has_late_taps) continue;
        features[LATE_ESTIMATE_POWER * vecs] = level_of(power(filter->late_estimate[v]));
        features[LATE_PREDICTED_POWER * vecs] = level_of(late_power);
        features[ERROR_ALONG_LATE_ESTIMATE * vecs] = cosine(e, filter->late_estimate[v]);
    }
    add_means(control, MIC_POWER, KALMAN_MEAN_FEATURES, KALMAN_BIN_FEATURES, inferred_vecs);
    if (has_late_taps)
        add_means(control, LATE_ESTIMATE_POWER, LATE_FEATURES, LATE_ESTIMATE_POWER + LATE_FEATURES, inferred_vecs);
}

static void turn_outputs_into_factors(NetworkKalman *control, int outputs, int inferred_vecs) {
    Vec *row = control->outputs;
    for (int n = 0; n < outputs; n++, row += control->vecs)
        for (int v = 0; v < inferred_vecs; v++) row[v] = kalman_factor(n, row[v]);
}

/* P += a g g* + b h h*. Two rows at once halve the traffic on g and h. */
static ALWAYS_INLINE void add_outer_products(Complex *restrict p, const Complex *g, Vec a, const Complex *h, Vec b,
                                             int taps, Preload *preload) {
    int row = taps % 2;
    if (row) p[0].re += a * power(g[0]) + b * power(h[0]), p++;
    for (; row < taps; p += 2 * row + 3, row += 2) {
        if (preload) preload_more(preload, PRELOAD_BYTES);
        Complex *q = p + row + 1;
        const Complex upper_g = weighted(g[row], a), lower_g = weighted(g[row + 1], a);
        const Complex upper_h = weighted(h[row], b), lower_h = weighted(h[row + 1], b);
        for (int column = 0; column <= row; column++) {
            const Complex x = conjugate(g[column]), y = conjugate(h[column]);
            p[column] = add_product(add_product(p[column], upper_g, x), upper_h, y);
            q[column] = add_product(add_product(q[column], lower_g, x), lower_h, y);
        }
        q[row + 1].re += a * power(g[row + 1]) + b * power(h[row + 1]);
    }
}

static ALWAYS_INLINE void correct(NetworkKalman *control, Filter *filter, int v, bool with_late_taps, int taps) {
    const int vecs = control->vecs;
    const float active = filter->ref_level.activity; /* silence teaches nothing, so it must not erase anything */
    KalmanBins *state = &control->bins[v];
    Complex *p = control->covariance + v * control->entries, *h = filter->h + first_tap(filter, v);
    ShortComplex *momentum = control->momentum + v * taps;
    const Complex *g = control->gain + v * taps, e = filter->error[v];
    const Vec *factors = control->outputs + v;

    Vec predicted_power = state->predicted_power, shape_noise = {0};
    if (is_long(filter->config)) {
        if (with_late_taps) late_kalman_predict(&control->late, filter, v);
        predicted_power += control->late.bins[v].predicted_power;
        filter->unexplained[v] = predicted_power + control->late.bins[v].ringing_power;
        shape_noise = active * factors[SHAPE_NOISE * vecs];
    }
    state->error_power = vec_smoothed(state->error_power, power(e), filter->config->error_smoothing);
    const Vec inverse =
        1.0f / (predicted_power + filter->config->regularisation + ROUNDING * state->trace * state->ref_power +
                state->error_power * factors[OBSERVATION_NOISE * vecs]);
    const Vec tap_noise = active * factors[TAP_NOISE * vecs], floor_noise = active * factors[FLOOR_NOISE * vecs];
    const Vec gain_noise = active * factors[GAIN_NOISE * vecs], kept = 1.0f - active * factors[SHRINK * vecs];
    const Vec cap = MAX_TRACE / vec_max(state->trace, vec_of(MAX_TRACE)), rounding = active * ROUNDING * state->trace;
    filter->effective_step[v] = predicted_power * inverse;

    add_outer_products(p, g, -DOWNDATE * inverse, h, gain_noise, taps, v % PARTS ? NULL : &filter->preload);
    for (int row = 0; row < taps; row++)
        p[diagonal(row)].re += tap_noise * power(h[row]) + floor_noise * control->noise_profile[row] + rounding +
                               shape_noise * filter->tap_powers[row];
    if (vec_sum(1.0f - cap) > 0)
        for (int n = 0; n < control->entries; n++) p[n] = weighted(p[n], cap);
    const Complex innovation = weighted(e, inverse);
    for (int tap = 0; tap < taps; tap++) {
        const Complex step = times(g[tap], innovation);
        momentum[tap] = shortened(plus(scaled(widened(momentum[tap]), MOMENTUM_SMOOTHING), step));
        h[tap] = weighted(plus(h[tap], step), kept);
    }
    if (with_late_taps)
        late_kalman_correct(&control->late, filter, v,
                            &(LateStep){inverse, active * factors[LATE_TAP_NOISE * vecs],
                                        active * factors[LATE_FLOOR_NOISE * vecs], shape_noise, kept});
}

/* The bins above the network's follow the geometric mean of its factors in the two highest strips. */
static void update_high_band(NetworkKalman *control, Filter *filter) {
    const int vecs = control->vecs, first = LARGER(vecs - 2 * PARTS, 0);
    float factors[KALMAN_OUTPUTS + LATE_OUTPUTS];
    for (int n = 0; n < KALMAN_OUTPUTS + LATE_OUTPUTS; n++) {
        Vec sum = {0};
        for (int v = first; v < vecs; v++) sum += vec_log(control->outputs[n * vecs + v] + 1e-20f);
        factors[n] = expf(vec_sum(sum) / ((vecs - first) * WIDTH));
    }
    for (int v = vecs; v < filter->vecs; v++) late_kalman_update_high(&control->late, filter, v, factors);
}

static ALWAYS_INLINE void update(NetworkKalman *control, Filter *filter, int inferred_vecs, int taps) {
    const int vecs = control->vecs;
    for (int v = 0; v < vecs; v++) {
        const int next = v + 1 < vecs;
        PREFETCH(control->momentum + v * taps, taps);
        predict(&control->bins[v], control->covariance + v * control->entries, early_refs(filter, v),
                control->gain + v * taps, taps, next * control->entries);
    }
    if (inferred_vecs) gather_features(control, filter, inferred_vecs, taps);
    if (is_long(filter->config))
        control->network.preload = (Preload){late_kalman_memory(&control->late, filter, inferred_vecs)};
    network_step(&control->network, inferred_vecs / PARTS, floats(control->features), floats(control->outputs),
                 vecs * WIDTH);
    turn_outputs_into_factors(control, control_outputs(filter->config), inferred_vecs);
    /* The newest in the cache first. Frames overlap, so late taps lose little by learning only when the network runs.
     */
    for (int v = vecs - 1; v >= 0; v--) correct(control, filter, v, is_long(filter->config) && v < inferred_vecs, taps);
}

void network_kalman_update(NetworkKalman *control, Filter *filter, int inferred_vecs, bool reviews) {
    /* With the usual size known, the compiler unrolls its loops. */
    if (filter->early_taps == EARLY_TAPS) update(control, filter, inferred_vecs, EARLY_TAPS);
    else update(control, filter, inferred_vecs, filter->early_taps);
    if (!is_long(filter->config) || !reviews) return;
    if (control->vecs < filter->vecs) update_high_band(control, filter);
    late_kalman_review(&control->late, filter);
}
