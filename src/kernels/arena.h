/* All of a channel's memory is taken while it is built and freed together; nothing is allocated per frame. */
#pragma once

#include <setjmp.h>

#include "lanes.h"

typedef struct {
    void *newest; /* each allocation begins with a pointer to the one before */
    jmp_buf out_of_memory;
} Arena;

/* Zeroed and aligned to a cache line. Jumps to `out_of_memory` instead of returning NULL. */
static void *arena_take(Arena *arena, size_t bytes) {
    void **allocation = calloc(1, bytes + 128);
    if (!allocation) longjmp(arena->out_of_memory, 1);
    *allocation = arena->newest;
    arena->newest = allocation;
    return (void *)(((uintptr_t)allocation + 127) & ~(uintptr_t)63);
}

#define TAKE(arena, pointer, count) ((pointer) = arena_take(arena, sizeof *(pointer) * (size_t)(count)))

static float *arena_copy(Arena *arena, const float *values, size_t count) {
    return memcpy(arena_take(arena, count * sizeof(float)), values, count * sizeof(float));
}

static void arena_free(Arena *arena) {
    while (arena->newest) {
        void *earlier = *(void **)arena->newest;
        free(arena->newest);
        arena->newest = earlier;
    }
}
