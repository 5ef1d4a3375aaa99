#include "evidence.h"

#include <stdlib.h>

#include "../base/prefetch.h"

#define POWER_FLOOR 1e-4f
#define SWING_FLOOR 1e-2f
#define STEP_FLOOR 1e-3f
#define TAIL_SMOOTHING 0.8f   /* 36 ms: residual echo lingers behind the estimate */
#define TREND_SMOOTHING 0.85f /* per inference: 100 ms, so that syllables and moving harmonics stand out */
#define SWINGS_SMOOTHING 0.75f
#define RECENT_REF_DECAY 0.97f /* 16 dB a second, so that it spans any delay */
#define DISTORTION_RATIO 0.01f
#define RESIDUAL_SCALE 30.0f
#define REF_PAUSE_S 0.4f
#define LONG_AGO_S 4.0f

static inline Vec level_of(Vec x) { return vec_log(x + POWER_FLOOR); }

void evidence_init(Evidence *f, Arena *arena, const Framing *framing, const UnechoModelConfig *config) {
    f->knows_room = config->evidence == UNECHO_EVIDENCE_ROOM;
    f->heard_vecs = framing->model_vecs;
    f->vecs = LARGER(f->heard_vecs, config->voice_bins / WIDTH);
    f->ref_pause_s = LONG_AGO_S;
    BORROW(arena, &f->borrowed, f->quantities, LANES * f->vecs);
    bands_init(&f->bands, arena, framing, config->suppressor_bands, f->vecs, f->borrowed);
    likeness_init(&f->likeness, arena, framing);
    TAKE(arena, f->state, f->vecs);
    TAKE(arena, f->swings, 3 * f->bands.band_vecs);
    TAKE(arena, f->by_band, LANES * f->bands.band_vecs);
    TAKE(arena, f->powers, f->vecs);
    BORROW(arena, &(size_t){f->borrowed}, f->matched, framing->vecs * framing->ref_channels);
    TAKE(arena, f->inputs, padded(suppressor_inputs(config)));
    TAKE(arena, f->bins, VOICE_BIN_FEATURES * f->vecs);
    for (int bin = 0; bin < f->vecs * WIDTH; bin++) {
        float *turn = floats(&f->state[bin / WIDTH].hop_turn.re) + bin % WIDTH;
        turn[0] = (float)cos(TAU * bin / framing->overlap), turn[WIDTH] = (float)sin(TAU * bin / framing->overlap);
        for (int n = 0; n < BIN_ESTIMATE_PHASOR; n++) /* bins that the audio lacks stay silent */
            floats(f->bins + n * f->vecs)[bin] = logf(n == BIN_STEP ? STEP_FLOOR : POWER_FLOOR);
    }
}

static void follow_time(Evidence *f, const Upstream *up) {
    const float hop_s = up->filter->framing->hop_s;
    const bool plays = up->ref_level->activity == 1;
    f->ref_age_s = plays && f->ref_pause_s > REF_PAUSE_S ? 0 : minimum(f->ref_age_s + hop_s, LONG_AGO_S);
    f->ref_pause_s = plays ? 0 : minimum(f->ref_pause_s + hop_s, LONG_AGO_S);
    f->stream_age_s = minimum(f->stream_age_s + hop_s, LONG_AGO_S);
}

static void follow_unaligned(Evidence *f, const Upstream *up) {
    const Framing *framing = up->filter->framing;
    const float unscale = 1 / up->filter->mic_scale, ref_scale = up->ref_level->scale;
    for (int v = 0; v < f->heard_vecs; v++) {
        EvidenceBins *state = &f->state[v];
        state->errors[2] = times(state->errors[1], state->hop_turn);
        state->errors[1] = times(state->errors[0], state->hop_turn);
        state->errors[0] = scaled(up->filter->error[v], unscale);
        Vec ref_power = {0};
        for (int c = 0; c < framing->ref_channels; c++) ref_power += power(up->ref[c * framing->vecs + v]);
        state->recent_ref = vec_max(vec_flushed(RECENT_REF_DECAY * state->recent_ref), ref_power);
        f->powers[v] = ref_power * ref_scale * ref_scale;
    }
    likeness_add_ref(&f->likeness, f->powers);
}

void evidence_follow(Evidence *f, const Upstream *up, bool is_awake) {
    follow_time(f, up);
    first_sound_follow(&f->first_sound, up);
    overhang_follow(&f->overhang, up);
    if (!is_awake) return;
    PREFETCH(f->state, f->heard_vecs);
    for (int v = 0; v < f->heard_vecs; v++) {
        EvidenceBins *state = &f->state[v];
        const Complex e = up->filter->error[v], d = up->filter->echo_estimate[v];
        state->error_power = vec_smoothed(state->error_power, power(e), TAIL_SMOOTHING);
        state->tail_power = vec_smoothed(state->tail_power, power(d), TAIL_SMOOTHING);
        state->cross = complex_smoothed(state->cross, times_conjugate(e, d), TAIL_SMOOTHING);
    }
    follow_unaligned(f, up);
}

