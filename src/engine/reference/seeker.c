#include "seeker.h"

#define ALIGNER_RANGE_S 1.0
#define RANGE_OVERLAP_S 0.1

#define MATCH_SCORE 7.0f  /* unrelated speech stays under 6, and an echo's median is over 20 in the longest window */
#define MATCH_MARGIN 1.5f /* over the best match within the aligner's range, since music and prompts repeat */

#define SHORTEST_WINDOW_S 0.13
#define LEAP_S 0.03      /* of the queue, within a frame: what a mic that has paused leaves behind */
#define AFTER_LEAP_S 1.0 /* for this long its echo is most likely of the newest audio */
#define AHEAD_BUDGET 24  /* 1.5 s of searching without a break */
#define AHEAD_REFILL_HZ 1.5f

/* Looking back is not prompted by the queue, so it waits for a sound in the mic that could be an echo. */
#define BEHIND_BUDGET 3
#define BEHIND_REFILL_HZ 0.4f
#define KNOWN_ECHO_REFILL_HZ 2.0f
#define SOUND_S 0.35f
#define SOUND_RATIO 4.0f
#define FLOOR_RISE_HZ 1.0f  /* 4 dB a second */
#define STEADY_SOUND_S 4.0f /* an echo may also be steady, or hardly over the noise: look this often anyway */

static int samples_in(const Seeker *s, double seconds) { return rounded(seconds * s->framing->rate_hz); }

void seeker_init(Seeker *s, Arena *arena, const Framing *framing) {
    *s = (Seeker){.framing = framing, .ahead = {AHEAD_BUDGET}, .behind = {BEHIND_BUDGET}, .leapt_at = -1};
    search_init(&s->search, arena, framing->rate_hz);
}

static void follow_queue(Seeker *s, int64_t queued, const Listener *mic) {
    const Aligner *aligner = mic->aligner;
    const int64_t now = mic->position, frame_start = now - s->framing->hop;
    if (queued < s->framing->hop) s->queued_since = now, s->leapt_at = -1;
    else if (queued - s->queued > samples_in(s, LEAP_S) && s->leapt_at < 0) s->leapt_at = frame_start;
    s->queued = queued;
    const int64_t since_leap = now - s->leapt_at;
    if (since_leap > samples_in(s, AFTER_LEAP_S) ||
        (since_leap >= samples_in(s, SHORTEST_WINDOW_S) && echo_is_in_place(aligner)))
        s->leapt_at = -1;
    s->is_surely_lost = !aligner->echo_detected || aligner->missing_reviews || s->leapt_at >= 0;
    const bool fades = aligner->coherence.searches && !aligner_is_cancelling(aligner); /* or the person talks */
    if (!s->is_surely_lost && !fades) s->lost_since = -1;
    else if (s->lost_since < 0) s->lost_since = frame_start;
}

static void follow_mic(Seeker *s, const Listener *mic) {
    const float hop_s = s->framing->hop_s, power = spectrum_power(mic->spectrum, s->framing->model_vecs);
    s->live_frames = power > 0 ? counted_on(s->live_frames) : 0;
    if (s->live_frames <= s->framing->overlap) s->mic_floor = power; /* a frame that is partly muted is no floor */
    s->mic_floor = minimum(power, s->mic_floor * (1 + FLOOR_RISE_HZ * hop_s));
    const bool sounds = power > SOUND_RATIO * s->mic_floor;
    s->mic_sound_s = clamped(s->mic_sound_s + (sounds ? hop_s : -0.5f * hop_s), 0, 1.25f * SOUND_S);
    s->mic_steady_s = sounds ? 0 : s->mic_steady_s + hop_s;
}

static void refill(Direction *direction, float searches, float most) {
    direction->budget = minimum(direction->budget + searches, most);
}

static void begin(Seeker *s, Direction *direction, const History *history, int64_t start, int64_t stop) {
    direction->budget--;
    direction->turn = (direction->turn + 1) % (1 << 30);
    s->searches_behind = direction == &s->behind;
    s->searched_head = history->head;
    search_begin(&s->search, start, stop);
}

