#include "suppressor.h"

#include "floor.h"
#include "gate.h"

#define REF_HOLD_S 2.5f /* the longest delay and a room's reverberation: later than this there can be no echo */
#define REF_FADE_S 0.5f
#define CONTRAST_SCALE 0.3f
#define LOGIT_SCALE 0.25f
#define MAX_MASK 2.0f /* whatever the network makes of sound unlike any that it was trained on */
#define STRENGTH_RANGE_LOGITS 6.0f
#define GATED_STRENGTH_AS_TRAINED 0.4f /* of format version 1 */
#define ENGAGEMENT_MARGIN 0.1f         /* a sigmoid is stretched by this on both sides, so that it reaches 0 and 1 */
#define PLAIN_LOGITS 6.0f
#define PLAIN_FROM_DB 8.0f
#define PLAIN_AT_DB 16.0f
#define NOISE_STEP_S 0.016f
#define IDLE_INFERENCES 60

enum { OFFSET, ERROR_SLOPE, TAIL_SLOPE, UPTAKE_SLOPE };
enum { GAIN_CORRECTION, QUADRATURE, FIRST_TAP, TAPS = 3 };

void suppressor_init(Suppressor *s, Arena *arena, const Framing *framing, const UnechoSettings *settings, int pass) {
    const UnechoModel *model = s->model = settings->model;
    const void *earlier_memory = arena->newest;
    const bool has_voice = model->config.voice_bins;
    s->background = settings->background;
    s->stride = suppressor_stride(&model->config, framing);
    s->weight = 1.0f / suppressor_passes(model, framing);
    s->frames = pass * (s->stride / 2);
    s->gain_bias = ((has_voice ? 0.5f : GATED_STRENGTH_AS_TRAINED) - settings->strength) * STRENGTH_RANGE_LOGITS;
    s->floor = minimum(model->config.voice_floor * 2 * (1 - settings->strength), 1);
    evidence_init(&s->evidence, arena, framing, &model->config);
    noise_init(&s->noise, arena, s->background == UNECHO_BACKGROUND_KEEP ? framing->vecs : framing->model_vecs, pass);
    TAKE(arena, s->outputs, padded(suppressor_outputs(&model->config)));
    TAKE(arena, s->band_terms, LANES * s->evidence.bands.band_vecs);
    TAKE(arena, s->terms, LANES * s->evidence.vecs);
    TAKE(arena, s->logits, s->evidence.vecs);
    TAKE(arena, s->mask, LARGER(framing->vecs, s->evidence.vecs));
    if (model->has_suppressor_weights) network_init(&s->network, arena, &model->suppressor, 1);
    if (model->has_suppressor_weights && has_voice) voice_init(&s->voice, arena, model);
    s->memory = arena_list_since(arena, earlier_memory);
}

static void infer_bands(Suppressor *s) {
    Evidence *evidence = &s->evidence;
    const int bands = evidence->bands.count, vecs = evidence->bands.band_vecs;
    const int rows = suppressor_outputs(&s->model->config) / bands;
    network_step(&s->network, 0, evidence->inputs, s->outputs, 0);
    /* It follows the gains' terms, where format version 1 has it. */
    s->engagement_logit = s->outputs[GAIN_TERMS * bands];
    for (int n = 0; n < rows; n++)
        COPY(floats(s->band_terms + n * vecs), s->outputs + n * bands + (n >= GAIN_TERMS), bands);
    /* Folding each band's own level into its offset leaves the slopes to act on a bin's contrast with its band. */
    for (int v = 0; v < vecs; v++) {
        Vec *terms = s->band_terms + v;
        const Vec *levels = evidence->by_band + v;
        terms[OFFSET] -= CONTRAST_SCALE * (terms[ERROR_SLOPE * vecs] * levels[BAND_ERROR * vecs] +
                                           terms[TAIL_SLOPE * vecs] * levels[BAND_TAIL * vecs] +
                                           terms[UPTAKE_SLOPE * vecs] * levels[BAND_UPTAKE * vecs]);
    }
    bands_spread(&evidence->bands, s->band_terms, s->terms, rows);
}

static void find_logits(Suppressor *s) {
    const int vecs = s->evidence.vecs;
    for (int v = 0; v < vecs; v++) {
        const Vec *terms = s->terms + v, *levels = s->evidence.bins + v;
        s->logits[v] = terms[OFFSET] + CONTRAST_SCALE * (terms[ERROR_SLOPE * vecs] * levels[BIN_ERROR * vecs] +
                                                         terms[TAIL_SLOPE * vecs] * levels[BIN_TAIL * vecs] +
                                                         terms[UPTAKE_SLOPE * vecs] * levels[BIN_UPTAKE * vecs]);
    }
}

