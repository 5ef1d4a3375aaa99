/* How much of its cleaning a suppressor of format version 1 applies, from 0 to 1. Later ones have learned this.
 *
 * Until echo is certain, only what the suppressor would remove almost wholly is touched. That catches a call's first
 * syllables of echo, and spares a talker who has none.
 */
#pragma once

#include "../base/numbers.h"

#define TALKER_HOLD_S 2.0f   /* bridges the pauses between words */
#define CAUTIOUS_SHARE 0.95f /* 26 dB: if there is no echo after all, the room does not go dead */

/* `presence` is the probability of echo, and `kept` the part of the mic's power that the cleaning would leave. */
static inline float gate_update(float *talker, bool echo_detected, float presence, float kept, float hop_s) {
    *talker = maximum(*talker - hop_s / TALKER_HOLD_S, ramp(kept, 0.002f, 0.02f));
    const float certain = ramp(presence, 0.97f, 0.995f), possible = CAUTIOUS_SHARE * ramp(presence, 0.15f, 0.35f);
    return echo_detected ? 1 : maximum(certain, possible * (1 - *talker));
}
