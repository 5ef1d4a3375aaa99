#include "channel.h"

#include "base/budget.h"

#define STATS_MEMORY_S 1.0f
#define REALIGNED_PER_FRAME 12 /* which leaves most of the budget to the replay */
enum { MISSED_REVIEWS = 2, MISSED_AGAIN_REVIEWS = 12 };

void channel_init(Channel *ch, Arena *arena, const Framing *framing, const UnechoSettings *settings, Listener *listener,
                  bool has_output) {
    ch->framing = framing;
    ch->passes = settings->suppress && has_output ? suppressor_passes(settings->model, framing) : 0;
    ch->since_ref_s = ch->since_clipping_s = INFINITY;
    filter_init(&ch->filter, arena, &settings->model->config, framing);
    ch->aligned_frames = ch->filter.slots;
    control_init(&ch->control, arena, &ch->filter, settings->model);
    clipping_init(&ch->clipping, arena, framing);
    listener_init(ch->listener = listener, arena, &ch->filter);
    for (int pass = 0; pass < ch->passes; pass++) {
        suppressor_init(&ch->suppressors[pass], arena, framing, settings, pass);
        ch->suppressors[pass].last_pass = &ch->suppressors[(pass + ch->passes - 1) % ch->passes];
    }
    stft_init(&ch->stft, arena, framing, ch->passes && !ch->suppressors->holds ? ch->suppressors->stride : 1);
    TAKE(arena, ch->mic, framing->vecs);
    TAKE(arena, ch->removed, framing->vecs);
    BORROW(arena, &(size_t){0}, ch->older_ref, framing->vecs * framing->ref_channels);
}

static void forget_ref(Channel *ch) {
    filter_forget_refs(&ch->filter);
    ch->aligned_frames = 0;
}

static void refit(Channel *ch, const Refit *refit) {
    const Room *room = &ch->listener->room;
    const bool is_lost = refit->taps == CLEAR_TAPS || (refit->taps == RECALL_TAPS && !room->exists);
    if (refit->taps == KEEP_TAPS) filter_shift_taps(&ch->filter, refit->hops);
    else filter_recall_taps(&ch->filter, is_lost ? NULL : &room->taps, room->hops);
    control_restart(&ch->control, &ch->filter, is_lost ? 1 : refit->uncertainty);
    ch->backlog = refit->replay_frames;
    forget_ref(ch);
}

/* What the timeline has found beside the first arrival, which is all that its delay stands for. */
static void follow_later_arrivals(Channel *ch, const Map *map) {
    const Listener *l = ch->listener;
    const int frames = l->arrivals.candidate - first_lag(map);
    if (frames > 0 && l->missed_reviews % MISSED_AGAIN_REVIEWS == MISSED_REVIEWS) {
        if (control_expect_arrival(&ch->control, &ch->filter, frames, l->error_power / l->mic_power)) forget_ref(ch);
    }
    filter_delay_taps(&ch->filter, l->drift.second_tap, l->drift.second.drift * REVIEW_FRAMES * ch->framing->hop);
}

static void keep_older_ref(Channel *ch, const Map *map, int age) {
    const int64_t end = map->history->head - age * ch->framing->hop;
    history_analyse(map->history, &ch->stft, end, map->delay, map->splice, ch->older_ref);
    filter_keep_ref(&ch->filter, age, ch->older_ref);
}

/* Gives the filter the frames of the delayed reference that it lacks after a move: at once for the early taps, and for
 * the late ones as the budget allows. */
static void align_ref(Channel *ch, const Map *map, int *budget) {
    const Framing *f = ch->framing;
    Filter *filter = &ch->filter;
    const int needed = ch->backlog + filter->early_taps / f->ref_channels;
    const int wanted = SMALLER(ch->aligned_frames + REALIGNED_PER_FRAME,
                               SMALLER(ch->backlog + filter->taps / f->ref_channels, filter->slots));
    while (ch->aligned_frames < needed || (ch->aligned_frames < wanted && spend(budget, 1))) {
        const int age = ch->aligned_frames++;
        *budget -= age < needed;
        keep_older_ref(ch, map, age);
    }
}

