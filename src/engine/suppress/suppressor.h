/* The residual echo suppressor. It multiplies the filter's error by a mask, and decides how much of that to apply.
 *
 * A recurrent network on bands gives each band an offset and three slopes, so that a bin's gain follows from how its
 * own error, echo estimate and uptake stand out. The voice network then corrects each bin's gain and phase, with taps
 * on the echo estimate and on the error's last frames. Format version 1 has the first network alone, and version 2 no
 * floor.
 */
#pragma once

#include "../dsp/network.h"
#include "evidence.h"
#include "first_sound.h"
#include "overhang.h"
#include "trace.h"
#include "voice.h"

typedef struct {
    const UnechoModel *model;
    UnechoBackground background;
    int stride;   /* it gives every this many'th frame */
    float weight; /* of this pass in the output */
    int64_t frames;
    int idle_inferences; /* in a row, in which nothing was applied */
    Evidence evidence;
    Noise noise;
    FirstSound first_sound;
    Overhang overhang;
    Network network;
    Voice voice;
    float *outputs;
    Vec *band_terms,
        *terms; /* [LANES][band vec], [LANES][vec]: the last inference, and the same spread over the bins */
    Vec *logits;
    Complex *mask;
    float gain_bias, floor, engagement_logit;
    float talker; /* how sure the gate or the floor is that someone talks, or just did */
    float ref_hold_s;
    bool looked_ahead_in_vain; /* then only the aligner's word counts, until it first hears an echo */
    Trace trace;
    const Span *memory;
} Suppressor;

/* The voice network gives frames that overlap by half. */
static inline int suppressor_stride(const UnechoModelConfig *config, const Framing *framing) {
    return config->voice_bins && framing->overlap % 2 == 0 ? framing->overlap / 2 : 1;
}

/* A second pass gives the frames between those of the first. Their errors differ, so their mean has less of them. */
static inline int suppressor_passes(const UnechoModel *model, const Framing *framing) {
    const bool may_repeat = model->has_suppressor_weights && suppressor_stride(&model->config, framing) > 1;
    return may_repeat ? LARGER(model->config.voice_passes, 1) : 1;
}

void suppressor_init(Suppressor *s, Arena *arena, const Framing *framing, const UnechoSettings *settings, int pass);
static inline bool suppressor_is_due(const Suppressor *s) { return s->frames % s->stride == 0; }
/* Returns whether this frame has something to take off the mic, and if so that spectrum, echo estimate included. */
bool suppressor_update(Suppressor *s, const Upstream *upstream, Complex *removed);
