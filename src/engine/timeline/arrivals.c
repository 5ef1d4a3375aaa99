#include "arrivals.h"

#include <stdlib.h>

#define SPAN_S 0.33
#define MISSED_SCORE 7.0f
#define MISSED_RATIO 1.3f /* over the covered lags, since a voice is like itself a moment earlier */
#define RIVAL_SCORE 6.0f
#define RIVAL_RATIO 0.6f /* of the first arrival's score */
#define GONE_POWER_RATIO 0.01f
#define GONE_SCORE_RATIO 0.25f

void arrivals_init(Arrivals *a, Arena *arena, const Filter *filter, const Coherence *coherence) {
    if (!is_long(filter->config)) return;
    a->span = SMALLER(rounded(SPAN_S / filter->framing->hop_s), filter->config->taps - EARLY_TAPS);
    TAKE(arena, a->errors, REVIEW_FRAMES * coherence->vecs);
    lags_init(&a->lags, arena, coherence, 0, filter->framing->lags);
}

void arrivals_forget(Arrivals *a, const Coherence *coherence) {
    if (a->span) lags_forget(&a->lags, coherence, 0, coherence->framing->lags);
    a->candidate_reviews = 0;
}

int arrivals_find_missed(Arrivals *a, const Coherence *c, int first, bool looks_far) {
    const int lags = c->framing->lags, start = LARGER(first - a->span, 0);
    const int end = looks_far ? lags : SMALLER(first + COVERED_LAGS + 1 + a->span, lags);
    for (int n = 0; n < REVIEW_FRAMES * c->vecs; n++) a->errors[n] = phase_of(a->errors[n]);
    coherence_score_other(c, a->errors, &a->lags, start, end);
    float covered = 0, missed = 0;
    int found = 0;
    for (int lag = start; lag < end; lag++) {
        const float score = a->lags.score[lag];
        if (lag > first + 1 && lag <= first + COVERED_LAGS) covered = maximum(covered, score);
        else if (score > missed) missed = score, found = lag;
    }
    const bool is_outside = (found <= first && first > 0) || found >= first + EARLY_TAPS;
    const bool stands_out = is_outside && missed > MISSED_SCORE && missed > MISSED_RATIO * covered;
    a->candidate_reviews = !stands_out ? 0 : abs(found - a->candidate) <= 1 ? counted_on(a->candidate_reviews) : 1;
    a->candidate = found;
    return a->candidate_reviews;
}

int arrivals_find_later(const Arrivals *a, const Coherence *c) {
    const int end = SMALLER(c->covered_lag + a->span + 1, c->framing->lags);
    int best = -1;
    float score = maximum(RIVAL_SCORE, RIVAL_RATIO * score_at(c, c->covered_lag));
    for (int lag = c->covered_lag + 1; lag < end; lag++)
        if (score_at(c, lag) > score && score_at(c, lag) > score_at(c, lag - 1)) score = score_at(c, best = lag);
    return best > c->covered_lag + 1 ? best : -1;
}

bool arrivals_first_is_gone(const Coherence *c, const Filter *filter, int later_lag) {
    if (later_lag < 0 || score_at(c, c->covered_lag) > GONE_SCORE_RATIO * score_at(c, later_lag)) return false;
    float covered = 0, all = 0;
    for (int tap = 0; tap < filter->taps; tap++) {
        all += filter->tap_powers[tap];
        if (tap < (COVERED_LAGS + 1) * filter->framing->ref_channels) covered = all;
    }
    return covered < GONE_POWER_RATIO * all;
}
