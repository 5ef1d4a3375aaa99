#include "clock.h"

/* Two of these have enough frames that one came with next to no wait, and are too short for clocks to drift apart. */
#define WINDOW_S 1.5
#define PACE_TOLERANCE 0.25
#define PAUSED_AFTER_S 1.0  /* a live mic that sends nothing for this long is muted, not late */
#define OLDEST_MIC_S 120.0  /* a first frame may bring audio from long before */
#define WRITE_JITTER_S 0.03 /* what a sound card's or a far end's buffer is taken to bridge */

/* A player starts only on its next tick: WebRTC's, or a telephone's. */
#define TICK_S 0.01
#define PACKET_S 0.02
#define NOTICE_S 1e-4         /* a tick is noticed after it, so a write that the tick set off has missed it */
#define BLOCKING_QUEUE_S 0.15 /* a write that joins this much audio has most likely waited for a tick to make room */
#define ON_GRID 0.6
#define MOST_STRAY_S 0.012 /* from the tick as it is guessed now: wrong guesses must not add up */

static void note_time(Phasor *p, double time_s, double period_s) {
    p->re += 0.05 * (cos(TAU * time_s / period_s) - p->re), p->im += 0.05 * (sin(TAU * time_s / period_s) - p->im);
    p->weight += 0.05 * (1 - p->weight);
}

static bool is_on_grid(const Phasor *p) { return hypot(p->re, p->im) > ON_GRID * p->weight; }

/* Not a file that is read at full speed, of which the time says nothing. */
static bool keeps_time(const Clock *c) {
    return !c->mic_flows || fabs(c->elapsed_s - c->audio_s) <= PACE_TOLERANCE * c->audio_s;
}

bool clock_mic_is_paused(const Clock *c, double time_s) {
    return !c->mic_flows || (keeps_time(c) && time_s - c->last_frame_s > PAUSED_AFTER_S);
}

double clock_under_way_s(const Clock *c, double time_s) {
    return c->has_started && keeps_time(c) ? fmax(time_s - c->epoch_s - c->position_s, 0) : 0;
}

double clock_note_frame(Clock *c, double time_s, double duration_s) {
    const bool resumes = clock_mic_is_paused(c, time_s);
    if (!c->has_started) c->has_started = true, c->epoch_s = time_s - duration_s;
    const double wait_s = time_s - c->epoch_s - (c->position_s += duration_s);
    const double kept = resumes ? 0 : exp(-duration_s / WINDOW_S);
    c->elapsed_s = kept * (c->elapsed_s + time_s - c->last_frame_s), c->audio_s = kept * (c->audio_s + duration_s);
    c->last_frame_s = time_s, c->mic_flows = true;
    note_time(&c->packets, time_s, PACKET_S);
    if (resumes) c->position_s += wait_s;
    const Sighting frame = {time_s, time_s - c->position_s};
    if (resumes || (c->window_s += duration_s) >= WINDOW_S)
        c->best[1] = resumes ? frame : c->best[0], c->best[0] = frame, c->window_s = 0;
    if (frame.epoch_s < c->best[0].epoch_s) c->best[0] = frame;
    const Sighting best = c->best[c->best[1].epoch_s < c->best[0].epoch_s];
    c->epoch_s = best.epoch_s, c->promptest_s = best.time_s;
    return resumes ? wait_s : 0;
}

/* A whole number of ticks after the last reply, so that the echo keeps its delay to the sample. With no full queue to
 * show the ticks, the player is taken to tick when the mic does, as a sound card's two sides do. */
static double start_of_reply(const Clock *c, double time_s) {
    const bool is_shown = c->blocked.weight > ON_GRID && is_on_grid(&c->blocked);
    const double period_s = !is_shown && is_on_grid(&c->packets) ? PACKET_S : TICK_S;
    const double tick_s = (is_shown ? atan2(c->blocked.im, c->blocked.re) / TAU * TICK_S : c->promptest_s) - NOTICE_S;
    const double ticks = ceil((time_s - tick_s) / period_s), start_s = tick_s + ticks * period_s - c->epoch_s;
    if (!c->reply.exists) return start_s;
    const double lost = (c->epoch_s - c->reply.epoch_s) / period_s; /* packets; less than one is the clock's error */
    const double since = ticks - ceil((c->reply.time_s - tick_s) / period_s) - (fabs(lost) > 0.8 ? round(lost) : 0);
    const double stray_s = c->reply.start_s + since * period_s - start_s;
    return start_s + (fabs(stray_s) < MOST_STRAY_S ? stray_s : stray_s - period_s * round(stray_s / period_s));
}

double clock_place(Clock *c, double time_s, double ends_s, bool is_buffered) {
    if (!c->has_started)
        c->has_started = true, c->epoch_s = time_s - OLDEST_MIC_S, c->promptest_s = time_s + TICK_S / 2;
    const double held_s = ends_s - clock_under_way_s(c, time_s);
    if (held_s > BLOCKING_QUEUE_S) {
        if (time_s - c->last_blocked_s > TICK_S / 2) note_time(&c->blocked, time_s, TICK_S); /* not a burst's rest */
        c->last_blocked_s = time_s;
    }
    const bool has_stopped = c->player_has_stopped;
    c->player_has_stopped = false;
    if (!has_stopped && held_s >= (is_buffered ? -WRITE_JITTER_S : 0)) return NAN;
    if (!keeps_time(c)) return is_buffered ? NAN : 0;
    const double start_s = fmax(start_of_reply(c, time_s) - c->position_s, has_stopped ? 0 : fmax(ends_s, 0));
    c->reply.exists = true, c->reply.time_s = time_s, c->reply.epoch_s = c->epoch_s;
    c->reply.start_s = c->position_s + start_s;
    return start_s;
}
