/* The default control: a small hybrid network steers a Kalman filter with the full tap covariance P.
 *
 *     g = P u*,   k = g / (u^T g + R),   h <- h + k e,   P <- P - k g^H + Q
 *
 * The network scales R, and three parts of Q: one per tap in proportion to |h|^2 (the path wavers), a floor (a new
 * path) and h h^H (the whole path changes gain or phase: a compressor, drift). It can also shrink a wrong filter.
 */
#pragma once

#include "filter.h"
#include "network.h"

#define KALMAN_POWER_FLOOR 1e-4f /* 63 dB under the average bin */
#define MOMENTUM_SMOOTHING 0.9f
#define DOWNDATE 0.98f        /* a little less than the whole downdate keeps P positive in float32 */
#define ROUNDING 1e-6f        /* a bound on float32's error in P, relative to its trace */
#define MAX_TRACE 300.0f      /* P would grow for ever in the directions that a tone leaves unexcited */
#define MEAN_CORNER_HZ 375.0f /* the all-bin means weigh each octave above this about equally */

enum {
    FREQUENCY,
    FILTER_POWER,
    NEWEST_REF,
    ALL_REF,
    MIC_POWER,
    ERROR_POWER,
    ESTIMATE_POWER,
    PREDICTED_POWER,
    ERROR_ALONG_ESTIMATE,
    ERROR_ALONG_MOMENTUM,
    BIN_FEATURES
};
enum { FIRST_AVERAGED = MIC_POWER, MEAN_FEATURES = BIN_FEATURES - FIRST_AVERAGED };
enum { OBSERVATION_NOISE, TAP_NOISE, FLOOR_NOISE, GAIN_NOISE, SHRINK, KALMAN_OUTPUTS };

typedef struct {
    Lanes features[BIN_FEATURES + MEAN_FEATURES], outputs[KALMAN_OUTPUTS];
    Lanes predicted_power, trace, ref_power, error_power, mean_weight;
} KalmanBlock;

typedef struct {
    Network network;
    KalmanBlock *blocks;
    int entries;
    ComplexLanes *covariance;      /* [block][entry]: the lower triangle, row by row */
    ComplexLanes *gain, *momentum; /* [block][tap]; momentum is the recent updates of h */
    float *prior, *noise_profile;  /* [tap]: how echo paths decay, as learned */
} NetworkKalman;

static void network_kalman_init(NetworkKalman *control, Arena *arena, const Filter *filter) {
    const Settings *s = filter->settings;
    control->network = (Network){.inputs = BIN_FEATURES + MEAN_FEATURES,
                                 .units = s->units,
                                 .layers = s->layers,
                                 .outputs = KALMAN_OUTPUTS,
                                 .width = LANES};
    network_init(&control->network, arena, s->control_weights, filter->blocks);
    control->entries = filter->taps * (filter->taps + 1) / 2;
    TAKE(arena, control->blocks, filter->blocks);
    TAKE(arena, control->covariance, filter->blocks * control->entries);
    TAKE(arena, control->gain, filter->blocks * filter->taps);
    TAKE(arena, control->momentum, filter->blocks * filter->taps);
    TAKE(arena, control->prior, filter->taps);
    TAKE(arena, control->noise_profile, filter->taps);
    for (int tap = 0; tap < filter->taps; tap++) {
        const float age = log1pf((float)(tap / s->ref_channels)), *c = s->tap_prior.values;
        control->prior[tap] = s->initial_variance * expf(c[0] + age * (c[1] + age * c[2]));
        control->noise_profile[tap] = expf(c[3] + age * (c[4] + age * c[5]));
    }
    const int mean_bins = s->frame / 2 < s->model_bins ? s->frame / 2 + 1 : s->model_bins;
    float total = 0;
    for (int bin = 0; bin < mean_bins; bin++) total += 1 / (bin * s->bin_hz + MEAN_CORNER_HZ);
    for (int bin = 0; bin < filter->blocks * LANES; bin++) {
        KalmanBlock *block = &control->blocks[bin / LANES];
        block->features[FREQUENCY][bin % LANES] = logf(minimum(bin * s->bin_hz, 8000) + 50);
        block->mean_weight[bin % LANES] = bin < mean_bins ? 1 / (bin * s->bin_hz + MEAN_CORNER_HZ) / total : 0;
    }
}

