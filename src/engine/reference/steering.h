/* Buffer alignment: keeps the reference history's head in step with the player, which the engine cannot see.
 *
 * An aligner follows an echo that comes 0 to 1 s after its reference. A player can leave that range: it ran while the
 * mic did not, threw queued audio away, or is seconds late. The echo is then of some other part of the history.
 */
#pragma once

#include "seeker.h"

/* Audio that was handed over after a pause, and may therefore have been played at once. */
typedef struct {
    int64_t queue_position, mic_position;
} Burst;

/* A player that kept pace with the mic has suddenly got ahead. */
typedef struct {
    bool is_open;
    int64_t mic_position, written, backlog; /* then, and the least that has been queued since */
    double delay;                           /* the aligner's, then */
} Lead;

typedef struct {
    const Framing *framing;
    Seeker seeker;
    int frames;
    int64_t backlog, recent_backlogs[2]; /* the least that has been queued in 2 s, and in each of two short spans */
    int64_t written, last_arrival, missed_since;
    int64_t paced_since;
    Lead lead;
    Burst burst;
    bool has_burst, was_heard; /* the echo has been heard since the queue last ran empty */
} Steering;

/* What the channels must do about a move of the head. */
typedef struct {
    int slip;     /* the delays follow by this many samples */
    bool recall;  /* the reference was wrong, and is right again */
    bool is_jump; /* it is a rare move, and may be a long one */
    int late;     /* the head skipped this much of a reply that was playing before it was handed over */
} Move;

void steering_init(Steering *steering, Arena *arena, const Framing *framing);
/* The head was moved from outside. */
static inline void steering_interrupt(Steering *steering) {
    seeker_interrupt(&steering->seeker), steering->lead.is_open = false;
}
/* Before the head takes reference for the mic from `mic_position` on. `aligner` is the channel that hears the echo. */
Move steering_before_take(Steering *steering, History *history, const Aligner *aligner, int64_t mic_position);
static inline void steering_note_backlog(Steering *steering, int64_t queued) {
    steering->backlog = SMALLER(steering->backlog, queued);
    steering->recent_backlogs[0] = SMALLER(steering->recent_backlogs[0], queued);
    steering->lead.backlog = SMALLER(steering->lead.backlog, queued);
}
/* `is_paired` if the caller gives the two sides in step. The queue then says nothing about the player. */
Move steering_after_frame(Steering *steering, History *history, const Listener *mic, bool is_paired);
/* Moves the head on by up to `samples` of audio that is at hand for good. Returns how many that were. */
int steering_use_backlog(Steering *steering, History *history, int samples);
