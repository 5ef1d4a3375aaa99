/* Multichannel Wiener filters over several mics' errors, which estimate the person as the first of them hears them.
 *
 * The suppressor's mask says which bins teach the person's covariance and which the noise's. The residual echo's has
 * the shape of the echo estimates'. Of the two filters, the steady one takes those covariances at their running levels,
 * and the instant one at the levels that the mask gives this frame. Their errors differ, so they are averaged.
 * docs/several-mics.md has the equations, and unecho/_lab/twin/beamformer.py is the same in few lines.
 */
#pragma once

#include "../filter/filter.h"
#include "hermitian.h"

typedef struct {
    int mics, vecs; /* in use; above 8 kHz the mask is left alone */
    const Filter *filters[MAX_MICS];
    float step_s;
    Complex *near, *noise, *echo; /* covariances, in the mics' own units: [vec][entry] */
    Vec *near_peak;               /* [vec]: of the masked first mic, just lately */
    Vec *noise_learned;           /* [vec]: how full its memory is */
    float *steady_weights;        /* [mic][real, imaginary][bin], with a zero on each side */
    Vec *noise_left;              /* [vec]: the power that the steady filter leaves */
    Complex *weights;             /* [vec][mic]: both filters together */
    Vec *shares;                  /* [vec]: theirs in the output, beside the masked first mic */
    Vec *residual;   /* [vec]: the suppressor's measure of the echo that the first filter leaves, on its scale */
    float kept_peak; /* of the share of a frame's error that the mask keeps */
} Beamformer;

/* It will be steered every `step_s`. */
void beamformer_init(Beamformer *beamformer, Arena *arena, const Framing *framing, int most_mics, float step_s);
/* Starts afresh on the errors of these filters. */
void beamformer_choose(Beamformer *beamformer, const Filter *const *filters, int mics);
/* After each of the suppressor's inferences, which fills `residual` first. */
void beamformer_steer(Beamformer *beamformer, const Complex *gains);
/* In each frame that is resynthesised. `kept` is the first filter's error times the gains, on that filter's scale, and
 * becomes the better estimate. */
void beamformer_apply(const Beamformer *beamformer, Complex *kept);