static void network_kalman_restart(NetworkKalman *control, const Filter *filter, float uncertainty) {
    memset(control->covariance, 0, sizeof(ComplexLanes) * filter->blocks * control->entries);
    memset(control->momentum, 0, sizeof(ComplexLanes) * filter->blocks * filter->taps);
    network_forget(&control->network, filter->blocks);
    for (int block = 0; block < filter->blocks; block++) {
        ComplexLanes *p = control->covariance + block * control->entries;
        for (int tap = 0; tap < filter->taps; tap++)
            EACH_LANE(i) p[tap * (tap + 3) / 2].re[i] = uncertainty * control->prior[tap];
        memset(control->blocks[block].error_power, 0, sizeof(Lanes));
        memset(control->blocks[block].outputs, 0, sizeof control->blocks[block].outputs);
    }
}

/* g = P u*, the predicted error power u^T g, and the trace of P. */
static void predict_block(KalmanBlock *state, const ComplexLanes *restrict p, const ComplexLanes *restrict u,
                          ComplexLanes *restrict g, int taps) {
    Lanes trace = {0};
    for (int row = 0; row < taps; p += ++row) {
        ComplexLanes own, sum;
        scale_into(&own, &u[row], 1);
        EACH_LANE(i) {
            trace[i] += p[row].re[i];
            sum.re[i] = p[row].re[i] * own.re[i];
            sum.im[i] = -p[row].re[i] * own.im[i];
        }
        for (int column = 0; column < row; column++)
            EACH_LANE(i) {
                const float re = p[column].re[i], im = p[column].im[i];
                sum.re[i] = sum.re[i] + re * u[column].re[i] + im * u[column].im[i];
                sum.im[i] = sum.im[i] + im * u[column].re[i] - re * u[column].im[i];
                g[column].re[i] = g[column].re[i] + re * own.re[i] - im * own.im[i];
                g[column].im[i] = g[column].im[i] - re * own.im[i] - im * own.re[i];
            }
        scale_into(&g[row], &sum, 1);
    }
    ComplexLanes predicted;
    dot_taps(u, g, taps, &predicted);
    EACH_LANE(i) {
        state->predicted_power[i] = maximum(predicted.re[i], 0);
        state->trace[i] = trace[i];
    }
    power_of_taps(u, taps, state->ref_power);
}

static inline float cosine_at(const ComplexLanes *a, const ComplexLanes *b, int i) {
    return (a->re[i] * b->re[i] + a->im[i] * b->im[i]) /
           sqrtf(power_at(a, i) * power_at(b, i) + KALMAN_POWER_FLOOR * KALMAN_POWER_FLOOR);
}

static void gather_kalman_features(NetworkKalman *control, const Filter *filter) {
    const int taps = filter->taps;
    const float per_tap = 1.0f / filter->settings->taps;
    Lanes sums[MEAN_FEATURES] = {{0}};
    for (int block = 0; block < filter->blocks; block++) {
        KalmanBlock *state = &control->blocks[block];
        Lanes *features = state->features;
        const ComplexLanes *u = filter->ref_taps + block * taps, *y = &filter->mic[block];
        const ComplexLanes *e = &filter->error[block], *d = &filter->echo_estimate[block];
        ComplexLanes trend;
        dot_taps(control->momentum + block * taps, u, taps, &trend);
        power_of_taps(filter->h + block * taps, taps, features[FILTER_POWER]);
        power_of_taps(u, filter->settings->ref_channels, features[NEWEST_REF]);
        EACH_LANE(i) {
            features[ALL_REF][i] = state->ref_power[i] * per_tap;
            features[MIC_POWER][i] = power_at(y, i);
            features[ERROR_POWER][i] = power_at(e, i);
            features[ESTIMATE_POWER][i] = power_at(d, i);
            features[PREDICTED_POWER][i] = state->predicted_power[i];
            features[ERROR_ALONG_ESTIMATE][i] = cosine_at(e, d, i);
            features[ERROR_ALONG_MOMENTUM][i] = cosine_at(e, &trend, i);
        }
        for (int n = FILTER_POWER; n <= PREDICTED_POWER; n++)
            EACH_LANE(i) features[n][i] = fast_log(features[n][i] + KALMAN_POWER_FLOOR);
        for (int n = 0; n < MEAN_FEATURES; n++)
            EACH_LANE(i) sums[n][i] += features[FIRST_AVERAGED + n][i] * state->mean_weight[i];
    }
    for (int n = 0; n < MEAN_FEATURES; n++) {
        const float mean = sum_of_lanes(sums[n]);
        for (int block = 0; block < filter->blocks; block++)
            EACH_LANE(i) control->blocks[block].features[BIN_FEATURES + n][i] = mean;
    }
}

/* exp(output), softly held within exp(+-bound). */
static inline float bounded_factor(float output, float bound) {
    return fast_exp(bound * (2 * sigmoid(2 / bound * output) - 1));
}

