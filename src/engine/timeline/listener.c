#include "listener.h"

#include <stdlib.h>

#define CANDIDATE_SCORE 4.5f
#define NO_ECHO_SCORE 3.3f
#define LATE_REF_SCORE 10.0f /* it is rare, so it takes more to be believed */
enum { SETTLED_REVIEWS = 3, LATE_REVIEWS = 16, NOT_LATE_REVIEWS = 100, VANISHED_REVIEWS = 5 };
#define FITTING_RATIO 0.6f
#define NOTHING_LEFT_RATIO 0.02f
#define TAIL_LAGS 10
#define MISSING_SHARE 0.25f
#define HEARD_SHARE 0.1f

void listener_init(Listener *l, Arena *arena, const Filter *filter) {
    *l = (Listener){.filter = filter, .offset = NAN, .ref_lateness = NAN};
    coherence_init(&l->coherence, arena, filter->framing);
    arrivals_init(&l->arrivals, arena, filter, &l->coherence);
    drift_init(&l->drift, arena, filter, &l->coherence);
    TAKE(arena, l->room.cross, l->coherence.width);
    stored_taps_init(&l->room.taps, arena, filter);
}

bool is_settled(const Listener *l) { return l->arrivals.span && l->settled_reviews >= SETTLED_REVIEWS; }

bool has_stayed(const Listener *l) {
    const bool fits = l->room.is_in_place && l->room.heard > FITTING_RATIO * l->room.predicted;
    return is_cancelling(l) || (l->arrivals.span && fits);
}

bool echo_has_vanished(const Listener *l) {
    return l->missing_reviews >= VANISHED_REVIEWS && covered_score(l) < 0.6f * l->score_when_missed;
}

static double delay_at(Listener *l, int lag) {
    return lag * l->filter->framing->hop + coherence_locate(&l->coherence, cross_at(&l->coherence, lag));
}

/* A later lag that scores best is not the echo's start, if it is a second loudspeaker or a room's reflection. */
static void keep_first_arrival(Listener *l, const Map *map) {
    Coherence *c = &l->coherence;
    if (l->echo_detected && c->best_lag == c->covered_lag) l->settled_reviews = counted_on(l->settled_reviews);
    if (!is_settled(l)) return;
    const int rival = arrivals_find_later(&l->arrivals, c), later = c->best_lag - c->covered_lag;
    /* What a new reply has not reached yet still has the last one's score. */
    const int reached = SMALLER(map->reviews_since_restart, map->framing->lags) * REVIEW_FRAMES;
    if (map->reviews_since_restart <= RESTART_REVIEWS && later > 0 && later >= reached - REVIEW_FRAMES)
        c->best_lag = c->covered_lag;
    /* What the filter cancels is a part of the room. So it is, most likely, before the room is known. */
    if (arrivals_first_is_gone(c, l->filter, rival)) c->spacing = 0;
    else if (rival > 0 && (has_stayed(l) || !l->room.is_in_place)) c->spacing = rival - c->covered_lag;
    /* A faint first arrival adds little, so the path that starts at the second one may score as well. */
    if (c->spacing && abs(later - c->spacing) <= 1) c->best_lag = c->covered_lag;
}

/* Silence is no evidence against an echo. */
static void detect_echo(Listener *l, bool ref_plays) {
    const bool is_steady = abs(l->coherence.best_lag - l->candidate_lag) <= 1;
    l->candidate_reviews = best_score(l) > CANDIDATE_SCORE ? (is_steady ? counted_on(l->candidate_reviews) : 1) : 0;
    l->candidate_lag = l->coherence.best_lag;
    if (best_score(l) >= NO_ECHO_SCORE) l->quiet_reviews = 0;
    else if (ref_plays) l->quiet_reviews = counted_on(l->quiet_reviews);
    l->echo_detected = l->echo_detected ? l->quiet_reviews < NO_ECHO_REVIEWS
                                        : best_score(l) > ECHO_SCORE && l->candidate_reviews >= FIRST_JUMP_REVIEWS;
}

static void detect_late_ref(Listener *l, bool ref_plays) {
    const int lag = l->coherence.late_lag;
    const bool leads = score_at(&l->coherence, lag) > maximum(LATE_REF_SCORE, best_score(l));
    l->late_reviews = leads && abs(lag - l->late_lag) <= 1 ? counted_on(l->late_reviews) : 0;
    l->late_lag = lag;
    if (leads) l->not_late_reviews = 0;
    else if (ref_plays) l->not_late_reviews = counted_on(l->not_late_reviews);
    if (l->late_reviews && l->late_reviews % LATE_REVIEWS == 0) l->ref_lateness = -delay_at(l, lag);
    if (l->not_late_reviews > NOT_LATE_REVIEWS) l->ref_lateness = NAN;
}

