#include "mask.h"

#define CONTRAST_SCALE 0.3f
#define LOGIT_SCALE 0.25f
#define MAX_MASK 2.0f /* whatever the network makes of sound unlike any that it was trained on */

enum { OFFSET, ERROR_SLOPE, RESIDUAL_SLOPE, STEP_SLOPE, OPENING = GAIN_TERMS + VOICE_CONTEXTS };
enum { GAIN_CORRECTION, QUADRATURE, FIRST_TAP, TAPS = 3 };

void mask_init(Mask *m, Arena *arena, const Framing *framing, const Evidence *evidence, const UnechoModel *model) {
    *m = (Mask){.model = model, .voice_vecs = model->config.voice_bins / WIDTH};
    TAKE(arena, m->outputs, padded(suppressor_outputs(&model->config)));
    TAKE(arena, m->band_terms, LANES * evidence->bands.band_vecs);
    m->terms = evidence->quantities; /* which have been used by then */
    TAKE(arena, m->logits, evidence->vecs);
    TAKE(arena, m->gains, LARGER(framing->vecs, evidence->vecs));
    if (model->has_suppressor_weights)
        network_init(&m->network, arena, &model->suppressor, 1, &(size_t){evidence->borrowed});
    if (model->has_suppressor_weights) voice_init(&m->voice, arena, model, evidence->borrowed);
}

void mask_infer_bands(Mask *m, Evidence *evidence) {
    const int bands = evidence->bands.count, vecs = evidence->bands.band_vecs;
    const int rows = suppressor_outputs(&m->model->config) / bands;
    network_step(&m->network, 1, evidence->inputs, m->outputs, 0);
    m->engagement_logit = m->outputs[GAIN_TERMS * bands];
    for (int n = 0; n < rows; n++)
        COPY(floats(m->band_terms + n * vecs), m->outputs + n * bands + (n >= GAIN_TERMS), bands);
    /* Folding each band's own level into its offset leaves the slopes to act on a bin's contrast with its band. */
    for (int v = 0; v < vecs; v++) {
        Vec *terms = m->band_terms + v;
        const Vec *levels = evidence->by_band + v;
        terms[OFFSET] -= CONTRAST_SCALE * (terms[ERROR_SLOPE * vecs] * levels[BAND_ERROR * vecs] +
                                           terms[RESIDUAL_SLOPE * vecs] * levels[BAND_RESIDUAL * vecs] +
                                           terms[STEP_SLOPE * vecs] * levels[BAND_STEP * vecs]);
    }
    bands_spread(&evidence->bands, m->band_terms, m->terms, rows);
}

static void find_logits(Mask *m, const Evidence *evidence) {
    const int vecs = evidence->vecs;
    for (int v = 0; v < vecs; v++) {
        const Vec *terms = m->terms + v, *levels = evidence->bins + v;
        m->logits[v] = terms[OFFSET] + CONTRAST_SCALE * (terms[ERROR_SLOPE * vecs] * levels[BIN_ERROR * vecs] +
                                                         terms[RESIDUAL_SLOPE * vecs] * levels[BIN_RESIDUAL * vecs] +
                                                         terms[STEP_SLOPE * vecs] * levels[BIN_STEP * vecs]);
    }
}

/* mask = sigmoid(logit + correction) (1 + j quadrature + sum of tap x phasor) */
static void refine(Mask *m, Evidence *evidence, float gain_bias) {
    const int voice_vecs = m->voice_vecs;
    Voice *voice = &m->voice;
    const int vecs = evidence->vecs;
    const Vec *bins = evidence->bins;
    Vec *squashed = evidence->powers;
    for (int v = 0; v < voice_vecs; v++) squashed[v] = vec_tanh(LOGIT_SCALE * m->logits[v]);
    for (int n = 0; n < VOICE_BIN_FEATURES; n++) voice_set_input(voice, n, bins + n * vecs);
    voice_set_input(voice, VOICE_BIN_FEATURES, squashed);
    for (int n = 0; n < VOICE_CONTEXTS; n++)
        voice_set_input(voice, VOICE_BIN_FEATURES + 1 + n, m->terms + (GAIN_TERMS + n) * vecs);
    voice_step(voice);
    for (int v = 0; v < voice_vecs; v++) {
        Complex sum = {vec_of(1), voice_output(voice, QUADRATURE, v)};
        for (int n = 0; n < 2 * TAPS; n += 2) {
            const Complex tap = {voice_output(voice, FIRST_TAP + n, v), voice_output(voice, FIRST_TAP + n + 1, v)};
            const Vec *phasor = bins + (BIN_ESTIMATE_PHASOR + n) * vecs + v;
            sum = add_product(sum, tap, (Complex){phasor[0], phasor[vecs]});
        }
        const Complex mask =
            weighted(sum, vec_sigmoid(m->logits[v] + voice_output(voice, GAIN_CORRECTION, v) + gain_bias));
        m->gains[v] = weighted(mask, MAX_MASK / vec_sqrt(vec_max(power(mask), vec_of(MAX_MASK * MAX_MASK))));
    }
}

/* Bins above the last band share the mean gain of the half octave below it. */
static void extend(Mask *m, const Evidence *evidence, int vecs) {
    const int bins = evidence->bands.bins, first = bins * 7 / 10;
    float sum = 0;
    for (int bin = first; bin < bins; bin++) sum += *bin_of(m->gains, bin);
    const float mean = sum / (bins - first);
    for (int bin = bins; bin % WIDTH; bin++) bin_of(m->gains, bin)[0] = mean, bin_of(m->gains, bin)[WIDTH] = 0;
    for (int v = (bins + WIDTH - 1) / WIDTH; v < vecs; v++) m->gains[v] = complex_of(mean, 0);
}

void mask_find_gains(Mask *m, Evidence *evidence, const Bound *bound, const Framing *framing, float gain_bias) {
    find_logits(m, evidence);
    refine(m, evidence, gain_bias);
    for (int v = m->voice_vecs; v < evidence->vecs; v++)
        m->gains[v] = (Complex){vec_sigmoid(m->logits[v] + gain_bias), vec_of(0)};
    for (int v = 0; v < evidence->heard_vecs; v++) {
        const Vec opening = vec_sigmoid(m->terms[OPENING * evidence->vecs + v] + gain_bias);
        m->gains[v] = opened(m->gains[v], opening * bound->own_share[v]);
    }
    if (evidence->bands.bins < framing->bins) extend(m, evidence, framing->vecs);
}
