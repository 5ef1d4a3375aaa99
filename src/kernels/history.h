/* The recent samples of one signal. Each is stored twice, so that any frame can be read in one piece. */
#pragma once

#include "arena.h"

/* Far above full scale, even the int16 one, and small enough for sums of squares to stay finite. */
#define MAX_SAMPLE 1e5f

typedef struct {
    float *samples;
    int capacity, next;
} History;

static void history_init(History *history, Arena *arena, int capacity) {
    history->capacity = capacity;
    TAKE(arena, history->samples, 2 * capacity);
}

static void history_clear(History *history) { memset(history->samples, 0, 2 * history->capacity * sizeof(float)); }

/* NaN, infinity and absurd values become silence. */
static void history_append(History *history, const float *samples, size_t count, int stride) {
    while (count) {
        const int capacity = history->capacity, room = capacity - history->next;
        const int run = count < (size_t)room ? (int)count : room;
        float *to = history->samples + history->next;
        for (int n = 0; n < run; n++) to[n] = samples[(size_t)n * stride];
        SIMD for (int n = 0; n < run; n++) to[n + capacity] = to[n] = fabsf(to[n]) <= MAX_SAMPLE ? to[n] : 0;
        history->next = (history->next + run) % capacity;
        samples += (size_t)run * stride;
        count -= run;
    }
}

/* The sample `age` before the next one, followed by all newer ones. Needs 0 <= age <= capacity. */
static inline const float *history_since(const History *history, int age) {
    return history->samples + history->next + history->capacity - age;
}
