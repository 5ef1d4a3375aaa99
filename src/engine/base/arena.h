/* All memory is taken while something is built, and freed together. */
#pragma once

#include <stddef.h>
#include <string.h>

#ifdef __wasm__ /* It has no longjmp. A trap reaches JavaScript as an exception, and the whole instance is dropped. */
typedef int jmp_buf[1];
#define setjmp(target) ((void)(target), 0)
#define longjmp(target, value) ((void)(target), __builtin_trap())
#else
#include <setjmp.h>
#endif

typedef struct {
    const char *start;
    size_t bytes;
} Span;

typedef struct {
    void *newest;           /* each allocation begins with a pointer to the one before */
    jmp_buf *out_of_memory; /* where taking jumps to, instead of returning NULL */
    char *scratch;
} Arena;

/* Zeroed and aligned to a cache line. */
void *arena_take(Arena *arena, size_t bytes);
/* Not zeroed, so that the pages that are never used cost nothing. */
void *arena_reserve(Arena *arena, size_t bytes);
/* For a stage that leaves nothing in it, and calls no other such stage: all of them get the same memory, which so stays
 * in the cache. Each counts what it has borrowed in `*used`, from 0; with NULL it takes memory of its own. */
void *arena_borrow(Arena *arena, size_t *used, size_t bytes);
/* Lists what was taken since `arena->newest` had this value, oldest first, and last an empty span. */
const Span *arena_list_since(Arena *arena, const void *newest);
/* Frees what was taken since `arena->newest` had this value. */
void arena_free_since(Arena *arena, const void *newest);
static inline void arena_free(Arena *arena) { arena_free_since(arena, NULL); }

#define TAKE(arena, pointer, count) ((pointer) = arena_take(arena, sizeof *(pointer) * (size_t)(count)))
#define RESERVE(arena, pointer, count) ((pointer) = arena_reserve(arena, sizeof *(pointer) * (size_t)(count)))
#define BORROW(arena, used, pointer, count) ((pointer) = arena_borrow(arena, used, sizeof *(pointer) * (size_t)(count)))
/* Leaves `pointer` at element `margin`, so that it may be indexed from minus that. */
#define TAKE_WITH_MARGIN(arena, pointer, count, margin) (TAKE(arena, pointer, count), (pointer) += (margin))
#define CLEAR(pointer, count) memset(pointer, 0, sizeof *(pointer) * (size_t)(count))
#define COPY(to, from, count) memcpy(to, from, sizeof *(to) * (size_t)(count))
