/* The recent samples of one signal, by their position in the stream. Positions before 0 are silence. */
#pragma once

#include "arena.h"
#include "numbers.h"

typedef struct {
    float *samples;
    int capacity;
} Ring;

static inline void ring_init(Ring *ring, Arena *arena, int capacity) {
    ring->capacity = capacity;
    TAKE(arena, ring->samples, capacity);
}

static inline int ring_index(const Ring *ring, int64_t position) {
    const int index = (int)(position % ring->capacity);
    return index < 0 ? index + ring->capacity : index;
}

/* NULL writes silence. */
static inline void ring_write(Ring *ring, int64_t position, const float *samples, int count) {
    const int index = ring_index(ring, position), first = SMALLER(count, ring->capacity - index);
    if (samples) {
        COPY(ring->samples + index, samples, first);
        COPY(ring->samples, samples + first, count - first);
    } else {
        CLEAR(ring->samples + index, first);
        CLEAR(ring->samples, count - first);
    }
}

/* In one piece: in place, or in `spare` where the ring wraps. */
static inline const float *ring_read(const Ring *ring, int64_t position, int count, float *spare) {
    const int index = ring_index(ring, position), first = ring->capacity - index;
    if (count <= first) return ring->samples + index;
    COPY(spare, ring->samples + index, first);
    COPY(spare + first, ring->samples, count - first);
    return spare;
}
