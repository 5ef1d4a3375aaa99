#include "arena.h"

#include <stdint.h>
#include <stdlib.h>

#define ALIGNMENT 64
#define SCRATCH_BYTES 65536 /* enough for the bundled models; a larger one takes more */

/* The slack around an aligned block would hide small overruns from the address sanitizer. */
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#define FORBID ASAN_POISON_MEMORY_REGION
#else
#define FORBID(start, bytes) ((void)0)
#endif

typedef struct Header {
    struct Header *earlier;
    Span span;
} Header;

#define SLACK (sizeof(Header) + ALIGNMENT)

void *arena_reserve(Arena *arena, size_t bytes) {
    Header *header = malloc(bytes + SLACK);
    if (!header) longjmp(*arena->out_of_memory, 1);
    char *start = (char *)(((uintptr_t)(header + 1) + ALIGNMENT) & ~(uintptr_t)(ALIGNMENT - 1));
    *header = (Header){arena->newest, {start, bytes}};
    arena->newest = header;
    FORBID(header + 1, start - (char *)(header + 1));
    FORBID(start + bytes, (char *)header + SLACK - start);
    return start;
}

/* Writing the zeros now also keeps page faults out of the audio thread. */
void *arena_take(Arena *arena, size_t bytes) { return memset(arena_reserve(arena, bytes), 0, bytes); }

void *arena_borrow(Arena *arena, size_t *used, size_t bytes) {
    if (!used || *used + bytes > SCRATCH_BYTES) return arena_take(arena, bytes);
    if (!arena->scratch) arena->scratch = arena_reserve(arena, SCRATCH_BYTES);
    char *start = arena->scratch + *used;
    *used += (bytes + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
    return memset(start, 0, bytes);
}

const Span *arena_list_since(Arena *arena, const void *newest) {
    const Header *last = arena->newest;
    size_t count = 0;
    for (const Header *header = last; header != newest; header = header->earlier) count++;
    Span *spans = arena_take(arena, (count + 1) * sizeof *spans);
    for (const Header *header = last; count; header = header->earlier) spans[--count] = header->span;
    return spans;
}

void arena_free_since(Arena *arena, const void *newest) {
    while (arena->newest != newest) {
        Header *header = arena->newest;
        arena->newest = header->earlier;
        free(header);
    }
}
