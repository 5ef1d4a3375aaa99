#include "aligner.h"

#include <stdlib.h>

/* Scores are explained in coherence.h; counts are reviews of about 32 ms. */
#define CANDIDATE_SCORE 4.5f
#define ECHO_SCORE 6.0f
#define NO_ECHO_SCORE 3.3f
#define LATE_REF_SCORE 10.0f /* it is rare, so it takes more to be believed */
enum { NO_ECHO_REVIEWS = 20, FIRST_JUMP_REVIEWS = 2, JUMP_REVIEWS = 4, NUDGE_REVIEWS = 12 };
enum { DRIFT_REVIEWS = 4, LOCATE_REVIEWS = 16, PAUSE_REVIEWS = 6, RESTART_REVIEWS = 16, SETTLED_REVIEWS = 3 };
enum { LATE_REVIEWS = 16, NOT_LATE_REVIEWS = 100, VANISHED_REVIEWS = 5 };
enum { EARLIER_REVIEWS = 4, LATER_REVIEWS = 2, MISSED_AGAIN_REVIEWS = 12 };
#define JUMP_RATIO 1.4f
#define RESTART_SLIP_HOPS 0.02
#define CANCELLING_RATIO 0.3f
#define HELPING_RATIO 0.7f
#define FITTING_RATIO 0.6f
#define NOTHING_LEFT_RATIO 0.02f
#define SAME_ROOM_LIKENESS 0.6f
#define TAIL_LAGS 10
#define WANTED_LAG 2            /* a filter in the STFT domain needs taps before the direct sound too */
#define LOWEST_DELAY_HOPS -0.25 /* possible as a phase ramp; it leaves drift some room on paths with no delay */
/* Of the predicted echo, the share that lies in bins where the mic is 10 dB quieter. A talker cannot cause that. */
#define MISSING_SHARE 0.25f
#define HEARD_SHARE 0.1f

void aligner_init(Aligner *a, Arena *arena, const Filter *filter) {
    *a = (Aligner){.framing = filter->framing, .offset = NAN, .restart_delay = NAN, .ref_lateness = NAN};
    coherence_init(&a->coherence, arena, a->framing);
    arrivals_init(&a->arrivals, arena, filter, &a->coherence);
    drift_init(&a->drift, arena, filter, &a->coherence);
    TAKE(arena, a->room.cross_spectrum, a->coherence.width);
    TAKE(arena, a->room.taps, all_taps(filter));
    TAKE(arena, a->spare_taps, all_taps(filter));
}

void aligner_set_delay(Aligner *a, double delay) {
    a->delay = fmin(fmax(delay, LOWEST_DELAY_HOPS * a->framing->hop), (a->framing->lags - 1) * a->framing->hop);
}

void aligner_reference_moved(Aligner *a, double samples) {
    aligner_set_delay(a, a->delay + samples);
    a->drift.is_continuous = false;
}

static float best_score(const Aligner *a) { return path_score(&a->coherence, a->coherence.best_lag); }
static float covered_score(const Aligner *a) { return path_score(&a->coherence, a->coherence.covered_lag); }
static void locate(Aligner *a, int lag) { a->offset = coherence_locate(&a->coherence, lag) - a->delay; }

/* Shifts by whole hops from `delay` until the best lag sits where it is wanted; `taps` move the other way. */
static void realign(Aligner *a, double delay, const Complex *taps, float uncertainty, int replay_frames) {
    const double delay_hops = delay / a->framing->hop;
    const int wanted = a->coherence.best_lag - WANTED_LAG - rounded(delay_hops);
    const int hops = LARGER(wanted, (int)ceil(LOWEST_DELAY_HOPS - delay_hops));
    aligner_set_delay(a, delay + hops * a->framing->hop);
    a->realignment = (Realignment){true, taps, hops, replay_frames, uncertainty};
    a->drift.is_continuous = a->room.is_in_place = false;
    a->candidate_reviews = 1;
    a->missing_reviews = 0;
    if (!taps) a->settled_reviews = a->coherence.spacing = 0;
    arrivals_forget(&a->arrivals, &a->coherence);
    if (a->echo_detected) locate(a, a->coherence.best_lag);
}

