#include "steps.h"

#include <stdlib.h>

#include "../base/budget.h"

#define CANCELLED_RATIO 0.01f /* of the estimate: an error under this has no step in it */
#define MISSING_SHARE 0.5f    /* of the estimate, or half as much if a step is expected */
#define MISSING_COSINE 0.4f   /* between it and the error: a step gives 0.6 under a talker as loud as the echo */
#define UNEXPECTED_RATIO 30.0f
#define NATS_PER_POINT 0.25f /* half of what independent points would give */
#define FIT_FLOOR 0.005f     /* of the mic: no prediction is better */
#define SUM_ERROR 1e-5f      /* of a running sum */
/* Chance seldom reaches the score that is needed, and a real step's grows in each frame. Long steps are rarer, so each
 * hop adds 1, up to a limit. */
#define NEEDED_SCORE 18.0f
#define GROWTH_SCORE 10.0f
#define MOST_FOR_LENGTH 6
#define YOUNG_SCORE 50.0f /* a young filter knows its path only for the sound that it has just heard */
#define GAP_SCORE 2.0f    /* players leave gaps more often than they repeat */
/* A player that has just made several short steps one way will make another. */
#define EXPECTED_SCORE 2.0f
#define CONFIRMING_SCORE 5.0f
#define SHORT_STEP_S 0.009
#define TREND_STEPS 1.5f
#define TREND_MEMORY_S 1.0f  /* of playing */
#define SHORTEST_STEP_S 2e-4 /* less is left to the filter: it may be drift, or a lid that moves */
enum { TRIAL_FRAMES = 3, EXPECTED_TRIAL_FRAMES = 1 };

/* Of each block of the mic: its energy, and what the present delay leaves of that. */
typedef struct {
    int first, length; /* no step begins before the first */
    float floor, energy[BLOCKS], left[BLOCKS];
} Blocks;

void steps_init(Steps *s, Arena *arena, Stft *stft) {
    size_t borrowed = 0;
    waveforms_init(&s->waves, arena, stft, &borrowed);
    const int most = s->waves.most_points + CORRELATION_SLACK, points = s->waves.points;
    BORROW(arena, &borrowed, s->present, points + CORRELATION_SLACK);
    BORROW(arena, &borrowed, s->echoes, most);
    BORROW(arena, &borrowed, s->energies, most);
    BORROW(arena, &borrowed, s->scores, most - points);
    BORROW(arena, &borrowed, s->products, most - points);
}

/* Whether the frame's end lacks the filter's estimate, which a talker cannot cause. Or, if a reply `may_start` earlier
 * than the last, whether it has a sound where none is expected yet. */
static bool is_out_of_place(const Waveforms *w, const Filter *filter, bool is_expected, bool may_start) {
    const float error = spectrum_power(filter->error, filter->vecs);
    if (error < CANCELLED_RATIO * spectrum_power(filter->echo_estimate, filter->vecs)) return false;
    const int frame = filter->framing->frame, quarter = (frame - w->stride) / 4 / LANES * LANES;
    float *d = w->samples, *e = d + frame;
    CLEAR(d, 2 * frame);
    real_fft_add_inverse(&w->stft->fft, filter->echo_estimate, NULL, d);
    real_fft_add_inverse(&w->stft->fft, filter->error, NULL, e);
    Vec along = {0}, expected = {0}, left = {0};
    for (int end = frame, count = 0; count < 4; count++, end -= quarter) {
        for (int n = end - quarter, m = n - w->stride; n < end; n += WIDTH, m += WIDTH) {
            const Vec x = vec_load(d + n) - vec_load(d + m), y = vec_load(e + n) - vec_load(e + m); /* whiter */
            along += x * y, expected += x * x, left += y * y;
        }
        const float size = vec_sum(expected), rest = vec_sum(left);
        const float rare = maximum(MISSING_SHARE * size, MISSING_COSINE * sqrtf(size) * sqrtf(rest));
        if (-vec_sum(along) > (is_expected ? MISSING_SHARE / 2 * size : rare)) return true;
        if (may_start && filter->mic_level.activity == 1 && rest > UNEXPECTED_RATIO * size) return true;
    }
    return false;
}

static float distance(const float *a, const float *b, int first, int end) {
    float sum = 0;
    for (int n = first; n < end; n++) sum += (a[n] - b[n]) * (a[n] - b[n]);
    return sum;
}

