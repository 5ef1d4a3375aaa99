/* A lock-free single-producer, single-consumer queue, from the thread that plays the reference to the one that
 * captures.
 *
 * Audio lies in pages, and the writer takes the one freed last. So a stream with little queued touches little of the
 * memory that two minutes would fill.
 */
#pragma once

#include <stdatomic.h>

#include "../base/arena.h"
#include "../base/numbers.h"

typedef struct {
    int channels, page_count;
    int64_t capacity;
    float **pages;      /* by position; each is [channel][sample] */
    float **free_pages; /* the writer's own, like the next three */
    int free_count;
    int64_t given_pages, freed_pages;
    _Atomic int64_t written, read; /* positions, in samples */
    _Atomic int64_t overflowed;    /* samples that found no room */
    _Atomic int64_t discard_to;    /* the reader is to skip to here; negative if not */
} Queue;

void queue_init(Queue *queue, Arena *arena, int sample_rate_hz, int channels);

/* The writer's. A channel's samples start `step` floats after the one before. What does not fit is dropped. */
void queue_put(Queue *queue, const float *samples, int step, int count);
static inline void queue_discard(Queue *queue) { queue->discard_to = queue->written; }

/* The reader's. The samples from `position` on: `*count` of them, or fewer where a page ends. */
const float *queue_peek(const Queue *queue, int channel, int64_t position, int *count);
static inline void queue_skip(Queue *queue, int64_t count) {
    atomic_store_explicit(&queue->read, queue->read + count, memory_order_release);
}
