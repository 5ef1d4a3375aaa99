/* Evidence of echo that needs no alignment: how much the mic's spectrum looks like the reference's at every lag.
 *
 * Only magnitudes are compared, so it shows within a few frames, and also where a device has destroyed the phase.
 */
#pragma once

#include "../base/arena.h"
#include "../base/complex.h"
#include "../base/framing.h"

/* A spectrum's harmonics, and what has just risen or fallen in it. Each is a pattern of length 1 at most. */
enum { RIPPLE, SWING, PATTERNS };

typedef struct {
    int vecs, words, lags, newest;
    BitVec *refs;               /* [slot][word]: both patterns of two vectors, as bytes */
    Vec *patterns;              /* [vec][pattern]: the last that were found */
    Vec *ref_trend, *mic_trend; /* [vec] */
    Vec *weight;                /* [vec] */
    float *levels;              /* one spectrum's, with a strip of margin on both sides */
    float *now, *fast, *slow;   /* [pattern][lag]: the patterns' cosines, and their running means */
    int best_lag;
    float steadiness; /* near 1 while the best lag stays */
} Likeness;

void likeness_init(Likeness *likeness, Arena *arena, const Framing *framing);
/* Both take powers on the scale of unit variance. The reference's come in every frame. */
void likeness_add_ref(Likeness *likeness, const Vec *ref_power);
void likeness_compare(Likeness *likeness, const Vec *mic_power);
void likeness_forget_ref(Likeness *likeness);
