#include "timeline.h"

#include "aligner.h"

#define REST_AFTER_S 3.0f /* the longest delay, and time for the suppressor to fade */
#define REPLY_PAUSE_S 0.2f
enum { PAUSE_REVIEWS = 6, LEARN_FRAMES = 4 * REVIEW_FRAMES, LOCATE_FRAMES = 4 * LEARN_FRAMES };

#define EACH_LISTENER(t, l) for (Listener *l = (t)->listeners; l < (t)->listeners + (t)->mics; l++)

void timeline_init(Timeline *t, Arena *arena, History *history, Listener *listeners, Stft *stft,
                   const UnechoSettings *s) {
    const Framing *f = stft->framing;
    *t =
        (Timeline){.map = {f, history}, .history = history, .stft = stft, .follow = s->follow, .mics = s->mic_channels};
    t->listeners = t->lead = listeners;
    t->holds_by_itself = s->hold_ms == UNECHO_HOLD_AUTO;
    t->wakes_for_any_sound = !s->suppress; /* the linear filter also cancels what is too faint to wake the suppressor */
    t->map.longest_hold = samples_in(&t->map, (t->holds_by_itself ? UNECHO_MAX_HOLD_MS : s->hold_ms) / 1000.0);
    t->map.hold = t->holds_by_itself ? 0 : t->map.longest_hold;
    TAKE(arena, t->ref.spectra, f->vecs * f->ref_channels);
    if (t->follow == UNECHO_FOLLOW_PLAYER) search_init(&t->search, arena, &t->map, &listeners->coherence);
    steps_init(&t->steps, arena, stft);
    if (t->holds_by_itself) hold_init(&t->hold, arena, &listeners->coherence);
}

void timeline_take_over(Timeline *t, const Timeline *old, History *history) {
    t->map.history = t->history = history;
    t->map.now = old->map.now, t->map.hold = old->map.hold, t->gap = old->gap, t->clock = old->clock;
}

int timeline_mic_reach(const Timeline *t) {
    const Framing *f = t->map.framing;
    const int frames = LARGER(f->replay_frames, t->holds_by_itself ? t->lead->coherence.late_lags + f->overlap : 0);
    return t->map.longest_hold + (frames + 2) * f->hop + f->frame;
}

/* Shortens the move to what the history and the hold allow, and returns how far the head went. */
static int64_t move_head(Timeline *t, Move *move) {
    History *h = t->history;
    const int64_t back = SMALLER(history_oldest(h) - h->head, 0), due = history_due(h);
    move->skip = LARGER(back, SMALLER(move->skip, history_queued(h)));
    move->lag = (int)SMALLER(move->lag, move->skip - back);
    move->hold = SMALLER(move->hold, t->map.longest_hold - t->map.hold);
    h->lag += move->lag, t->map.hold += move->hold;
    if (move->hold > 0) t->gap += move->hold;
    else t->map.now -= move->hold; /* the mic that was held is dropped */
    history_move(h, move->skip - move->lag);
    if (move->kind == CLOSE_GAP) history_cut(h);
    if (move->kind == RELOCATE) h->dropped += LARGER(move->skip, 0);
    if (move->unplayed)
        history_mute(h, due + move->unplayed - h->lag - (int)t->map.delay - h->capacity / 16, due + move->unplayed);
    return move->skip - move->lag + move->hold; /* the last part as the gap passes */
}

void timeline_move(Timeline *t, Move move) {
    if (move.kind == STAY) return;
    Map *map = &t->map;
    const double before = map->delay;
    const int64_t moved = move_head(t, &move);
    map->delay = within_reach(map, before + (double)moved - move.earlier);
    if (move.kind == RELOCATE) {
        move.refit = recall_or_keep(t->lead, 1);
        map->reviews_since_restart = 0;
    }
    if (move.refit.taps) t->refit = move.refit;
    EACH_LISTENER(t, l) {
        if (moved) coherence_forget_ref(&l->coherence);
        listener_follow(l, map, &move, before);
    }
    if (moved) search_forget(&t->search, map);
    if (move.kind != STEP || moved) player_follow(&t->player, &move);
    hold_follow(&t->hold, map, &move); /* which reads the splice that a step ends */
    if (move.kind >= STEP) map->splice = move.splice;
    if (move.kind > STEP) t->steps.last = (Trial){0};
}

void timeline_start_hold(Timeline *t, double hold_ms) {
    if (t->holds_by_itself && !t->map.now && 0 <= hold_ms && hold_ms <= UNECHO_MAX_HOLD_MS)
        t->map.hold = samples_in(&t->map, hold_ms / 1000);
}