/* mask = sigmoid(logit + correction) (1 + j quadrature + sum of tap x phasor) */
static void refine_mask(Suppressor *s, int voice_vecs) {
    Voice *voice = &s->voice;
    const int vecs = s->evidence.vecs;
    const Vec *bins = s->evidence.bins;
    Vec *squashed = s->evidence.powers;
    for (int v = 0; v < voice_vecs; v++) squashed[v] = vec_tanh(LOGIT_SCALE * s->logits[v]);
    for (int n = 0; n < VOICE_BIN_FEATURES; n++) voice_set_input(voice, n, bins + n * vecs);
    voice_set_input(voice, VOICE_BIN_FEATURES, squashed);
    for (int n = 0; n < VOICE_CONTEXTS; n++)
        voice_set_input(voice, VOICE_BIN_FEATURES + 1 + n, s->terms + (GAIN_TERMS + n) * vecs);
    voice_step(voice);
    for (int v = 0; v < voice_vecs; v++) {
        Complex sum = {vec_of(1), voice_output(voice, QUADRATURE, v)};
        for (int n = 0; n < 2 * TAPS; n += 2) {
            const Complex tap = {voice_output(voice, FIRST_TAP + n, v), voice_output(voice, FIRST_TAP + n + 1, v)};
            const Vec *phasor = bins + (BIN_ESTIMATE_PHASOR + n) * vecs + v;
            sum = add_product(sum, tap, (Complex){phasor[0], phasor[vecs]});
        }
        const Complex mask =
            weighted(sum, vec_sigmoid(s->logits[v] + voice_output(voice, GAIN_CORRECTION, v) + s->gain_bias));
        s->mask[v] = weighted(mask, MAX_MASK / vec_sqrt(vec_max(power(mask), vec_of(MAX_MASK * MAX_MASK))));
    }
}

/* Bins above the last band share the mean gain of the half octave below it. */
static void extend_mask(Suppressor *s, int vecs) {
    const int bins = s->evidence.bands.bins, first = bins * 7 / 10;
    float sum = 0;
    for (int bin = first; bin < bins; bin++) sum += *bin_of(s->mask, bin);
    const float mean = sum / (bins - first);
    for (int bin = bins; bin % WIDTH; bin++) bin_of(s->mask, bin)[0] = mean, bin_of(s->mask, bin)[WIDTH] = 0;
    for (int v = (bins + WIDTH - 1) / WIDTH; v < vecs; v++) s->mask[v] = complex_of(mean, 0);
}

static void find_mask(Suppressor *s, const Framing *framing, int voice_vecs) {
    find_logits(s);
    if (voice_vecs) refine_mask(s, voice_vecs);
    for (int v = voice_vecs; v < s->evidence.vecs; v++)
        s->mask[v] = (Complex){vec_sigmoid(s->logits[v] + s->gain_bias), vec_of(0)};
    if (s->evidence.bands.bins < framing->bins) extend_mask(s, framing->vecs);
}

/* The share of the mic's power that the mask keeps. */
static float kept_ratio(const Suppressor *s, const Filter *filter) {
    Vec kept = {0};
    for (int v = 0; v < filter->vecs; v++) kept += power(times(s->mask[v], filter->error[v]));
    return vec_sum(kept) / (spectrum_power(filter->mic, filter->vecs) + 1e-12f);
}

/* From 0 to 1: how plainly the mask takes a whole sound that stands out from the room's noise. The mask knows an echo
 * in its first frame, which is sooner than the band network changes its mind. */
static float plainness(const Suppressor *s, const Filter *filter, int voice_vecs) {
    Vec taken = {0}, rest = {0};
    for (int v = 0; v < SMALLER(voice_vecs, s->evidence.heard_vecs); v++) {
        const Complex kept = times(s->mask[v], filter->error[v]);
        taken += power(minus(filter->mic[v], kept));
        rest += power(kept) + vec_exp(s->evidence.bins[BIN_NOISE * s->evidence.vecs + v]);
    }
    return ramp(10 * log10f(vec_sum(taken) / vec_sum(rest) + 1e-12f), PLAIN_FROM_DB, PLAIN_AT_DB);
}

static float engagement(Suppressor *s, const Upstream *up) {
    const Filter *filter = up->filter;
    const float probability = sigmoid(s->engagement_logit);
    float share = ramp(probability, ENGAGEMENT_MARGIN, 1 - ENGAGEMENT_MARGIN);
    if (!s->model->config.voice_bins)
        share = gate_update(&s->talker, up->aligner->echo_detected, probability, kept_ratio(s, filter),
                            filter->framing->hop_s);
    if (up->aligner->echo_detected) s->looked_ahead_in_vain = false;
    if (s->background == UNECHO_BACKGROUND_REMOVE) return 1;
    return s->looked_ahead_in_vain ? 0 : share * ramp(s->ref_hold_s, 0, REF_FADE_S);
}

static void raise_to_floor(Suppressor *s, const Framing *framing) {
    const float *verdicts = s->outputs + suppressor_outputs(&s->model->config) - TALKER_VERDICTS;
    const float floor = s->floor * floor_update(&s->talker, verdicts, s->stride * framing->hop_s);
    for (int v = 0; v < framing->vecs; v++) s->mask[v] = plus(scaled(s->mask[v], 1 - floor), complex_of(floor, 0));
}

