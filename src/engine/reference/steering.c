#include "steering.h"

#define ASSUMED_DELAY_S 0.05 /* where to put an echo when the aligner has never found one */

/* A network loudspeaker is late with every reply, though not to the millisecond. A player that is later still, or that
 * falls behind in mid-reply, has only stalled. */
#define LONGEST_LAG_S 3.3
#define LAGGING_DELAY_S 0.25 /* what is left to the aligner, so that it can follow both ways */
#define LAGGING_LOW_DELAY_S 0.1
#define HIGH_DELAY_S 0.85

/* A short gap before audio that comes at the pace of play is a late thread or a slow clock: the device's buffer bridged
 * it. A longer gap, or one before a burst, is the loudspeaker's own silence. */
#define BRIDGED_GAP_S 0.06
#define PACED_QUEUE_S 0.25

/* A player whose clock is fast piles audio up in the queue, and the echo's delay shrinks by as much. */
#define LOW_DELAY_S 0.02
#define FAST_PLAYER_DRIFT -5e-6
#define BACKLOG_S 2.0 /* a backlog that outlasts this is not jitter */

#define RECENT_BACKLOG_S 0.2

#define PACED_FOR_S 0.5
#define LEAST_LEAD_S 0.15 /* less may be jitter, and is left to the search */
#define LEAD_WATCH_S 0.15

#define BURST_PAUSE_S 0.15
#define NOTICE_S 0.3 /* how long an echo may be gone before it is first missed */

static int samples_in(const Steering *s, double seconds) { return rounded(seconds * s->framing->rate_hz); }
static int frames_in(const Steering *s, double seconds) { return LARGER(1, rounded(seconds / s->framing->hop_s)); }

void steering_init(Steering *s, Arena *arena, const Framing *framing) {
    *s = (Steering){.framing = framing, .missed_since = -1};
    seeker_init(&s->seeker, arena, framing);
}

static void note_arrivals(Steering *s, const History *history, const Aligner *aligner, int64_t now) {
    if (!aligner->missing_reviews) s->missed_since = -1;
    else if (s->missed_since < 0) s->missed_since = now;
    const int64_t written = history->queue.written;
    if (written == s->written) return;
    const bool has_first_since_missed =
        s->has_burst && s->missed_since >= 0 && s->burst.mic_position >= s->missed_since;
    if (now - s->last_arrival >= samples_in(s, BURST_PAUSE_S) && !has_first_since_missed)
        s->burst = (Burst){s->written, now}, s->has_burst = true;
    s->written = written, s->last_arrival = now;
}

/* The echo stopped in mid-play, and new audio has come since: the player threw the rest away, and nobody said so. */
static bool skip_to_burst(Steering *s, History *history, const Aligner *aligner, int64_t now) {
    if (!s->has_burst || !s->was_heard || !aligner_echo_has_vanished(aligner)) return false;
    const int reach = history->lag + (int)aligner->delay + samples_in(s, NOTICE_S);
    const int64_t stale = history->end - history_due(history) + s->burst.queue_position - history->queue.read;
    s->has_burst = false;
    if (stale <= 0 || s->burst.mic_position < s->missed_since - reach) return false;
    const int64_t start = history_due(history) + stale;
    history->dropped += history_move(history, stale + now - s->burst.mic_position);
    if (history_due(history) - start < history->length - reach) history_mute(history, start - reach, reach);
    return true;
}

static void note_lead(Steering *s, const History *history, const Aligner *aligner, int64_t now) {
    const int64_t queued = history_queued(history), least = samples_in(s, LEAST_LEAD_S);
    if (history_gap(history) || queued > least) {
        if (!history_gap(history) && now - s->paced_since > samples_in(s, PACED_FOR_S) && aligner->echo_detected)
            s->lead = (Lead){true, now, history->queue.written, queued, aligner->delay};
        s->paced_since = now;
    }
}

/* If that player goes on at the mic's pace, and stays ahead, it was the mic that paused. This needs no echo to go by,
 * so it also works between two words. A wrong guess is undone by the search. */
static bool skip_mic_pause(Steering *s, History *history, const Aligner *aligner, int64_t now) {
    Lead *lead = &s->lead;
    const int64_t watched = now - lead->mic_position, arrived = history->queue.written - lead->written;
    if (!lead->is_open || watched < samples_in(s, LEAD_WATCH_S)) return false;
    lead->is_open = false;
    if (2 * arrived < watched || 2 * arrived > 3 * watched || lead->backlog < samples_in(s, LEAST_LEAD_S) ||
        echo_is_in_place(aligner) || fabs(aligner->delay - lead->delay) > s->framing->hop)
        return false;
    history->dropped += history_move(history, lead->backlog);
    return true;
}

