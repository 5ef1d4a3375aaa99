/* How much of the cleaning to apply, from 0 to 1: none with headphones on, or with nothing playing.
 *
 * Until echo is certain, only what the suppressor would remove almost wholly is touched. That catches a call's first
 * syllables of echo, and spares a talker who has none.
 */
#pragma once

#include "lanes.h"

#define REF_HOLD_S 2.5f /* the longest delay and a room's reverberation: later than this there can be no echo */
#define REF_FADE_S 0.5f
#define TALKER_HOLD_S 2.0f   /* bridges the pauses between words */
#define CAUTIOUS_SHARE 0.95f /* 26 dB: if there is no echo after all, the room does not go dead */

typedef struct {
    float ref_hold_s, talker;
    bool looked_ahead_in_vain; /* then only the aligner's word counts, until it first hears an echo */
} Engagement;

static inline float ramp(float x, float low, float high) { return clamped((x - low) / (high - low), 0, 1); }

/* `presence` is the probability of echo, and `kept` the part of the mic's power that the cleaning would leave. */
static float engagement_update(Engagement *state, bool ref_active, bool echo_detected, float presence, float kept,
                               float hop_s) {
    state->ref_hold_s = ref_active ? REF_HOLD_S + REF_FADE_S : maximum(state->ref_hold_s - hop_s, 0);
    state->talker = maximum(state->talker - hop_s / TALKER_HOLD_S, ramp(kept, 0.002f, 0.02f));
    const float certain = ramp(presence, 0.97f, 0.995f), possible = CAUTIOUS_SHARE * ramp(presence, 0.15f, 0.35f);
    if (echo_detected) state->looked_ahead_in_vain = false;
    const float guess = state->looked_ahead_in_vain ? 0 : maximum(certain, possible * (1 - state->talker));
    return (echo_detected ? 1 : guess) * ramp(state->ref_hold_s, 0, REF_FADE_S);
}
