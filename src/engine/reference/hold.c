#include "hold.h"
#define MARGIN_S 0.03      /* the filter needs the reference a little before its echo, and buffers jitter */
#define LEADS_FROM_S 0.002 /* a smaller lead is within the filter's reach */

/* A mic that has lost a buffer will lose another, and the echo must then still come after its reference. */
#define FALL_S 0.008
#define HEADROOM_S 0.08
#define MOST_HEADROOM_S 0.2
#define FALLING_DRIFT -20e-6
#define SETTLING_S 0.4f
#define PATIENCE_S 1.0f /* for a pause in the person's speech */

#define SAME_ROOM_LIKENESS 0.6f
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

static int samples_in(const Hold *h, double seconds) { return rounded(seconds * h->framing->rate_hz); }
static float review_s(const Hold *h) { return REVIEW_FRAMES * h->framing->hop_s; }

void hold_init(Hold *h, Arena *arena, const Framing *framing, const Coherence *coherence) {
    *h = (Hold){.framing = framing, .delay = NAN};
    stft_init(&h->stft, arena, framing, 1);
    TAKE(arena, h->spectrum, framing->vecs);
    TAKE(arena, h->flat_path, coherence->width);
    TAKE(arena, h->mic, coherence->vecs);
    TAKE(arena, h->ref, coherence->vecs);
    for (int v = 0; v < coherence->width; v++) h->flat_path[v] = complex_of(1, 0);
}

static void add_level(LevelSums *sums, Vec power, int count) {
    sums->power += power;
    const Vec level = vec_log(power + sums->power * (LEVEL_FLOOR / count) + 1e-20f);
    sums->level += level, sums->level_squared += level * level;
}

static void add_levels(Hold *h, const Listener *mic, const Complex *ref, int vecs) {
    const Framing *f = h->framing;
    if (!h->reviews) CLEAR(h->mic, vecs), CLEAR(h->ref, vecs);
    h->reviews = counted_on(h->reviews);
    stft_analyse(&h->stft, mic->ring, mic->position, h->lateness, h->spectrum);
    for (int v = 0; v < vecs; v++) {
        Vec ref_power = {0};
        for (int c = 0; c < f->ref_channels; c++) ref_power += power(ref[c * f->vecs + v]);
        add_level(&h->mic[v], power(h->spectrum[v]), h->reviews);
        add_level(&h->ref[v], ref_power, h->reviews);
    }
}

static float level_variance(const Hold *h, const LevelSums *sums, int vecs) {
    float variance = 1e-6f;
    for (int bin = rounded(LOWEST_HZ / h->framing->bin_hz); bin < vecs * WIDTH; bin++) {
        const LevelSums *sum = &sums[bin / WIDTH];
        const float mean = floats(&sum->level)[bin % WIDTH] / h->reviews;
        variance += floats(&sum->level_squared)[bin % WIDTH] / h->reviews - mean * mean;
    }
    return variance;
}

/* Whether what the mic has first, at `lag`, came out of a loudspeaker. */
static bool is_echo(Hold *h, Aligner *aligner, int lag) {
    Coherence *coherence = &aligner->coherence;
    double shift;
    if (h->reviews % SAME_ROOM_REVIEWS) return false;
    const float flatness = coherence_match(coherence, lag, h->flat_path, &shift);
    h->flatness = smoothed(h->flatness, flatness, 1 - (float)SAME_ROOM_REVIEWS / h->reviews); /* the mean */
    /* On a loudspeaker the returned voice has an echo of its own, which is in time, and makes the copy less plain. */
    const float in_time = coherence->score[coherence->best_lag];
    const bool is_also_in_time =
        aligner->echo_detected && !aligner->missing_reviews && in_time > 2 * coherence->score[0];
    if (h->flatness > (is_also_in_time ? NEARLY_FLAT_LIKENESS : FLAT_LIKENESS)) return false;
    const float same_room = maximum(SAME_ROOM_LIKENESS, flatness); /* all dry paths are somewhat alike */
    if (h->was_in_time && coherence_match(coherence, lag, aligner->room.cross_spectrum, &shift) > same_room) {
        h->headroom = LARGER(h->headroom, samples_in(h, HEADROOM_S));
        return true;
    }
    if (h->doubt_s > 0 || h->reviews < SURE_REVIEWS) return false;
    const float spread = logf(level_variance(h, h->ref, coherence->vecs) / level_variance(h, h->mic, coherence->vecs));
    return spread > (h->reviews < PATIENT_REVIEWS ? SURE_SPREAD : PATIENT_SPREAD);
}

