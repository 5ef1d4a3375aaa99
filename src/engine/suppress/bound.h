/* What the reference cannot explain is not echo, whatever the networks make of it.
 *
 * In each bin, the error's power over the most that echo could have there is the room's own. Background "keep" always
 * lets that through. "auto" does unless the frame as a whole is about as faint as the echo has just been: there the
 * networks tell a person from noise. Steady noise goes for some seconds longer. In "remove" the networks always decide.
 */
#pragma once

#include "evidence.h"

typedef struct {
    Vec *echo_power; /* [vec]: the estimate's, which lingers */
    Vec *own_share;  /* [vec]: of each bin's error, that neither the filter's echo nor steady noise explains */
    float echo_total;
    /* Whole frames' powers from here on, in the signals' own units. */
    float mean_echo, mean_ref; /* their ratio is the echo path's gain */
    float ceiling, ceiling_held_s;
    float shortfall_db; /* of that ceiling, while the filter cancels little */
    float real_echo_left_s, since_loud_ref_s;
    float believed_s, calm_s; /* for how long the networks have removed what nothing explains, and not done so */
} Bound;

void bound_init(Bound *bound, Arena *arena, const Framing *framing);
/* In every inference, `step_s` apart, before the networks. */
void bound_measure(Bound *bound, const Upstream *upstream, const Evidence *evidence, const Noise *noise, float step_s);
/* After them: raises the gains to what `background` has to let through. */
void bound_enforce(Bound *bound, const Upstream *upstream, const Evidence *evidence, const Noise *noise,
                   UnechoBackground background, float step_s, Complex *gains);

/* A gain that goes `share` of the way to 1. */
static inline Complex opened(Complex gain, Vec share) {
    return (Complex){gain.re + share * (1.0f - gain.re), gain.im - share * gain.im};
}
