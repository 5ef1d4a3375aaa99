/* The residual echo suppressor: a recurrent network on bands gives every bin a gain, and says if there is echo at all.
 *
 * Bands cannot resolve a voice's harmonics. So for each band the network gives an offset and three slopes, and a
 * bin's gain follows from how its own error, echo estimate and uptake stand out.
 */
#pragma once

#include "filter.h"
#include "network.h"

#define BAND_POWER_FLOOR 1e-4f
#define SWING_FLOOR 1e-2f
#define UPTAKE_FLOOR 1e-3f
#define TAIL_SMOOTHING 0.8f   /* 36 ms: residual echo lingers behind the estimate */
#define TREND_SMOOTHING 0.85f /* per inference: 100 ms, so that syllables and moving harmonics stand out */
#define LIKENESS_SMOOTHING 0.75f
#define CONTRAST_SCALE 0.3f

enum {
    BAND_ERROR,
    BAND_TAIL,
    BAND_ESTIMATE,
    BAND_MIC,
    BAND_REF,
    BAND_UPTAKE,
    BAND_CORRELATION,
    BAND_COHERENCE,
    BAND_LIKENESS, /* do the error's levels rise and fall with the reference's? That shows echo whose phase is lost. */
    BAND_FEATURES,
    ERROR_SWING = BAND_FEATURES,
    REF_SWING,
    BAND_SUMS = 12 /* rounded up to whole vectors */
};
enum { OFFSET, ERROR_SLOPE, TAIL_SLOPE, UPTAKE_SLOPE, BAND_OUTPUTS };
enum { SUPPRESSOR_CUES = 5 };

typedef struct {
    Lanes error_power, tail_power, error_trend, ref_trend;
    ComplexLanes cross;
    Lanes terms[BAND_OUTPUTS]; /* the last inference, spread over the bins */
} SuppressorBlock;

typedef struct {
    Network network;
    int bands, band_bins, frames_to_inference; /* `band_bins` bins lie within the bands */
    int *lower_band;                           /* [bin]: each bin lies between two band centres */
    float *upper_share, *band_scale;
    float (*by_bin)[BAND_SUMS], (*by_band)[BAND_SUMS], (*swings)[3];
    float *features, *output;
    SuppressorBlock *blocks;
    float presence; /* the probability that the mic carries echo */
} Suppressor;

static void suppressor_init(Suppressor *s, Arena *arena, const Filter *filter) {
    const Settings *settings = filter->settings;
    const int bins = filter->blocks * LANES, bands = s->bands = settings->bands;
    s->network = (Network){.inputs = BAND_FEATURES * bands + SUPPRESSOR_CUES,
                           .units = settings->suppressor_units,
                           .layers = settings->suppressor_layers,
                           .outputs = BAND_OUTPUTS * bands + 1,
                           .width = 1};
    network_init(&s->network, arena, settings->suppressor_weights, 1);
    s->band_bins = (int)settings->band_position.count;
    TAKE(arena, s->lower_band, bins);
    TAKE(arena, s->upper_share, bins);
    TAKE(arena, s->band_scale, bands);
    TAKE(arena, s->by_bin, bins);
    TAKE(arena, s->by_band, bands);
    TAKE(arena, s->swings, bands);
    TAKE(arena, s->features, s->network.inputs);
    TAKE(arena, s->output, s->network.outputs);
    TAKE(arena, s->blocks, filter->blocks);
    for (int bin = 0; bin < bins; bin++) {
        const float position = bin < s->band_bins ? settings->band_position.values[bin] : (float)(bands - 1);
        s->lower_band[bin] = (int)clamped(position, 0, (float)(bands - 2));
        s->upper_share[bin] = position - s->lower_band[bin];
        if (bin >= s->band_bins) continue;
        s->band_scale[s->lower_band[bin]] += 1 - s->upper_share[bin];
        s->band_scale[s->lower_band[bin] + 1] += s->upper_share[bin];
    }
    for (int band = 0; band < bands; band++) s->band_scale[band] = 1 / (s->band_scale[band] + 1e-6f);
}

