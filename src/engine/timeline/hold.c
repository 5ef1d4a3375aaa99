#include "hold.h"

#define LATEST_REPLY_S 0.6 /* a reply that is skipped into further was not merely handed over late */
#define MARGIN_S 0.03      /* the filter needs the reference a little before its echo, and buffers jitter */

/* A mic that has lost a buffer will lose another, and the echo must then still come after its reference. More headroom
 * than a network's shortest round trip would put a returned voice in time too. */
#define FALL_S 0.008
#define HEADROOM_S 0.08
#define FALLING_DRIFT -20e-6
#define SETTLING_S 0.4f
#define PATIENCE_S 1.0f /* for a pause in the person's speech */

#define FLAT_LIKENESS 0.975f /* a copy is 1, and one through a codec 0.98; loudspeakers in rooms are 0.4 to 0.9 */
#define NEARLY_FLAT_LIKENESS 0.9f
enum { SAME_ROOM_REVIEWS = 8, SURE_REVIEWS = 24, PATIENT_REVIEWS = 80 };
/* The log of the reference's variance in level over the mic's. Its median is 0.2 for a laptop's echo, and -0.05 for a
 * voice that returns through the far side's room. */
#define SURE_SPREAD 0.06f
#define PATIENT_SPREAD -0.015f
#define LEVEL_FLOOR 1e-3f
#define LOWEST_HZ 250.0f

/* A second of reference that the mic did not have first is the far side's own. Each further second takes four to
 * outweigh. */
#define UNHEARD_S 1.0f
#define DOUBT_RATE 4.0f
#define MOST_DOUBT_S 15.0f

void hold_init(Hold *h, Arena *arena, const Coherence *coherence) {
    TAKE(arena, h->spectrum, coherence->framing->vecs);
    TAKE(arena, h->mic, coherence->vecs);
    TAKE(arena, h->ref, coherence->vecs);
}

static void add_level(LevelSums *sums, Vec power, int count) {
    sums->power += power;
    const Vec level = vec_log(power + sums->power * (LEVEL_FLOOR / count) + 1e-20f);
    sums->level += level, sums->level_squared += level * level;
}

static void add_levels(Hold *h, const Map *map, const HoldEvidence *evidence, int vecs) {
    const Framing *f = map->framing;
    if (!h->reviews) CLEAR(h->mic, vecs), CLEAR(h->ref, vecs);
    h->reviews = counted_on(h->reviews);
    stft_analyse(evidence->stft, evidence->mic, map->now - LARGER(rounded(h->lateness), 0), h->spectrum);
    for (int v = 0; v < vecs; v++) {
        Vec ref_power = {0};
        for (int c = 0; c < f->ref_channels; c++) ref_power += power(evidence->ref[c * f->vecs + v]);
        add_level(&h->mic[v], power(h->spectrum[v]), h->reviews);
        add_level(&h->ref[v], ref_power, h->reviews);
    }
}

static float level_variance(const Hold *h, const LevelSums *sums, const Coherence *c) {
    float variance = 1e-6f;
    for (int bin = rounded(LOWEST_HZ / c->framing->bin_hz); bin < c->vecs * WIDTH; bin++) {
        const LevelSums *sum = &sums[bin / WIDTH];
        const float mean = floats(&sum->level)[bin % WIDTH] / h->reviews;
        variance += floats(&sum->level_squared)[bin % WIDTH] / h->reviews - mean * mean;
    }
    return variance;
}

/* Whether what the mic has first, at `lag`, came out of a loudspeaker. */
static bool is_echo(Hold *h, const Map *map, Listener *l, int lag) {
    Coherence *c = &l->coherence;
    double shift;
    if (h->reviews % SAME_ROOM_REVIEWS) return false;
    const float flatness = coherence_match(c, cross_at(c, lag), NULL, &shift);
    h->flatness = smoothed(h->flatness, flatness, 1 - (float)SAME_ROOM_REVIEWS / h->reviews); /* the mean */
    /* On a loudspeaker the returned voice has an echo of its own, which is in time, and makes the copy less plain. */
    const bool is_also_in_time =
        l->echo_detected && !l->missing_reviews && score_at(c, c->best_lag) > 2 * score_at(c, 0);
    if (h->flatness > (is_also_in_time ? NEARLY_FLAT_LIKENESS : FLAT_LIKENESS)) return false;
    const float same_room = maximum(SAME_ROOM_LIKENESS, flatness); /* all dry paths are somewhat alike */
    if (h->was_in_time && coherence_match(c, cross_at(c, lag), l->room.cross, &shift) > same_room) {
        h->headroom = samples_in(map, HEADROOM_S);
        return true;
    }
    if (h->doubt_s > 0 || h->reviews < SURE_REVIEWS) return false;
    const float spread = logf(level_variance(h, h->ref, c) / level_variance(h, h->mic, c));
    if (!(spread > (h->reviews < PATIENT_REVIEWS ? SURE_SPREAD : PATIENT_SPREAD))) return false;
    if (!h->is_on_trial) h->is_on_trial = true, h->proven = map->hold;
    return true;
}

