#include "search.h"

#include "../base/budget.h"

#define STRIDE 2              /* frames overlap, so every second one says nearly as much */
#define MEMORY 0.94f          /* for each of those: a quarter of a second */
#define CANDIDATE_SCORE 90.0f /* unrelated speech seldom reaches it, and an echo settles at 200 to 500 */
#define HINT_SCORE 70.0f      /* a wrong hint costs little */
#define MARGIN 1.5f           /* over the best of the lags that the coherence covers, since music and prompts repeat */
#define PEAK_LAGS 3           /* on both sides of a candidate, which share its score */
#define COVERED_S 1.0
enum { AUDITION_STEP = 4, AUDITION_FRAMES = 24 };
#define AUDITION_SCORE 4.5f /* on the scale of coherence.h; unrelated speech and music stay under 3.5 */

static int oldest_lag(const Map *map) { return -map->history->slots; }

void search_init(Search *s, Arena *arena, const Map *map, const Coherence *coherence) {
    const History *h = map->history;
    s->scores =
        (float *)arena_reserve(arena, sizeof(float) * (2 * h->slots + h->queue.capacity / h->hop + 2)) + h->slots;
    CLEAR(s->scores - h->slots, h->slots + PAGE_HOPS);
    TAKE(arena, s->played.cross, coherence->width);
    TAKE(arena, s->queued.cross, coherence->width);
    BORROW(arena, &(size_t){0}, s->spectra, map->framing->vecs * map->framing->ref_channels);
    search_forget(s, map);
}

void search_forget(Search *s, const Map *map) {
    s->end = oldest_lag(map), s->best_covered = s->played.frames = s->queued.frames = -1;
}

/* Adds the mic's newest fingerprint to the score of each lag before `end`, as far as there is audio. */
static void score_lags(Search *s, const Map *map, Fingerprint mic, int end) {
    const History *h = map->history;
    const int64_t head_slot = h->head / h->hop;
    int lag = oldest_lag(map);
    for (; lag < end && head_slot + lag <= history_oldest(h) / h->hop; lag++) s->scores[lag] = 0;
    for (int count; (count = end - lag) > 0; lag += count) {
        const Fingerprint *prints = history_prints(h, head_slot + lag, &count);
        if (!count) break;
        if (lag + count > s->end) CLEAR(s->scores + LARGER(lag, s->end), lag + count - LARGER(lag, s->end));
        for (int n = 0; n < count; n++)
            s->scores[lag + n] = flushed(MEMORY * s->scores[lag + n]) + agreement(mic, prints[n]);
    }
    s->end = lag;
}

/* Of the lags from `first` to `end` the best, if it is better than `best`. */
static int best_among(const Search *s, int first, int end, int best) {
    float highest = s->scores[best];
    for (int lag = first; lag < SMALLER(end, s->end); lag++)
        if (s->scores[lag] > highest) highest = s->scores[best = lag];
    return best;
}

/* A match that falls between two lags scores less at each, but as much at both. */
static float peak_score(const Search *s, const Map *map, int lag) {
    return s->scores[lag] +
           maximum(lag > oldest_lag(map) ? s->scores[lag - 1] : 0, lag + 1 < s->end ? s->scores[lag + 1] : 0);
}

static void nominate(Search *s, const Map *map, Audition *audition, int lag) {
    if (s->scores[lag] < CANDIDATE_SCORE) return;
    const int hop = map->framing->hop, first = -samples_in(map, COVERED_S) / hop;
    const int before = best_among(s, first, SMALLER(lag - PEAK_LAGS, 1), oldest_lag(map));
    const int rival = best_among(s, LARGER(lag + PEAK_LAGS + 1, first), 1, before);
    if (peak_score(s, map, lag) < MARGIN * peak_score(s, map, rival)) return;
    const int64_t head = map->history->head;
    *audition = (Audition){.offset = (head / hop + lag) * hop + hop / 2 - head, .cross = audition->cross};
}

/* Returns whether the candidate has now passed, and then makes its offset exact. */
static bool audition(Search *s, const Map *map, Audition *a, Coherence *c, Stft *stft, int *budget, double *offset) {
    const Framing *f = map->framing;
    if (a->frames < 0) return false;
    if (!a->frames) CLEAR(a->cross, c->width);
    const int age = a->age++;
    if (age + STRIDE * (a->frames + AUDITION_STEP) > c->mic_slots || a->frames == AUDITION_FRAMES)
        return a->frames = -1, false;
    if (!spend(budget, AUDITION_STEP)) return false;
    for (const int end = a->frames + AUDITION_STEP; a->frames < end; a->frames++) {
        const int back = age + STRIDE * a->frames;
        history_analyse(map->history, stft, map->history->head + a->offset - back * f->hop, 0, NO_SPLICE, s->spectra);
        for (int n = 0; n < c->width; n++) {
            const int v = n % c->vecs;
            const Complex ref = compressed(c, s->spectra[n / c->vecs * f->vecs + v], v);
            a->cross[n] = shortened(add_product(widened(a->cross[n]), mic_phase(mic_at(c, back), v), conjugate(ref)));
            a->chance += vec_sum(power(ref));
        }
    }
    Vec total = {0};
    for (int n = 0; n < c->width; n++) total += power(widened(a->cross[n]));
    if (!(vec_sum(total) > AUDITION_SCORE * a->chance)) return false;
    a->frames = -1;
    *offset = a->offset - coherence_locate(c, a->cross);
    return *offset < -samples_in(map, COVERED_S) || *offset > -LOWEST_DELAY_HOPS * f->hop;
}

bool search_step(Search *s, const Map *map, Listener *listener, const Complex *mic, Stft *stft, bool sees_queue,
                 int *budget, double *offset) {
    const History *h = map->history;
    const Fingerprint print = fingerprint_of(&s->printer, map->framing, mic);
    const int due = h->lag / h->hop + 1, covered = -samples_in(map, COVERED_S) / h->hop;
    s->frames = (s->frames + 1) % REVIEW_FRAMES;
    if (s->frames % STRIDE == 0 && print.ripple) {
        score_lags(s, map, print, sees_queue ? INT32_MAX / 2 : due);
        /* The oldest lag never has audio, so it stands for none. */
        const int best = best_among(s, covered, 1, oldest_lag(map));
        s->best_covered = s->scores[best] > HINT_SCORE ? -best : -1;
        if (s->played.frames < 0)
            nominate(s, map, &s->played,
                     best_among(s, 1, due, best_among(s, oldest_lag(map), covered + 1, oldest_lag(map))));
        if (s->queued.frames < 0) nominate(s, map, &s->queued, best_among(s, due, s->end, oldest_lag(map)));
    }
    return audition(s, map, &s->played, &listener->coherence, stft, budget, offset) ||
           audition(s, map, &s->queued, &listener->coherence, stft, budget, offset);
}
