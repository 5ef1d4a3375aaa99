#include "channel.h"

#define REST_AFTER_S 3.0f /* the longest delay, and time for the suppressor to fade */
#define REPLAYS_PER_FRAME 4
#define REALIGNED_PER_FRAME 12 /* older frames of the reference, for the late taps */
#define SPARE_FRAMES 16        /* in catching up: for running means to settle, and for a delay that is not known yet */
#define STATS_MEMORY_S 1.0f

void channel_init(Channel *ch, Arena *arena, const Framing *framing, const UnechoSettings *settings) {
    ch->framing = framing;
    ch->passes = settings->suppress ? suppressor_passes(settings->model, framing) : 0;
    ch->follows_echo = settings->follow != UNECHO_FOLLOW_NOTHING;
    ch->since_ref_s = ch->since_clipping_s = INFINITY;
    filter_init(&ch->filter, arena, &settings->model->config, framing);
    ch->aligned_frames = ch->filter.slots;
    control_init(&ch->control, arena, &ch->filter, settings->model);
    clipping_init(&ch->clipping, arena, framing);
    aligner_init(&ch->aligner, arena, &ch->filter);
    for (int pass = 0; pass < ch->passes; pass++)
        suppressor_init(&ch->suppressors[pass], arena, framing, settings, pass);
    stft_init(&ch->stft, arena, framing, ch->passes ? ch->suppressors->stride : 1);
    TAKE(arena, ch->mic, framing->vecs);
    TAKE(arena, ch->ref, framing->vecs * framing->ref_channels);
    TAKE(arena, ch->removed, framing->vecs);
}

static float analyse_ref(Channel *ch, const History *history, int age, double delay, Complex *spectra) {
    const Framing *f = ch->framing;
    for (int c = 0; c < f->ref_channels; c++)
        stft_analyse(&ch->stft, &history->rings[c], history->head - age * f->hop, delay, spectra + c * f->vecs);
    return spectrum_power(spectra, f->vecs * f->ref_channels);
}

/* Gives the filter the newest frame of the delayed reference. After a change of delay, also the frames before it. */
static void align_ref(Channel *ch, const History *history) {
    Filter *filter = &ch->filter;
    Realignment *change = &ch->aligner.realignment;
    filter_next_frame(filter);
    ch->aligned_frames = SMALLER(ch->aligned_frames + 1, filter->slots);
    int due = ch->aligned_frames + REALIGNED_PER_FRAME;
    if (change->is_due) {
        filter_set_taps(filter, change->taps, change->hops);
        control_restart(&ch->control, filter, change->uncertainty);
        ch->backlog = change->replay_frames;
        CLEAR(filter->refs, filter->slots * ch->framing->ref_channels * filter->vecs);
        ch->aligned_frames = 1, due = ch->backlog + filter->early_taps / ch->framing->ref_channels;
        change->is_due = false;
    }
    for (; ch->aligned_frames < SMALLER(due, ch->backlog + filter->config->taps); ch->aligned_frames++)
        analyse_ref(ch, history, ch->aligned_frames, ch->aligner.delay, filter_ref(filter, ch->aligned_frames));
    const float ref_power = analyse_ref(ch, history, 0, ch->aligner.delay, filter_ref(filter, 0));
    level_update(&filter->ref_level, ref_power, ch->framing->hop_s);
}

/* Of the frame of `age` frames ago. Returns the error's power. A filter that has overflowed starts again. */
static float estimate_echo(Channel *ch, const Complex *spectrum, const Ring *mic, int64_t mic_end, int age) {
    const Framing *f = ch->framing;
    float error_power = filter_estimate(&ch->filter, spectrum, age);
    if (!(error_power < 1e15f)) {
        filter_set_taps(&ch->filter, NULL, 0);
        control_restart(&ch->control, &ch->filter, 1);
        error_power = filter_estimate(&ch->filter, spectrum, age);
    }
    /* Earlier models were trained on the clipped error. */
    if (!is_long(ch->filter.config) || !clipping_may_touch(&ch->clipping, f, age)) return error_power;
    const float *samples = ring_read(mic, mic_end - age * f->hop - f->frame, f->frame, ch->stft.spare);
    return clipping_undo(&ch->clipping, &ch->stft, samples, &ch->filter);
}

/* Frames that are to be learned again come first, a few at a time, and the newest queues up behind them. */
static void run_filter(Channel *ch, const Ring *mic, int64_t mic_end, float mic_power) {
    Filter *filter = &ch->filter;
    for (int n = 0; n < REPLAYS_PER_FRAME && ch->backlog; n++, ch->backlog--) {
        stft_analyse(&ch->stft, mic, mic_end - ch->backlog * ch->framing->hop, 0, ch->removed);
        estimate_echo(ch, ch->removed, mic, mic_end, ch->backlog);
        control_update(&ch->control, filter);
    }
    const float error_power = estimate_echo(ch, ch->mic, mic, mic_end, 0),
                scale_squared = filter->mic_scale * filter->mic_scale;
    if (ch->backlog) ch->backlog++;
    else if (mic_power > 0) control_update(&ch->control, filter); /* a muted mic must not teach that the echo is gone */
    filter_guard(filter, mic_power * scale_squared, error_power);
    ch->totals.error_power += error_power / scale_squared;
    ch->totals.ref_activity += filter->ref_level.activity / REVIEW_FRAMES;
}

static const Span *memory_needed_next(const Channel *ch) {
    for (const Suppressor *s = ch->suppressors; s < ch->suppressors + ch->passes; s++)
        if (suppressor_is_due(s)) return s->memory;
    const Coherence *coherence = &ch->aligner.coherence;
    return ch->frames_since_review == REVIEW_FRAMES - 1 && coherence->searches ? coherence->memory : NULL;
}