static void smooth_spectra(Suppressor *s, const Filter *filter) {
    for (int block = 0; block < filter->blocks; block++) {
        SuppressorBlock *state = &s->blocks[block];
        const ComplexLanes *e = &filter->error[block], *d = &filter->echo_estimate[block];
        EACH_LANE(i) {
            state->error_power[i] = smoothed(state->error_power[i], power_at(e, i), TAIL_SMOOTHING);
            state->tail_power[i] = smoothed(state->tail_power[i], power_at(d, i), TAIL_SMOOTHING);
            state->cross.re[i] =
                smoothed(state->cross.re[i], e->re[i] * d->re[i] + e->im[i] * d->im[i], TAIL_SMOOTHING);
            state->cross.im[i] =
                smoothed(state->cross.im[i], e->im[i] * d->re[i] - e->re[i] * d->im[i], TAIL_SMOOTHING);
        }
    }
}

/* The power of the reference frames that the aligner lines up with the direct sound. */
static void direct_ref_power(const Filter *filter, int block, float *power) {
    const int channels = filter->settings->ref_channels, taps = filter->settings->taps;
    power_of_taps(filter->ref_taps + block * filter->taps, channels * (taps < 4 ? taps : 4), power);
}

static void gather_bin_values(Suppressor *s, const Filter *filter, int block) {
    SuppressorBlock *state = &s->blocks[block];
    const ComplexLanes *e = &filter->error[block], *d = &filter->echo_estimate[block], *y = &filter->mic[block];
    const float *uptake = filter->uptake[block];
    Lanes values[BAND_SUMS], direct_power;
    power_of_taps(filter->ref_taps + block * filter->taps, filter->settings->ref_channels, values[BAND_REF]);
    direct_ref_power(filter, block, direct_power);
    EACH_LANE(i) {
        values[BAND_ERROR][i] = power_at(e, i);
        values[BAND_TAIL][i] = state->tail_power[i];
        values[BAND_ESTIMATE][i] = power_at(d, i);
        values[BAND_MIC][i] = power_at(y, i);
        values[BAND_UPTAKE][i] = uptake[i] + UPTAKE_FLOOR;
        values[BAND_CORRELATION][i] = e->re[i] * d->re[i] + e->im[i] * d->im[i];
        values[BAND_COHERENCE][i] = power_at(&state->cross, i) / (state->error_power[i] * state->tail_power[i] + 1e-8f);
        const float error_log = fast_log(power_at(e, i) + SWING_FLOOR),
                    ref_log = fast_log(direct_power[i] + SWING_FLOOR);
        state->error_trend[i] = smoothed(state->error_trend[i], error_log, TREND_SMOOTHING);
        state->ref_trend[i] = smoothed(state->ref_trend[i], ref_log, TREND_SMOOTHING);
        const float error_swing = error_log - state->error_trend[i], ref_swing = ref_log - state->ref_trend[i];
        values[BAND_LIKENESS][i] = error_swing * ref_swing;
        values[ERROR_SWING][i] = error_swing * error_swing;
        values[REF_SWING][i] = ref_swing * ref_swing;
    }
    for (int i = 0; i < LANES; i++)
        for (int n = 0; n <= REF_SWING; n++) s->by_bin[block * LANES + i][n] = values[n][i];
}

static void gather_band_features(Suppressor *s, const Filter *filter) {
    for (int block = 0; block * LANES < s->band_bins; block++) gather_bin_values(s, filter, block);
    memset(s->by_band, 0, s->bands * sizeof *s->by_band);
    for (int bin = 0; bin < s->band_bins; bin++) {
        float *lower = s->by_band[s->lower_band[bin]], *upper = s->by_band[s->lower_band[bin] + 1];
        const float share = s->upper_share[bin], *value = s->by_bin[bin];
        SIMD for (int n = 0; n < BAND_SUMS; n++) lower[n] += (1 - share) * value[n], upper[n] += share * value[n];
    }
    const int bands = s->bands;
    float *f = s->features;
    for (int band = 0; band < bands; band++) {
        float *swings = s->swings[band];
        for (int n = 0; n < 3; n++)
            swings[n] =
                smoothed(swings[n], s->by_band[band][BAND_LIKENESS + n] * s->band_scale[band], LIKENESS_SMOOTHING);
        f[BAND_LIKENESS * bands + band] = swings[0] / sqrtf(swings[1] * swings[2] + 0.1f);
    }
    for (int n = 0; n < BAND_LIKENESS; n++)
        for (int band = 0; band < bands; band++) f[n * bands + band] = s->by_band[band][n] * s->band_scale[band];
    SIMD for (int band = 0; band < bands; band++) f[BAND_CORRELATION * bands + band] /=
        sqrtf(f[BAND_ERROR * bands + band] * f[BAND_ESTIMATE * bands + band] + 1e-8f);
    SIMD for (int n = 0; n < BAND_CORRELATION * bands; n++) f[n] = fast_log(f[n] + BAND_POWER_FLOOR);
}

