#include "network_kalman.h"

#include "../base/prefetch.h"

#define KALMAN_POWER_FLOOR 1e-4f /* 63 dB under the average bin */
#define MOMENTUM_SMOOTHING 0.9f
#define DOWNDATE 0.98f        /* a little less than the whole downdate keeps P positive in float32 */
#define ROUNDING 1e-6f        /* a bound on float32's error in P, relative to its trace */
#define MAX_TRACE 300.0f      /* P would grow for ever in the directions that a tone leaves unexcited */
#define MEAN_CORNER_HZ 375.0f /* the all-bin means weigh each octave above this about equally */
#define PRELOAD_BYTES 2048    /* for two rows of P: about what memory delivers in that time */

enum {
    FREQUENCY,
    FILTER_POWER,
    NEWEST_REF,
    ALL_REF,
    MIC_POWER, /* this and the rest also come as all-bin means */
    ERROR_POWER,
    ESTIMATE_POWER,
    PREDICTED_POWER,
    ERROR_ALONG_ESTIMATE,
    ERROR_ALONG_MOMENTUM,
    FEATURES = KALMAN_BIN_FEATURES + KALMAN_MEAN_FEATURES
};
enum { OBSERVATION_NOISE, TAP_NOISE, FLOOR_NOISE, GAIN_NOISE, SHRINK };

/* Where a row of P's lower triangle ends. */
static inline int diagonal(int row) { return row * (row + 3) / 2; }

void network_kalman_init(NetworkKalman *control, Arena *arena, const Filter *filter, const UnechoModel *model) {
    const Framing *framing = filter->framing;
    const int vecs = control->vecs = filter->full_vecs, taps = filter->taps;
    network_init(&control->network, arena, &model->control, vecs / PARTS);
    control->entries = taps * (taps + 1) / 2;
    TAKE(arena, control->bins, vecs);
    TAKE(arena, control->features, FEATURES * vecs);
    TAKE(arena, control->outputs, KALMAN_OUTPUTS * vecs);
    TAKE(arena, control->covariance, vecs * control->entries);
    TAKE(arena, control->gain, vecs * taps);
    TAKE(arena, control->momentum, vecs * taps);
    TAKE(arena, control->prior, taps);
    TAKE(arena, control->noise_profile, taps);
    for (int tap = 0; tap < taps; tap++) {
        const float age = log1pf((float)(tap / framing->ref_channels)), *c = model->tap_prior;
        control->prior[tap] = model->config.initial_variance * expf(c[0] + age * (c[1] + age * c[2]));
        control->noise_profile[tap] = expf(c[3] + age * (c[4] + age * c[5]));
    }
    const int mean_bins = SMALLER(framing->bins, framing->model_bins);
    float total = 0;
    for (int bin = 0; bin < mean_bins; bin++) total += 1 / (bin * framing->bin_hz + MEAN_CORNER_HZ);
    for (int bin = 0; bin < vecs * WIDTH; bin++) {
        const float frequency_hz = bin * framing->bin_hz;
        floats(control->features + FREQUENCY * vecs)[bin] = logf(minimum(frequency_hz, 8000) + 50);
        floats(&control->bins[bin / WIDTH].mean_weight)[bin % WIDTH] =
            bin < mean_bins ? 1 / (frequency_hz + MEAN_CORNER_HZ) / total : 0;
    }
}

void network_kalman_restart(NetworkKalman *control, const Filter *filter, float uncertainty) {
    CLEAR(control->covariance, control->vecs * control->entries);
    CLEAR(control->momentum, control->vecs * filter->taps);
    network_forget(&control->network);
    for (int v = 0; v < control->vecs; v++) {
        Complex *p = control->covariance + v * control->entries;
        for (int tap = 0; tap < filter->taps; tap++) p[diagonal(tap)].re = vec_of(uncertainty * control->prior[tap]);
        control->bins[v].error_power = vec_of(0);
    }
}

