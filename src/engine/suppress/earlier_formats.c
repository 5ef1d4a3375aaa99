#include "earlier_formats.h"

#define ENGAGEMENT_MARGIN 0.1f /* a sigmoid is stretched by this on both sides, so that it reaches 0 and 1 */
#define TALKER_HOLD_S 2.0f     /* bridges the pauses between words */
#define CAUTIOUS_SHARE 0.95f   /* 26 dB: if there is no echo after all, the room does not go dead */
#define PLAIN_LOGITS 6.0f
#define PLAIN_FROM_DB 8.0f
#define PLAIN_AT_DB 16.0f
#define TALKING_FROM 0.7f /* a probability: an echo that is taken for a talker must not raise the floor */
#define TALKING_AT 0.95f
#define TALKING_HOLD_S 0.4f /* through the faint ends of words */

enum { TALKING_LOGIT, UNDER_ECHO_LOGIT };

static float applied_share(const Suppressor *s) {
    const float presence = sigmoid(s->mask.engagement_logit);
    return suppressor_allowed_share(s, ramp(presence, ENGAGEMENT_MARGIN, 1 - ENGAGEMENT_MARGIN));
}

/* Until echo is certain, version 1 touches only what it would remove almost wholly. That catches a call's first
 * syllables of echo, and spares a talker who has none. */
static float gated_share(Suppressor *s, const Upstream *up) {
    const float presence = sigmoid(s->mask.engagement_logit), hop_s = up->filter->framing->hop_s;
    const float kept = ramp(suppressor_kept_ratio(s, up->filter), 0.002f, 0.02f);
    s->earlier.talker = maximum(s->earlier.talker - hop_s / TALKER_HOLD_S, kept);
    const float certain = ramp(presence, 0.97f, 0.995f), possible = CAUTIOUS_SHARE * ramp(presence, 0.15f, 0.35f);
    return up->aligner->echo_detected ? 1 : maximum(certain, possible * (1 - s->earlier.talker));
}

/* A mask that plainly takes a whole sound, which stands out from the room's noise, counts towards applying it. */
static float plainness_logit(const Mask *m, const Evidence *evidence, const Filter *filter) {
    Vec taken = {0}, rest = {0};
    for (int v = 0; v < SMALLER(m->voice_vecs, evidence->heard_vecs); v++) {
        const Complex kept = times(m->gains[v], filter->error[v]);
        taken += power(minus(filter->mic[v], kept));
        rest += power(kept) + vec_exp(evidence->bins[BIN_NOISE * evidence->vecs + v]);
    }
    return PLAIN_LOGITS * ramp(10 * log10f(vec_sum(taken) / vec_sum(rest) + 1e-12f), PLAIN_FROM_DB, PLAIN_AT_DB);
}

/* While two classifiers say that someone talks under the residual echo, a part of what the mask takes stays in. */
static void raise_to_floor(Suppressor *s, const Framing *framing) {
    if (s->earlier.floor == 0) return;
    const float *logits = s->mask.outputs + suppressor_outputs(&s->model->config) - TALKER_CLASSIFIERS;
    const float talks = ramp(sigmoid(logits[TALKING_LOGIT]), TALKING_FROM, TALKING_AT);
    s->earlier.talker = maximum(talks, s->earlier.talker - s->stride * framing->hop_s / TALKING_HOLD_S);
    const float floor = s->earlier.floor * (s->earlier.talker * sigmoid(logits[UNDER_ECHO_LOGIT]));
    Complex *gains = s->mask.gains;
    for (int v = 0; v < framing->vecs; v++) gains[v] = plus(scaled(gains[v], 1 - floor), complex_of(floor, 0));
}

static float decide(Suppressor *s, const Upstream *up) {
    const bool rests = s->idle_inferences >= IDLE_INFERENCES && !s->trace.rows;
    if (s->mask.voice_vecs && rests && applied_share(s) == 0) return 0;
    mask_find_gains(&s->mask, &s->evidence, up->filter->framing);
    if (!s->mask.voice_vecs) return suppressor_allowed_share(s, gated_share(s, up));
    if (!s->trace.rows) suppressor_mute_overhang(s, up->filter);
    if (!s->evidence.knows_room) s->mask.engagement_logit += plainness_logit(&s->mask, &s->evidence, up->filter);
    return applied_share(s);
}

bool earlier_suppressor_update(Suppressor *s, const Upstream *up, Complex *removed) {
    const Framing *framing = up->filter->framing;
    const bool has_voice = s->mask.voice_vecs, is_due = suppressor_is_due(s);
    const bool infers = has_voice || s->frames % s->model->config.suppressor_every_frames == 0;
    /* Version 1 was trained never to sleep. */
    const bool runs = suppressor_follow(s, up) || (!has_voice && !up->is_resting);
    evidence_follow(&s->evidence, up, runs);
    if (!runs || !is_due) return false;

    if (infers) evidence_gather_bands(&s->evidence, up, &s->noise);
    evidence_gather_bins(&s->evidence, up->filter, s->mask.voice_vecs);
    if (infers && s->model->has_suppressor_weights) mask_infer_bands(&s->mask, &s->evidence);
    float share = s->model->has_suppressor_weights ? decide(s, up) : 0;
    s->idle_inferences = share > 0 ? 0 : counted_on(s->idle_inferences);
    trace_write(&s->trace, s->frames - 1, &s->evidence, &s->mask, up->filter);
    if (has_voice && s->evidence.first_sound.left_s > 0) share = 1, CLEAR(s->mask.gains, framing->vecs);
    else if (share == 0) return false;
    else raise_to_floor(s, framing);
    suppressor_apply(s, up, share, removed);
    return true;
}
