/* One mic channel, frame by frame: align, STFT, adaptive filter, suppressor, inverse STFT.
 *
 * Only what is to be removed goes through the inverse STFT, and is taken off the delayed mic. So where there is no
 * echo, the output is the mic to the last bit.
 */
#pragma once

#include "coherence.h"
#include "control.h"
#include "engagement.h"
#include "guard.h"
#include "history.h"
#include "stft.h"
#include "suppressor.h"

/* What the aligner decides on, summed over the frames since its last review. */
typedef struct {
    float mic_power, error_power, output_power, ref_activity;
    int clipped_samples;
} Totals;

typedef struct {
    Arena arena;
    Settings settings;
    History mic, *ref;
    Stft stft;
    Coherence coherence;
    Filter filter;
    Control control;
    Suppressor suppressor;
    Engagement engagement;
    ComplexLanes *mic_spectrum, *ref_spectra, *removed;
    Lanes *gains;
    Level unaligned_ref_level;
    int filled;          /* samples of the next hop that have arrived */
    double delay, drift; /* of the reference, in samples; and samples a sample */
    double max_delay;
    bool echo_detected;
    float cues[SUPPRESSOR_CUES];
    Totals totals;
    float *trace, *trace_end; /* where to record the suppressor's inputs for training, if anywhere */
} Channel;

static void channel_init(Channel *ch) {
    const Settings *s = &ch->settings;
    Arena *arena = &ch->arena;
    history_init(&ch->mic, arena, s->history_samples - s->lags * s->hop);
    TAKE(arena, ch->ref, s->ref_channels);
    for (int c = 0; c < s->ref_channels; c++) history_init(&ch->ref[c], arena, s->history_samples);
    ch->max_delay = (s->lags - 1) * s->hop;
    stft_init(&ch->stft, arena, s);
    coherence_init(&ch->coherence, arena, s);
    filter_init(&ch->filter, arena, s);
    control_init(&ch->control, arena, &ch->filter);
    if (s->bands) suppressor_init(&ch->suppressor, arena, &ch->filter);
    TAKE(arena, ch->mic_spectrum, ch->stft.blocks);
    TAKE(arena, ch->ref_spectra, ch->stft.blocks * s->ref_channels);
    TAKE(arena, ch->removed, ch->stft.blocks);
    TAKE(arena, ch->gains, ch->stft.blocks);
}

/* A little under zero is possible, as a phase ramp, and leaves drift some room on paths with no delay to spare. */
static void channel_set_delay(Channel *ch, double delay) {
    ch->delay = fmin(fmax(delay, -ch->stft.hop / 4.0), ch->max_delay);
}

/* The spectra of the reference frame that ended `age` samples ago, delayed. */
static void analyse_ref(Channel *ch, int age, double delay) {
    const int whole = delay > 0 ? (int)(delay + 0.5) : 0;
    for (int c = 0; c < ch->settings.ref_channels; c++) {
        ComplexLanes *spectrum = ch->ref_spectra + c * ch->stft.blocks;
        stft_analyse(&ch->stft, history_since(&ch->ref[c], age + whole + ch->stft.frame), spectrum);
        if (delay != whole) stft_delay(&ch->stft, spectrum, delay - whole);
    }
}

/* Returns the error's power. A filter that has overflowed starts again. */
static float estimate_echo(Channel *ch) {
    Filter *filter = &ch->filter;
    filter_estimate(filter, ch->mic_spectrum, ch->ref_spectra);
    const float error_power = spectrum_power(filter->error, filter->blocks);
    if (error_power < 1e15f) return error_power;
    memset(filter->h, 0, sizeof(ComplexLanes) * filter->blocks * filter->taps);
    memset(filter->echo_estimate, 0, sizeof(ComplexLanes) * filter->blocks);
    memcpy(filter->error, filter->mic, sizeof(ComplexLanes) * filter->blocks);
    control_restart(&ch->control, filter, 1);
    return spectrum_power(filter->error, filter->blocks);
}

