/* The reference, played and queued, on one axis: a render delay buffer.
 *
 *     oldest ... head ...(lag)... due ... end | queue ...
 *
 * Audio that is handed over now is due now. The head, behind which frames are read, trails that point only for a
 * loudspeaker that is seconds late. Neither waits: when the queue is empty, silence is written, as the loudspeaker is
 * silent too. If the playback thread was merely late, what it brings stays queued for that much longer: the queue has
 * become a jitter buffer.
 */
#pragma once

#include "../dsp/stft.h"
#include "queue.h"

typedef struct {
    Arena arena;
    Queue queue;
    int hop, slots, capacity; /* what is kept before `end`, in hops and in samples */
    Half *samples;            /* [channel][sample], a ring */
    Fingerprint *prints;      /* [slot], a ring: of the frame that ends within that hop */
    int64_t head, end;        /* `end` is past what is due only after a move back */
    int64_t end_of_sound;     /* of the last audio that came from the queue */
    int64_t dropped;          /* samples that were skipped or discarded */
    int lag;
} History;

void history_init(History *history, const Framing *framing);

static inline int64_t history_due(const History *h) { return h->head + h->lag; }
static inline int64_t history_newest(const History *h) { return h->end + h->queue.written - h->queue.read; }
static inline int64_t history_queued(const History *h) { return history_newest(h) - history_due(h); }
static inline int64_t history_oldest(const History *h) { return LARGER(h->end - h->capacity, 0); }
/* The silence that was made up since the queue last had audio. */
static inline int64_t history_gap(const History *h) { return history_due(h) == h->end ? h->end - h->end_of_sound : 0; }

/* The player's last step. From the reference's `start` on it plays `step` samples later, after `gap` of silence. */
typedef struct {
    double step;
    int64_t start;
    int gap;
} Splice;
#define NO_SPLICE ((Splice){0})

/* What is not kept is silence. */
void history_read(const History *history, int channel, int64_t start, int count, float *samples);
/* Each channel's spectrum, of the frame that ends `delay` samples before `end`. */
void history_analyse(const History *history, Stft *stft, int64_t end, double delay, Splice splice, Complex *spectra);
/* The fingerprints from `slot` on: `*count` of them or fewer, and none past the newest. */
const Fingerprint *history_prints(const History *history, int64_t slot, int *count);

/* ---- Only for timeline.c. ---- */

/* Moves the head, and takes what has become due from the queue. */
void history_move(History *history, int64_t offset);
/* Forgets what lies between the point that is due and the queue. */
void history_cut(History *history);
void history_mute(History *history, int64_t start, int64_t stop);
/* Obeys a discard, if there was one, and returns whether there was. */
bool history_obey_discard(History *history);
void history_clear(History *history);