/* scores[j] is that of `echoes + j`. A sum that falls under 0 starts again, as the step may begin in the next block. */
static void score_steps(const Steps *s, const Blocks *blocks, int count) {
    const int length = blocks->length, from = blocks->first * length;
    float *energies = s->energies, sum = 0;
    for (int n = from; n < s->waves.points + count + LANES; n++) energies[n] = sum, sum += s->echoes[n] * s->echoes[n];
    const float floor = blocks->floor + SUM_ERROR * sum;
    CLEAR(s->scores, count + LANES);
    for (int b = blocks->first, at = from; b < BLOCKS; b++, at += length) {
        const float rival = logf(minimum(blocks->left[b], blocks->energy[b]) + floor);
        CLEAR(s->products, count + CORRELATION_SLACK);
        correlation_add(s->echoes + at, s->waves.mic + at, length, s->products, count);
        for (int j = 0; j < count; j += WIDTH) {
            const Vec echo = vec_load(energies + at + length + j) - vec_load(energies + at + j);
            const Vec left = vec_max(blocks->energy[b] + echo - 2.0f * vec_load(s->products + j), vec_of(0));
            const Vec gain = NATS_PER_POINT * length * (rival - vec_log(left + floor));
            vec_store(s->scores + j, vec_max(vec_load(s->scores + j), vec_of(0)) + gain);
        }
    }
}

/* `step` is in samples. */
static float needed_score(const Steps *s, const Map *map, const Listener *l, int step) {
    const bool is_short = abs(step) < samples_in(map, SHORT_STEP_S);
    if (abs(step) <= samples_in(map, SHORTEST_STEP_S)) return INFINITY;
    if (!is_short && !l->room.is_in_place) return YOUNG_SCORE;
    const float for_length = minimum((float)abs(step) / map->framing->hop, MOST_FOR_LENGTH);
    if (!is_short || copysign(1, step) * s->trend <= TREND_STEPS)
        return NEEDED_SCORE + GROWTH_SCORE * s->last.frames + for_length;
    return (s->last.frames ? CONFIRMING_SCORE : EXPECTED_SCORE) + for_length;
}

/* Where `echo` takes over from `present`, straight on or after a gap as long as the step, and that step between two
 * points. All in points of the frame. */
static Splice place_step(const Waveforms *w, const Blocks *blocks, const float *present, const float *echo, int step) {
    const float *y = w->mic;
    const int length = blocks->length, from = blocks->first * length;
    float *weights = w->samples, least = INFINITY, misfits[3] = {0};
    for (int b = blocks->first, n = from; b < BLOCKS; b++) {
        const float left = minimum(minimum(distance(y, echo, n, n + length), blocks->left[b]), blocks->energy[b]);
        while (n < (b + 1) * length) weights[n++] = NATS_PER_POINT * length / (left + blocks->floor);
    }
    Splice best = {0};
    for (int gap = 0; gap <= LARGER(step, 0); gap += abs(step)) {
        float cost = gap ? -GAP_SCORE : 0;
        for (int n = from, m = n - gap; n < w->points; n++, m++) {
            if (cost < least) least = cost, best.start = n, best.gap = gap;
            cost += weights[n] * echo[n] * (2 * y[n] - echo[n]);
            if (m >= from) cost -= weights[m] * present[m] * (2 * y[m] - present[m]);
        }
    }
    for (int n = LARGER((int)best.start, from); n < w->points; n++)
        for (int k = 0; k < 3; k++) misfits[k] += weights[n] * (y[n] - echo[n + k - 1]) * (y[n] - echo[n + k - 1]);
    const float bend = misfits[0] + misfits[2] - 2 * misfits[1];
    best.step = step - (bend > 0 ? clamped(0.5f * (misfits[0] - misfits[2]) / bend, -1, 1) : 0);
    return best;
}

/* The best step from `delay` that is within three quarters of a frame of `centre`, or none. In points. */
static Splice find_step(Steps *s, const Map *map, const Listener *l, double delay, int centre, int first_block) {
    const Waveforms *w = &s->waves;
    Blocks blocks = {first_block, w->points / BLOCKS, .floor = 1e-20f};
    const int count = w->most_points - w->points, latest = centre + count / 2, from = first_block * blocks.length;
    waveforms_predict(w, map->history, latest - from, w->most_points - from, s->echoes + from);
    if (centre) waveforms_predict(w, map->history, -from, w->points - from, s->present + from);
    const float *present = centre ? s->present : s->echoes + latest, *y = w->mic;
    for (int b = 0, n = 0; b < BLOCKS; b++, n += blocks.length) {
        for (int k = n; k < n + blocks.length; k++) blocks.energy[b] += y[k] * y[k];
        if (n >= from) blocks.left[b] = distance(y, present, n, n + blocks.length);
        blocks.floor += FIT_FLOOR / BLOCKS * blocks.energy[b];
    }
    score_steps(s, &blocks, count);
    float margin = 0;
    int best = 0;
    for (int j = 1; j < count - 1; j++) {
        const float score = s->scores[j];
        if (!(score > EXPECTED_SCORE + margin) || score < s->scores[j - 1] || score < s->scores[j + 1]) continue;
        const float over = score - needed_score(s, map, l, (latest - j) * w->stride);
        if (over > margin) margin = over, best = j;
    }
    s->score = s->scores[best];
    /* If the map cannot follow, the next best is only the same a period of the voice later. */
    const double stepped = delay + (latest - best) * w->stride;
    return best && stepped == within_reach(map, stepped)
               ? place_step(w, &blocks, present, s->echoes + best, latest - best)
               : NO_SPLICE;
}

