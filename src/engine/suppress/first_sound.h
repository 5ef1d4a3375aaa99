/* A sound that breaks the mic's quiet just after the first reply began is nearly always its echo, but the networks
 * take about one in twenty for a person. So its start is muted, once in a stream. */
#pragma once

#include "upstream.h"

#define FIRST_SOUND_S 0.1f
#define FIRST_SOUND_WITHIN_S 0.6f /* of the reply's start: the later, the more likely a person */
#define CALM_RANGE 10.0f          /* of the mic's power, on both sides of its mean */
#define CALM_MEMORY_S 0.15f
#define CALM_BEFORE_REPLY_S 0.25f /* less may be a pause between two words, or a call that was joined midway */

typedef struct {
    float mean_power, calm_s; /* of the mic */
    float reply_s, left_s;
} FirstSound;

/* In every frame. */
static inline void first_sound_follow(FirstSound *first, const Upstream *up) {
    const float hop_s = up->filter->framing->hop_s, power = up->mic_power;
    first->left_s = maximum(first->left_s - hop_s, 0);
    if (first->reply_s >= FIRST_SOUND_WITHIN_S) return;
    if (first->reply_s > 0 || up->ref_level->activity == 1) first->reply_s += hop_s;
    const bool rises = power > CALM_RANGE * first->mean_power, falls = CALM_RANGE * power < first->mean_power;
    if (rises && first->reply_s > 0 && first->calm_s >= first->reply_s + CALM_BEFORE_REPLY_S)
        first->left_s = FIRST_SOUND_S, first->reply_s = FIRST_SOUND_WITHIN_S;
    first->calm_s = rises || falls ? 0 : first->calm_s + hop_s;
    first->mean_power = smoothed(first->mean_power, power, 1 - hop_s / CALM_MEMORY_S);
}
