/* A floor under the mask. What a mask takes from a talker who is under the residual echo costs a listener more words
 * than that echo does. With no talker, or a clear one, it is 0. */
#pragma once

#include "../base/numbers.h"

#define TALKING_FROM 0.7f /* a probability: an echo that is taken for a talker must not raise it */
#define TALKING_AT 0.95f
#define TALKING_HOLD_S 0.4f /* through the faint ends of words */

enum { TALKING_LOGIT, UNDER_ECHO_LOGIT };

/* The share of the model's floor that is due, from the band network's two classifiers. `talking` is the state. */
static inline float floor_update(float *talking, const float *logits, float step_s) {
    const float now = ramp(sigmoid(logits[TALKING_LOGIT]), TALKING_FROM, TALKING_AT);
    *talking = maximum(now, *talking - step_s / TALKING_HOLD_S);
    return *talking * sigmoid(logits[UNDER_ECHO_LOGIT]);
}