/* g = P u*, the predicted error power u^T g, and the trace of P. Two rows at once halve the traffic on g and u. */
static void predict(KalmanBins *state, const Complex *p, const Complex *u, Complex *g, int taps, int ahead) {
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

static inline Vec cosine(Complex a, Complex b) {
    return times_conjugate(a, b).re / vec_sqrt(power(a) * power(b) + KALMAN_POWER_FLOOR * KALMAN_POWER_FLOOR);
}

static inline Vec level_of(Vec x) { return vec_log(x + KALMAN_POWER_FLOOR); }

static void gather_features(NetworkKalman *control, const Filter *filter, int inferred_vecs) {
    const int taps = filter->taps, vecs = control->vecs;
    const float per_tap = 1.0f / filter->config->taps;
    Vec sums[KALMAN_MEAN_FEATURES];
    CLEAR(sums, KALMAN_MEAN_FEATURES);
    for (int v = 0; v < vecs; v++) {
        const KalmanBins *state = &control->bins[v];
        const Complex *u = filter->ref_taps + v * taps, e = filter->error[v], d = filter->echo_estimate[v];
        Vec *features = control->features + v;
        if (v < inferred_vecs) {
            features[FILTER_POWER * vecs] = level_of(power_of_taps(filter->h + v * taps, taps));
            features[NEWEST_REF * vecs] = level_of(power_of_taps(u, filter->framing->ref_channels));
            features[ALL_REF * vecs] = level_of(state->ref_power * per_tap);
        }
        features[MIC_POWER * vecs] = level_of(power(filter->mic[v]));
        features[ERROR_POWER * vecs] = level_of(power(e));
        features[ESTIMATE_POWER * vecs] = level_of(power(d));
        features[PREDICTED_POWER * vecs] = level_of(state->predicted_power);
        features[ERROR_ALONG_ESTIMATE * vecs] = cosine(e, d);
        features[ERROR_ALONG_MOMENTUM * vecs] = cosine(e, dot_taps(control->momentum + v * taps, u, taps));
        UNROLLED for (int n = 0; n < KALMAN_MEAN_FEATURES; n++) sums[n] +=
            features[(MIC_POWER + n) * vecs] * state->mean_weight;
    }
    for (int n = 0; n < KALMAN_MEAN_FEATURES; n++) {
        const Vec mean = vec_of(vec_sum(sums[n]));
        for (int v = 0; v < inferred_vecs; v++) control->features[(KALMAN_BIN_FEATURES + n) * vecs + v] = mean;
    }
}

/* exp(output), softly held within exp(+-bound). */
static inline Vec bounded_factor(Vec output, float bound) {
    return vec_exp(bound * (2.0f * vec_sigmoid(2 / bound * output) - 1.0f));
}

static void turn_outputs_into_factors(NetworkKalman *control, int inferred_vecs) {
    static const float BOUNDS[SHRINK] = {[OBSERVATION_NOISE] = 6, [TAP_NOISE] = 7, [FLOOR_NOISE] = 8, [GAIN_NOISE] = 7};
    Vec *row = control->outputs;
    for (int n = 0; n < SHRINK; n++, row += control->vecs)
        for (int v = 0; v < inferred_vecs; v++) row[v] = bounded_factor(row[v], BOUNDS[n]);
    for (int v = 0; v < inferred_vecs; v++) row[v] = vec_sigmoid(2.0f * row[v] - 7.0f);
}

/* P += a g g* + b h h*. Two rows at once halve the traffic on g and h. */
static void add_outer_products(Complex *p, const Complex *g, Vec a, const Complex *h, Vec b, int taps,
                               Preload *preload) {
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

static void correct(NetworkKalman *control, Filter *filter, int v) {
    const int taps = filter->taps, vecs = control->vecs;
    const float active = filter->ref_level.activity; /* silence teaches nothing, so it must not erase anything */
    KalmanBins *state = &control->bins[v];
    Complex *p = control->covariance + v * control->entries, *h = filter->h + v * taps;
    Complex *momentum = control->momentum + v * taps;
    const Complex *g = control->gain + v * taps, e = filter->error[v];
    const Vec *factors = control->outputs + v;

    state->error_power = vec_smoothed(state->error_power, power(e), filter->config->error_smoothing);
    const Vec inverse =
        1.0f / (state->predicted_power + filter->config->regularisation + ROUNDING * state->trace * state->ref_power +
                state->error_power * factors[OBSERVATION_NOISE * vecs]);
    const Vec tap_noise = active * 1e-3f * factors[TAP_NOISE * vecs];
    const Vec floor_noise = active * 1e-4f * factors[FLOOR_NOISE * vecs];
    const Vec gain_noise = active * 1e-4f * factors[GAIN_NOISE * vecs];
    const Vec kept = 1.0f - active * 0.25f * factors[SHRINK * vecs];
    const Vec cap = MAX_TRACE / vec_max(state->trace, vec_of(MAX_TRACE)), rounding = active * ROUNDING * state->trace;
    filter->uptake[v] = state->predicted_power * inverse;

    add_outer_products(p, g, -DOWNDATE * inverse, h, gain_noise, taps, v % PARTS ? NULL : &filter->preload);
    for (int row = 0; row < taps; row++)
        p[diagonal(row)].re += tap_noise * power(h[row]) + floor_noise * control->noise_profile[row] + rounding;
    if (vec_sum(1.0f - cap) > 0)
        for (int n = 0; n < control->entries; n++) p[n] = weighted(p[n], cap);
    const Complex innovation = weighted(e, inverse);
    for (int tap = 0; tap < taps; tap++) {
        const Complex step = times(g[tap], innovation);
        momentum[tap] = plus(scaled(momentum[tap], MOMENTUM_SMOOTHING), step);
        h[tap] = weighted(plus(h[tap], step), kept);
    }
}

void network_kalman_update(NetworkKalman *control, Filter *filter, int inferred_vecs) {
    const int taps = filter->taps, vecs = control->vecs;
    for (int v = 0; v < vecs; v++) {
        const int next = v + 1 < vecs;
        PREFETCH(control->gain + (v + next) * taps, taps);
        PREFETCH(control->momentum + v * taps, taps);
        PREFETCH(control->features + v * FEATURES, FEATURES);
        predict(&control->bins[v], control->covariance + v * control->entries, filter->ref_taps + v * taps,
                control->gain + v * taps, taps, next * control->entries);
    }
    if (inferred_vecs) gather_features(control, filter, inferred_vecs);
    for (int v = 0; v < inferred_vecs; v += PARTS)
        network_step(&control->network, v / PARTS, floats(control->features + v), floats(control->outputs + v),
                     vecs * WIDTH);
    turn_outputs_into_factors(control, inferred_vecs);
    for (int v = vecs - 1; v >= 0; v--) correct(control, filter, v); /* the newest in the cache first */
}