/* If the echo at the best lag is the remembered room, the exact delay at which the remembered filter fits it. */
static double remembered_delay(Aligner *a) {
    const int lag = a->coherence.best_lag;
    double shift;
    if (!a->room.exists || coherence_match(&a->coherence, lag, a->room.cross_spectrum, &shift) < SAME_ROOM_LIKENESS)
        return NAN;
    return lag * a->framing->hop + a->room.delay_past_lag + shift;
}

static void restore(Aligner *a, double delay) { realign(a, delay, a->room.taps, 0.03f, a->framing->replay_frames / 2); }

void aligner_recall_room(Aligner *a) {
    if (a->room.is_in_place) a->realignment = (Realignment){true, a->room.taps, 0, 0, 0.03f};
    coherence_forget(&a->coherence, true);
    a->drift.is_continuous = false;
    a->missing_reviews = a->quiet_reviews = a->reviews_since_restart = 0;
}

static bool is_settled(const Aligner *a) { return a->arrivals.span && a->settled_reviews >= SETTLED_REVIEWS; }

/* A talker hides that the filter cancels, and in a room that rings, other lags then look like the remembered one. */
static bool has_stayed(const Aligner *a) {
    const bool fits = a->room.is_in_place && a->room.heard > FITTING_RATIO * a->room.predicted;
    return aligner_is_cancelling(a) || (a->arrivals.span && fits);
}

/* A later lag that scores best is no reason to move, if it is a second loudspeaker or a room's reflection. */
static void hold_first_arrival(Aligner *a, const Filter *filter) {
    Coherence *c = &a->coherence;
    if (a->echo_detected && c->best_lag == c->covered_lag) a->settled_reviews = counted_on(a->settled_reviews);
    if (!is_settled(a)) return;
    const int rival = arrivals_find_later(&a->arrivals, c), later = c->best_lag - c->covered_lag;
    /* What a new reply has not reached yet still has the last one's score. */
    const int reached = SMALLER(a->reviews_since_restart, a->framing->lags) * REVIEW_FRAMES;
    if (a->reviews_since_restart <= RESTART_REVIEWS && later > 0 && later >= reached - REVIEW_FRAMES)
        c->best_lag = c->covered_lag;
    if (rival - c->covered_lag >= reached - REVIEW_FRAMES) return;
    /* What the filter cancels is a part of the room. So it is, most likely, before the room is known. */
    if (arrivals_first_is_gone(c, filter, rival)) c->spacing = 0;
    else if (rival > 0 && (has_stayed(a) || !a->room.is_in_place)) c->spacing = rival - c->covered_lag;
    /* A faint first arrival adds little, so the path that starts at the second one may score as well. */
    if (c->spacing && abs(later - c->spacing) <= 1) c->best_lag = c->covered_lag;
}

/* Points the filter to a later arrival that it misses, or realigns to an earlier one. Returns whether it realigned. */
static bool follow_missed_arrival(Aligner *a, const Filter *filter) {
    Coherence *c = &a->coherence;
    if (!is_settled(a) || a->error_power < NOTHING_LEFT_RATIO * a->mic_power) return false;
    const int first = rounded(fmax(a->delay, 0) / a->framing->hop);
    const int reviews = arrivals_find_missed(&a->arrivals, c, first), lag = a->arrivals.candidate;
    if (lag > first && reviews % MISSED_AGAIN_REVIEWS == LATER_REVIEWS) a->missed_tap = lag - first;
    if (lag > first || reviews < EARLIER_REVIEWS) return false;
    /* Unless the filter still removes something, the echo may have jumped there instead. */
    const float left = c->score[lag] > c->score[c->covered_lag] ? CANCELLING_RATIO : HELPING_RATIO;
    if (a->error_power > left * a->mic_power) return false;
    if (c->covered_lag + c->spacing - lag > a->arrivals.span) return false;
    c->spacing = c->covered_lag - lag;
    c->best_lag = c->covered_lag = lag;
    filter_get_taps(filter, a->spare_taps);
    realign(a, a->delay, a->spare_taps, 1, a->framing->replay_frames / 2);
    return true;
}

