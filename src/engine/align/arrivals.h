/* Several loudspeakers play one sound, which arrives more than once. A long filter takes all arrivals as one echo
 * path, if it is aligned to the earliest.
 *
 * Later arrivals show in the mic's coherence with the reference. One that the filter misses shows in the error's,
 * however faint it is in the mic.
 */
#pragma once

#include "../filter/filter.h"
#include "coherence.h"

typedef struct {
    int span;                /* in hops: how far apart arrivals may be. 0 for a short filter. */
    Complex *errors, *cross; /* [frame of the review][vec]; [lag, around the covered ones][width] */
    float *chance;           /* [lag] */
    int first;               /* the filter's first lag, as it was for `cross` */
    int candidate, candidate_reviews;
} Arrivals;

void arrivals_init(Arrivals *arrivals, Arena *arena, const Filter *filter, const Coherence *coherence);
void arrivals_forget(Arrivals *arrivals, const Coherence *coherence);
/* In every frame, after the filter. */
static inline void arrivals_add(Arrivals *arrivals, const Coherence *coherence, const Filter *filter) {
    if (arrivals->span)
        COPY(arrivals->errors + coherence->frames % REVIEW_FRAMES * coherence->vecs, filter->error, coherence->vecs);
}
/* Once a review. For how many reviews in a row the error has had an arrival at `candidate`, outside the early taps. */
int arrivals_find_missed(Arrivals *arrivals, const Coherence *coherence, int first);
/* The lag of the strongest later arrival that rivals the covered one, or -1. */
int arrivals_find_later(const Arrivals *arrivals, const Coherence *coherence);
/* Whether both the mic and the filter have next to nothing in the covered lags, beside that later arrival. */
bool arrivals_first_is_gone(const Coherence *coherence, const Filter *filter, int later_lag);
