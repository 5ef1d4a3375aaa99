#include "filter.h"

#include "../base/prefetch.h"
#include "../dsp/phase_ramp.h"

#define LONGEST_S 1.024
#define HIGH_TAPS 6           /* of a short filter above 8 kHz: the direct sound and 24 ms after it */
#define HIGHEST_LATE_HZ 16000 /* above it the air absorbs a room's ringing, and speech has next to nothing */
/* Talker and echo can partly cancel in the mic, so a correct filter's error may be a little louder than it. */
#define MAX_ERROR_RATIO 2.0f

void filter_init(Filter *filter, Arena *arena, const UnechoModelConfig *config, const Framing *framing) {
    const int channels = framing->ref_channels, vecs = framing->vecs;
    *filter = (Filter){.config = config, .framing = framing, .vecs = vecs, .taps = config->taps * channels};
    filter->early_taps = filter->high_taps = is_long(config) ? EARLY_TAPS * channels : filter->taps;
    filter->full_vecs = vecs;
    if (is_long(config)) /* Nor is the Nyquist bin worth a strip of late taps. */
        filter->full_vecs = padded(SMALLER(framing->bins - 1, (int)(HIGHEST_LATE_HZ / framing->bin_hz))) / WIDTH;
    if (config->control == UNECHO_NETWORK_KALMAN)
        filter->full_vecs = framing->model_vecs, filter->high_taps = SMALLER(config->taps, HIGH_TAPS) * channels;
    filter->slots = LARGER(config->taps, filter->early_taps / channels + framing->replay_frames + 1);
    const int most_frames = is_long(config) ? rounded(LONGEST_S / framing->hop_s) / BLOCK_TAPS * BLOCK_TAPS : 0;
    filter->most_taps = LARGER(config->taps, most_frames) * channels;
    CLEAR(RESERVE(arena, filter->h, first_tap_of(filter, filter->most_taps, vecs)), all_taps(filter));
    TAKE(arena, filter->ref_taps, vecs * filter->early_taps);
    TAKE(arena, filter->frames, filter->most_taps);
    TAKE(arena, filter->reach, vecs);
    for (int v = 0; v < vecs; v++) filter->reach[v] = taps_at(filter, v);
    TAKE(arena, filter->late_estimate, vecs);
    TAKE(arena, filter->unexplained, vecs);
    TAKE(arena, filter->tap_powers, filter->most_taps);
    TAKE(arena, filter->mic, vecs);
    TAKE(arena, filter->echo_estimate, vecs);
    TAKE(arena, filter->error, vecs);
    TAKE(arena, filter->effective_step, vecs);
    RESERVE(arena, filter->refs, LARGER(filter->most_taps, filter->slots * channels) * vecs);
    TAKE(arena, filter->ref, channels * vecs);
    TAKE(arena, filter->silence, channels * vecs);
    CLEAR(filter->refs, filter->slots * channels * vecs);
    filter->mic_scale = filter->ref_scale = filter->mic_level.scale = filter->ref_level.scale = 1;
    filter->rescale_owed = 1;
}

void filter_keep_ref(Filter *filter, int age, const Complex *spectra) {
    ShortComplex *kept = filter_ref(filter, age);
    for (int n = 0; n < filter->framing->ref_channels * filter->vecs; n++) kept[n] = shortened(spectra[n]);
}

void filter_next_frame(Filter *filter) {
    filter->newest = (filter->newest + 1) % filter->slots;
    filter->taps_age += filter->taps_age >= 0;
    filter_keep_ref(filter, 0, filter->ref);
}

void filter_forget_refs(Filter *filter) {
    CLEAR(filter->refs, filter->slots * filter->framing->ref_channels * filter->vecs);
    filter->taps_age = -1;
}