static int for_late_ref(Hold *h, const Listener *mic, const HoldEvidence *evidence) {
    Aligner *aligner = evidence->aligner;
    Coherence *coherence = &aligner->coherence;
    const bool just_leads = aligner->echo_detected && aligner->delay + aligner->offset < -samples_in(h, LEADS_FROM_S);
    if (!aligner->late_reviews && !just_leads) {
        if (!evidence->ref_plays) return 0;
        h->unheard_s = minimum(h->unheard_s + review_s(h), UNHEARD_S);
        if (h->unheard_s < UNHEARD_S) return 0;
        h->doubt_s = minimum(h->doubt_s + DOUBT_RATE * review_s(h), MOST_DOUBT_S);
        return h->reviews = 0;
    }
    if (!evidence->ref_plays) return 0;
    h->unheard_s = 0, h->doubt_s = maximum(h->doubt_s - review_s(h), 0);
    const int lag = aligner->late_reviews ? coherence->late_lag : coherence->best_lag, hop = h->framing->hop;
    if (fabs(lag * hop + h->lateness) > 2 * hop) h->reviews = 0;
    if (h->reviews % SAME_ROOM_REVIEWS == 0) h->lateness = -coherence_locate(coherence, lag);
    add_levels(h, mic, evidence->ref, coherence->vecs);
    if (!(h->lateness > 0) || !is_echo(h, aligner, lag)) return 0;
    h->doubt_s = 0;
    return rounded(h->lateness) + LARGER(h->headroom, samples_in(h, MARGIN_S));
}

/* How far the remembered room has moved towards the reference. Another arrival that grows louder is no such move. */
static double fall_of_room(Hold *h, Aligner *aligner) {
    const int lag = aligner->coherence.best_lag, hop = h->framing->hop;
    const double fall = h->delay - (lag * hop + aligner->room.delay_past_lag);
    double shift;
    if (!(fall > hop / 2) || aligner->candidate_reviews < 2) return 0;
    const float likeness = coherence_match(&aligner->coherence, lag, aligner->room.cross_spectrum, &shift);
    return likeness > SAME_ROOM_LIKENESS ? fall - shift : 0;
}

static int for_falling_delay(Hold *h, const HoldEvidence *evidence) {
    Aligner *aligner = evidence->aligner;
    const double delay = aligner->delay + aligner->offset;
    if (aligner->pause_reviews * review_s(h) > UNHEARD_S) h->delay = NAN; /* a player starts again at any delay */
    if (!aligner->echo_detected || !aligner->room.exists || !evidence->ref_plays) return 0;
    const double fall = fall_of_room(h, aligner);
    if (fall > samples_in(h, FALL_S)) {
        const int wanted = LARGER(samples_in(h, HEADROOM_S), rounded(fall) + samples_in(h, MARGIN_S));
        h->headroom = LARGER(h->headroom, SMALLER(wanted, samples_in(h, MOST_HEADROOM_S)));
        h->delay = NAN;
    } else if (aligner->room.is_in_place && echo_is_in_place(aligner)) {
        h->delay = aligner->delay;
        h->was_in_time |= delay > samples_in(h, FALL_S);
    }
    if (aligner->drift.drift < FALLING_DRIFT && delay < samples_in(h, FALL_S))
        h->headroom = LARGER(h->headroom, samples_in(h, MARGIN_S));
    if (!h->headroom || !(delay < h->headroom - samples_in(h, FALL_S))) return h->waited_s = 0;
    h->waited_s += review_s(h);
    const bool is_due = h->waited_s > (evidence->is_output_quiet ? SETTLING_S : PATIENCE_S);
    return is_due ? h->headroom - rounded(delay) : 0;
}

int hold_review(Hold *h, const Listener *mic, const HoldEvidence *evidence) {
    const int late = for_late_ref(h, mic, evidence);
    return late ? late : for_falling_delay(h, evidence);
}