static void next_ref(Channel *ch, const Map *map) {
    Filter *filter = &ch->filter;
    history_analyse(map->history, &ch->stft, map->history->head, map->delay, map->splice, filter->ref);
    filter_next_frame(filter);
    level_update(&filter->ref_level, spectrum_power(filter->ref, filter->vecs * ch->framing->ref_channels),
                 ch->framing->hop_s);
    ch->aligned_frames = SMALLER(ch->aligned_frames + 1, filter->slots);
}

/* Of the frame of `age` frames ago. Returns the error's power. A filter that has overflowed starts again. */
static float estimate_echo(Channel *ch, const Complex *spectrum, const Ring *mic, int64_t mic_end, int age) {
    const Framing *f = ch->framing;
    float error_power = filter_estimate(&ch->filter, spectrum, age);
    if (!(error_power < 1e15f)) {
        filter_recall_taps(&ch->filter, NULL, 0);
        control_restart(&ch->control, &ch->filter, 1);
        error_power = filter_estimate(&ch->filter, spectrum, age);
    }
    /* Earlier models were trained on the clipped error. */
    if (!is_long(ch->filter.config) || !clipping_may_touch(&ch->clipping, f, age)) return error_power;
    const float *samples = ring_read(mic, mic_end - age * f->hop - f->frame, f->frame, ch->stft.spare);
    return clipping_undo(&ch->clipping, &ch->stft, samples, &ch->filter);
}

/* Frames that are to be learned again come first, and the newest queues up behind them. So one of them is free. */
static void replay(Channel *ch, const Ring *mic, int64_t mic_end, int *budget) {
    do {
        stft_analyse(&ch->stft, mic, mic_end - ch->backlog * ch->framing->hop, ch->removed);
        estimate_echo(ch, ch->removed, mic, mic_end, ch->backlog);
        control_update(&ch->control, &ch->filter);
    } while (--ch->backlog && spend(budget, REPLAY_COST));
}

static const Span *memory_needed_next(const Channel *ch, const Timeline *timeline) {
    for (const Suppressor *s = ch->suppressors; s < ch->suppressors + ch->passes; s++)
        if (suppressor_is_due(s)) return s->memory;
    const Coherence *coherence = &ch->listener->coherence;
    return review_is_due(timeline) && coherence->searches ? coherence->memory : NULL;
}

void channel_estimate(Channel *ch, const Ring *mic, Timeline *timeline, int *budget) {
    const Framing *f = ch->framing;
    const Map *map = &timeline->map;
    const bool clips = clipping_follow(&ch->clipping, f, ring_read(mic, map->now - f->hop, f->hop, ch->stft.spare));
    ch->since_clipping_s = clips ? 0 : ch->since_clipping_s + f->hop_s;
    stft_analyse(&ch->stft, mic, map->now, ch->mic);
    ch->frame_power = spectrum_power(ch->mic, f->vecs);
    level_update(&ch->filter.mic_level, ch->frame_power, f->hop_s);
    level_forget_bang(&ch->filter.mic_level, &timeline->ref.level, ch->frame_power, f->hop_s);
    if (timeline_rests(timeline)) {
        filter_rest(&ch->filter, ch->mic);
    } else {
        if (timeline->frames % REVIEW_FRAMES == 0 && !timeline->refit.taps) follow_later_arrivals(ch, map);
        next_ref(ch, map);
        align_ref(ch, map, budget);
        ch->filter.preload = (Preload){memory_needed_next(ch, timeline)};
        if (ch->backlog) replay(ch, mic, map->now, budget);
        ch->error_power = estimate_echo(ch, ch->mic, mic, map->now, 0);
    }
    timeline_hear(timeline, ch->listener, ch->mic, ch->frame_power,
                  ch->error_power / (ch->filter.mic_scale * ch->filter.mic_scale));
}

