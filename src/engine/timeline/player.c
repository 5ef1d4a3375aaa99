#include "player.h"

#define ASSUMED_DELAY_S 0.05 /* where to put an echo that has never had a place */

/* A network loudspeaker is late with every reply, though not to the millisecond. A player that is later still, or that
 * falls behind in mid-reply, has only stalled. */
#define LONGEST_LAG_S 3.3
#define LAGGING_DELAY_S 0.25 /* what is left to the delay, so that it can follow both ways */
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

#define PACED_FOR_S 0.5
#define LEAST_LEAD_S 0.15 /* less may be jitter, and is left to the search */
#define LEAD_WATCH_S 0.15

#define WORD_GAP_S 0.3 /* in which an echo cannot show that it is still there */
#define DROWNED_S 0.2  /* for which a louder sound may hide it */
#define BURST_PAUSE_S 0.15
#define NOTICE_S 0.3 /* how long an echo may be gone before it is first missed */

static int frames_in(const Map *map, double seconds) { return LARGER(1, rounded(seconds / map->framing->hop_s)); }

/* The echo is `samples` further along the reference, at the delay that it had. */
static Move skip_along(const Map *map, int64_t samples) {
    samples = SMALLER(samples, history_queued(map->history));
    return (Move){RELOCATE, .skip = samples, .earlier = (double)samples};
}

static void note_arrivals(Player *p, const Map *map, const Listener *l) {
    const History *h = map->history;
    const int64_t written = h->queue.written, queued = history_queued(h);
    if (!l->missing_reviews) p->missed_since = map->now;
    const bool has_first_since_missed =
        p->burst.exists && l->missing_reviews && p->burst.mic_position >= p->missed_since;
    if (written != p->written && map->now - p->last_arrival >= samples_in(map, BURST_PAUSE_S) &&
        !has_first_since_missed)
        p->burst = (Burst){true, p->written, map->now};
    if (written != p->written) p->written = written, p->last_arrival = map->now;
    if (history_gap(h) || queued > samples_in(map, LEAST_LEAD_S)) {
        if (!history_gap(h) && map->now - p->paced_since > samples_in(map, PACED_FOR_S) && l->echo_detected)
            p->lead = (Lead){true, map->now, written, queued};
        p->paced_since = map->now;
    }
    p->was_heard = queued && (p->was_heard || echo_is_in_place(l));
}

/* The echo stopped in mid-play, and new audio has come since: the player threw the rest away, and nobody said so. */
static Move skip_to_burst(Player *p, const Map *map, const Listener *l) {
    const History *h = map->history;
    if (!p->burst.exists || !p->was_heard || !echo_has_vanished(l)) return (Move){STAY};
    const int reach = h->lag + (int)map->delay + samples_in(map, NOTICE_S);
    const int64_t stale = h->end - history_due(h) + p->burst.queue_position - h->queue.read;
    p->burst.exists = false;
    if (stale <= 0 || p->burst.mic_position < p->missed_since - reach) return (Move){STAY};
    Move move = skip_along(map, stale + map->now - p->burst.mic_position);
    move.unplayed = stale;
    return move;
}

/* If a player that got ahead goes on at the mic's pace, and stays ahead, it was the mic that paused. This needs no echo
 * to go by, so it also works between two words. A wrong guess is undone by the search. */
static Move skip_mic_pause(Player *p, const Map *map, const Listener *l) {
    Lead *lead = &p->lead;
    const int64_t watched = map->now - lead->mic_position, arrived = map->history->queue.written - lead->written;
    if (!lead->exists || watched < samples_in(map, LEAD_WATCH_S)) return (Move){STAY};
    lead->exists = false;
    const bool keeps_pace = 2 * arrived >= watched && 2 * arrived <= 3 * watched;
    if (!keeps_pace || lead->backlog < samples_in(map, LEAST_LEAD_S) || echo_is_in_place(l)) return (Move){STAY};
    return skip_along(map, lead->backlog);
}