static void correct_block(NetworkKalman *control, Filter *filter, int block) {
    const int taps = filter->taps;
    const float active = filter->ref_level.activity; /* silence teaches nothing, so it must not erase anything */
    const float smoothing = filter->settings->error_smoothing, regularisation = filter->settings->regularisation;
    KalmanBlock *state = &control->blocks[block];
    ComplexLanes *restrict p = control->covariance + block * control->entries, *restrict h = filter->h + block * taps;
    ComplexLanes *restrict momentum = control->momentum + block * taps;
    const ComplexLanes *restrict g = control->gain + block * taps, *e = &filter->error[block];
    float *uptake = filter->uptake[block];
    Lanes inverse, tap_noise, floor_noise, gain_noise, kept, cap;
    EACH_LANE(i) {
        state->error_power[i] = smoothed(state->error_power[i], power_at(e, i), smoothing);
        inverse[i] =
            1 / (state->predicted_power[i] + regularisation + ROUNDING * state->trace[i] * state->ref_power[i] +
                 state->error_power[i] * bounded_factor(state->outputs[OBSERVATION_NOISE][i], 6));
        uptake[i] = state->predicted_power[i] * inverse[i];
        tap_noise[i] = active * 1e-3f * bounded_factor(state->outputs[TAP_NOISE][i], 7);
        floor_noise[i] = active * 1e-4f * bounded_factor(state->outputs[FLOOR_NOISE][i], 8);
        gain_noise[i] = active * 1e-4f * bounded_factor(state->outputs[GAIN_NOISE][i], 7);
        kept[i] = 1 - active * 0.25f * sigmoid(2 * state->outputs[SHRINK][i] - 7);
    }
    EACH_LANE(i) cap[i] = MAX_TRACE / maximum(state->trace[i], MAX_TRACE);
    for (int row = 0; row < taps; p += ++row) {
        const float profile = control->noise_profile[row];
        ComplexLanes down, up;
        EACH_LANE(i) {
            down.re[i] = DOWNDATE * inverse[i] * cap[i] * g[row].re[i];
            down.im[i] = DOWNDATE * inverse[i] * cap[i] * g[row].im[i];
            up.re[i] = gain_noise[i] * cap[i] * h[row].re[i];
            up.im[i] = gain_noise[i] * cap[i] * h[row].im[i];
        }
        for (int column = 0; column <= row; column++)
            EACH_LANE(i) {
                const float g_re = g[column].re[i], g_im = g[column].im[i], h_re = h[column].re[i],
                            h_im = h[column].im[i];
                p[column].re[i] = cap[i] * p[column].re[i] - down.re[i] * g_re - down.im[i] * g_im + up.re[i] * h_re +
                                  up.im[i] * h_im;
                p[column].im[i] = cap[i] * p[column].im[i] - down.im[i] * g_re + down.re[i] * g_im + up.im[i] * h_re -
                                  up.re[i] * h_im;
            }
        EACH_LANE(i)
            p[row].re[i] += cap[i] * (tap_noise[i] * power_at(&h[row], i) + floor_noise[i] * profile +
                                      active * ROUNDING * state->trace[i]);
    }
    for (int tap = 0; tap < taps; tap++)
        EACH_LANE(i) {
            const float step_re = (g[tap].re[i] * e->re[i] - g[tap].im[i] * e->im[i]) * inverse[i];
            const float step_im = (g[tap].re[i] * e->im[i] + g[tap].im[i] * e->re[i]) * inverse[i];
            momentum[tap].re[i] = MOMENTUM_SMOOTHING * momentum[tap].re[i] + step_re;
            momentum[tap].im[i] = MOMENTUM_SMOOTHING * momentum[tap].im[i] + step_im;
            h[tap].re[i] = (h[tap].re[i] + step_re) * kept[i];
            h[tap].im[i] = (h[tap].im[i] + step_im) * kept[i];
        }
}

static void network_kalman_update(NetworkKalman *control, Filter *filter, int inferred_blocks) {
    const int taps = filter->taps;
    for (int block = 0; block < filter->blocks; block++)
        predict_block(&control->blocks[block], control->covariance + block * control->entries,
                      filter->ref_taps + block * taps, control->gain + block * taps, taps);
    if (inferred_blocks) gather_kalman_features(control, filter);
    for (int block = 0; block < filter->blocks; block++) {
        KalmanBlock *state = &control->blocks[block];
        if (block < inferred_blocks)
            network_step(&control->network, block, (float *)state->features, (float *)state->outputs);
        correct_block(control, filter, block);
    }
}
