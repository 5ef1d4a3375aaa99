#include "steering.h"

#define ALIGNER_RANGE_S 1.0
#define ASSUMED_DELAY_S 0.05 /* where to put an echo when the aligner has never found one */

#define MATCH_SCORE 8.0f  /* unrelated speech stays under 6, and an echo's median is 16 */
#define MATCH_MARGIN 1.5f /* over the best match within the aligner's range, since music and prompts repeat */
/* With headphones there is nothing to find, so after some seconds the search slows to two stretches a second. */
#define EAGER_S 5.0
#define EAGER_STEP_S 0.016
#define LAZY_STEP_S 0.064

/* A short gap before audio that comes at the pace of play is a late thread or a slow clock: the device's buffer bridged
 * it. A longer gap, or one before a burst, is the loudspeaker's own silence. */
#define BRIDGED_GAP_S 0.06
#define PACED_QUEUE_S 0.25

/* A player whose clock is fast piles audio up in the queue, and the echo's delay shrinks by as much. */
#define LOW_DELAY_S 0.02
#define FAST_PLAYER_DRIFT -5e-6
#define BACKLOG_S 2.0 /* a backlog that outlasts this is not jitter */

#define BURST_PAUSE_S 0.15
#define NOTICE_S 0.3 /* how long an echo may be gone before it is first missed */

static int samples_in(const Steering *s, double seconds) { return rounded(seconds * s->framing->rate_hz); }
static int frames_in(const Steering *s, double seconds) { return LARGER(1, rounded(seconds / s->framing->hop_s)); }

void steering_init(Steering *s, Arena *arena, const Framing *framing) {
    *s = (Steering){.framing = framing, .missed_since = -1};
    search_init(&s->search, arena, framing->rate_hz);
}

static void note_arrivals(Steering *s, const Tape *tape, const Aligner *aligner, int64_t now) {
    if (!aligner->missing_reviews) s->missed_since = -1;
    else if (s->missed_since < 0) s->missed_since = now;
    const int64_t written = tape->queue.written;
    if (written == s->written) return;
    const bool has_first_since_missed =
        s->has_burst && s->missed_since >= 0 && s->burst.mic_position >= s->missed_since;
    if (now - s->last_arrival >= samples_in(s, BURST_PAUSE_S) && !has_first_since_missed)
        s->burst = (Burst){s->written, now}, s->has_burst = true;
    s->written = written, s->last_arrival = now;
}

/* The echo stopped in mid-play, and new audio has come since: the player threw the rest away, and nobody said so. */
static bool skip_to_burst(Steering *s, Tape *tape, const Aligner *aligner, int64_t now) {
    if (!s->has_burst || !s->was_heard || !aligner_echo_has_vanished(aligner)) return false;
    const int reach = (int)aligner->delay + samples_in(s, NOTICE_S);
    const int64_t stale = tape->end - tape->head + s->burst.queue_position - tape->queue.read;
    s->has_burst = false;
    if (stale <= 0 || s->burst.mic_position < s->missed_since - reach) return false;
    const int64_t start = tape->head + stale;
    tape->dropped += tape_move(tape, stale + now - s->burst.mic_position);
    if (tape->head - start < tape->history - reach) tape_mute(tape, start - reach, reach);
    return true;
}

Move steering_before_take(Steering *s, Tape *tape, const Aligner *aligner, int64_t mic_position) {
    note_arrivals(s, tape, aligner, mic_position);
    const int64_t queued = tape_queued(tape), gap = tape_gap(tape);
    s->was_heard = queued && (s->was_heard || aligner->heard_as_predicted);
    Move move = {.recall = skip_to_burst(s, tape, aligner, mic_position)};
    if (gap && queued && gap <= samples_in(s, BRIDGED_GAP_S) && queued < samples_in(s, PACED_QUEUE_S) &&
        gap <= aligner->delay) { /* the filter has not used that silence yet */
        tape_cut(tape, gap);
        move.slip = -(int)gap;
    }
    if (move.slip || move.recall) steering_interrupt(s);
    return move;
}

/* Stretches overlap by the mic's window and take turns, newest first. */
static void begin_search(Steering *s, const Tape *tape, const Ring *mic, int64_t mic_position) {
    Search *search = &s->search;
    const int64_t oldest = tape_oldest(tape), queued = tape_queued(tape);
    const int64_t newest = queued ? tape->head + queued : SMALLER(tape->head, tape->end_of_sound + search->window);
    const bool is_in_range = !queued && oldest + search->window >= tape->head - samples_in(s, ALIGNER_RANGE_S);
    if (newest <= oldest + search->window || is_in_range || !search_listen(search, mic, mic_position)) return;
    const int step = search->stretch - search->window;
    const int64_t stretches = (newest - oldest - search->window + step - 1) / step;
    const int64_t stop = newest - s->searches % stretches * step;
    s->searches = (s->searches + 1) % (1 << 30);
    s->searched_head = tape->head;
    search_begin(search, LARGER(oldest, stop - search->stretch), stop);
}

static void end_search(Steering *s, Tape *tape, const Aligner *aligner) {
    Search *search = &s->search;
    const int range = samples_in(s, ALIGNER_RANGE_S);
    const int64_t offset = search->position - s->searched_head;
    if (s->found_score) {
        const int delay =
            isnan(aligner->offset) ? samples_in(s, ASSUMED_DELAY_S) : rounded(aligner->delay + aligner->offset);
        const int64_t moved =
            s->found_score > MATCH_MARGIN * search->score ? tape_move(tape, s->found_offset + delay) : 0;
        tape->dropped += LARGER(moved, 0);
        s->found_score = 0;
    } else if (search->score >= MATCH_SCORE && (offset < -range || offset > 0)) {
        s->found_score = search->score, s->found_offset = offset;
        search_begin(search, s->searched_head - range - search->window, s->searched_head);
    }
}

static void seek(Steering *s, Tape *tape, const Aligner *aligner, const Ring *mic, int64_t mic_position) {
    s->frames_without_echo = aligner->echo_detected ? 0 : counted_on(s->frames_without_echo);
    if (!s->frames_without_echo) {
        steering_interrupt(s);
        return;
    }
    const bool is_eager = s->frames_without_echo <= frames_in(s, EAGER_S) || s->found_score;
    if (s->frames % frames_in(s, is_eager ? EAGER_STEP_S : LAZY_STEP_S)) return;
    if (!s->search.stage) begin_search(s, tape, mic, mic_position);
    else if (search_step(&s->search, tape)) end_search(s, tape, aligner);
}

/* How much of a lasting backlog to move into the delay. */
static int drift_backlog(Steering *s, const Tape *tape, const Aligner *aligner) {
    const int64_t backlog = s->backlog;
    s->backlog = tape_queued(tape);
    /* With steady clocks, step in only if the echo already leads: it costs a realignment after the next silence. */
    const int lowest = samples_in(s, aligner->drift.drift < FAST_PLAYER_DRIFT ? LOW_DELAY_S : -0.001);
    const int early =
        aligner->delay + aligner->offset <= lowest ? (int)SMALLER(backlog, samples_in(s, LOW_DELAY_S)) : 0;
    s->backlog -= early;
    return early;
}

Move steering_after_frame(Steering *s, Tape *tape, const Aligner *aligner, const Ring *mic, int64_t mic_position) {
    s->frames = (s->frames + 1) % frames_in(s, BACKLOG_S);
    seek(s, tape, aligner, mic, mic_position);
    steering_note_backlog(s, tape);
    return (Move){.slip = s->frames ? 0 : (int)tape_move(tape, drift_backlog(s, tape, aligner))};
}