/* Returns whether `removed` now has something. */
static bool find_removed(Channel *ch, const History *history, float mic_power, float ref_power, bool is_resting,
                         float strength) {
    const Filter *filter = &ch->filter;
    const Upstream upstream = {filter,         &ch->aligner,   mic_power,     ch->ref,  ref_power,
                               &ch->ref_level, history->rings, history->head, &ch->stft};
    bool removes = false; /* no two passes give the same frame */
    for (int pass = 0; pass < ch->passes; pass++)
        removes |= suppressor_update(&ch->suppressors[pass], &upstream, strength, ch->removed);
    if (ch->passes) return removes;
    for (int v = 0; v < filter->vecs && !is_resting; v++)
        ch->removed[v] = scaled(filter->echo_estimate[v], 1 / filter->mic_scale);
    return !is_resting;
}

/* Of the hop that is about to come out. */
static void update_stats(Channel *ch, const Ring *mic, int64_t mic_end) {
    const Framing *f = ch->framing;
    const float *heard = ring_read(mic, mic_end - f->latency, f->hop, ch->stft.spare), *removed = ch->stft.ready;
    Vec before = {0}, after = {0};
    for (int n = 0; n + WIDTH <= f->hop; n += WIDTH) {
        const Vec x = vec_load(heard + n), left = x - vec_load(removed + n);
        before += x * x, after += left * left;
    }
    ch->mic_power = smoothed(ch->mic_power, vec_sum(before), 1 - f->hop_s / STATS_MEMORY_S);
    ch->output_power = smoothed(ch->output_power, vec_sum(after), 1 - f->hop_s / STATS_MEMORY_S);
    ch->since_ref_s = ch->ref_level.activity > 0.5f ? 0 : ch->since_ref_s + f->hop_s;
}

void channel_process_frame(Channel *ch, const Ring *mic, int64_t mic_end, const History *history, float strength) {
    const Framing *f = ch->framing;
    Aligner *aligner = &ch->aligner;

    const bool clips = clipping_follow(&ch->clipping, f, ring_read(mic, mic_end - f->hop, f->hop, ch->stft.spare));
    ch->since_clipping_s = clips ? 0 : ch->since_clipping_s + f->hop_s;
    stft_analyse(&ch->stft, mic, mic_end, 0, ch->mic);
    const float mic_power = spectrum_power(ch->mic, f->vecs), ref_power = analyse_ref(ch, history, 0, 0, ch->ref);
    level_update(&ch->filter.mic_level, mic_power, f->hop_s);
    level_update(&ch->ref_level, ref_power, f->hop_s);
    level_forget_bang(&ch->filter.mic_level, &ch->ref_level, mic_power, f->hop_s);
    aligner_set_delay(aligner, aligner->delay + aligner->drift.drift * f->hop);

    /* The linear filter alone also cancels what is too faint to wake the suppressor. */
    ch->quiet_s = (ch->passes ? ch->ref_level.activity == 1 : ref_power > 0) ? 0 : ch->quiet_s + f->hop_s;
    const bool is_resting = ch->quiet_s > REST_AFTER_S;
    if (is_resting) {
        filter_rest(&ch->filter, ch->mic);
    } else {
        coherence_add(&aligner->coherence, ch->mic, ch->ref);
        align_ref(ch, history);
        ch->filter.preload = (Preload){memory_needed_next(ch)};
        run_filter(ch, mic, mic_end, mic_power);
        arrivals_add(&aligner->arrivals, &aligner->coherence, &ch->filter);
        ch->totals.mic_power += mic_power;
        if (++ch->frames_since_review == REVIEW_FRAMES) {
            if (ch->follows_echo) aligner_review(aligner, &ch->filter, &ch->totals);
            if (aligner->missed_tap)
                control_expect_arrival(&ch->control, &ch->filter, aligner->missed_tap,
                                       aligner->error_power / aligner->mic_power);
            ch->totals = (Totals){0}, ch->frames_since_review = aligner->missed_tap = 0;
        }
    }
    const bool removes = find_removed(ch, history, mic_power, ref_power, is_resting, strength);
    stft_synthesise(&ch->stft, removes ? ch->removed : NULL);
    update_stats(ch, mic, mic_end);
}

void channel_rewind(Channel *ch, size_t samples) {
    const Framing *f = ch->framing;
    CLEAR(ch->stft.overlap, f->frame);
    CLEAR(ch->filter.refs, ch->filter.slots * f->ref_channels * f->vecs);
    ch->backlog = ch->aligner.realignment.replay_frames = 0;
    coherence_forget(&ch->aligner.coherence, false);
    aligner_reference_moved(&ch->aligner, -ch->aligner.drift.drift * (double)samples);
    for (Suppressor *s = ch->suppressors; s < ch->suppressors + ch->passes; s++) {
        likeness_forget_ref(&s->evidence.likeness);
        s->looked_ahead_in_vain = !ch->aligner.echo_detected && isnan(ch->aligner.offset);
    }
}

void channel_catch_up(Channel *ch, const History *history) {
    const Framing *f = ch->framing;
    Complex *no_mic = ch->removed; /* like `ref`, it is free between two frames */
    CLEAR(no_mic, f->vecs);
    for (int age = SMALLER((int)ch->aligner.delay / f->hop + SPARE_FRAMES, f->lags) - 1; age >= 0; age--) {
        level_update(&ch->ref_level, analyse_ref(ch, history, age, 0, ch->ref), f->hop_s);
        coherence_add(&ch->aligner.coherence, no_mic, ch->ref);
        for (Suppressor *s = ch->suppressors; s < ch->suppressors + ch->passes; s++)
            evidence_add_ref(&s->evidence, f, ch->ref, ch->ref_level.scale);
    }
}
