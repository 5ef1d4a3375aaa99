/* The residual echo suppressor, or postfilter. It multiplies the filter's error by a mask (mask.h), and decides
 * whether to apply that cleaning. Two rules follow the networks, in training too: first_sound.h and overhang.h. */
#pragma once

#include "mask.h"
#include "trace.h"

#define IDLE_INFERENCES 60 /* after this many with nothing applied, as with headphones, the voice network rests */

typedef struct {
    const UnechoModel *model;
    UnechoBackground background;
    int stride;   /* it gives every this many'th frame */
    float weight; /* of this pass in the output */
    int64_t frames;
    int idle_inferences; /* in a row, in which nothing was applied */
    Evidence evidence;
    Noise noise;
    Mask mask;
    struct {
        float floor, talker; /* how sure it is that someone talks, or just did */
    } earlier;               /* for earlier_formats.h alone */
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

/* ---- The steps of that, for earlier_formats.h. ---- */

/* Lets a frame pass. Returns whether there can be anything to remove. */
bool suppressor_follow(Suppressor *s, const Upstream *upstream);
/* From 0 to 1: of the cleaning that the networks want, how much `background` and the reference allow. */
float suppressor_allowed_share(const Suppressor *s, float wanted);
/* The share of the mic's power that the mask keeps. */
float suppressor_kept_ratio(const Suppressor *s, const Filter *filter);
void suppressor_mute_overhang(Suppressor *s, const Filter *filter);
void suppressor_apply(Suppressor *s, const Upstream *upstream, float share, Complex *removed);
