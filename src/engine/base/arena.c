#include "arena.h"

#include <stdint.h>
#include <stdlib.h>

#define ALIGNMENT 64

/* The slack around an aligned block would hide small overruns from the address sanitizer. */
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#define FORBID ASAN_POISON_MEMORY_REGION
#else
#define FORBID(start, bytes) ((void)0)
#endif

void *arena_reserve(Arena *arena, size_t bytes) {
    void **allocation = malloc(bytes + 2 * ALIGNMENT);
    if (!allocation) longjmp(*arena->out_of_memory, 1);
    *allocation = arena->newest;
    arena->newest = allocation;
    char *start = (char *)(((uintptr_t)allocation + 2 * ALIGNMENT - 1) & ~(uintptr_t)(ALIGNMENT - 1));
    FORBID(allocation + 1, start - (char *)(allocation + 1));
    FORBID(start + bytes, (char *)allocation + 2 * ALIGNMENT - start);
    return start;
}

/* Writing the zeros now also keeps page faults out of the audio thread. */
void *arena_take(Arena *arena, size_t bytes) { return memset(arena_reserve(arena, bytes), 0, bytes); }

void arena_free_since(Arena *arena, const void *newest) {
    while (arena->newest != newest) {
        void *earlier = *(void **)arena->newest;
        free(arena->newest);
        arena->newest = earlier;
    }
}
