/* Fetching a later stage's memory into the cache a little at a time, while this stage only computes. */
#pragma once

#include "arena.h"
#include "prefetch.h"

typedef struct {
    const Span *span; /* the rest of a list that ends with an empty one, or NULL */
    size_t done;      /* of the first */
} Preload;

static inline void preload_more(Preload *p, size_t bytes) {
    if (!p->span || !p->span->bytes) return;
    const size_t left = p->span->bytes - p->done;
    prefetch_bytes(p->span->start + p->done, left < bytes ? left : bytes);
    if (left > bytes) p->done += bytes;
    else p->span++, p->done = 0;
}