static inline float at_bin(const Suppressor *s, const float *by_band, int bin) {
    const float *pair = by_band + s->lower_band[bin];
    return pair[0] + s->upper_share[bin] * (pair[1] - pair[0]);
}

static void suppressor_infer(Suppressor *s, const Filter *filter, const float cues[SUPPRESSOR_CUES]) {
    const int bands = s->bands;
    gather_band_features(s, filter);
    memcpy(s->features + BAND_FEATURES * bands, cues, SUPPRESSOR_CUES * sizeof(float));
    network_step(&s->network, 0, s->features, s->output);
    s->presence = sigmoid(s->output[BAND_OUTPUTS * bands]);

    /* Folding each band's own level into its offset leaves the slopes to act on a bin's contrast with its band. */
    float *out = s->output;
    const float *f = s->features, bias = filter->settings->gain_bias;
    SIMD for (int band = 0; band < bands; band++) out[band] +=
        bias - CONTRAST_SCALE * (out[ERROR_SLOPE * bands + band] * f[BAND_ERROR * bands + band] +
                                 out[TAIL_SLOPE * bands + band] * f[BAND_TAIL * bands + band] +
                                 out[UPTAKE_SLOPE * bands + band] * f[BAND_UPTAKE * bands + band]);
    for (int bin = 0; bin < filter->blocks * LANES; bin++)
        for (int n = 0; n < (bin < s->band_bins ? BAND_OUTPUTS : 0); n++)
            s->blocks[bin / LANES].terms[n][bin % LANES] = at_bin(s, out + n * bands, bin);
}

/* Bins above the last band share the mean gain of the half octave below it. */
static void extend_gains(const Suppressor *s, Lanes *gains, int blocks) {
    const int first = s->band_bins * 7 / 10;
    float sum = 0;
    for (int bin = first; bin < s->band_bins; bin++) sum += gains[bin / LANES][bin % LANES];
    for (int bin = s->band_bins; bin < blocks * LANES; bin++)
        gains[bin / LANES][bin % LANES] = sum / (s->band_bins - first);
}

static void suppressor_gains(Suppressor *s, const Filter *filter, const float cues[SUPPRESSOR_CUES], Lanes *gains) {
    smooth_spectra(s, filter);
    if (s->frames_to_inference-- == 0) {
        suppressor_infer(s, filter, cues);
        s->frames_to_inference = filter->settings->suppressor_every_frames - 1;
    }
    for (int block = 0; block * LANES < s->band_bins; block++) {
        const SuppressorBlock *state = &s->blocks[block];
        const ComplexLanes *e = &filter->error[block];
        const float *uptake = filter->uptake[block];
        EACH_LANE(i) {
            const float contrast = state->terms[ERROR_SLOPE][i] * fast_log(power_at(e, i) + BAND_POWER_FLOOR) +
                                   state->terms[TAIL_SLOPE][i] * fast_log(state->tail_power[i] + BAND_POWER_FLOOR) +
                                   state->terms[UPTAKE_SLOPE][i] * fast_log(uptake[i] + UPTAKE_FLOOR);
            gains[block][i] = sigmoid(state->terms[OFFSET][i] + CONTRAST_SCALE * contrast);
        }
    }
    extend_gains(s, gains, filter->blocks);
}
