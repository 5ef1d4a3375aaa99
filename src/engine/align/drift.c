#include "drift.h"

#define MAX_DRIFT 1200e-6
#define NEGLIGIBLE_DRIFT 10e-6
#define LOOP_GAIN 0.5
#define SMOOTHING 0.8
#define MIN_FIT 0.8

void drift_init(Drift *drift, Arena *arena, const Filter *filter, const Coherence *coherence) {
    TAKE(arena, drift->earlier_taps, coherence->vecs * filter->taps);
    TAKE(arena, drift->turn, coherence->vecs);
    TAKE(arena, drift->reliability, coherence->vecs);
}

/* How far the filter has slipped since the last look, in samples, or NaN if it has changed in another way. */
static double measure_slip(Drift *drift, const Coherence *coherence) {
    const int bins = coherence->vecs * WIDTH;
    const float *reliability = floats(drift->reliability), radians_per_bin = (float)(TAU / coherence->framing->frame);
    double along = 0, norm = 1e-30, total = 0, fit = 0;
    for (int bin = 0; bin < bins; bin++) {
        float *turn = bin_of(drift->turn, bin);
        const double weight = (double)reliability[bin] * bin * radians_per_bin;
        along += weight * (turn[0] = atan2f(turn[WIDTH], turn[0]));
        norm += weight * bin * radians_per_bin;
        total += reliability[bin];
    }
    const double slip = -along / norm;
    /* A new echo path turns each bin its own way; only a slip turns them all in proportion. */
    for (int bin = 0; bin < bins; bin++)
        fit += reliability[bin] * cosf(*bin_of(drift->turn, bin) + bin * radians_per_bin * (float)slip);
    return fit >= MIN_FIT * total ? slip : NAN;
}

void drift_observe(Drift *drift, const Filter *filter, const Coherence *coherence, int elapsed_samples) {
    const Complex *cross = cross_spectrum(coherence, coherence->best_lag);
    for (int v = 0; v < coherence->vecs; v++) {
        Complex turn = complex_of(0, 0);
        for (int n = v * filter->taps; n < (v + 1) * filter->taps; n++) {
            turn = plus(turn, times_conjugate(filter->h[n], drift->earlier_taps[n]));
            drift->earlier_taps[n] = filter->h[n];
        }
        Vec magnitude = {0};
        for (int n = v; n < coherence->width; n += coherence->vecs) magnitude += vec_sqrt(power(cross[n]));
        drift->turn[v] = turn, drift->reliability[v] = magnitude * magnitude;
    }
    const double left_over = drift->is_continuous ? measure_slip(drift, coherence) / elapsed_samples : NAN;
    drift->is_continuous = true;
    if (isnan(left_over)) return;
    drift->mean += (1 - SMOOTHING) * (left_over - drift->mean);
    drift->mean_square += (1 - SMOOTHING) * (left_over * left_over - drift->mean_square);
    /* Near 1 while the measurements agree, and near 0 when they are noise. */
    const double agreement = drift->mean * drift->mean / (drift->mean_square + NEGLIGIBLE_DRIFT * NEGLIGIBLE_DRIFT);
    drift->drift = fmin(fmax(drift->drift + (LOOP_GAIN * agreement + 0.01) * left_over, -MAX_DRIFT), MAX_DRIFT);
}