void timeline_skip(Timeline *t, int64_t samples) {
    timeline_obey_discard(t);
    const int64_t skipped = SMALLER(samples, history_queued(t->history));
    timeline_move(t, (Move){RELOCATE, .skip = skipped, .earlier = (double)skipped});
    t->history->dropped -= LARGER(skipped, 0);
}

/* The reference is now known for `ahead` samples after what is due: what the queue lacks of them was silence. If it
 * `ends` there, the rest of the queue is dropped. */
static void settle(Timeline *t, int64_t ahead, bool ends) {
    History *h = t->history;
    history_move(h, ahead);
    if (ends) queue_discard(&h->queue), timeline_obey_discard(t), h->end_of_sound = h->end;
    h->head -= ahead;
}

UnechoTiming timeline_stamp(Timeline *t, UnechoEvent event, double time_s, size_t samples) {
    History *h = t->history;
    Clock *clock = &t->clock;
    const double rate_hz = t->map.framing->rate_hz;
    timeline_obey_discard(t);
    const int64_t under_way = llround(clock_under_way_s(clock, time_s) * rate_hz);
    if (!clock->mic_flows) settle(t, SMALLER(under_way, history_queued(h)), false); /* so the queue cannot fill up */
    if (event == UNECHO_WRITE || event == UNECHO_WRITE_UNBUFFERED) {
        const double ends_s = (double)(history_queued(h) - history_gap(h)) / rate_hz;
        const double start_s = clock_place(clock, time_s, ends_s, event == UNECHO_WRITE);
        if (!isnan(start_s)) settle(t, llround(start_s * rate_hz), true);
    } else if (event == UNECHO_CLEAR) {
        settle(t, under_way, clock->player_has_stopped = true);
    } else if (event == UNECHO_MIC_FRAME) {
        const int64_t unheard = llround(clock_note_frame(clock, time_s, (double)samples / rate_hz) * rate_hz);
        if (unheard) settle(t, LARGER(unheard, 0), false), timeline_skip(t, unheard);
    }
    if (event == UNECHO_MIC_PAUSE || clock_mic_is_paused(clock, time_s)) clock->mic_flows = false;
    return (UnechoTiming){fmax((double)history_queued(h) / rate_hz - clock_under_way_s(clock, time_s), 0),
                          clock->mic_flows};
}

void timeline_rewind(Timeline *t, size_t samples) {
    history_clear(t->history);
    t->map.delay = within_reach(&t->map, t->map.delay - t->map.drift * (double)samples);
    t->map.now = t->refit.replay_frames = 0;
    EACH_LISTENER(t, l) coherence_forget_ref(&l->coherence), l->drift.is_continuous = false;
    search_forget(&t->search, &t->map);
    t->player = (Player){0}, t->map.splice = NO_SPLICE, t->steps.last = (Trial){0};
}

void timeline_obey_discard(Timeline *t) {
    if (history_obey_discard(t->history)) player_follow(&t->player, &(Move){STAY});
}

int timeline_take(Timeline *t, size_t count, bool is_paired, int *gap) {
    Map *map = &t->map;
    const int hop = map->framing->hop;
    const bool watches_player = !is_paired && t->follow == UNECHO_FOLLOW_PLAYER;
    if (watches_player && !t->gap) timeline_move(t, player_before_samples(&t->player, map, t->lead));
    const int taken = (int)SMALLER(count, (size_t)(t->gap ? SMALLER(t->gap, hop) : hop - map->now % hop));
    history_move(t->history, taken);
    if ((*gap = t->gap)) t->gap -= taken;
    else map->now += taken;
    if (watches_player) player_after_samples(&t->player, map);
    return taken;
}

bool timeline_rests(const Timeline *t) { return t->quiet_s > REST_AFTER_S; }

void timeline_next_ref(Timeline *t) {
    const Framing *f = t->map.framing;
    HeadFrame *ref = &t->ref;
    history_analyse(t->history, t->stft, t->history->head, 0, NO_SPLICE, ref->spectra);
    ref->power = spectrum_power(ref->spectra, f->vecs * f->ref_channels);
    level_update(&ref->level, ref->power, f->hop_s);
    t->reply_frames = t->quiet_s > REPLY_PAUSE_S ? 0 : counted_on(t->reply_frames);
    t->quiet_s = (t->wakes_for_any_sound ? ref->power > 0 : ref->level.activity == 1) ? 0 : t->quiet_s + f->hop_s;
    EACH_LISTENER(t, l) coherence_add_ref(&l->coherence, ref->spectra);
    t->map.delay = within_reach(&t->map, t->map.delay + t->map.drift * f->hop);
}