static void record_trace(Channel *ch) {
    const Filter *filter = &ch->filter;
    const int blocks = filter->blocks;
    if (ch->trace_end - ch->trace < blocks * 8 * LANES + LANES) return;
    for (int block = 0; block < blocks; block++, ch->trace += 8 * LANES) {
        memcpy(ch->trace, &filter->error[block], sizeof(ComplexLanes));
        memcpy(ch->trace + 2 * LANES, &filter->echo_estimate[block], sizeof(ComplexLanes));
        power_of_taps(filter->ref_taps + block * filter->taps, ch->settings.ref_channels, ch->trace + 4 * LANES);
        memcpy(ch->trace + 5 * LANES, filter->uptake[block], sizeof(Lanes));
        memcpy(ch->trace + 6 * LANES, ch->gains[block], sizeof(Lanes));
        direct_ref_power(filter, block, ch->trace + 7 * LANES);
    }
    memcpy(ch->trace, ch->cues, sizeof ch->cues);
    ch->trace[SUPPRESSOR_CUES] = filter->mic_scale;
    ch->trace[SUPPRESSOR_CUES + 1] = ch->suppressor.presence;
    ch->trace += LANES;
}

/* Fills `removed` with what the suppressor takes off the mic, echo estimate included. Returns how much to apply. */
static float suppress(Channel *ch, float mic_power) {
    const Filter *filter = &ch->filter;
    suppressor_gains(&ch->suppressor, filter, ch->cues, ch->gains);
    Lanes kept_power = {0};
    for (int block = 0; block < filter->blocks; block++) {
        const ComplexLanes *y = &filter->mic[block], *e = &filter->error[block];
        const float *gain = ch->gains[block];
        ComplexLanes *removed = &ch->removed[block];
        EACH_LANE(i) {
            removed->re[i] = y->re[i] - gain[i] * e->re[i];
            removed->im[i] = y->im[i] - gain[i] * e->im[i];
            kept_power[i] += gain[i] * gain[i] * power_at(e, i);
        }
    }
    return engagement_update(&ch->engagement, ch->unaligned_ref_level.activity == 1, ch->echo_detected,
                             ch->suppressor.presence, sum_of_lanes(kept_power) / (mic_power + 1e-12f),
                             ch->settings.hop_s);
}

/* Fills `removed` with `share` of `scaled`, in the mic's own units. Returns the power that this leaves. */
static float remove_from_mic(Channel *ch, const ComplexLanes *scaled, float share) {
    Lanes left_power = {0};
    for (int block = 0; block < ch->filter.blocks; block++) {
        const ComplexLanes *y = &ch->mic_spectrum[block];
        ComplexLanes *removed = &ch->removed[block];
        scale_into(removed, &scaled[block], share / ch->filter.mic_scale);
        EACH_LANE(i) {
            const float left_re = y->re[i] - removed->re[i], left_im = y->im[i] - removed->im[i];
            left_power[i] += left_re * left_re + left_im * left_im;
        }
    }
    return sum_of_lanes(left_power);
}

static void review_lags(Channel *ch) {
    const int lags = ch->coherence.lags, first = (int)(fmax(ch->delay, 0) / ch->stft.hop + 0.5);
    const int end = first + ch->settings.covered_lags + 1;
    coherence_review(&ch->coherence, first, end < lags ? end : lags);
}

