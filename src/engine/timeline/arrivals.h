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
    int span;        /* in hops: how far apart two loudspeakers may be. 0 for a short filter. */
    Complex *errors; /* [age][vec], of a review's frames */
    Lags lags;       /* the error's */
    int candidate, candidate_reviews;
} Arrivals;

void arrivals_init(Arrivals *arrivals, Arena *arena, const Filter *filter, const Coherence *coherence);
void arrivals_forget(Arrivals *arrivals, const Coherence *coherence);
/* In every frame, after the filter. The next review is `age` frames away. */
static inline void arrivals_add(Arrivals *arrivals, const Coherence *coherence, const Filter *filter, int age) {
    if (arrivals->span) COPY(arrivals->errors + age * coherence->vecs, filter->error, coherence->vecs);
}
/* Once a review. For how many reviews in a row the error has had an arrival at `candidate`, outside the early taps,
 * which begin at lag `first`. Only if it `looks_far` does it go past the span, for a wall's reflection. */
int arrivals_find_missed(Arrivals *arrivals, const Coherence *coherence, int first, bool looks_far);
/* The lag of the strongest later arrival that rivals the covered one, or -1. */
int arrivals_find_later(const Arrivals *arrivals, const Coherence *coherence);
/* Whether both the mic and the filter have next to nothing in the covered lags, beside that later arrival. */
bool arrivals_first_is_gone(const Coherence *coherence, const Filter *filter, int later_lag);