/* Sets the echo that the remembered filter gives against the mic, as sums of magnitudes. It is missing from bins where
 * the mic is 10 dB quieter, which a talker cannot cause. */
static void check_prediction(Listener *l, bool ref_plays) {
    const Filter *filter = l->filter;
    l->heard_as_predicted = false;
    if (!l->room.is_in_place || !ref_plays) {
        l->room.heard = l->room.predicted = 0;
        return;
    }
    Vec size = {0}, missing = {0}, heard = {0};
    for (int v = 0; v < l->coherence.vecs; v++) {
        const Complex expected = filter_estimate_stored(filter, &l->room.taps, v);
        const Vec predicted = power(expected), weight = vec_sqrt(predicted);
        heard += times_conjugate(filter->mic[v], expected).re / (weight + 1e-10f);
        size += weight;
        missing += vec_where(power(filter->mic[v]) < 0.1f * predicted, weight, vec_of(0));
    }
    l->room.heard = smoothed(l->room.heard, vec_sum(heard), 0.7f);
    l->room.predicted = smoothed(l->room.predicted, vec_sum(size), 0.7f);
    if (!(vec_sum(size) > 0)) return;
    const float share = vec_sum(missing) / vec_sum(size);
    if (!l->missing_reviews) l->score_when_missed = covered_score(l);
    if (share > MISSING_SHARE) l->missing_reviews = counted_on(l->missing_reviews);
    l->heard_as_predicted = share < HEARD_SHARE && covered_score(l) > maximum(ECHO_SCORE, 0.8f * l->score_when_missed);
    if (l->heard_as_predicted) l->missing_reviews = 0;
}

void listener_review(Listener *l, const Map *map, const Listener *lead) {
    Coherence *c = &l->coherence;
    /* What is heard at a short lag and cannot be cancelled may be the reverberation of an echo that came too soon. */
    const bool may_be_late = !l->echo_detected || c->best_lag < (is_cancelling(l) ? 2 : TAIL_LAGS) ||
                             (l->missing_reviews && !is_cancelling(l)); /* or the echo has just jumped */
    coherence_review(c, first_lag(map), may_be_late);
    l->mic_power = smoothed(l->mic_power, l->mic_sum, 0.7f),
    l->error_power = smoothed(l->error_power, l->error_sum, 0.7f);
    keep_first_arrival(l, map);
    detect_echo(l, map->ref_plays);
    detect_late_ref(l, map->ref_plays);
    check_prediction(l, map->ref_plays);
    const bool may_miss = map->ref_plays && is_settled(lead) && l->error_power >= NOTHING_LEFT_RATIO * l->mic_power;
    l->missed_reviews = may_miss ? arrivals_find_missed(&l->arrivals, c, first_lag(map), is_cancelling(l)) : 0;
}

void listener_learn(Listener *l, const Map *map, int elapsed, bool locates) {
    Coherence *c = &l->coherence;
    const int lag = is_settled(l) ? c->covered_lag : c->best_lag;
    drift_observe(&l->drift, l->filter, c, elapsed);
    if (isnan(l->offset) || locates) l->offset = delay_at(l, lag) - map->delay;
    if (!is_cancelling(l) || l->error_sum >= CANCELLING_RATIO * l->mic_sum) return;
    l->room.exists = l->room.is_in_place = true;
    l->room.hops = 0, l->room.delay_past_lag = map->delay - lag * map->framing->hop;
    COPY(l->room.cross, cross_at(c, lag), c->width);
    filter_store_taps(l->filter, &l->room.taps);
}

void listener_follow(Listener *l, const Map *map, const Move *move, double before) {
    Coherence *c = &l->coherence;
    const int hop = map->framing->hop, hops = rounded(map->delay / hop) - rounded(before / hop);
    l->drift.is_continuous = false;
    if (move->hold) l->ref_lateness = NAN, l->late_reviews = 0;
    if (hops || move->kind >= STEP) arrivals_forget(&l->arrivals, c);
    if (move->kind == RELOCATE) {
        lags_forget(&c->lags, c, -c->late_lags, map->framing->lags);
        l->missing_reviews = l->quiet_reviews = 0;
    } else if (move->kind == JUMP) {
        l->room.is_in_place = false, l->candidate_reviews = 1, l->missing_reviews = 0;
        if (l->echo_detected) l->offset = delay_at(l, c->best_lag) - map->delay;
    } else {
        coherence_shift(c, hops, map->delay - before - hops * hop);
        l->candidate_lag += hops;
    }
    if (move->refit.taps == CLEAR_TAPS) l->settled_reviews = c->spacing = 0;
    else l->room.hops += move->refit.hops, l->room.delay_past_lag += move->refit.hops * hop;
}