/* The power of the reference frames that the timeline lines up with the direct sound. */
static Vec direct_ref_power(const Filter *filter, int v) {
    const int taps = filter->framing->ref_channels * SMALLER(filter->config->taps, 4);
    return power_of_taps(early_refs(filter, v), taps);
}

/* A long filter knows what it leaves: as much as its taps are uncertain, and what rings on after the last. No filter
 * removes a loudspeaker's distortion. Both are scaled up to the level of the estimate, which is what a
 * suppressor sees that was trained without this. */
static Vec residual_power(const Evidence *f, const Filter *filter, int v) {
    if (!f->knows_room) return f->state[v].tail_power;
    return RESIDUAL_SCALE * (DISTORTION_RATIO * f->state[v].tail_power + filter->unexplained[v]);
}

void evidence_measure_residual(const Evidence *f, const Filter *filter, Vec *powers) {
    for (int v = 0; v < f->heard_vecs; v++) powers[v] = residual_power(f, filter, v);
}

static void measure_aligned(Evidence *f, const Filter *filter) {
    const int vecs = f->vecs;
    for (int v = 0; v < f->heard_vecs; v++) {
        EvidenceBins *state = &f->state[v];
        const Complex e = filter->error[v], d = filter->echo_estimate[v];
        Vec *q = f->quantities + v;
        q[BAND_ERROR * vecs] = power(e);
        q[BAND_RESIDUAL * vecs] = residual_power(f, filter, v);
        q[BAND_ESTIMATE * vecs] = power(d);
        q[BAND_MIC * vecs] = power(filter->mic[v]);
        q[BAND_REF * vecs] = power_of_taps(early_refs(filter, v), filter->framing->ref_channels);
        q[BAND_STEP * vecs] = filter->effective_step[v] + STEP_FLOOR;
        q[BAND_CORRELATION * vecs] = times_conjugate(e, d).re;
        q[BAND_COHERENCE * vecs] = power(state->cross) / (state->error_power * state->tail_power + 1e-8f);
        const Vec error_log = vec_log(power(e) + SWING_FLOOR),
                  ref_log = vec_log(direct_ref_power(filter, v) + SWING_FLOOR);
        state->error_trend = vec_smoothed(state->error_trend, error_log, TREND_SMOOTHING);
        state->ref_trend = vec_smoothed(state->ref_trend, ref_log, TREND_SMOOTHING);
        const Vec error_swing = error_log - state->error_trend, ref_swing = ref_log - state->ref_trend;
        q[BAND_SWINGS_ALIKE * vecs] = error_swing * ref_swing;
        q[BAND_ERROR_SWING * vecs] = error_swing * error_swing;
        q[BAND_REF_SWING * vecs] = ref_swing * ref_swing;
    }
}

static void measure_unaligned(Evidence *f, const Upstream *up, const Noise *noise) {
    const Framing *framing = up->filter->framing;
    const float ref_scale = up->ref_level->scale, mic_scale = up->filter->mic_scale;
    Vec *matched = f->quantities + BAND_MATCHED_REF * f->vecs;
    likeness_compare(&f->likeness, f->quantities + BAND_MIC * f->vecs);
    CLEAR(matched, f->vecs);
    history_analyse(up->map->history, up->stft, up->map->history->head, f->likeness.best_lag * framing->hop, NO_SPLICE,
                    f->matched);
    for (const Complex *ref = f->matched; ref < f->matched + framing->ref_channels * framing->vecs;
         ref += framing->vecs)
        for (int v = 0; v < f->heard_vecs; v++) matched[v] += power(scaled(ref[v], ref_scale));
    for (int v = 0; v < f->heard_vecs; v++) {
        f->quantities[BAND_RECENT_REF * f->vecs + v] = f->state[v].recent_ref * ref_scale * ref_scale;
        f->quantities[BAND_NOISE * f->vecs + v] = noise->floor[v] * mic_scale * mic_scale;
    }
}

static float *write_bands(const Evidence *f, float *to, int first, int end) {
    for (int n = first; n < end; n++, to += f->bands.count)
        COPY(to, f->by_band + n * f->bands.band_vecs, f->bands.count);
    return to;
}

static void write_unaligned_cues(const Evidence *f, const Listener *listener, float *to) {
    const Likeness *l = &f->likeness;
    const int best = l->best_lag, covered = listener->coherence.covered_lag, swing = SWING * l->lags;
    const float cues[UNALIGNED_CUES] = {l->now[best],
                                        l->now[swing + best],
                                        l->fast[best],
                                        l->fast[swing + best],
                                        l->slow[best],
                                        l->slow[swing + best],
                                        l->fast[covered] + l->fast[swing + covered],
                                        l->steadiness,
                                        log1pf((float)best),
                                        log1pf((float)abs(best - covered)),
                                        logf(f->ref_age_s + 0.02f),
                                        logf(f->stream_age_s + 0.02f),
                                        listener->room.exists};
    COPY(to, cues, UNALIGNED_CUES);
}