void timeline_hear(Timeline *t, Listener *l, const Complex *mic, float mic_power, float error_power) {
    coherence_add_mic(&l->coherence, mic);
    if (timeline_rests(t)) return;
    arrivals_add(&l->arrivals, &l->coherence, l->filter, REVIEW_FRAMES - 1 - t->frames % REVIEW_FRAMES);
    l->mic_sum += mic_power, l->error_sum += error_power;
}

/* The filters reach far back, but not ahead, so they are aligned for the mic that hears the echo first. */
static void choose_lead(Timeline *t) {
    EACH_LISTENER(t, l) {
        const bool is_earlier = l->candidate_reviews >= FIRST_JUMP_REVIEWS &&
                                l->coherence.best_lag + WANTED_LAG < t->lead->coherence.best_lag;
        if (l->echo_detected && (!t->lead->echo_detected || is_earlier))
            l->drift.first = t->lead->drift.first, t->lead = l;
    }
}

static void review_listeners(Timeline *t) {
    Map *map = &t->map;
    map->ref_plays = t->activity >= 0.5f;
    map->pause_reviews = t->activity < 0.1f ? counted_on(map->pause_reviews) : 0;
    map->reviews_since_restart = map->pause_reviews >= PAUSE_REVIEWS ? 0 : counted_on(map->reviews_since_restart);
    EACH_LISTENER(t, l) listener_review(l, map, t->lead);
    choose_lead(t);
    const Move move = aligner_propose(t->lead, map);
    timeline_move(t, move);
    if (t->frames % LEARN_FRAMES) return;
    const bool is_in_place = !move.kind && !mic_leads(t->lead) && t->lead->candidate_reviews && map->ref_plays &&
                             best_score(t->lead) <= JUMP_RATIO * covered_score(t->lead);
    EACH_LISTENER(t, l) {
        if (is_in_place && l->echo_detected) listener_learn(l, map, LEARN_FRAMES * map->framing->hop, !t->frames);
        else l->drift.is_continuous = false;
    }
    map->drift = t->lead->drift.first.drift;
}

static void review_hold(Timeline *t, const LeadMic *mic) {
    const HoldEvidence evidence = {mic->ring, t->stft, t->ref.spectra, t->ref.level.activity == 1,
                                   mic->is_output_quiet};
    const int growth = hold_review(&t->hold, &t->map, t->lead, &evidence);
    if (growth) timeline_move(t, (Move){growth < 0 ? RELOCATE : SLIP, .hold = growth});
}

static void follow_player(Timeline *t, const LeadMic *mic, bool is_paired, int *budget) {
    const bool has_audio = t->history->end_of_sound > history_oldest(t->history) || history_queued(t->history);
    double offset;
    if (!has_audio || (is_cancelling(t->lead) && !timeline_rests(t))) search_forget(&t->search, &t->map);
    else if (search_step(&t->search, &t->map, t->lead, mic->spectrum, t->stft, !is_paired, budget, &offset)) {
        const Move move = player_explain(&t->player, &t->map, t->lead, offset, is_paired);
        timeline_move(t, t->holds_by_itself && !t->player.was_heard ? hold_amend(&t->hold, &t->map, move) : move);
    }
    timeline_move(t, player_after_frame(&t->player, &t->map, t->lead, is_paired));
}

/* Or -1. What is heard before a reply's echo is due may be that reply's start, from a player that has caught up. */
static int likely_lag(const Timeline *t) {
    const bool is_early = t->reply_frames && t->reply_frames <= first_lag(&t->map) + WANTED_LAG;
    return is_early ? t->reply_frames - 1 : t->search.best_covered;
}

void timeline_review(Timeline *t, const LeadMic *mic, bool is_paired, int *budget) {
    const bool listens = !timeline_rests(t), reviews = listens && review_is_due(t);
    if (listens)
        t->frames = (t->frames + 1) % LOCATE_FRAMES, t->activity += t->lead->filter->ref_level.activity / REVIEW_FRAMES;
    if (t->follow != UNECHO_FOLLOW_NOTHING && listens && !t->refit.taps) {
        if (reviews) review_listeners(t);
        if (!t->refit.taps)
            timeline_move(t, steps_propose(&t->steps, &t->map, t->lead, mic->ring, likely_lag(t), budget));
        if (reviews && t->holds_by_itself) review_hold(t, mic);
    }
    if (t->follow == UNECHO_FOLLOW_PLAYER) follow_player(t, mic, is_paired, budget);
    if (!reviews) return;
    t->activity = 0;
    EACH_LISTENER(t, l) l->mic_sum = l->error_sum = 0;
}

void timeline_end_frame(Timeline *t) {
    if (!timeline_rests(t)) t->refit = (Refit){UNDISTURBED};
}
