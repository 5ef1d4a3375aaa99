#include "likeness.h"

#include "../base/prefetch.h"

#define LOWEST_HZ 150.0f
#define HIGHEST_HZ 3500.0f
#define POWER_FLOOR 0.1f /* 33 dB under the average bin */
#define RIPPLE_REACH 4   /* bins on each side: together a little more than the harmonics' spacing */
#define SLOTS_AHEAD 16
#define MIN_NORM_SQUARED 4.0f
/* Per frame for the reference and per comparison for the rest: about 50 ms, 50 ms, 40 ms and half a second. */
#define REF_TREND_SMOOTHING 0.85f
#define MIC_TREND_SMOOTHING 0.72f
#define FAST_SMOOTHING 0.65f
#define SLOW_SMOOTHING 0.97f

void likeness_init(Likeness *l, Arena *arena, const Framing *framing) {
    const int strips = LARGER(1, SMALLER(rounded(HIGHEST_HZ / framing->bin_hz / LANES), framing->bins / LANES));
    *l = (Likeness){.vecs = strips * PARTS, .lags = framing->lags};
    l->words = (l->vecs + 1) / 2;
    TAKE(arena, l->refs, l->lags * l->words);
    TAKE(arena, l->patterns, 4 * l->words);
    TAKE(arena, l->ref_trend, l->vecs);
    TAKE(arena, l->mic_trend, l->vecs);
    TAKE(arena, l->weight, l->vecs);
    TAKE_WITH_MARGIN(arena, l->levels, l->vecs * WIDTH + 2 * LANES, LANES);
    TAKE(arena, l->now, PATTERNS * l->lags);
    TAKE(arena, l->fast, PATTERNS * l->lags);
    TAKE(arena, l->slow, PATTERNS * l->lags);
    for (int bin = LARGER(RIPPLE_REACH, rounded(LOWEST_HZ / framing->bin_hz)); bin < l->vecs * WIDTH - RIPPLE_REACH;
         bin++)
        floats(l->weight)[bin] = 1;
}

static void find_patterns(Likeness *l, const Vec *powers, Vec *trend, float trend_smoothing, float length) {
    const int vecs = l->vecs;
    Vec *patterns = l->patterns;
    for (int v = 0; v < vecs; v++) vec_store(l->levels + v * WIDTH, vec_log(powers[v] * (1 / POWER_FLOOR) + 1.0f));
    Vec norms[PATTERNS] = {vec_of(0), vec_of(0)};
    for (int v = 0; v < vecs; v++) {
        const float *levels = l->levels + v * WIDTH;
        Vec around = {0};
        UNROLLED for (int k = -RIPPLE_REACH; k <= RIPPLE_REACH; k++) around += vec_load(levels + k);
        const Vec ripple = l->weight[v] * (vec_load(levels) - around * (1.0f / (2 * RIPPLE_REACH + 1)));
        const Vec swing = l->weight[v] * (vec_load(levels) - trend[v]);
        trend[v] = vec_smoothed(trend[v], vec_load(levels), trend_smoothing);
        patterns[v * PATTERNS + RIPPLE] = ripple, patterns[v * PATTERNS + SWING] = swing;
        norms[RIPPLE] += ripple * ripple, norms[SWING] += swing * swing;
    }
    for (int pattern = 0; pattern < PATTERNS; pattern++) {
        const float scale = length / sqrtf(vec_sum(norms[pattern]) + MIN_NORM_SQUARED);
        for (int v = 0; v < vecs; v++) patterns[v * PATTERNS + pattern] *= scale;
    }
}

void likeness_add_ref(Likeness *l, const Vec *ref_power) {
    l->newest = (l->newest + l->lags - 1) % l->lags;
    find_patterns(l, ref_power, l->ref_trend, REF_TREND_SMOOTHING, WORD_SCALE);
    for (int w = 0; w < l->words; w++) {
        BitVec word = {0};
        UNROLLED for (int n = 0; n < 4; n++) word = with_next_byte(word, l->patterns[4 * w + n]);
        l->refs[l->newest * l->words + w] = word;
    }
}

void likeness_compare(Likeness *l, const Vec *mic_power) {
    const int words = l->words, lags = l->lags, earlier_lag = l->best_lag;
    find_patterns(l, mic_power, l->mic_trend, MIC_TREND_SMOOTHING, 1 / WORD_SCALE);
    for (int lag = 0, slot = l->newest; lag < lags; lag++, slot = slot + 1 < lags ? slot + 1 : 0) {
        const BitVec *ref = l->refs + slot * words;
        if (slot + SLOTS_AHEAD < lags) PREFETCH(ref + SLOTS_AHEAD * words, words);
        Vec sums[PATTERNS] = {vec_of(0), vec_of(0)};
        for (int w = 0; w < words; w++) {
            UNROLLED for (int n = 0; n < 4; n++) sums[n % PATTERNS] += byte_of(ref[w], n) * l->patterns[4 * w + n];
        }
        l->now[RIPPLE * lags + lag] = vec_sum(sums[RIPPLE]), l->now[SWING * lags + lag] = vec_sum(sums[SWING]);
    }
    for (int n = 0; n < PATTERNS * lags; n++) {
        l->fast[n] = smoothed(l->fast[n], l->now[n], FAST_SMOOTHING);
        l->slow[n] = smoothed(l->slow[n], l->now[n], SLOW_SMOOTHING);
    }
    float best = -INFINITY;
    for (int lag = 0; lag < lags; lag++) {
        const float score = l->fast[lag] + 0.7f * l->fast[lags + lag] + 2.5f * (l->slow[lag] + l->slow[lags + lag]);
        if (score > best) best = score, l->best_lag = lag;
    }
    l->steadiness = smoothed(l->steadiness, l->best_lag >= earlier_lag - 1 && l->best_lag <= earlier_lag + 1, 0.85f);
}

void likeness_forget_ref(Likeness *l) { CLEAR(l->refs, l->lags * l->words); }
