/* All of a channel's memory is taken while it is built and freed together; nothing is allocated per frame. */
#pragma once

#include <setjmp.h>

#include "lanes.h"

#define ALIGNMENT 64

/* The slack around an aligned block would hide small overruns from the address sanitizer. */
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#define FORBID ASAN_POISON_MEMORY_REGION
#else
#define FORBID(start, bytes) ((void)0)
#endif

typedef struct {
    void *newest; /* each allocation begins with a pointer to the one before */
    jmp_buf out_of_memory;
} Arena;

/* Zeroed and aligned to a cache line. Jumps to `out_of_memory` instead of returning NULL. */
static void *arena_take(Arena *arena, size_t bytes) {
    void **allocation = calloc(1, bytes + 2 * ALIGNMENT);
    if (!allocation) longjmp(arena->out_of_memory, 1);
    *allocation = arena->newest;
    arena->newest = allocation;
    char *start = (char *)(((uintptr_t)allocation + 2 * ALIGNMENT - 1) & ~(uintptr_t)(ALIGNMENT - 1));
    FORBID(allocation + 1, start - (char *)(allocation + 1));
    FORBID(start + bytes, (char *)allocation + 2 * ALIGNMENT - start);
    return start;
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
