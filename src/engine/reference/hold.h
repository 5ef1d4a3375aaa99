/* Keeps the echo path causal: decides how much longer the mic is to be held back, when the hold is automatic.
 *
 * It asks for more when the reference comes after its echo, and ahead of need when the delay has been falling. A far
 * side that sends the person's voice back looks like a late reference too, and cancelling that would erase the person.
 * But a loudspeaker plays all of the reference, colours it, and fills its pauses with the room's ring.
 */
#pragma once

#include "../dsp/stft.h"
#include "seeker.h"

/* Of one signal's level in each bin, for its variance over time. */
typedef struct {
    Vec power, level, level_squared;
} LevelSums;

typedef struct {
    const Framing *framing;
    Stft stft;
    Complex *spectrum, *flat_path;
    LevelSums *mic, *ref; /* [vec], over the `reviews` in which the mic has led by `lateness` samples */
    int reviews;
    double lateness;
    float flatness; /* how like a plain copy the path has been in them */
    bool was_in_time;
    float unheard_s, doubt_s; /* of reference that the mic did not have first: in a row, and what that leaves */
    double delay;             /* the aligner's, when the echo was last in place; NaN after a pause */
    int headroom;             /* the delay to keep, once it has fallen */
    float waited_s;           /* since it fell short of that */
} Hold;

/* What a review knows of the channel, besides the mic. */
typedef struct {
    Aligner *aligner;
    const Complex *ref; /* the frame at the head */
    bool ref_plays, is_output_quiet;
} HoldEvidence;

void hold_init(Hold *hold, Arena *arena, const Framing *framing, const Coherence *coherence);
/* After each of the aligner's reviews. Returns how many samples more the echo's delay should be, or 0. */
int hold_review(Hold *hold, const Listener *mic, const HoldEvidence *evidence);
/* The reference has moved against the mic. */
static inline void hold_interrupt(Hold *hold) { hold->reviews = 0, hold->delay = NAN, hold->waited_s = 0; }