void channel_adapt(Channel *ch, const Ring *mic, const Timeline *timeline, int *budget) {
    Filter *filter = &ch->filter;
    if (timeline_rests(timeline)) return;
    if (timeline->refit.taps) {
        for (int age = 0; age < timeline->refit.spliced_frames; age++) keep_older_ref(ch, &timeline->map, age);
        if (timeline->refit.taps == SPLICED) filter->taps_age = -1;
        else refit(ch, &timeline->refit);
        align_ref(ch, &timeline->map, budget);
        ch->error_power = estimate_echo(ch, ch->mic, mic, timeline->map.now, 0);
    }
    /* A muted mic must not teach that the echo is gone, nor a step's first guess anything. */
    if (ch->backlog) ch->backlog++;
    else if (ch->frame_power > 0 && !timeline->refit.is_guess) control_update(&ch->control, filter);
    filter_guard(filter, ch->frame_power * filter->mic_scale * filter->mic_scale, ch->error_power);
}

/* Returns whether `removed` now has something to take off the source's mic. */
static bool find_removed(Channel *ch, const Source *source, const Timeline *timeline, float strength) {
    const Channel *from = source->channel;
    const Filter *filter = &from->filter;
    const HeadFrame *ref = &timeline->ref;
    const Upstream upstream = {filter,     from->listener, &timeline->map, from->frame_power, ref->spectra,
                               ref->power, &ref->level,    &ch->stft,      source->beamformer};
    bool removes = false; /* no two passes give the same frame */
    for (int pass = 0; pass < ch->passes; pass++)
        removes |= suppressor_update(&ch->suppressors[pass], &upstream, strength, ch->removed);
    if (ch->passes || timeline_rests(timeline)) return removes;
    for (int v = 0; v < filter->vecs; v++) ch->removed[v] = scaled(filter->echo_estimate[v], 1 / filter->mic_scale);
    return true;
}

/* Of the next frame in the output: 0 if it is not resynthesised. */
static float frame_weight(const Channel *ch) {
    for (const Suppressor *s = ch->suppressors; s < ch->suppressors + ch->passes; s++)
        if (suppressor_is_due(s) || s->holds) return s->weight;
    return !ch->passes;
}

/* Of the hop that is about to come out. */
static void update_stats(Channel *ch, const Ring *mic, const Source *source, const Timeline *timeline) {
    const Framing *f = ch->framing;
    const float *heard = ring_read(mic, timeline->map.now - f->latency, f->hop, ch->stft.spare),
                *removed = ch->stft.ready;
    const float *from = ring_read(source->ring, timeline->map.now - f->latency, f->hop, ch->stft.spare + f->hop);
    Vec before = {0}, after = {0};
    for (int n = 0; n + WIDTH <= f->hop; n += WIDTH) {
        const Vec x = vec_load(from + n), left = vec_load(heard + n) - vec_load(removed + n);
        before += x * x, after += left * left;
    }
    ch->hop_power = vec_sum(after);
    ch->mic_power = smoothed(ch->mic_power, vec_sum(before), 1 - f->hop_s / STATS_MEMORY_S);
    ch->output_power = smoothed(ch->output_power, ch->hop_power, 1 - f->hop_s / STATS_MEMORY_S);
    ch->since_ref_s = timeline->ref.level.activity > 0.5f ? 0 : ch->since_ref_s + f->hop_s;
}

void channel_suppress(Channel *ch, const Ring *mic, const Source *source, const Timeline *timeline, float strength) {
    const float swap_weight = source->channel == ch ? 0 : frame_weight(ch);
    const bool removes = find_removed(ch, source, timeline, strength);
    for (int v = 0; swap_weight && v < ch->framing->vecs; v++) {
        const Complex difference = scaled(minus(ch->mic[v], source->channel->mic[v]), swap_weight);
        ch->removed[v] = removes ? plus(ch->removed[v], difference) : difference;
    }
    stft_synthesise(&ch->stft, removes || swap_weight ? ch->removed : NULL);
    update_stats(ch, mic, source, timeline);
}

void channel_rewind(Channel *ch) {
    CLEAR(ch->stft.overlap, ch->framing->frame);
    forget_ref(ch);
    ch->backlog = 0;
    for (Suppressor *s = ch->suppressors; s < ch->suppressors + ch->passes; s++) {
        likeness_forget_ref(&s->evidence.likeness);
        s->looked_ahead_in_vain = !ch->listener->echo_detected && isnan(ch->listener->offset);
    }
}
