/* Fetching a later stage's memory into the cache a little at a time, while this stage only computes. */
#pragma once

#include "arena.h"
#include "prefetch.h"

typedef struct {
    const Span *span; /* the rest of a list that ends with an empty one, or NULL */
    size_t done;      /* of the first */
} Preload;

/* The next piece, of up to `bytes`, for the caller to fetch. It is empty at the end. */
static inline Span preload_next(Preload *p, size_t bytes) {
    if (!p || !p->span || !p->span->bytes) return (Span){0};
    const size_t left = p->span->bytes - p->done;
    const Span piece = {p->span->start + p->done, left < bytes ? left : bytes};
    if (left > bytes) p->done += bytes;
    else p->span++, p->done = 0;
    return piece;
}

static inline void preload_more(Preload *p, size_t bytes) {
    const Span piece = preload_next(p, bytes);
    prefetch_bytes(piece.start, piece.bytes);
}
