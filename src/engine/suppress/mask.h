/* The suppressor's two networks, which give a complex ratio mask on the filter's error.
 *
 * A recurrent network on bands gives each band an offset and three slopes, so that a bin's gain follows from how its
 * own error, expected residual echo and Kalman step stand out. The voice network then corrects each bin's gain and
 * phase, with taps on the echo estimate and on the error's last frames (deep filtering). Last, the band network says
 * how far each band lets through what the bound finds to be the room's own: all of a person, and none of a noise.
 */
#pragma once

#include "../dsp/network.h"
#include "bound.h"
#include "voice.h"

typedef struct {
    const UnechoModel *model;
    int voice_vecs;
    Network network;
    Voice voice;
    float *outputs;  /* of the band network */
    Vec *band_terms; /* [LANES][band vec]: the same by kind */
    Vec *terms;      /* [LANES][vec]: those spread over the bins */
    Vec *logits;
    Complex *gains;
    float engagement_logit; /* whether there is echo to remove */
} Mask;

void mask_init(Mask *mask, Arena *arena, const Framing *framing, const Evidence *evidence, const UnechoModel *model);
void mask_infer_bands(Mask *mask, Evidence *evidence);
/* After that. `gain_bias` is added to every logit. */
void mask_find_gains(Mask *mask, Evidence *evidence, const Bound *bound, const Framing *framing, float gain_bias);
