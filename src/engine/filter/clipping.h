/* A mic that clips: finding its ceiling, and declipping the filter's error.
 *
 * An earlier stage may have scaled the ceiling and rounded it off, so it is found from flat tops: the wave rises
 * steeply, stays at the highest level that it ever has, and falls steeply. A clipped sample says only "at least this
 * much". The error at such samples is filled in so that it keeps the spectrum of the samples around them.
 */
#pragma once

#include "../dsp/stft.h"
#include "filter.h"

typedef struct {
    float peak;                      /* falls slowly */
    float level, spread;             /* of the flat tops: their mean, and how far they are from it */
    float tops[2], others;           /* recent counts: flat tops by sign, and crests as high that were not flat */
    float ceiling;                   /* samples from here up are clipped */
    bool is_found;                   /* from flat tops. Until then it is full scale. */
    int clear_frames;                /* since the last clipped sample came */
    int run;                         /* the crest at hand: its samples, */
    float sum, squares, rise, last;  /* their sums, its first step, and the sample before this one */
    int *places;                     /* of a frame's clipped samples */
    float *least, *residual;         /* [place] */
    float *error, *direction, *work; /* [sample] */
    Complex *spectrum;
    Vec *weights;
} Clipping;

void clipping_init(Clipping *clipping, Arena *arena, const Framing *framing);
/* Takes the newest hop of the mic. Returns whether it clips. */
bool clipping_follow(Clipping *clipping, const Framing *framing, const float *hop);
static inline bool clipping_may_touch(const Clipping *clipping, const Framing *framing, int age) {
    return clipping->clear_frames < age + framing->overlap;
}
/* For the frame of the mic's `samples`, whose echo the filter has just estimated. What the clipping did becomes a part
 * of that estimate. Returns the new error's power. */
float clipping_undo(Clipping *clipping, Stft *stft, const float *samples, Filter *filter);