/* Puts a step that was `found`, or none, in the place of the one on trial. */
static Move splice_in(Steps *s, const Map *map, const Filter *filter, Splice found) {
    const Waveforms *w = &s->waves;
    const Trial last = s->last;
    const Splice tried = last.frames ? map->splice : NO_SPLICE;
    const double step = found.step * w->stride;
    int64_t start = map->now - (w->points - found.start) * w->stride;
    Splice splice = {step, w->heard_next - (map->now - start) - rounded(step), found.gap * w->stride};
    if (last.frames && found.start < w->points / BLOCKS && last.start < start) /* it has left the frame */
        start = last.start, splice.start = tried.start, splice.gap = tried.gap;
    const int64_t changed = SMALLER(start - splice.gap, last.frames ? last.start - tried.gap : start);
    const double lead = map->history->head - (map->delay - tried.step) - w->heard_next; /* of the filter's reference */
    const int frames = (int)(fmax(map->now - changed + lead, 0) / map->framing->hop) + 1;
    s->last = step ? (Trial){last.frames + 1, start} : (Trial){0};
    const int most = filter->early_taps / map->framing->ref_channels;
    const Refit refit = {SPLICED, .spliced_frames = SMALLER(frames, most), .is_guess = !last.frames};
    return (Move){STEP, .earlier = tried.step - step, .refit = refit, .splice = splice};
}

/* A long step may be the mic's, so that the room's ringing has moved too, and the filter may have chased it. */
static Move close_trial(Steps *s, const Map *map, const Listener *l) {
    s->last.frames = 0;
    if (fabs(map->splice.step) >= samples_in(map, SHORT_STEP_S))
        return (Move){STEP, .refit = recall_or_keep(l, KEPT_UNCERTAINTY)};
    if (s->score > NEEDED_SCORE) s->trend += (float)copysign(1, map->splice.step);
    return (Move){STAY};
}

Move steps_propose(Steps *s, const Map *map, const Listener *l, const Ring *mic, int hint, int *budget) {
    const Framing *f = map->framing;
    Waveforms *w = &s->waves;
    const Trial last = s->last;
    const int64_t into_frame = last.start - (map->now - w->points * w->stride);
    const bool is_expected = fabsf(s->trend) > TREND_STEPS;
    s->trend = smoothed(s->trend, 0, 1 - map->ref_plays * f->hop_s / TREND_MEMORY_S);
    if (last.frames > (is_expected ? EXPECTED_TRIAL_FRAMES : TRIAL_FRAMES) && into_frame < f->hop)
        return close_trial(s, map, l);
    const bool may_start = 0 <= hint && hint < l->coherence.covered_lag - 1;
    if (!last.frames && (mic_leads(l) || !l->echo_detected || *budget < FRAME_BUDGET - SUPPRESSOR_COST ||
                         !is_out_of_place(w, l->filter, is_expected, may_start)))
        return (Move){STAY};
    *budget -= STEP_SEARCH_COST;
    const double tried = last.frames ? map->splice.step : 0, delay = map->delay - tried;
    if (!waveforms_read(w, map, delay, l, mic)) return last.frames ? close_trial(s, map, l) : (Move){STAY};
    /* A new step begins after the last. Half a frame, which costs less, is enough to notice a rare one. */
    const int after_last = into_frame < 0 ? 0 : (int)into_frame * BLOCKS / (w->points * w->stride) + 1;
    const int first_block = last.frames ? 0 : LARGER(after_last, is_expected ? 0 : BLOCKS / 2);
    const int far = last.frames ? rounded(tried)
                    : hint < 0  ? 0
                                : hint * f->hop - (int)(map->history->head - w->heard_next);
    Splice found = abs(far) > f->frame / 2 ? find_step(s, map, l, delay, far / w->stride, first_block) : NO_SPLICE;
    if (!found.step) found = find_step(s, map, l, delay, 0, first_block);
    return found.step || last.frames ? splice_in(s, map, l->filter, found) : (Move){STAY};
}