/* Returns the factor that h must follow the levels by. */
static float follow_levels(Filter *filter) {
    /* A reference that leaps over all its past was only a pause until now: what it taught does not scale up. */
    const float wanted = filter->mic_level.scale / filter->mic_scale / (filter->ref_level.scale / filter->ref_scale);
    const float rescale = minimum(wanted, filter->config->max_rescale);
    const float owed = filter->rescale_owed;
    filter->rescale_refused = wanted / rescale, filter->rescale_owed = 1;
    filter->mic_scale = filter->mic_level.scale;
    filter->ref_scale = filter->ref_level.scale;
    return rescale * owed;
}

/* On the reference's own scale. Two sums, since each product waits for the one before. */
static Complex estimate_late(Filter *filter, int v, float rescale) {
    Complex *h = filter->h + first_tap(filter, v), even = complex_of(0, 0), odd = even;
    const ShortComplex *const *frames = filter->frames;
    for (int tap = filter->early_taps, end = filter->reach[v]; tap < end; tap += 2) {
        PREFETCH(frames[tap] + v + 1, 1), PREFETCH(frames[tap + 1] + v + 1, 1);
        even = add_product(even, h[tap] = scaled(h[tap], rescale), widened(frames[tap][v]));
        odd = add_product(odd, h[tap + 1] = scaled(h[tap + 1], rescale), widened(frames[tap + 1][v]));
    }
    return plus(even, odd);
}

float filter_estimate(Filter *filter, const Complex *mic, int age) {
    const int channels = filter->framing->ref_channels, vecs = filter->vecs;
    const bool moves_on = !age && filter->taps_age == 1; /* so `ref_taps` have all but the newest, in full precision */
    const float earlier_scale = filter->ref_scale, rescale = follow_levels(filter), mic_scale = filter->mic_scale,
                ref_scale = filter->ref_scale;
    const ShortComplex **frames = filter->frames;
    filter->taps_age = age;
    for (int frame = 0, tap = 0; tap < filter->taps; frame++)
        for (int channel = 0; channel < channels; channel++)
            frames[tap++] =
                (age + frame < filter->slots ? filter_ref(filter, age + frame) : filter->silence) + channel * vecs;
    Complex *u = filter->ref_taps;
    Vec error_power = {0};
    for (int v = 0; v < vecs; v++) {
        if (v + 1 < vecs) PREFETCH(filter->h + first_tap(filter, v + 1), filter->reach[v + 1]);
        Complex *h = filter->h + first_tap(filter, v), estimate = complex_of(0, 0);
        const int taps = SMALLER(filter->reach[v], filter->early_taps);
        PREFETCH(u + taps, taps);
        for (int tap = taps - 1; tap >= 0; tap--) {
            u[tap] = !moves_on        ? scaled(widened(frames[tap][v]), ref_scale)
                     : tap < channels ? scaled(filter->ref[tap * vecs + v], ref_scale)
                                      : scaled(u[tap - channels], ref_scale / earlier_scale);
            estimate = add_product(estimate, h[tap] = scaled(h[tap], rescale), u[tap]);
        }
        u += taps;
        if (is_long(filter->config))
            estimate = plus(estimate, filter->late_estimate[v] = scaled(estimate_late(filter, v, rescale), ref_scale));
        const Complex heard = scaled(mic[v], mic_scale), error = minus(heard, estimate);
        filter->mic[v] = heard, filter->echo_estimate[v] = estimate, filter->error[v] = error;
        error_power += power(error);
    }
    return vec_sum(error_power);
}

