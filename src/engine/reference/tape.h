/* The reference as capture sees it: a tape, along which a head moves at the mic's pace.
 *
 * Behind the head are some seconds of history, and before it the queue. The head never waits: when the queue is empty,
 * silence is written, as the loudspeaker is silent too. If the playback thread was merely late, what it brings then
 * stays queued for that much longer: the queue has grown a cushion against that jitter.
 */
#pragma once

#include "../base/ring.h"
#include "queue.h"

typedef struct {
    Arena arena;
    Queue queue;
    Ring *rings;          /* [channel]: up to `end`, which is past the head only after that has moved back */
    int64_t head, end;    /* positions on the tape */
    int64_t end_of_sound; /* of the last audio that came from the queue */
    int64_t dropped;      /* samples that the head skipped, or that were discarded */
    int history;          /* how far the head may move back from `end` */
} Tape;

/* `reach` is how far behind the head frames are read. */
void tape_init(Tape *tape, int sample_rate_hz, int channels, int reach);

static inline int64_t tape_queued(const Tape *tape) {
    return tape->end - tape->head + tape->queue.written - tape->queue.read;
}
static inline int64_t tape_oldest(const Tape *tape) {
    return SMALLER(tape->head, LARGER(tape->end - tape->history, 0));
}
/* The silence that was made up since the queue last had audio. */
static inline int64_t tape_gap(const Tape *tape) {
    return tape->head == tape->end ? tape->end - tape->end_of_sound : 0;
}

/* Moves the head on by `count` samples, making up silence. */
void tape_take(Tape *tape, int64_t count);
/* Moves it as far as the tape goes, in either direction. Returns how far that was. */
int64_t tape_move(Tape *tape, int64_t offset);
/* Cuts off the last `count` samples before the head, and all that is not in the queue. */
void tape_cut(Tape *tape, int64_t count);
/* Obeys a discard, if there was one, and returns whether there was. */
bool tape_obey_discard(Tape *tape);
void tape_mute(Tape *tape, int64_t position, int count);
/* Adds the channels' samples from `position` on to `sum`; past the queue's end there are none. */
void tape_mix(const Tape *tape, int64_t position, int count, float *sum);
void tape_clear(Tape *tape);
