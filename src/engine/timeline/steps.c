#include "steps.h"

#include <stdlib.h>

#include "../dsp/peak.h"
#include "../dsp/phase_ramp.h"

#define IN_PLACE_SHARE 0.45f /* of a perfect fit. A talker as loud as the echo leaves about this much. */
#define HEARD_RATIO 0.7f
#define FOLLOWED_RATIO 0.5f /* of the mic, that the filter leaves */
#define MEMORY 0.7f         /* for each frame */
/* By how much another delay must fit better: chance seldom reaches 9, and an echo adds 4 to 8 in each frame. Long steps
 * are rarer, so each hop adds 1, up to a limit. */
#define NEEDED_FIT 10.0f
#define MOST_FOR_LENGTH 4
/* A player that has just made several short steps one way will make another. */
#define EXPECTED_FIT 4.5f
#define EXPECTED_STEP_S 0.01
#define TREND_STEPS 1.5f
#define TREND_MEMORY_S 2.0f
#define SHORTEST_STEP_S 5e-4 /* less is left to the filter: it may be drift, or a lid that moves */
#define SHORTEST_RESTART_S 1.5e-4
#define STEP_UNCERTAINTY 0.1f

void steps_init(Steps *s, Arena *arena, const Framing *f) {
    size_t borrowed = 0;
    real_fft_init_borrowing(&s->fft, arena, f->overlap * HOP_POINTS, &borrowed);
    TAKE(arena, s->spectrum, LARGER(s->fft.vecs, f->vecs));
    BORROW(arena, &borrowed, s->matched, f->vecs * f->ref_channels);
    BORROW(arena, &borrowed, s->correlation, f->overlap * HOP_POINTS);
    TAKE(arena, s->curves, NEAR_LAGS + HINTED_LAGS);
    steps_forget(s);
}

void steps_forget(Steps *s) {
    for (int n = 0; n < NEAR_LAGS + HINTED_LAGS; n++) s->curves[n].lag = -1;
    s->present = 0;
}

/* Leaves the spectrum of this frame's fits around `lag`. Returns what a perfect fit would be. */
static float match_lag(Steps *s, const Coherence *c, int lag) {
    const ShortComplex *ref = ref_at(c, lag);
    Vec total = {0}, perfect = {0};
    for (int v = 0; v < c->vecs; v++) {
        Complex sum = complex_of(0, 0);
        for (int n = v; n < c->width; n += c->vecs) sum = add_product(sum, s->matched[n], conjugate(widened(ref[n])));
        s->spectrum[v] = sum, total += power(sum), perfect += vec_sqrt(power(sum));
    }
    const float scale = 1 / sqrtf(vec_sum(total) / 2 + 1e-30f);
    for (int v = 0; v < c->vecs; v++) s->spectrum[v] = scaled(s->spectrum[v], scale);
    return vec_sum(perfect) * scale;
}

/* Adds this frame to the curve of `lag`. Returns the best fit there, and its place in hops. */
static float fit_around(Steps *s, const Coherence *c, Curve *curve, int lag, double *place) {
    const int size = 2 * s->fft.half;
    if (curve->lag != lag) *curve = (Curve){lag};
    match_lag(s, c, lag);
    CLEAR(s->correlation, size);
    real_fft_add_inverse(&s->fft, s->spectrum, NULL, s->correlation);
    for (int n = 0; n < FIT_POINTS; n += WIDTH) { /* the inverse transform counts each bin twice */
        const Vec fit = 0.5f * vec_load(s->correlation + (n + size - FIT_POINTS / 2) % size);
        vec_store(curve->fits + n, vec_flushed(MEMORY * vec_load(curve->fits + n)) + fit);
    }
    float fit;
    const double point = peak_of(curve->fits, FIT_POINTS, &fit) - FIT_POINTS / 2;
    *place = lag + point / HOP_POINTS;
    return fabs(point) < FIT_POINTS / 2 - 2 ? fit : 0; /* a slope at the edge peaks in the next lag's curve */
}

