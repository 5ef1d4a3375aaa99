/* A floor under the mask. What a mask takes from a talker who is buried in the filter's residue costs a listener more
 * words than that residue does. With no talker, or a clear one, it is 0. */
#pragma once

#include "../base/numbers.h"

#define TALKING_FROM 0.7f /* a probability: an echo that is taken for a talker must not raise it */
#define TALKING_AT 0.95f
#define TALKING_HOLD_S 0.4f /* through the faint ends of words */
#define BURIED_FROM 0.0f
#define BURIED_AT 1.0f

enum { TALKING_VERDICT, BURIED_VERDICT };

/* The share of the model's floor that is due, from the band network's logits. `talking` is the state. */
static inline float floor_update(float *talking, const float *verdicts, float step_s) {
    const float now = ramp(sigmoid(verdicts[TALKING_VERDICT]), TALKING_FROM, TALKING_AT);
    *talking = maximum(now, *talking - step_s / TALKING_HOLD_S);
    return *talking * ramp(sigmoid(verdicts[BURIED_VERDICT]), BURIED_FROM, BURIED_AT);
}