void filter_rest(Filter *filter, const Complex *mic) {
    const float rescale = filter->mic_level.scale / filter->mic_scale;
    filter->mic_scale = filter->mic_level.scale;
    filter->rescale_owed *= rescale;
    for (int v = 0; v < filter->vecs; v++) {
        filter->unexplained[v] = vec_of(0);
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

void stored_taps_init(StoredTaps *stored, Arena *arena, const Filter *filter) {
    CLEAR(RESERVE(arena, stored->h, first_tap_of(filter, filter->most_taps, filter->vecs)), all_taps(filter));
}

void filter_store_taps(const Filter *filter, StoredTaps *stored) {
    const float scale = filter->rescale_owed * filter->ref_scale / filter->mic_scale;
    for (int n = 0, count = all_taps(filter); n < count; n++) stored->h[n] = shortened(scaled(filter->h[n], scale));
    stored->taps = filter->taps;
}

Complex filter_estimate_stored(const Filter *filter, const StoredTaps *stored, int v) {
    const Complex *u = early_refs(filter, v);
    Complex sum = complex_of(0, 0);
    for (int tap = 0; tap < filter->early_taps; tap++)
        sum = add_product(sum, widened(stored->h[v * stored->taps + tap]), u[tap]);
    return scaled(sum, filter->mic_scale / filter->ref_scale);
}

void filter_recall_taps(Filter *filter, const StoredTaps *stored, int hops) {
    const int shift = hops * filter->framing->ref_channels;
    const float scale = filter->mic_scale / filter->ref_scale;
    filter->rescale_owed = 1;
    CLEAR(filter->h, all_taps(filter));
    for (int v = 0; v < filter->vecs; v++) {
        const int count = filter->reach[v] = taps_at(filter, v);
        if (!stored) continue;
        const ShortComplex *known = stored->h + first_tap_of(filter, stored->taps, v);
        Complex *h = filter->h + first_tap(filter, v);
        for (int tap = LARGER(-shift, 0); tap < count && tap + shift < SMALLER(count, stored->taps); tap++)
            h[tap] = scaled(widened(known[tap + shift]), scale);
    }
}

void filter_shift_taps(Filter *filter, int hops) {
    const int shift = hops * filter->framing->ref_channels;
    for (int v = 0; v < filter->vecs; v++) {
        const int count = filter->reach[v] = taps_at(filter, v), lost = SMALLER(LARGER(shift, -shift), count);
        Complex *h = filter->h + first_tap(filter, v);
        if (!shift) continue;
        memmove(h + (shift < 0 ? lost : 0), h + (shift > 0 ? lost : 0), (count - lost) * sizeof *h);
        CLEAR(h + (shift > 0 ? count - lost : 0), lost);
    }
}

void filter_delay_taps(Filter *filter, int first, double samples) {
    if (!samples) return;
    Ramp ramp = ramp_for(samples / filter->framing->frame);
    for (int v = 0; v < filter->vecs; v++) {
        Complex *h = filter->h + first_tap(filter, v);
        const Complex turn = next_turn(&ramp);
        for (int tap = first, end = filter->reach[v]; tap < end; tap++) h[tap] = times(h[tap], turn);
    }
}

void filter_lengthen(Filter *filter, int taps) {
    for (int v = filter->vecs - 1; v >= 0; v--) {
        Complex *h = filter->h + first_tap_of(filter, taps, v);
        memmove(h, filter->h + first_tap(filter, v), taps_at(filter, v) * sizeof *h);
        if (v < filter->full_vecs) CLEAR(h + filter->taps, taps - filter->taps);
    }
    filter->slots = LARGER(filter->slots, taps / filter->framing->ref_channels), filter->taps = taps;
}

void nlms_update(Filter *filter, int v, Vec *ref_power, Vec numerator, Vec extra_power) {
    const int taps = filter->taps;
    Complex *h = filter->h + v * taps;
    const Complex *u = filter->ref_taps + v * taps;
    const Vec tap_power = power_of_taps(u, taps);
    *ref_power = vec_smoothed(*ref_power, tap_power, filter->config->ref_smoothing);
    const Vec step_size = numerator / (*ref_power + extra_power + filter->config->regularisation);
    filter->effective_step[v] = step_size * tap_power;
    const Complex step = weighted(filter->error[v], step_size);
    for (int tap = 0; tap < taps; tap++) h[tap] = add_product(h[tap], step, conjugate(u[tap]));
}
