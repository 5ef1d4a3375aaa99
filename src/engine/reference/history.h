/* The reference history: a render delay buffer, whose head moves at the mic's pace. Frames are read behind the head.
 *
 *     oldest ... head ...(lag)... due ... end | queue ...
 *
 * Audio that is handed over now is due now. The head trails that point only for a loudspeaker that is seconds late.
 * It never waits: when the queue is empty, silence is written, as the loudspeaker is silent too. If the playback thread
 * was merely late, what it brings then stays queued for that much longer: the queue has become a jitter buffer.
 */
#pragma once

#include "../base/ring.h"
#include "queue.h"

typedef struct {
    Arena arena;
    Queue queue;
    Ring *rings;          /* [channel]: up to `end`, which is past what is due only after a move back */
    int64_t head, end;    /* positions in the history */
    int64_t end_of_sound; /* of the last audio that came from the queue */
    int64_t dropped;      /* samples that were skipped or discarded */
    int lag;              /* the bulk delay, which the aligner does not see */
    int length;           /* how far the head may move back from `end` */
} History;

/* `reach` is how far behind the head frames are read. */
void history_init(History *history, int sample_rate_hz, int channels, int reach);

static inline int64_t history_due(const History *h) { return h->head + h->lag; }
static inline int64_t history_queued(const History *h) {
    return h->end - history_due(h) + h->queue.written - h->queue.read;
}
static inline int64_t history_oldest(const History *h) { return SMALLER(h->head, LARGER(h->end - h->length, 0)); }
/* The silence that was made up since the queue last had audio. */
static inline int64_t history_gap(const History *h) { return history_due(h) == h->end ? h->end - h->end_of_sound : 0; }

/* Moves on by `count` samples, making up silence. */
void history_take(History *history, int64_t count);
/* Moves as far as there is audio, in either direction, and keeps the lag. Returns how far that was. */
int64_t history_move(History *history, int64_t offset);
/* Likewise for the head alone, which changes the lag. */
int64_t history_move_head(History *history, int64_t offset);
/* Cuts off the last `count` samples before what is due, and all later ones that are not in the queue. */
void history_cut(History *history, int64_t count);
/* Obeys a discard, if there was one, and returns whether there was. */
bool history_obey_discard(History *history);
void history_mute(History *history, int64_t position, int count);
/* Adds the channels' samples from `position` on to `sum`; past the queue's end there are none. */
void history_mix(const History *history, int64_t position, int count, float *sum);
void history_clear(History *history);