static void process_frame(Channel *ch) {
    const Settings *s = &ch->settings;
    Filter *filter = &ch->filter;
    const int ref_blocks = filter->blocks * s->ref_channels;

    stft_analyse(&ch->stft, history_since(&ch->mic, s->frame), ch->mic_spectrum);
    analyse_ref(ch, 0, 0);
    level_update(&ch->unaligned_ref_level, spectrum_power(ch->ref_spectra, ref_blocks), s->hop_s);
    coherence_add(&ch->coherence, ch->mic_spectrum, ch->ref_spectra, filter->blocks);
    if (ch->coherence.pending == REVIEW_FRAMES) review_lags(ch);
    channel_set_delay(ch, ch->delay + ch->drift * s->hop);
    if (ch->delay != 0) analyse_ref(ch, 0, ch->delay);

    const float mic_power = spectrum_power(ch->mic_spectrum, filter->blocks);
    level_update(&filter->mic_level, mic_power, s->hop_s);
    level_update(&filter->ref_level, spectrum_power(ch->ref_spectra, ref_blocks), s->hop_s);
    const float error_power = estimate_echo(ch), scale_squared = filter->mic_scale * filter->mic_scale;
    if (mic_power > 0) control_update(&ch->control, filter); /* a muted mic must not teach that the echo is gone */
    guard_error(filter, mic_power * scale_squared, error_power);

    const float cues[SUPPRESSOR_CUES] = {fast_log(1 + ch->coherence.score[ch->coherence.best_lag]),
                                         fast_log(1 + ch->coherence.score[ch->coherence.covered_lag]),
                                         ch->echo_detected, ch->unaligned_ref_level.activity,
                                         fast_log(1 + (float)filter->mic_level.total_weight)};
    memcpy(ch->cues, cues, sizeof cues);
    ch->totals.output_power += s->bands ? remove_from_mic(ch, ch->removed, suppress(ch, mic_power * scale_squared))
                                        : remove_from_mic(ch, filter->echo_estimate, 1);
    stft_synthesise(&ch->stft, ch->removed);

    ch->totals.mic_power += mic_power;
    ch->totals.error_power += error_power / scale_squared;
    ch->totals.ref_activity += filter->ref_level.activity / REVIEW_FRAMES;
    if (ch->trace) record_trace(ch);
}

/* Runs until the samples end or a review is due, which `*review` tells. Returns how many samples it took. */
static size_t channel_process(Channel *ch, const float *mic, const float *ref, float *out, size_t count, bool *review) {
    const int hop = ch->stft.hop, channels = ch->settings.ref_channels;
    size_t done = 0;
    for (*review = false; done < count && !*review;) {
        const int run = count - done < (size_t)(hop - ch->filled) ? (int)(count - done) : hop - ch->filled;
        history_append(&ch->mic, mic + done, run, 1);
        for (int c = 0; c < channels; c++) history_append(&ch->ref[c], ref + done * channels + c, run, channels);
        const float *late_mic = history_since(&ch->mic, ch->stft.frame + run), *removed = ch->stft.overlap + ch->filled;
        int clipped = 0;
        SIMD_SUM(clipped) for (int n = 0; n < run; n++) {
            out[done + n] = late_mic[n] - removed[n];
            clipped += fabsf(late_mic[n]) > 0.999f;
        }
        ch->totals.clipped_samples += clipped;
        done += run;
        if ((ch->filled += run) == hop) {
            ch->filled = 0;
            process_frame(ch);
            *review = ch->coherence.pending == 0;
        }
    }
    return done;
}

/* After the delay has changed: refills the filter's reference taps, then lets it learn the last `frames` again. */
static void channel_replay(Channel *ch, int frames) {
    for (int frame = frames + ch->settings.taps - 2; frame >= 0; frame--) {
        const int age = ch->filled + frame * ch->stft.hop;
        if (frame < frames) stft_analyse(&ch->stft, history_since(&ch->mic, age + ch->stft.frame), ch->mic_spectrum);
        analyse_ref(ch, age, ch->delay);
        estimate_echo(ch);
        if (frame < frames) control_update(&ch->control, &ch->filter);
    }
}

/* Back to before the first sample, keeping all that was learned. */
static void channel_rewind(Channel *ch) {
    history_clear(&ch->mic);
    for (int c = 0; c < ch->settings.ref_channels; c++) history_clear(&ch->ref[c]);
    memset(ch->stft.overlap, 0, ch->stft.frame * sizeof(float));
    memset(ch->filter.ref_taps, 0, sizeof(ComplexLanes) * ch->filter.blocks * ch->filter.taps);
    memset(ch->coherence.ref, 0, sizeof(ComplexLanes) * ch->coherence.slots * ch->coherence.width);
    memset(ch->coherence.ref_power, 0, sizeof(float) * ch->coherence.slots);
    ch->engagement.looked_ahead_in_vain = !ch->echo_detected;
    ch->filled = 0;
}
