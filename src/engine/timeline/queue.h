/* A lock-free single-producer, single-consumer queue, from the thread that plays the reference to the one that
 * captures. The writer also takes each hop's fingerprint, so all that is queued can be searched at once.
 *
 * Audio lies in pages, and the writer takes the one freed last. So a stream with little queued touches little of the
 * memory that two minutes would fill.
 */
#pragma once

#include <stdatomic.h>

#include "../base/half.h"
#include "../dsp/fft.h"
#include "fingerprint.h"

#define MAX_QUEUED_S 120 /* a long reply from a speech synthesiser, handed over at once */
#define PAGE_HOPS 16

typedef struct {
    Framing framing;
    int page_count;
    int64_t capacity;
    Half *samples;                 /* [page][channel][sample] */
    Fingerprint *prints;           /* [page][hop]: of the frame that the hop ends */
    uint16_t *pages;               /* by position */
    _Atomic int64_t written, read; /* positions, in samples */
    _Atomic int64_t overflowed;    /* samples that found no room */
    _Atomic int64_t discard_to;    /* the reader is to skip to here; negative if not */
    /* The writer's own. */
    uint16_t *free_pages;
    int free_count;
    int64_t freed_pages;
    RealFft fft;
    float *window, *frame; /* the channels' sum, up to the hop that is being written */
    Complex *spectrum;
    Printer printer;
} Queue;

void queue_init(Queue *queue, Arena *arena, const Framing *framing);

/* The writer's. A channel's samples start `step` floats after the one before. What does not fit is dropped. */
void queue_put(Queue *queue, const float *samples, int step, int count);
static inline void queue_discard(Queue *queue) { queue->discard_to = queue->written; }

/* The reader's. What lies from a sample's or a hop's position on: `*count` of them, or fewer where a page ends. */
Half *queue_samples(const Queue *queue, int channel, int64_t position, int *count);
Fingerprint *queue_prints(const Queue *queue, int64_t hop, int *count);
static inline void queue_skip(Queue *queue, int64_t count) {
    atomic_store_explicit(&queue->read, queue->read + count, memory_order_release);
}
