/* The suppressor's two networks, which give a complex ratio mask on the filter's error.
 *
 * A recurrent network on bands gives each band an offset and three slopes, so that a bin's gain follows from how its
 * own error, expected residual echo and Kalman step stand out. The voice network then corrects each bin's gain and
 * phase, with taps on the echo estimate and on the error's last frames (deep filtering).
 */
#pragma once

#include "../dsp/network.h"
#include "evidence.h"
#include "voice.h"

typedef struct {
    const UnechoModel *model;
    int voice_vecs; /* 0 without a voice network */
    float gain_bias;
    Network network;
    Voice voice;
    float *outputs;  /* of the band network */
    Vec *band_terms; /* [LANES][band vec]: the same by kind */
    Vec *terms;      /* [LANES][vec]: those spread over the bins */
    Vec *logits;
    Complex *gains;
    float engagement_logit; /* whether there is echo to remove */
} Mask;

void mask_init(Mask *mask, Arena *arena, const Framing *framing, const Evidence *evidence, const UnechoModel *model,
               float gain_bias);
void mask_infer_bands(Mask *mask, Evidence *evidence);
/* From the last inference on bands, and this frame's bins. */
void mask_find_gains(Mask *mask, Evidence *evidence, const Framing *framing);