Move steering_before_take(Steering *s, History *history, const Aligner *aligner, int64_t mic_position) {
    note_arrivals(s, history, aligner, mic_position);
    note_lead(s, history, aligner, mic_position);
    const int64_t queued = history_queued(history), gap = history_gap(history);
    s->was_heard = queued && (s->was_heard || echo_is_in_place(aligner));
    Move move = {.recall = skip_to_burst(s, history, aligner, mic_position)};
    move.is_jump = move.recall;
    if (gap && queued && gap <= samples_in(s, BRIDGED_GAP_S) && queued < samples_in(s, PACED_QUEUE_S) &&
        gap <= aligner->delay) { /* the filter has not used that silence yet */
        history_cut(history, gap);
        move.slip = -(int)gap;
    }
    if (move.slip || move.recall) steering_interrupt(s);
    return move;
}

/* The mic hears what lies `offset` ahead of the head. The head goes just past that, so that the echo keeps its delay.
 */
static Move go_to_echo(Steering *s, History *history, const Aligner *aligner, int64_t offset, bool is_paired) {
    const bool is_known = !isnan(aligner->offset);
    const int known = is_known ? rounded(aligner->delay + aligner->offset) : samples_in(s, ASSUMED_DELAY_S);
    const int64_t lateness = history->lag - offset;
    const bool is_lag = is_paired || (!s->was_heard && lateness < samples_in(s, LONGEST_LAG_S));
    int64_t moved = 0;
    if (is_lag) {
        const int delay = lateness > 0 ? LARGER(known, samples_in(s, LAGGING_DELAY_S)) : known;
        moved = history_move_head(history, offset + delay);
    }
    const int64_t skipped = is_lag && lateness > 0 ? 0 : history_move(history, offset + known - moved);
    history->dropped += LARGER(skipped, 0);
    s->backlog = s->recent_backlogs[0] = 0;
    steering_interrupt(s);
    return (Move){.slip = is_known ? (int)(moved + skipped - offset - known) : 0,
                  .recall = true,
                  .is_jump = true,
                  .late = is_lag && lateness < 0 ? (int)skipped : 0};
}

/* Trades delay for lag, while the echo is near an end of the aligner's range. */
static int centre_delay(const Steering *s, History *history, const Aligner *aligner) {
    const double delay = aligner->delay + aligner->offset;
    if (!aligner->echo_detected) return 0;
    if (delay < samples_in(s, LAGGING_LOW_DELAY_S))
        return (int)history_move_head(history, samples_in(s, LAGGING_DELAY_S) - rounded(delay));
    return delay > samples_in(s, HIGH_DELAY_S) ? (int)history_move_head(history, -samples_in(s, LAGGING_DELAY_S)) : 0;
}

/* How much of a lasting backlog to move into the delay. */
static int drift_backlog(Steering *s, const History *history, const Aligner *aligner) {
    const int64_t backlog = s->backlog;
    s->backlog = history_queued(history);
    /* With steady clocks, step in only if the echo already leads: it costs a realignment after the next silence. */
    const int lowest = samples_in(s, aligner->drift.drift < FAST_PLAYER_DRIFT ? LOW_DELAY_S : -0.001);
    const int early =
        aligner->delay + aligner->offset <= lowest ? (int)SMALLER(backlog, samples_in(s, LOW_DELAY_S)) : 0;
    s->backlog -= early;
    return early;
}

Move steering_after_frame(Steering *s, History *history, const Listener *mic, bool is_paired) {
    const int64_t queued = is_paired ? 0 : history_queued(history);
    int64_t offset;
    s->frames = (s->frames + 1) % frames_in(s, BACKLOG_S);
    if (s->frames % frames_in(s, RECENT_BACKLOG_S) == 0)
        s->recent_backlogs[1] = s->recent_backlogs[0], s->recent_backlogs[0] = queued;
    steering_note_backlog(s, queued);
    if (seeker_step(&s->seeker, history, queued, mic, &offset))
        return go_to_echo(s, history, mic->aligner, offset, is_paired);
    if (!is_paired && skip_mic_pause(s, history, mic->aligner, mic->position)) {
        steering_interrupt(s);
        return (Move){.recall = true, .is_jump = true};
    }
    if (s->frames) return (Move){0};
    int slip = centre_delay(s, history, mic->aligner);
    if (!slip && !is_paired) slip = (int)history_move(history, drift_backlog(s, history, mic->aligner));
    if (slip) steering_interrupt(s);
    return (Move){.slip = slip, .is_jump = true};
}

int steering_use_backlog(Steering *s, History *history, int samples) {
    int moved = (int)history_move_head(history, samples);
    const int64_t spare = SMALLER(s->recent_backlogs[0], s->recent_backlogs[1]);
    moved += (int)history_move(history, SMALLER(spare, samples - moved));
    s->backlog = s->recent_backlogs[0] = 0;
    steering_interrupt(s);
    return moved;
}