/* Realigns if the echo has left the filter's first taps. Returns whether it did. */
static bool follow_delay(Aligner *a, const Filter *filter) {
    const int hop = a->framing->hop, lag_in_filter = a->coherence.best_lag - rounded(a->delay / hop);
    if (lag_in_filter <= COVERED_LAGS && (lag_in_filter > 0 || a->delay < (1 + LOWEST_DELAY_HOPS) * hop)) return false;
    const bool has_jumped = best_score(a) > JUMP_RATIO * covered_score(a) && !has_stayed(a);
    if (has_jumped && a->candidate_reviews >= (a->room.exists ? JUMP_REVIEWS : FIRST_JUMP_REVIEWS)) {
        const double delay = remembered_delay(a);
        if (isnan(delay)) realign(a, a->delay, NULL, 1, a->framing->replay_frames);
        else restore(a, delay);
        return true;
    }
    const int last_lag = LARGER(3 * COVERED_LAGS, is_long(filter->config) ? filter->config->taps - EARLY_TAPS : 0);
    if (a->candidate_reviews < NUDGE_REVIEWS || !a->echo_detected || lag_in_filter < -2 || lag_in_filter > last_lag)
        return false;
    if (is_settled(a) && lag_in_filter > 0 && !arrivals_first_is_gone(&a->coherence, filter, a->coherence.best_lag))
        return false;
    filter_get_taps(filter, a->spare_taps);
    realign(a, a->delay, a->spare_taps, 0.1f, 0);
    return true;
}

/* A player that starts again seldom has its old delay, and the change may be too small for lags to show. */
static bool follow_restart(Aligner *a) {
    if (!a->reviews_since_restart || a->reviews_since_restart > RESTART_REVIEWS || has_stayed(a)) return false;
    const double earlier = a->restart_delay, found = a->restart_delay = remembered_delay(a);
    if (!(fabs(found - earlier) <= 1) || fabs(found - a->delay) < RESTART_SLIP_HOPS * a->framing->hop) return false;
    a->reviews_since_restart = RESTART_REVIEWS;
    restore(a, found);
    return true;
}

/* With the echo in place: track the drift, and now and then remember the room. */
static void learn(Aligner *a, const Filter *filter, const Totals *totals) {
    const int lag = is_settled(a) ? a->coherence.covered_lag : a->coherence.best_lag, hop = a->framing->hop;
    drift_observe(&a->drift, filter, &a->coherence, DRIFT_REVIEWS * REVIEW_FRAMES * hop);
    if (isnan(a->offset) || a->reviews % LOCATE_REVIEWS == 0) locate(a, lag);
    if (!aligner_is_cancelling(a) || totals->error_power >= CANCELLING_RATIO * totals->mic_power) return;
    a->room.exists = a->room.is_in_place = true;
    a->room.delay_past_lag = a->delay - lag * hop;
    COPY(a->room.cross_spectrum, cross_spectrum(&a->coherence, lag), a->coherence.width);
    filter_get_taps(filter, a->room.taps);
}

/* Silence is no evidence against an echo. */
static void detect_echo(Aligner *a, bool ref_plays) {
    if (best_score(a) >= NO_ECHO_SCORE) a->quiet_reviews = 0;
    else if (ref_plays) a->quiet_reviews = counted_on(a->quiet_reviews);
    a->echo_detected = a->echo_detected ? a->quiet_reviews < NO_ECHO_REVIEWS
                                        : best_score(a) > ECHO_SCORE && a->candidate_reviews >= FIRST_JUMP_REVIEWS;
}

static void detect_late_ref(Aligner *a, bool ref_plays) {
    const int lag = a->coherence.late_lag;
    const float score = a->coherence.score[lag];
    const bool leads = score > LATE_REF_SCORE && score > best_score(a);
    a->late_reviews = leads && abs(lag - a->late_lag) <= 1 ? counted_on(a->late_reviews) : 0;
    a->late_lag = lag;
    if (leads) a->not_late_reviews = 0;
    else if (ref_plays) a->not_late_reviews = counted_on(a->not_late_reviews);
    if (a->late_reviews && a->late_reviews % LATE_REVIEWS == 0) a->ref_lateness = -coherence_locate(&a->coherence, lag);
    if (a->not_late_reviews > NOT_LATE_REVIEWS) a->ref_lateness = NAN;
}

