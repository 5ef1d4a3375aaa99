/* Proposes steps of the delay within a few frames of them: a jitter buffer that jumps or stretches, a page that leaves
 * gaps between its chunks, or a player that starts again.
 *
 * The coherence takes a quarter of a second to show a new lag. But the echo path is known, so each single frame can be
 * matched with it at every delay nearby, and around the lag that the search likes best: a matched filter, whose output
 * adds up over the last frames. A fit is in standard deviations of what one unrelated frame would give.
 */
#pragma once

#include "listener.h"

enum { NEAR_LAGS = 7, HINTED_LAGS = 3 };
enum { HOP_POINTS = 128, FIT_POINTS = HOP_POINTS + 2 * LANES };

/* How well the path has lately fitted at each delay around a lag. */
typedef struct {
    int lag; /* negative if void */
    float fits[FIT_POINTS];
} Curve;

typedef struct {
    RealFft fft;
    Complex *matched, *spectrum; /* the mic less the path, and that less one lag's reference */
    float *correlation;
    Curve *curves;
    float present; /* the fit at the map's delay */
    /* The count of recent steps that proved right, later ones less earlier ones; and the last's sign until it does. */
    float trend, unproven;
} Steps;

void steps_init(Steps *steps, Arena *arena, const Framing *framing);
void steps_forget(Steps *steps);
/* In every frame. `hint` is a lag to try besides the near ones, or negative. */
Move steps_propose(Steps *steps, const Map *map, const Listener *listener, int hint);
