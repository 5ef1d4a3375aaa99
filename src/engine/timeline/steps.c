#include "steps.h"

#include <stdlib.h>

#include "../base/budget.h"

#define CANCELLED_RATIO 0.01f
#define MISSING_SHARE 0.25f
#define MISSING_COSINE 0.4f
#define UNEXPECTED_RATIO 30.0f
#define NATS_PER_POINT 0.25f /* half of what independent points would give */
#define FIT_FLOOR 0.005f     /* of the mic: no prediction is better */
/* Chance seldom reaches the score that is needed. Long steps are rarer, so each hop adds 1, up to a limit. */
#define NEEDED_SCORE 16.0f
#define MOST_FOR_LENGTH 6
#define GAP_SCORE 2.0f
/* A player that has just made several short steps one way will make another. */
#define EXPECTED_SCORE 2.0f
#define CONFIRMING_SCORE 5.0f
#define SHORT_STEP_S 0.009
#define TREND_STEPS 1.5f
#define TREND_MEMORY_S 2.0f
#define SHORTEST_STEP_S 2e-4 /* less is left to the filter: it may be drift, or a lid that moves */
enum { TRIAL_FRAMES = 3, EXPECTED_TRIAL_FRAMES = 1, RISE_POINTS = 3 };

/* Of each block of the mic: its energy, and what the present delay leaves of that. */
typedef struct {
    int first, length; /* earlier blocks are the last step's */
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

/* Whether the frame's end lacks the filter's estimate, which a talker cannot cause. Or, if a new reply `may_start`
 * earlier than the last, whether it has a sound where nothing is expected yet. */
static bool is_out_of_place(const Waveforms *w, const Filter *filter, float cosine, bool may_start) {
    const float error = spectrum_power(filter->error, filter->vecs);
    if (error < CANCELLED_RATIO * spectrum_power(filter->echo_estimate, filter->vecs)) return false;
    const int frame = filter->framing->frame, quarter = (frame - w->stride) / 4 / LANES * LANES;
    float *d = w->samples, *e = d + frame;
    CLEAR(d, 2 * frame);
    real_fft_add_inverse(&w->stft->fft, filter->echo_estimate, NULL, d);
    real_fft_add_inverse(&w->stft->fft, filter->error, NULL, e);
    Vec along = {0}, expected = {0}, left = {0};
    for (int end = frame; end > frame - 4 * quarter; end -= quarter) {
        for (int n = end - quarter; n < end; n += WIDTH) { /* differences, against the slope of speech */
            const Vec x = vec_load(d + n) - vec_load(d + n - w->stride), y = vec_load(e + n) - vec_load(e + n - w->stride);
            along += x * y, expected += x * x, left += y * y;
        }
        const float size = vec_sum(expected), rest = vec_sum(left);
        if (-vec_sum(along) > maximum(MISSING_SHARE * size, cosine * sqrtf(size) * sqrtf(rest))) return true;
        if (may_start && rest > UNEXPECTED_RATIO * size) return true;
    }
    return false;
}

static float distance(const float *a, const float *b, int first, int end) {
    float sum = 0;
    for (int n = first; n < end; n++) sum += (a[n] - b[n]) * (a[n] - b[n]);
    return sum;
}

/* scores[j] is that of `echoes + j`. The sum over blocks starts again where it falls under 0, as a step may begin there. */
static void score_steps(const Steps *s, const Blocks *blocks, int count) {
    const int length = blocks->length;
    float *energies = s->energies;
    energies[0] = 0;
    for (int n = 0; n < s->waves.points + count + LANES; n++) energies[n + 1] = energies[n] + s->echoes[n] * s->echoes[n];
    CLEAR(s->scores, count + LANES);
    for (int b = blocks->first, at = b * length; b < BLOCKS; b++, at += length) {
        const float rival = logf(minimum(blocks->left[b], blocks->energy[b]) + blocks->floor);
        CLEAR(s->products, count + CORRELATION_SLACK);
        correlation_add(s->echoes + at, s->waves.mic + at, length, s->products, count);
        for (int j = 0; j < count; j += WIDTH) {
            const Vec echo = vec_load(energies + at + length + j) - vec_load(energies + at + j);
            const Vec left = vec_max(blocks->energy[b] + echo - 2.0f * vec_load(s->products + j), vec_of(0));
            const Vec gain = NATS_PER_POINT * length * (rival - vec_log(left + blocks->floor));
            vec_store(s->scores + j, vec_max(vec_load(s->scores + j), vec_of(0)) + gain);
        }
    }
}

/* `step` is in samples, from `delay`. A young filter knows its path only for the sound that it has just heard. */
static float needed_score(const Steps *s, const Map *map, const Listener *l, double delay, int step) {
    const double step_s = (double)abs(step) / map->framing->rate_hz;
    const bool is_short = step_s < SHORT_STEP_S, is_expected = is_short && copysign(1, step) * s->trend > TREND_STEPS;
    if (step_s < SHORTEST_STEP_S || delay + step < LOWEST_DELAY_HOPS * map->framing->hop) return INFINITY;
    if (!is_short && !l->room.is_in_place) return INFINITY;
    return (is_expected ? (s->last.frames ? CONFIRMING_SCORE : EXPECTED_SCORE) : NEEDED_SCORE) + minimum((float)abs(step) / map->framing->hop, MOST_FOR_LENGTH);
}

/* Where `echo` takes over from `present`, straight on or after a gap as long as the step, and that step between two
 * points. All in points of the frame. */
static Splice place_step(const Waveforms *w, const Blocks *blocks, const float *present, const float *echo, int step) {
    const float *y = w->mic;
    const int length = blocks->length;
    float weights[BLOCKS], least = INFINITY, misfits[3] = {0};
    for (int b = 0; b < BLOCKS; b++) {
        const float left = minimum(distance(y, echo, b * length, (b + 1) * length), blocks->left[b]);
        weights[b] = NATS_PER_POINT * length / (minimum(left, blocks->energy[b]) + blocks->floor);
    }
    Splice best = {0};
    for (int gap = 0; gap <= LARGER(step, 0); gap += abs(step)) {
        float cost = gap ? -GAP_SCORE : 0;
        for (int n = 0, m = -gap; n < w->points; n++, m++) {
            if (n >= blocks->first * length && cost < least) least = cost, best.start = n, best.gap = gap;
            cost += weights[n / length] * echo[n] * (2 * y[n] - echo[n]);
            if (m >= 0) cost -= weights[m / length] * present[m] * (2 * y[m] - present[m]);
        }
    }
    for (int k = 0; k < 3; k++)
        for (int b = (int)best.start / length; b < BLOCKS; b++)
            misfits[k] += weights[b] * distance(y, echo + k - 1, LARGER(b * length, (int)best.start), (b + 1) * length);
    const float bend = misfits[0] + misfits[2] - 2 * misfits[1];
    best.step = step - clamped(0.5f * (misfits[0] - misfits[2]) / (bend + 1e-20f), -1, 1);
    return best;
}

/* The best step from `delay` that is within reach of `centre`, or none. */
static Splice find_step(Steps *s, const Map *map, const Listener *l, double delay, int centre, int first_block) {
    const Waveforms *w = &s->waves;
    const int count = w->most_points - w->points, latest = count / 2 + (abs(centre) < count / 3 ? 0 : centre);
    const bool has_present = latest == count / 2;
    waveforms_predict(w, map->history, latest, w->most_points, s->echoes);
    if (!has_present) waveforms_predict(w, map->history, 0, w->points, s->present);
    const float *present = has_present ? s->echoes + latest : s->present;
    Blocks blocks = {first_block, w->points / BLOCKS, .floor = 1e-20f};
    for (int n = 0; n < blocks.length; n++)
        for (int b = 0, at = n; b < BLOCKS; b++, at += blocks.length) {
            const float y = w->mic[at];
            blocks.energy[b] += y * y, blocks.left[b] += (y - present[at]) * (y - present[at]);
        }
    for (int b = 0; b < BLOCKS; b++) blocks.floor += FIT_FLOOR / BLOCKS * blocks.energy[b];
    score_steps(s, &blocks, count);
    float margin = 0;
    int best = 0;
    for (int j = 1; j < count - 1; j++) {
        const float score = s->scores[j];
        if (score < EXPECTED_SCORE + margin || score < s->scores[j - 1] || score < s->scores[j + 1]) continue;
        const float over = score - needed_score(s, map, l, delay, (latest - j) * w->stride);
        if (over > margin) margin = over, best = j;
    }
    return best ? place_step(w, &blocks, present, s->echoes + best, latest - best) : NO_SPLICE;
}

/* A long step is as likely the mic's as the player's, and then the room's ringing has moved too. */
static Move close_trial(Steps *s, const Map *map) {
    s->last.frames = 0;
    if (fabs(map->splice.step) >= samples_in(map, SHORT_STEP_S)) return (Move){STEP, .refit = {RECALL_TAPS, .uncertainty = RECALLED_UNCERTAINTY}};
    s->trend += (float)copysign(1, map->splice.step);
    return (Move){STAY};
}

Move steps_propose(Steps *s, const Map *map, const Listener *l, const Ring *mic, int hint, int *budget) {
    const Framing *f = map->framing;
    Waveforms *w = &s->waves;
    const Trial last = s->last;
    const int64_t first = map->now - w->points * w->stride;
    const int block = w->points / BLOCKS * w->stride;
    const bool is_expected = fabsf(s->trend) > TREND_STEPS;
    s->trend = smoothed(s->trend, 0, 1 - f->hop_s / TREND_MEMORY_S);
    if (last.frames > (is_expected ? EXPECTED_TRIAL_FRAMES : TRIAL_FRAMES) && last.start < first + f->hop) return close_trial(s, map);
    if (!last.frames) {
        if (mic_leads(l) || !(l->echo_detected || l->candidate_reviews)) return (Move){STAY};
        if (*budget < FRAME_BUDGET - SUPPRESSOR_COST) return (Move){STAY};
        if (!is_out_of_place(w, l->filter, is_expected ? 0 : MISSING_COSINE, hint >= 0)) return (Move){STAY};
    }
    *budget -= STEP_SEARCH_COST;
    const double tried = last.frames ? map->splice.step : 0, delay = map->delay - tried;
    if (!waveforms_read(w, map, delay, l, mic)) return (Move){STAY};
    const int64_t arrival = w->origin - (w->arrival + RISE_POINTS) * w->stride;
    const int centre = last.frames ? rounded(tried) : hint < 0 ? 0 : hint * f->hop - (int)(map->history->head - arrival);
    const int first_block = last.frames || last.start < first ? 0 : (int)(last.start - first) / block + 1;
    Splice found = find_step(s, map, l, delay, centre / w->stride, first_block);
    if (!found.step && abs(centre) > f->frame / 2) found = find_step(s, map, l, delay, 0, first_block);
    if (!last.frames && !found.step) return (Move){STAY};

    int64_t start = first + found.start * w->stride;
    Splice splice = {found.step * w->stride, arrival - (map->now - start) - rounded(found.step * w->stride), found.gap * w->stride};
    if (last.frames && start < first + block && last.start < start) /* it has left the frame */
        start = last.start, splice.start = map->splice.start, splice.gap = map->splice.gap;
    const int64_t changed = SMALLER(start - splice.gap, last.frames ? last.start - map->splice.gap : start);
    const int frames = (int)((map->now - changed + map->history->head - rounded(delay) - arrival) / f->hop) + 1;
    s->last = found.step ? (Trial){last.frames + 1, start} : (Trial){0};
    return (Move){STEP, .earlier = tried - splice.step, .splice = splice,
                  .refit = {SPLICED, .spliced_frames = SMALLER(LARGER(frames, 1), l->filter->early_taps / f->ref_channels)}};
}