static void write_trace(Suppressor *s, const Filter *filter) {
    const Evidence *evidence = &s->evidence;
    const int inputs = padded(suppressor_inputs(&s->model->config)), bins = evidence->vecs * WIDTH;
    const size_t size = LANES + inputs + (VOICE_BIN_FEATURES + 2 * TRACE_SPECTRA) * bins;
    if (s->trace.capacity - s->trace.used < size) return;
    float *row = s->trace.rows + s->trace.used;
    s->trace.used += size;
    CLEAR(row, LANES);
    row[TRACE_FRAME] = (float)(s->frames - 1);
    row[TRACE_MIC_SCALE] = filter->mic_scale;
    row[TRACE_ENGAGEMENT_LOGIT] = s->engagement_logit;
    COPY(row += LANES, evidence->inputs, inputs);
    COPY(row += inputs, evidence->bins, VOICE_BIN_FEATURES * bins);
    row += VOICE_BIN_FEATURES * bins;
    const Complex *spectra[TRACE_SPECTRA] = {filter->error, filter->mic, s->mask};
    for (int n = 0; n < TRACE_SPECTRA; n++, row += 2 * bins)
        for (int v = 0; v < evidence->vecs; v++) {
            const Complex x = v < filter->vecs ? spectra[n][v] : complex_of(0, 0);
            vec_store(row + v * WIDTH, x.re), vec_store(row + bins + v * WIDTH, x.im);
        }
}

static void apply_mask(Suppressor *s, const Upstream *up, float share, Complex *removed) {
    const Filter *filter = up->filter;
    const float gain = s->weight * share / filter->mic_scale, noise_gain = sqrtf(s->weight) * up->stft->noise_gain;
    for (int v = 0; v < filter->vecs; v++) {
        removed[v] = scaled(minus(filter->mic[v], times(s->mask[v], filter->error[v])), gain);
        if (s->background != UNECHO_BACKGROUND_KEEP) continue;
        const Vec noise_left = power(plus(complex_of(1 - share, 0), scaled(s->mask[v], share)));
        const Complex comfort = noise_draw(&s->noise, v, vec_max(1.0f - noise_left, vec_of(0)));
        removed[v] = minus(removed[v], scaled(comfort, noise_gain));
    }
}

bool suppressor_update(Suppressor *s, const Upstream *up, Complex *removed) {
    const UnechoModelConfig *config = &s->model->config;
    const Framing *framing = up->filter->framing;
    const bool is_due = suppressor_is_due(s);
    const int64_t frame = s->frames++;
    const int voice_vecs = config->voice_bins / WIDTH;
    s->ref_hold_s = up->ref_level->activity == 1 ? REF_HOLD_S + REF_FADE_S : maximum(s->ref_hold_s - framing->hop_s, 0);
    const bool is_awake = s->ref_hold_s > 0 || s->background == UNECHO_BACKGROUND_REMOVE;
    if (frame % LARGER(1, rounded(NOISE_STEP_S / framing->hop_s)) == 0) noise_update(&s->noise, up->filter);
    /* Format version 1 was trained never to sleep. */
    const bool runs = is_awake || (!voice_vecs && !up->is_resting);
    evidence_follow(&s->evidence, up, runs);
    first_sound_follow(&s->first_sound, up);
    overhang_follow(&s->overhang, up);
    if (!runs || !is_due) return false;

    const bool infers = voice_vecs || frame % config->suppressor_every_frames == 0;
    if (infers) evidence_gather_bands(&s->evidence, up, &s->noise);
    evidence_gather_bins(&s->evidence, up->filter, voice_vecs);
    float share = 0;
    if (s->model->has_suppressor_weights) {
        if (infers) infer_bands(s);
        /* The voice network rests while its output is not wanted, as with headphones. */
        if (!voice_vecs || s->idle_inferences < IDLE_INFERENCES || s->trace.rows || engagement(s, up) > 0) {
            find_mask(s, framing, voice_vecs);
            if (voice_vecs && !s->trace.rows && overhang_holds(&s->overhang, kept_ratio(s, up->filter), framing->hop_s))
                CLEAR(s->mask, framing->vecs);
            if (voice_vecs) s->engagement_logit += PLAIN_LOGITS * plainness(s, up->filter, voice_vecs);
            share = engagement(s, up);
        }
        s->idle_inferences = share > 0 ? 0 : counted_on(s->idle_inferences);
    }
    if (s->trace.rows) write_trace(s, up->filter);
    if (voice_vecs && s->first_sound.left_s > 0) share = 1, CLEAR(s->mask, framing->vecs);
    else if (share == 0) return false;
    else if (s->floor > 0) raise_to_floor(s, framing);
    apply_mask(s, up, share, removed);
    return true;
}
