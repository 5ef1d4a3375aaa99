/* What the reference cannot explain is not echo, whatever the networks make of it.
 *
 * In each bin, the error's power over the most that echo and steady noise could have there is the room's own.
 * Background "keep" always lets that through. "auto" does unless the frame as a whole could be echo, and then the
 * networks decide how much of it is noise. In "remove" they always decide.
 */
#pragma once

#include "evidence.h"

typedef struct {
    Vec *echo_power; /* [vec]: the estimate's, which lingers */
    Vec *own_share;  /* [vec]: of each bin's error, that neither the filter's echo nor steady noise explains */
    float ref_power; /* of a whole frame, held for as long as its echo may come */
    float echo_gain; /* the most that the echo has lately been over that */
} Bound;

void bound_init(Bound *bound, Arena *arena, const Framing *framing);
/* In every inference, before the networks. */
void bound_measure(Bound *bound, const Filter *filter, const Noise *noise);
/* Raises the gains to what `background` has to let through. */
void bound_enforce(Bound *bound, const Upstream *upstream, const Evidence *evidence, UnechoBackground background,
                   Complex *gains);

/* A gain that goes `share` of the way to 1. */
static inline Complex opened(Complex gain, Vec share) {
    return (Complex){gain.re + share * (1.0f - gain.re), gain.im - share * gain.im};
}