static int for_late_ref(Hold *h, const Map *map, Listener *l, const HoldEvidence *evidence) {
    Coherence *c = &l->coherence;
    if (!evidence->ref_plays) return 0;
    if (!l->late_reviews) {
        h->unheard_s = minimum(h->unheard_s + review_s(map), UNHEARD_S);
        if (h->unheard_s < UNHEARD_S) return 0;
        h->doubt_s = minimum(h->doubt_s + DOUBT_RATE * review_s(map), MOST_DOUBT_S);
        return h->reviews = 0;
    }
    h->unheard_s = 0, h->doubt_s = maximum(h->doubt_s - review_s(map), 0);
    const int lag = c->late_lag, hop = map->framing->hop;
    if (fabs(lag * hop + h->lateness) > 2 * hop) h->reviews = 0;
    if (h->reviews % SAME_ROOM_REVIEWS == 0) h->lateness = -lag * hop - coherence_locate(c, cross_at(c, lag));
    add_levels(h, map, evidence, c->vecs);
    if (!(h->lateness > 0) || !is_echo(h, map, l, lag)) return 0;
    h->doubt_s = 0;
    return rounded(h->lateness) + LARGER(h->headroom, samples_in(map, MARGIN_S));
}

static int for_falling_delay(Hold *h, const Map *map, const Listener *l, const HoldEvidence *evidence) {
    const double delay = map->delay + l->offset;
    if (map->pause_reviews * review_s(map) > UNHEARD_S) h->is_playing_on = false; /* it starts again at any delay */
    /* A voice is like itself a moment later, so one that leads its reference also shows faintly just after it. */
    if (!l->echo_detected || !l->room.is_in_place || !evidence->ref_plays || mic_leads(l)) return 0;
    if (echo_is_in_place(l)) h->is_playing_on = true, h->was_in_time |= delay > samples_in(map, FALL_S);
    if (map->drift < FALLING_DRIFT && delay < samples_in(map, FALL_S))
        h->headroom = LARGER(h->headroom, samples_in(map, MARGIN_S));
    if (!h->headroom || !(delay < h->headroom - samples_in(map, FALL_S))) return h->waited_s = 0;
    h->waited_s += review_s(map);
    const bool is_due = h->waited_s > (evidence->is_output_quiet ? SETTLING_S : PATIENCE_S);
    return is_due ? h->headroom - rounded(delay) : 0;
}

/* A hold that was made for an unknown path stays on trial. Reference that the mic never has, or has in time without
 * that hold, is the far side's own: so what the mic had first was the person. Returns the hold to give up. */
static int proven_wrong(Hold *h, const Map *map, const Listener *l, const HoldEvidence *evidence) {
    const int hop = map->framing->hop, unproven = (map->hold - h->proven) / hop * hop;
    if (!h->is_on_trial || !evidence->ref_plays) return 0;
    float needed = score_at(&l->coherence, l->coherence.late_lag);
    for (int lag = 0; lag <= SMALLER(unproven / hop + WANTED_LAG, map->framing->lags - 1); lag++)
        needed = maximum(needed, score_at(&l->coherence, lag));
    h->needless_s = needed > ECHO_SCORE ? 0 : h->needless_s + review_s(map);
    if (h->needless_s < UNHEARD_S + (evidence->is_output_quiet ? 0 : PATIENCE_S)) return 0;
    h->is_on_trial = h->was_in_time = false, h->headroom = h->needless_s = 0, h->doubt_s = MOST_DOUBT_S;
    return unproven;
}

int hold_review(Hold *h, const Map *map, Listener *l, const HoldEvidence *evidence) {
    const int wrong = proven_wrong(h, map, l, evidence), late = wrong ? 0 : for_late_ref(h, map, l, evidence);
    return wrong ? -wrong : late ? late : for_falling_delay(h, map, l, evidence);
}

Move hold_amend(Hold *h, const Map *map, Move move) {
    /* One such reply may be a mic that started late. */
    if (move.skip <= 0 || move.skip >= samples_in(map, LATEST_REPLY_S) || !h->late_replies++) return move;
    move.hold = (int)SMALLER(move.skip, map->longest_hold - map->hold), move.skip -= move.hold;
    h->late_replies = 1;
    return move;
}

void hold_follow(Hold *h, const Map *map, const Move *move) {
    /* The same room, nearer to its reference. Another arrival that grows louder is no such fall. */
    const double fall = move->kind == STEP ? -map->splice.step : move->earlier + move->refit.hops * map->framing->hop;
    if (h->is_playing_on && move->refit.taps == RECALL_TAPS && move->kind != RELOCATE && fall > samples_in(map, FALL_S))
        h->headroom = samples_in(map, HEADROOM_S);
    if (move->skip || move->lag || move->hold) h->reviews = 0, h->is_playing_on = false, h->waited_s = 0;
}