static void write_room_cues(const Evidence *f, const Filter *filter, float *to) {
    float early = 1e-4f, late = 1e-7f;
    for (int tap = 0; tap < filter->taps; tap++)
        *(tap < filter->early_taps ? &early : &late) += filter->tap_powers[tap];
    const float cues[ROOM_CUES] = {logf(late / early), f->first_sound.left_s > 0,
                                   overhang_is_heard(&f->overhang, filter->framing)};
    COPY(to, cues, ROOM_CUES);
}

void evidence_gather_bands(Evidence *f, const Upstream *up, const Noise *noise) {
    const int vecs = f->bands.band_vecs;
    measure_aligned(f, up->filter);
    measure_unaligned(f, up, noise);
    bands_average(&f->bands, f->quantities, f->by_band, BAND_QUANTITIES);
    for (int v = 0; v < vecs; v++) {
        Vec *q = f->by_band + v, *swings = f->swings + 3 * v;
        for (int n = 0; n < 3; n++)
            swings[n] = vec_smoothed(swings[n], q[(BAND_SWINGS_ALIKE + n) * vecs], SWINGS_SMOOTHING);
        q[BAND_SWINGS_ALIKE * vecs] = swings[0] / vec_sqrt(swings[1] * swings[2] + 0.1f);
        q[BAND_CORRELATION * vecs] /= vec_sqrt(q[BAND_ERROR * vecs] * q[BAND_ESTIMATE * vecs] + 1e-8f);
        for (int n = 0; n < BAND_QUANTITIES; n++)
            if (n < BAND_CORRELATION || n >= BAND_MATCHED_REF) q[n * vecs] = level_of(q[n * vecs]);
    }
    const Coherence *coherence = &up->listener->coherence;
    float *to = write_bands(f, f->inputs, 0, ALIGNED_BAND_FEATURES);
    *to++ = log1pf(score_at(coherence, coherence->best_lag));
    *to++ = log1pf(score_at(coherence, coherence->covered_lag));
    *to++ = up->listener->echo_detected;
    *to++ = up->ref_level->activity;
    *to++ = log1pf((float)up->filter->mic_level.total_weight);
    write_unaligned_cues(f, up->listener, to = write_bands(f, to, BAND_MATCHED_REF, BAND_QUANTITIES));
    write_room_cues(f, up->filter, to + UNALIGNED_CUES);
}

static inline void write_phasor(Vec *pair, int step, Complex x, Complex error_phase, Vec error_power) {
    const Complex phasor = weighted(times_conjugate(x, error_phase), 1.0f / vec_sqrt(power(x) + error_power + 1e-12f));
    pair[0] = phasor.re, pair[step] = phasor.im;
}

/* Each bin's upper neighbour, with the half turn between the bins of a centred window taken out. */
static Complex neighbours(const Filter *filter, int v) {
    const Complex next = v + 1 < filter->vecs ? filter->error[v + 1] : complex_of(0, 0);
    const Vec re[] = {filter->error[v].re, next.re}, im[] = {filter->error[v].im, next.im};
    return (Complex){-vec_load(floats(re) + 1), -vec_load(floats(im) + 1)};
}

void evidence_gather_bins(Evidence *f, const Filter *filter, int voice_vecs) {
    const int vecs = f->vecs;
    for (int v = 0; v < f->heard_vecs; v++) {
        const EvidenceBins *state = &f->state[v];
        const Complex e = filter->error[v];
        Vec *out = f->bins + v;
        out[BIN_ERROR * vecs] = level_of(power(e));
        out[BIN_RESIDUAL * vecs] = level_of(residual_power(f, filter, v));
        out[BIN_STEP * vecs] = vec_log(filter->effective_step[v] + STEP_FLOOR);
        if (v >= voice_vecs) continue;
        out[BIN_ESTIMATE * vecs] = level_of(power(filter->echo_estimate[v]));
        out[BIN_MIC * vecs] = level_of(power(filter->mic[v]));
        out[BIN_DIRECT_REF * vecs] = level_of(direct_ref_power(filter, v));
        out[BIN_MATCHED_REF * vecs] = level_of(f->quantities[BAND_MATCHED_REF * vecs + v]);
        out[BIN_NOISE * vecs] = level_of(f->quantities[BAND_NOISE * vecs + v]);
        const Complex phase = weighted(e, 1.0f / vec_sqrt(power(e) + 1e-12f));
        write_phasor(out + BIN_ESTIMATE_PHASOR * vecs, vecs, filter->echo_estimate[v], phase, power(e));
        write_phasor(out + BIN_LAST_PHASOR * vecs, vecs, scaled(state->errors[1], filter->mic_scale), phase, power(e));
        write_phasor(out + BIN_OLDER_PHASOR * vecs, vecs, scaled(state->errors[2], filter->mic_scale), phase, power(e));
        write_phasor(out + BIN_NEIGHBOUR_PHASOR * vecs, vecs, neighbours(filter, v), phase, power(e));
    }
}
