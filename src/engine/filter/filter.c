#include "filter.h"

#include "../base/prefetch.h"

/* Above 8 kHz rooms are dry and there is little echo: the direct sound and 24 ms after it will do. */
#define HIGH_TAPS 6
/* Talker and echo can partly cancel in the mic, so a correct filter's error may be a little louder than it. */
#define MAX_ERROR_RATIO 2.0f

void filter_init(Filter *filter, Arena *arena, const UnechoModelConfig *config, const Framing *framing) {
    const int channels = framing->ref_channels, vecs = framing->vecs;
    *filter = (Filter){.config = config, .framing = framing, .vecs = vecs, .taps = config->taps * channels};
    filter->full_vecs = config->control == UNECHO_NETWORK_KALMAN ? framing->model_vecs : vecs;
    filter->high_taps = SMALLER(config->taps, HIGH_TAPS) * channels;
    filter->slots = config->taps + framing->replay_frames + 1;
    TAKE(arena, filter->h, all_taps(filter));
    TAKE(arena, filter->ref_taps, all_taps(filter));
    TAKE(arena, filter->mic, vecs);
    TAKE(arena, filter->echo_estimate, vecs);
    TAKE(arena, filter->error, vecs);
    TAKE(arena, filter->uptake, vecs);
    TAKE(arena, filter->refs, filter->slots * channels * vecs);
    filter->mic_scale = filter->ref_scale = filter->mic_level.scale = filter->ref_level.scale = 1;
}

/* Returns the factor that h must follow the levels by. */
static float follow_levels(Filter *filter) {
    /* A reference that leaps over all its past was only a pause until now: what it taught does not scale up. */
    const float wanted = filter->mic_level.scale / filter->mic_scale / (filter->ref_level.scale / filter->ref_scale);
    const float rescale = minimum(wanted, filter->config->max_rescale);
    filter->rescale_refused = wanted / rescale;
    filter->mic_scale = filter->mic_level.scale;
    filter->ref_scale = filter->ref_level.scale;
    return rescale;
}

float filter_estimate(Filter *filter, const Complex *mic, int age) {
    const int channels = filter->framing->ref_channels, vecs = filter->vecs;
    const float rescale = follow_levels(filter), mic_scale = filter->mic_scale, ref_scale = filter->ref_scale;
    const Complex *refs[32 * 8];
    for (int tap = 0; tap < filter->taps; tap++) {
        refs[tap] = filter_ref(filter, age + tap / channels) + tap % channels * vecs;
        PREFETCH(refs[tap], filter->full_vecs);
    }
    PREFETCH(filter->h, all_taps(filter));
    PREFETCH(filter->ref_taps, all_taps(filter));
    Complex *h = filter->h, *u = filter->ref_taps;
    Vec error_power = {0};
    for (int v = 0; v < vecs; v++) {
        Complex estimate = complex_of(0, 0);
        for (int tap = 0, taps = taps_at(filter, v); tap < taps; tap++) {
            const Complex path = *h = scaled(*h, rescale), ref = *u = scaled(refs[tap][v], ref_scale);
            estimate = plus(estimate, times(path, ref));
            h++, u++;
        }
        const Complex heard = scaled(mic[v], mic_scale), error = minus(heard, estimate);
        filter->mic[v] = heard, filter->echo_estimate[v] = estimate, filter->error[v] = error;
        error_power += power(error);
    }
    return vec_sum(error_power);
}

void filter_rest(Filter *filter, const Complex *mic) {
    const float rescale = filter->mic_level.scale / filter->mic_scale;
    filter->mic_scale = filter->mic_level.scale;
    for (int n = 0, count = all_taps(filter); n < count; n++) filter->h[n] = scaled(filter->h[n], rescale);
    for (int v = 0; v < filter->vecs; v++) {
        filter->error[v] = filter->mic[v] = scaled(mic[v], filter->mic_scale);
        filter->echo_estimate[v] = complex_of(0, 0);
    }
}

/* Where the error is too loud, scales the estimate back to its best fit with the mic. */
void filter_guard(Filter *filter, float mic_power, float error_power) {
    if (error_power <= MAX_ERROR_RATIO * mic_power) return;
    const float estimate_power = spectrum_power(filter->echo_estimate, filter->vecs);
    const float fit = clamped((mic_power + estimate_power - error_power) / (2 * estimate_power + 1e-20f), 0, 1);
    for (int v = 0; v < filter->vecs; v++) {
        filter->echo_estimate[v] = scaled(filter->echo_estimate[v], fit);
        filter->error[v] = minus(filter->mic[v], filter->echo_estimate[v]);
    }
}

void filter_get_taps(const Filter *filter, Complex *taps) {
    const float scale = filter->ref_scale / filter->mic_scale;
    for (int n = 0, count = all_taps(filter); n < count; n++) taps[n] = scaled(filter->h[n], scale);
}

void filter_set_taps(Filter *filter, const Complex *taps, int hops) {
    const int shift = hops * filter->framing->ref_channels;
    const float scale = filter->mic_scale / filter->ref_scale;
    for (int v = 0; v < filter->vecs; v++)
        for (int tap = 0, first = first_tap(filter, v), count = taps_at(filter, v); tap < count; tap++) {
            const bool is_known = taps && tap + shift >= 0 && tap + shift < count;
            filter->h[first + tap] = is_known ? scaled(taps[first + tap + shift], scale) : complex_of(0, 0);
        }
}

void nlms_update(Filter *filter, int v, Vec *ref_power, Vec numerator, Vec extra_power) {
    const int taps = filter->taps;
    Complex *h = filter->h + v * taps;
    const Complex *u = filter->ref_taps + v * taps;
    const Vec tap_power = power_of_taps(u, taps);
    *ref_power = vec_smoothed(*ref_power, tap_power, filter->config->ref_smoothing);
    const Vec step_size = numerator / (*ref_power + extra_power + filter->config->regularisation);
    filter->uptake[v] = step_size * tap_power;
    const Complex step = weighted(filter->error[v], step_size);
    for (int tap = 0; tap < taps; tap++) h[tap] = add_product(h[tap], step, conjugate(u[tap]));
}
