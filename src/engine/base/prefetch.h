/* With many cancellers on a core, each one's state has left the cache by its next chunk. */
#pragma once

#include <stddef.h>

#define CACHE_LINE_BYTES 64

/* Asks for `count` elements, which will be used soon. The processor's own guess stops at every page. */
#define PREFETCH(start, count) prefetch_bytes(start, (size_t)(count) * sizeof *(start))

static inline void prefetch_bytes(const void *start, size_t bytes) {
#if defined(__GNUC__) || defined(__clang__)
    for (size_t at = 0; at < bytes; at += CACHE_LINE_BYTES) __builtin_prefetch((const char *)start + at, 0, 2);
#else
    (void)start, (void)bytes;
#endif
}