Move player_before_samples(Player *p, const Map *map, const Listener *l) {
    note_arrivals(p, map, l);
    const int64_t queued = history_queued(map->history), gap = history_gap(map->history);
    const bool is_bridged =
        gap && gap <= samples_in(map, BRIDGED_GAP_S) && queued && queued < samples_in(map, PACED_QUEUE_S);
    /* Unless the filter has already used that silence. */
    return is_bridged && gap <= map->delay ? (Move){CLOSE_GAP, .skip = -gap} : skip_to_burst(p, map, l);
}

void player_after_samples(Player *p, const Map *map) {
    const int64_t queued = history_queued(map->history);
    p->backlog = SMALLER(p->backlog, queued);
    p->lead.backlog = SMALLER(p->lead.backlog, queued);
}

/* Keeps the echo away from the ends of the coherence's range: by trading delay for lag, or for a lasting backlog. */
static Move centre_delay(const Map *map, const Listener *l, int64_t backlog) {
    const double delay = map->delay + l->offset;
    const int lagging = samples_in(map, LAGGING_DELAY_S), lag = map->history->lag;
    if (l->echo_detected && delay > samples_in(map, HIGH_DELAY_S)) return (Move){SLIP, .lag = lagging};
    if (l->echo_detected && delay < samples_in(map, LAGGING_LOW_DELAY_S) && lag)
        return (Move){SLIP, .lag = -SMALLER(lagging - rounded(delay), lag)};
    /* With steady clocks, step in only if the echo already leads: it costs a realignment after the next silence. */
    const bool is_low = delay <= samples_in(map, map->drift < FAST_PLAYER_DRIFT ? LOW_DELAY_S : -0.001);
    return (Move){is_low && backlog ? SLIP : STAY, .skip = SMALLER(backlog, samples_in(map, LOW_DELAY_S))};
}

Move player_after_frame(Player *p, const Map *map, const Listener *l, bool is_paired) {
    const int64_t queued = is_paired ? 0 : history_queued(map->history), backlog = SMALLER(p->backlog, queued);
    if (echo_is_in_place(l)) p->heard_until = map->history->head - rounded(map->delay);
    if (map->ref_plays || map->pause_reviews * review_s(map) > WORD_GAP_S)
        p->heard_frames = has_stayed(l) ? frames_in(map, DROWNED_S) : LARGER(p->heard_frames - 1, 0);
    p->frames = (p->frames + 1) % frames_in(map, BACKLOG_S);
    p->backlog = p->frames ? backlog : queued;
    const Move move = is_paired ? (Move){STAY} : skip_mic_pause(p, map, l);
    return move.kind || p->frames ? move : centre_delay(map, l, backlog);
}

/* The head goes just past the audio that is heard, so that the echo keeps its delay. */
Move player_explain(const Player *p, const Map *map, const Listener *l, double offset, bool is_paired) {
    const History *h = map->history;
    /* A player neither plays two things at once, nor one twice: so it is someone in the room, who plays it back. */
    if (p->heard_frames || h->head + offset < p->heard_until) return (Move){STAY};
    const bool is_known = !isnan(l->offset);
    const double behind = is_known ? l->offset : WANTED_LAG * map->framing->hop, lateness = h->lag - offset;
    const int usual = is_known ? rounded(map->delay + behind) : samples_in(map, ASSUMED_DELAY_S);
    const bool is_lag = is_paired || (!p->was_heard && lateness < samples_in(map, LONGEST_LAG_S));
    const bool is_late = is_lag && lateness > 0;
    const int64_t ahead = rounded(offset) + (is_late ? LARGER(usual, samples_in(map, LAGGING_DELAY_S)) : usual);
    const int lag = is_lag ? -(int)SMALLER(ahead, h->lag) : 0;
    return (Move){RELOCATE, .skip = is_late ? 0 : SMALLER(ahead + lag, history_queued(h)), .lag = lag,
                  .earlier = map->delay + behind + offset};
}

void player_follow(Player *p, const Move *move) {
    p->lead.exists = false;
    if (move->skip > 0) p->backlog = 0;
}
