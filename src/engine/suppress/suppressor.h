/* The residual echo suppressor, or postfilter. It multiplies the filter's error by a mask (mask.h), and decides
 * whether to apply that cleaning. Two rules follow the networks, in training too: first_sound.h and overhang.h. The
 * last word is with bound.h. */
#pragma once

#include "mask.h"
#include "trace.h"

typedef struct Suppressor {
    const UnechoModel *model;
    UnechoBackground background;
    int stride; /* the networks run on every this many'th frame */
    /* Their gains also serve the frames between. A short synthesis window needs those: with no others, it must use the
     * analysis window's faint end, and so multiplies the mask's errors there by five. */
    bool holds;
    float share;  /* of the cleaning that is applied */
    float weight; /* of this pass in the output */
    int64_t frames;
    int idle_inferences; /* in a row, in which nothing was applied */
    Evidence evidence;
    Noise noise;
    Bound bound;
    Mask mask;
    float ref_hold_s;
    bool looked_ahead_in_vain; /* then only the timeline's word counts, until it first hears an echo */
    Trace trace;
    const Span *memory;
    float engagement;                   /* of the cleaning, how much the network wants */
    const struct Suppressor *last_pass; /* with two, the other one */
} Suppressor;

/* Its frames overlap by half. */
static inline int suppressor_stride(const Framing *framing) { return framing->overlap % 2 ? 1 : framing->overlap / 2; }

/* A second pass gives the frames between those of the first. Their errors differ, so their mean has less of them. */
static inline int suppressor_passes(const UnechoModel *model, const Framing *framing) {
    const bool may_repeat = model->has_suppressor_weights && suppressor_stride(framing) > 1;
    return may_repeat ? LARGER(model->config.voice_passes, 1) : 1;
}

void suppressor_init(Suppressor *s, Arena *arena, const Framing *framing, const UnechoSettings *settings, int pass);
static inline bool suppressor_is_due(const Suppressor *s) { return s->frames % s->stride == 0; }
/* The next frame is of another mic, whose noise has a level of its own. */
static inline void suppressor_change_mic(Suppressor *s) { s->noise.updates = 0; }
/* Returns whether this frame has something to take off the mic, and if so that spectrum, echo estimate included. */
bool suppressor_update(Suppressor *s, const Upstream *upstream, float strength, Complex *removed);
