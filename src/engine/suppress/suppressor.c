#include "suppressor.h"

#define REF_HOLD_S 2.5f /* the longest delay and a room's reverberation: later than this there can be no echo */
#define REF_FADE_S 0.5f
#define TRAINED_STRENGTH 0.5f
#define STRENGTH_RANGE_LOGITS 6.0f
/* Nearly a switch, since a part of the cleaning both touches a talker and leaves an echo. */
#define ENGAGED_FROM_LOGIT -1.0f
#define ENGAGED_AT_LOGIT -0.2f
#define SURE_LOGIT 3.0f
#define NOISE_STEP_S 0.016f
#define IDLE_INFERENCES 60 /* after this many with nothing applied, as with headphones, the voice network rests */

void suppressor_init(Suppressor *s, Arena *arena, const Framing *framing, const UnechoSettings *settings, int pass) {
    const UnechoModel *model = s->model = settings->model;
    const void *earlier_memory = arena->newest;
    s->background = settings->background;
    s->stride = suppressor_stride(framing);
    s->weight = 1.0f / suppressor_passes(model, framing);
    s->holds = s->weight == 1 && framing->latency < framing->frame;
    s->frames = pass * (s->stride / 2);
    evidence_init(&s->evidence, arena, framing, &model->config);
    noise_init(&s->noise, arena, framing->vecs, pass);
    bound_init(&s->bound, arena, framing);
    mask_init(&s->mask, arena, framing, &s->evidence, model);
    s->memory = arena_list_since(arena, earlier_memory);
}

/* Lets a frame pass. Returns whether there can be anything to remove. */
static bool follow(Suppressor *s, const Upstream *up) {
    const float hop_s = up->filter->framing->hop_s;
    s->ref_hold_s = up->ref_level->activity == 1 ? REF_HOLD_S + REF_FADE_S : maximum(s->ref_hold_s - hop_s, 0);
    if (s->frames++ % LARGER(1, rounded(NOISE_STEP_S / hop_s)) == 0) noise_update(&s->noise, up->filter);
    if (up->listener->echo_detected) s->looked_ahead_in_vain = false;
    return s->ref_hold_s > 0 || s->background == UNECHO_BACKGROUND_REMOVE;
}

/* From 0 to 1: of the cleaning that the networks want, how much `background` and the reference allow. */
static float allowed_share(const Suppressor *s, float wanted) {
    if (s->background == UNECHO_BACKGROUND_REMOVE) return 1;
    return s->looked_ahead_in_vain ? 0 : wanted * ramp(s->ref_hold_s, 0, REF_FADE_S);
}

/* The share of the mic's power that the mask keeps. */
static float kept_ratio(const Suppressor *s, const Filter *filter) {
    Vec kept = {0};
    for (int v = 0; v < filter->vecs; v++) kept += power(times(s->mask.gains[v], filter->error[v]));
    return vec_sum(kept) / (spectrum_power(filter->mic, filter->vecs) + 1e-12f);
}

/* Returns how much of the cleaning to apply. */
static float decide(Suppressor *s, const Filter *filter, float strength) {
    const Framing *framing = filter->framing;
    const bool is_first_sound = s->evidence.first_sound.left_s > 0;
    mask_infer_bands(&s->mask, &s->evidence);
    if (is_first_sound) s->mask.engagement_logit = SURE_LOGIT;
    const float wanted = ramp(s->mask.engagement_logit, ENGAGED_FROM_LOGIT, ENGAGED_AT_LOGIT);
    /* A network that wavers, or two passes that disagree, would let bursts of echo through. */
    s->engagement = wanted > 0 ? maximum(wanted, s->engagement) : 0;
    const float share = allowed_share(s, maximum(s->engagement, s->last_pass->engagement));
    if (share == 0 && s->idle_inferences >= IDLE_INFERENCES && !s->trace.rows) return 0;
    mask_find_gains(&s->mask, &s->evidence, &s->bound, framing, (TRAINED_STRENGTH - strength) * STRENGTH_RANGE_LOGITS);
    if (overhang_mutes(&s->evidence.overhang, framing, kept_ratio(s, filter)) || is_first_sound)
        CLEAR(s->mask.gains, LARGER(framing->vecs, s->evidence.vecs));
    return share;
}

static void apply(Suppressor *s, const Upstream *up, Complex *removed) {
    const Filter *filter = up->filter;
    const float share = s->share;
    const float gain = s->weight * share / filter->mic_scale, noise_gain = sqrtf(s->weight) * up->stft->noise_gain;
    Complex *kept = removed;
    for (int v = 0; v < filter->vecs; v++) kept[v] = times(s->mask.gains[v], filter->error[v]);
    if (up->beamformer) beamformer_apply(up->beamformer, kept);
    for (int v = 0; v < filter->vecs; v++) {
        removed[v] = scaled(minus(filter->mic[v], kept[v]), gain);
        if (s->background != UNECHO_BACKGROUND_KEEP) continue;
        const Vec noise_left = power(opened(s->mask.gains[v], vec_of(1 - share)));
        const Complex comfort = noise_draw(&s->noise, v, vec_max(1.0f - noise_left, vec_of(0)));
        removed[v] = minus(removed[v], scaled(comfort, noise_gain));
    }
}

static void infer(Suppressor *s, const Upstream *up, float strength) {
    evidence_gather_bands(&s->evidence, up, &s->noise);
    evidence_gather_bins(&s->evidence, up->filter, s->mask.voice_vecs);
    const float step_s = s->stride * up->filter->framing->hop_s;
    bound_measure(&s->bound, up, &s->evidence, &s->noise, step_s);
    s->share = s->model->has_suppressor_weights ? decide(s, up->filter, strength) : 0;
    s->idle_inferences = s->share > 0 ? 0 : counted_on(s->idle_inferences);
    trace_write(&s->trace, s->frames - 1, &s->evidence, &s->bound, &s->mask, up->filter);
    if (s->share == 0) return;
    bound_enforce(&s->bound, up, &s->evidence, &s->noise, s->background, step_s, s->mask.gains);
    if (!up->beamformer) return;
    evidence_measure_residual(&s->evidence, up->filter, up->beamformer->residual);
    beamformer_steer(up->beamformer, s->mask.gains);
}

bool suppressor_update(Suppressor *s, const Upstream *up, float strength, Complex *removed) {
    const bool is_due = suppressor_is_due(s), is_awake = follow(s, up);
    evidence_follow(&s->evidence, up, is_awake);
    if (!is_awake) s->share = 0;
    else if (is_due) infer(s, up, strength);
    if (s->share == 0 || !(is_due || s->holds)) return false;
    apply(s, up, removed);
    return true;
}