static void check_prediction(Aligner *a, const Filter *filter, bool ref_plays) {
    a->heard_as_predicted = false;
    if (!a->room.is_in_place || !ref_plays) {
        a->room.heard = a->room.predicted = 0;
        return;
    }
    Vec all = {0}, missing = {0}, heard = {0};
    for (int v = 0, n = 0; v < a->coherence.vecs; v++, n += filter->taps) {
        const Complex echo = dot_taps(a->room.taps + n, early_refs(filter, v), filter->early_taps);
        const Complex expected = scaled(echo, filter->mic_scale / filter->ref_scale);
        const Vec predicted = power(expected), weight = vec_sqrt(predicted);
        heard += times_conjugate(filter->mic[v], expected).re / (weight + 1e-10f);
        all += weight;
        missing += vec_where(power(filter->mic[v]) < 0.1f * predicted, weight, vec_of(0));
    }
    const float prediction = vec_sum(all), share = vec_sum(missing) / (prediction + 1e-20f);
    a->room.heard = smoothed(a->room.heard, vec_sum(heard), 0.7f);
    a->room.predicted = smoothed(a->room.predicted, prediction, 0.7f);
    a->usual_prediction = smoothed(a->usual_prediction, prediction, 0.95f);
    if (!(prediction > 0.2f * a->usual_prediction)) return;
    if (!a->missing_reviews) a->score_when_missed = covered_score(a);
    if (share > MISSING_SHARE) a->missing_reviews = counted_on(a->missing_reviews);
    a->heard_as_predicted = share < HEARD_SHARE && covered_score(a) > maximum(ECHO_SCORE, 0.8f * a->score_when_missed);
    if (a->heard_as_predicted) a->missing_reviews = 0;
}

bool aligner_echo_has_vanished(const Aligner *a) {
    const bool is_elsewhere = best_score(a) > ECHO_SCORE && best_score(a) > JUMP_RATIO * covered_score(a);
    return a->missing_reviews >= VANISHED_REVIEWS && covered_score(a) < 0.6f * a->score_when_missed && !is_elsewhere;
}

void aligner_review(Aligner *a, const Filter *filter, const Totals *totals) {
    Coherence *coherence = &a->coherence;
    /* What is heard at a short lag and cannot be cancelled may be the reverberation of an echo that came too soon. */
    const bool may_be_late = !a->echo_detected || coherence->best_lag < (aligner_is_cancelling(a) ? 2 : TAIL_LAGS) ||
                             (a->missing_reviews && !aligner_is_cancelling(a)); /* or the echo has just jumped */
    coherence_review(coherence, rounded(fmax(a->delay, 0) / a->framing->hop), may_be_late);
    a->reviews = (a->reviews + 1) % LOCATE_REVIEWS;
    a->mic_power = smoothed(a->mic_power, totals->mic_power, 0.7f);
    a->error_power = smoothed(a->error_power, totals->error_power, 0.7f);
    hold_first_arrival(a, filter);
    const bool is_steady = abs(coherence->best_lag - a->candidate_lag) <= 1, ref_plays = totals->ref_activity >= 0.5f;
    a->candidate_reviews = best_score(a) > CANDIDATE_SCORE ? (is_steady ? counted_on(a->candidate_reviews) : 1) : 0;
    a->candidate_lag = coherence->best_lag;
    a->pause_reviews = totals->ref_activity < 0.1f ? counted_on(a->pause_reviews) : 0;
    a->reviews_since_restart = counted_on(a->reviews_since_restart);
    if (a->pause_reviews >= PAUSE_REVIEWS) a->reviews_since_restart = 0, a->restart_delay = NAN;
    detect_echo(a, ref_plays);
    detect_late_ref(a, ref_plays);
    check_prediction(a, filter, ref_plays);
    const bool is_in_place = !(ref_plays && follow_missed_arrival(a, filter)) && a->candidate_reviews &&
                             !follow_delay(a, filter) && !follow_restart(a);
    if (a->reviews % DRIFT_REVIEWS) return;
    if (is_in_place && a->echo_detected && ref_plays && best_score(a) <= JUMP_RATIO * covered_score(a))
        learn(a, filter, totals);
    else a->drift.is_continuous = false;
}