/* Stretches overlap by the mic's window and take turns, nearest first. */
static void search_ahead(Seeker *s, const History *history, const Listener *mic) {
    Search *search = &s->search;
    const int64_t heard = mic->position - LARGER(s->lost_since, s->queued_since);
    const bool is_urgent = s->is_surely_lost && s->mic_steady_s < SOUND_S; /* most of the budget is kept for that */
    if (s->lost_since < 0 || heard < samples_in(s, SHORTEST_WINDOW_S)) s->ahead.turn = 0;
    else if (s->ahead.budget >= (is_urgent ? 1 : 0.75f * AHEAD_BUDGET) &&
             search_listen(search, mic->ring, mic->position, heard)) {
        const int step = search->stretch - search->longest_window;
        const int64_t ahead = history->lag + s->queued, stretches = (ahead + step - 1) / step;
        const int64_t turn = s->leapt_at < 0 ? s->ahead.turn : s->ahead.turn % 2 ? s->ahead.turn / 2 : stretches - 1;
        const int64_t stop = history->head + SMALLER((turn % stretches + 1) * step, ahead);
        begin(s, &s->ahead, history, LARGER(history->head - search->window, stop - search->stretch), stop);
    }
}

/* Two stretches reach back 7 s. The nearer one gets two turns in three. */
static void search_behind(Seeker *s, const History *history, const Listener *mic) {
    Search *search = &s->search;
    const Aligner *aligner = mic->aligner;
    const int64_t oldest = history_oldest(history), shortest = samples_in(s, SOUND_S);
    const int64_t newest =
        history->lag ? history_due(history) : history->head - samples_in(s, ALIGNER_RANGE_S - RANGE_OVERLAP_S);
    const bool may_be_early = history->lag && !aligner->heard_as_predicted;
    const bool may_be_elsewhere = !aligner->echo_detected || aligner->missing_reviews || may_be_early;
    if (!may_be_elsewhere || newest < oldest + shortest || history->end_of_sound <= oldest) {
        s->mic_sound_s = 0;
        return;
    }
    const bool is_overdue = s->mic_steady_s > STEADY_SOUND_S && s->behind.budget >= BEHIND_BUDGET;
    if (!is_overdue && (s->mic_sound_s < SOUND_S || s->behind.budget < 1)) return;
    s->mic_sound_s = 0;
    if (is_overdue) s->mic_steady_s = SOUND_S;
    seeker_interrupt(s);
    if (!search_listen(search, mic->ring, mic->position, newest - oldest)) return;
    const int64_t farther = newest - search->stretch + search->window;
    const bool looks_far = s->behind.turn % 3 == 2 || history->end_of_sound < farther;
    const int64_t stop = looks_far && farther > oldest + search->window ? farther : newest;
    begin(s, &s->behind, history, LARGER(oldest, stop - search->stretch), stop);
}

/* Returns whether a match has now stood its test. */
static bool end_search(Seeker *s) {
    Search *search = &s->search;
    const int range = samples_in(s, ALIGNER_RANGE_S);
    const int64_t offset = search->position - s->searched_head;
    if (s->found_score) {
        const bool stands = s->found_score > MATCH_MARGIN * search->score;
        s->found_score = 0;
        return stands;
    }
    if (s->searches_behind && !search->has_sound) s->behind.budget++; /* silence cost next to nothing */
    if (search->score >= MATCH_SCORE && (offset < -range || offset > 0)) {
        s->found_score = search->score, s->found_offset = offset;
        search_begin(search, s->searched_head - range - search->window, s->searched_head);
    }
    return false;
}

bool seeker_step(Seeker *s, const History *history, int64_t queued, const Listener *mic, int64_t *offset) {
    const float hop_s = s->framing->hop_s;
    follow_queue(s, queued, mic);
    follow_mic(s, mic);
    refill(&s->ahead, AHEAD_REFILL_HZ * hop_s, AHEAD_BUDGET);
    refill(&s->behind, (mic->aligner->echo_detected ? KNOWN_ECHO_REFILL_HZ : BEHIND_REFILL_HZ) * hop_s, BEHIND_BUDGET);
    if (s->lost_since < 0 && !s->searches_behind) seeker_interrupt(s);
    if (s->search.stage && search_step(&s->search, history) && end_search(s)) {
        *offset = s->found_offset;
        s->leapt_at = s->lost_since = -1;
        return true;
    }
    /* Looking back comes first, so that its timing does not hang on the queue, and so on the chunks' lengths. */
    if (!s->search.stage || !(s->searches_behind || s->found_score)) search_behind(s, history, mic);
    if (!s->search.stage) search_ahead(s, history, mic);
    return false;
}