/* Whether this frame has the echo at `place`, in samples, whatever else it has. If not, adds it to the present fit. */
static bool is_in_place(Steps *s, const Listener *l, const ShortComplex *path, double place) {
    const Coherence *c = &l->coherence;
    const int hop = c->framing->hop, lag = rounded(place / hop);
    const BitVec *mic = mic_at(c, 0);
    for (int n = 0; n < c->width; n++)
        s->matched[n] = times_conjugate(mic_phase(mic, n % c->vecs), phase_of(widened(path[n])));
    const float perfect = match_lag(s, c, lag);
    Ramp ramp = ramp_for((place - lag * hop) / c->framing->frame);
    Vec fit = {0};
    for (int v = 0; v < c->vecs; v++) fit += times_conjugate(s->spectrum[v], next_turn(&ramp)).re;
    if (vec_sum(fit) > IN_PLACE_SHARE * perfect) return s->trend += s->unproven, s->unproven = 0, true;
    s->present = flushed(MEMORY * s->present) + vec_sum(fit);
    if (!perfect || !l->room.is_in_place) return !perfect;
    /* The room has changed, and the filter has followed. */
    const Filter *f = l->filter;
    if (spectrum_power(f->error, f->vecs) < FOLLOWED_RATIO * spectrum_power(f->mic, f->vecs)) return true;
    const Prediction prediction = predict_echo(l);
    return prediction.heard >= HEARD_RATIO * prediction.size;
}

static float needed_fit(const Steps *s, const Map *map, double step) {
    const double step_s = fabs(step) / map->framing->rate_hz;
    if (step_s < (map->reviews_since_restart <= RESTART_REVIEWS ? SHORTEST_RESTART_S : SHORTEST_STEP_S))
        return INFINITY;
    /* The map could not follow, and the same step would come again and again while the filter is held back. */
    if (map->delay + step < LOWEST_DELAY_HOPS * map->framing->hop) return INFINITY;
    const bool is_expected = step_s < EXPECTED_STEP_S && copysign(1, step) * s->trend > TREND_STEPS;
    return (is_expected ? EXPECTED_FIT : NEEDED_FIT) + minimum((float)fabs(step) / map->framing->hop, MOST_FOR_LENGTH);
}

Move steps_propose(Steps *s, const Map *map, const Listener *l, int hint) {
    const Framing *f = map->framing;
    const Coherence *c = &l->coherence;
    s->trend = smoothed(s->trend, 0, 1 - f->hop_s / TREND_MEMORY_S);
    /* Before the filter has worked, the coherence itself is the path. It goes along with each step, and so sharpens. */
    const bool remembers = l->room.is_in_place,
               has_path = remembers || (l->candidate_reviews && c->best_lag == c->covered_lag);
    const double place = remembers ? map->delay - l->room.delay_past_lag : c->covered_lag * f->hop;
    const int lag = rounded(place / f->hop);
    if (!has_path || mic_leads(l) || lag < 0 || lag >= f->lags ||
        is_in_place(s, l, remembers ? l->room.cross : cross_at(c, lag), place))
        return steps_forget(s), (Move){STAY};
    if (c->spacing && abs(hint - lag - c->spacing) <= HINTED_LAGS) hint = -1; /* that is the second loudspeaker */

    float margin = maximum(s->present, 0);
    double step = 0, found;
    for (int n = 0; n < NEAR_LAGS + HINTED_LAGS; n++) {
        const bool is_near = n < NEAR_LAGS;
        const int other = is_near ? lag + n - NEAR_LAGS / 2 : hint + n - NEAR_LAGS - HINTED_LAGS / 2;
        if (other < 0 || other >= f->lags || (!is_near && (hint < 0 || abs(other - lag) <= NEAR_LAGS / 2))) continue;
        const float fit =
            fit_around(s, c, &s->curves[is_near ? other % NEAR_LAGS : NEAR_LAGS + other % HINTED_LAGS], other, &found);
        const float over = fit - needed_fit(s, map, found * f->hop - place);
        if (over > margin) margin = over, step = found * f->hop - place;
    }
    if (!step) return (Move){STAY};
    s->unproven = fabs(step) < EXPECTED_STEP_S * f->rate_hz ? (float)copysign(1, step) : 0;
    return (Move){STEP, .earlier = -step,
                  .refit = {remembers ? RECALL_TAPS : KEEP_TAPS, .uncertainty = STEP_UNCERTAINTY}};
}
