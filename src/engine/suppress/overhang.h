/* A reference that is cut off in the middle of a sound seldom stops the player at once. The echo of what it still
 * plays matches nothing, and would pass for a talker. So it is muted, unless someone talked just before. */
#pragma once

#include "upstream.h"

#define OVERHANG_S 0.16f       /* a player's buffer */
#define LOUD_REF_POWER 1000.0f /* 17 dB under the reference's level */
#define NO_TALKER_RATIO 0.01f
#define TALKER_MEMORY_S 0.3f

typedef struct {
    int frames_since_loud;
    float left_s, talker_s; /* of the delay and the overhang, and of the memory of a talker */
} Overhang;

/* In every frame. */
static inline void overhang_follow(Overhang *o, const Upstream *up) {
    const Framing *f = up->filter->framing;
    const float scale = up->ref_level->scale, power = up->ref_power * scale * scale;
    o->frames_since_loud = power > LOUD_REF_POWER ? 0 : counted_on(o->frames_since_loud);
    o->talker_s = maximum(o->talker_s - f->hop_s, 0);
    o->left_s = power > 0 ? 0 : maximum(o->left_s - f->hop_s, 0);
    if (power > 0 || o->frames_since_loud > f->overlap || !up->listener->echo_detected) return;
    o->frames_since_loud = f->overlap + 1;
    o->left_s = OVERHANG_S + (float)up->map->delay / f->rate_hz;
}

static inline bool overhang_is_heard(const Overhang *o, const Framing *f) {
    return o->left_s > 0 && o->left_s <= OVERHANG_S + 2 * f->hop_s;
}

/* In every inference. `kept_ratio` is the share of the mic's power that the mask keeps. */
static inline bool overhang_mutes(Overhang *o, const Framing *f, float kept_ratio) {
    if (overhang_is_heard(o, f) && o->talker_s == 0) return true;
    if (kept_ratio > NO_TALKER_RATIO) o->talker_s = TALKER_MEMORY_S;
    return false;
}
