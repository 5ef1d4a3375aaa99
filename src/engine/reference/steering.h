/* Keeps the tape's head in step with the player, which the engine cannot see.
 *
 * An aligner follows an echo that comes 0 to 1 s after its reference. A player can leave that range: it started before
 * the mic did, threw queued audio away, or began seconds late. The echo is then of some other part of the tape.
 */
#pragma once

#include "../align/aligner.h"
#include "search.h"

/* Audio that was handed over after a pause, and may therefore have been played at once. */
typedef struct {
    int64_t queue_position, mic_position;
} Burst;

typedef struct {
    const Framing *framing;
    Search search;
    int searches, frames_without_echo, frames;
    int64_t searched_head; /* where the head was when the mic was taken */
    int64_t found_offset;  /* of a match from there, while it is being set against those within the aligner's range */
    float found_score;
    int64_t backlog; /* the least that has been queued lately */
    int64_t written, last_arrival, missed_since;
    Burst burst;
    bool has_burst, was_heard; /* the echo has been heard since the queue last ran empty */
} Steering;

/* What the channels must do about a move of the head. */
typedef struct {
    int slip;    /* the delays follow by this many samples */
    bool recall; /* the reference was wrong, and is right again */
} Move;

void steering_init(Steering *steering, Arena *arena, const Framing *framing);
/* The head was moved from outside. */
static inline void steering_interrupt(Steering *steering) { steering->search.stage = 0, steering->found_score = 0; }
/* Before the head takes reference for the mic from `mic_position` on. `aligner` is the channel that hears the echo. */
Move steering_before_take(Steering *steering, Tape *tape, const Aligner *aligner, int64_t mic_position);
static inline void steering_note_backlog(Steering *steering, const Tape *tape) {
    const int64_t queued = tape_queued(tape);
    steering->backlog = SMALLER(steering->backlog, queued);
}
Move steering_after_frame(Steering *steering, Tape *tape, const Aligner *aligner, const Ring *mic,
                          int64_t mic_position);
