/* Whether a mic works. Its level cannot tell, since gains differ and an open input hisses. But a mic that works grows
 * louder when the others do. */
#pragma once

#include "../base/complex.h"
#include "../base/framing.h"

typedef struct {
    int sounding_frames;          /* since the last of digital silence */
    float lowest_db[2], window_s; /* of the last window and this one; for how long this one has run */
    float floor_db;               /* the lowest of many windows */
    float rise_db;                /* of this frame, over those */
    float hears_s, misses_s;      /* for how long it has risen, and stayed flat while another rose */
    float missed_s;               /* in all, since it last heard something */
    bool has_heard, is_deaf;
} Hearing;

/* In every frame: first for each mic, and then for each with the highest of their `rise_db`, and whether only other
 * mics hear the loudspeaker. */
void hearing_measure(Hearing *hearing, const Framing *framing, const Complex *mic, float mic_power);
void hearing_judge(Hearing *hearing, const Framing *framing, float highest_rise_db, bool lacks_echo);

static inline bool is_silent(const Hearing *h) { return !h->sounding_frames; }
