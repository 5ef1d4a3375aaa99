#include "drift.h"

#include "map.h"

#define MAX_DRIFT 1200e-6
#define NEGLIGIBLE_DRIFT 10e-6
#define LOOP_GAIN 0.5
#define SMOOTHING 0.8
#define MIN_FIT 0.8
#define SECOND_RISE 3.0f
#define SECOND_POWER_RATIO 0.003f /* of the first arrival's */

static int watched_taps(const Filter *filter) { return filter->config->taps * filter->framing->ref_channels; }

void drift_init(Drift *drift, Arena *arena, const Filter *filter, const Coherence *coherence) {
    TAKE(arena, drift->earlier_taps, coherence->vecs * watched_taps(filter));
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

/* The same of the taps from `first` to `end`, which it remembers for the next look. */
static double slip_of_taps(Drift *drift, const Filter *filter, const Coherence *coherence, int first, int end) {
    for (int v = 0; v < coherence->vecs; v++) {
        const Complex *h = filter->h + first_tap(filter, v);
        ShortComplex *earlier = drift->earlier_taps + v * watched_taps(filter);
        Complex turn = complex_of(0, 0);
        for (int tap = first; tap < end; tap++)
            turn = plus(turn, times_conjugate(h[tap], widened(earlier[tap]))), earlier[tap] = shortened(h[tap]);
        drift->turn[v] = turn;
    }
    return drift->is_continuous ? measure_slip(drift, coherence) : NAN;
}

static void steer(DriftLoop *loop, double left_over) {
    if (isnan(left_over)) return;
    loop->mean += (1 - SMOOTHING) * (left_over - loop->mean);
    loop->mean_square += (1 - SMOOTHING) * (left_over * left_over - loop->mean_square);
    /* Near 1 while the measurements agree, and near 0 when they are noise. */
    const double agreement = loop->mean * loop->mean / (loop->mean_square + NEGLIGIBLE_DRIFT * NEGLIGIBLE_DRIFT);
    loop->drift = fmin(fmax(loop->drift + (LOOP_GAIN * agreement + 0.01) * left_over, -MAX_DRIFT), MAX_DRIFT);
}

/* A room only dies away, so the strongest tap that towers over those before it is another loudspeaker, or a wall. */
static int find_second_tap(const Filter *filter) {
    const int channels = filter->framing->ref_channels, rise = (WANTED_LAG + 1) * channels;
    const float *powers = filter->tap_powers;
    float strongest = SECOND_POWER_RATIO * powers[WANTED_LAG * channels];
    int found = 0;
    for (int tap = 2 * rise + channels; tap < watched_taps(filter); tap++)
        if (powers[tap] > maximum(strongest, SECOND_RISE * powers[tap - rise])) strongest = powers[tap], found = tap;
    return found ? (found / channels - WANTED_LAG) * channels : 0;
}

void drift_observe(Drift *drift, const Filter *filter, const Coherence *coherence, int elapsed_samples) {
    const ShortComplex *cross = cross_at(coherence, coherence->best_lag);
    for (int v = 0; v < coherence->vecs; v++) {
        Vec magnitude = {0};
        for (int n = v; n < coherence->width; n += coherence->vecs) magnitude += vec_sqrt(power(widened(cross[n])));
        drift->reliability[v] = magnitude * magnitude;
    }
    const int end = watched_taps(filter), second = drift->second_tap;
    steer(&drift->first, slip_of_taps(drift, filter, coherence, 0, second ? second : end) / elapsed_samples);
    if (second)
        steer(&drift->second,
              slip_of_taps(drift, filter, coherence, second, end) / elapsed_samples - drift->second.drift);
    drift->second_tap = is_long(filter->config) ? find_second_tap(filter) : 0;
    if (!drift->second_tap) drift->second = (DriftLoop){0};
    drift->is_continuous = true;
}
