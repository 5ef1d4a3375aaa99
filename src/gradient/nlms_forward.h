/* The filter under the paper's control, run over whole scenes for training. It keeps what nlms_backward.h needs. */
#pragma once

#include "filter/network_nlms.h"
#include "network_activations.h"

enum { MIC_SCALE, REF_SCALE, RESCALE, LEVEL_KINDS };
/* What is kept of each bin in each frame. */
enum { KEPT_ERROR = 0, KEPT_ESTIMATE = 2, KEPT_REF_POWER = 4, KEPT_STEP_MASK, KEPT_ERROR_MASK, KEPT_PLANES };

/* A plane is [scene][bin], and a spectrum is a plane of real parts and one of imaginary parts. */
typedef struct {
    const float *mic, *ref;   /* [frame][spectrum] */
    const float *levels;      /* [frame][kind][scene] */
    const float *share;       /* a plane: each bin's weight in the means */
    const float *bin_numbers; /* a plane */
} Batch;

typedef struct {
    Arena arena;
    UnechoModelConfig config;
    int frames, scenes, bins;
    size_t plane;
    int inputs, outputs; /* of the network */
    bool feeds_back;     /* whether any feature depends on the filter */
    NetworkActivations network;
    Batch batch;
    bool *held;        /* [row]: those that skip frames */
    float *kept;       /* [frame][KEPT_PLANES] */
    float *features;   /* [frame][input][row], or for a broadband network [frame][scene][input] */
    float *logits;     /* [row][output]; on the way back, their gradient */
    float *taps;       /* [tap][spectrum]; on the way back, their gradient */
    float *d_features; /* [row][input] */
    float *d_signals;  /* [the error's spectrum, the estimate's] */
    float *scratch;    /* [2][bin] */
} NlmsActivations;

/* The signals of a bin's own features, and then those of the means. */
static inline int listed_signal(const UnechoModelConfig *s, int n) {
    return n < s->signal_count ? s->signals[n] : s->means[n - s->signal_count];
}

/* The caller sets the configuration and sizes first. */
static void nlms_activations_init(NlmsActivations *saved) {
    const UnechoModelConfig *s = &saved->config;
    Arena *arena = &saved->arena;
    const size_t plane = saved->plane = (size_t)saved->scenes * saved->bins,
                 rows = s->broadband ? saved->scenes : plane;
    saved->inputs = control_inputs(s), saved->outputs = control_outputs(s);
    for (int n = 0; n < s->signal_count + s->mean_count; n++) saved->feeds_back |= listed_signal(s, n) >= UNECHO_ERROR;
    network_activations_init(&saved->network, arena, saved->inputs, s->units, s->layers, saved->outputs, saved->frames,
                             (int)rows);
    TAKE(arena, saved->held, rows);
    TAKE(arena, saved->kept, plane * saved->frames * KEPT_PLANES);
    TAKE(arena, saved->features, rows * saved->frames * saved->inputs);
    TAKE(arena, saved->logits, rows * padded(saved->outputs));
    TAKE(arena, saved->taps, plane * 2 * s->taps);
    TAKE(arena, saved->d_features, rows * padded(saved->inputs));
    TAKE(arena, saved->d_signals, plane * 4);
    TAKE(arena, saved->scratch, 2 * saved->bins);
}

/* One scene in one frame. Each pointer is to that scene's bins in the first of some planes. */
typedef struct {
    int frame, scene, bins, taps; /* early frames have fewer taps with a reference */
    size_t plane, first;
    const float *mic, *ref;
    float *kept, mic_scale, ref_scale, rescale;
} Slice;

static Slice slice_at(const NlmsActivations *saved, int frame, int scene) {
    const size_t plane = saved->plane, first = (size_t)scene * saved->bins;
    const float *levels = saved->batch.levels + (size_t)frame * LEVEL_KINDS * saved->scenes + scene;
    return (Slice){.frame = frame,
                   .scene = scene,
                   .bins = saved->bins,
                   .taps = frame < saved->config.taps ? frame + 1 : saved->config.taps,
                   .plane = plane,
                   .first = first,
                   .mic = saved->batch.mic + 2 * plane * frame + first,
                   .ref = saved->batch.ref + 2 * plane * frame + first,
                   .kept = saved->kept + KEPT_PLANES * plane * frame + first,
                   .mic_scale = levels[MIC_SCALE * saved->scenes],
                   .ref_scale = levels[REF_SCALE * saved->scenes],
                   .rescale = minimum(levels[RESCALE * saved->scenes], saved->config.max_rescale)};
}

/* A signal's spectrum, and the factor that brings it to unit variance. */
static const float *signal_in(const Slice *at, int kind, float *scale) {
    *scale = kind == UNECHO_REF ? at->ref_scale : kind == UNECHO_MIC ? at->mic_scale : 1;
    return kind == UNECHO_REF   ? at->ref
           : kind == UNECHO_MIC ? at->mic
                                : at->kept + 2 * (kind - UNECHO_ERROR) * at->plane;
}

static View features_in(const NlmsActivations *saved, int frame) {
    const size_t rows = saved->network.rows, inputs = saved->inputs;
    const float *values = saved->features + frame * rows * inputs;
    return saved->config.broadband ? (View){values, inputs, 1} : (View){values, 1, rows};
}

static float *feature_bins(const NlmsActivations *saved, const Slice *at, int feature) {
    const UnechoModelConfig *s = &saved->config;
    float *values = saved->features + (size_t)at->frame * saved->network.rows * saved->inputs;
    return values + (s->broadband ? at->scene * saved->inputs + feature * at->bins : feature * at->plane + at->first);
}

/* Where a scene's bins have their n-th feature or mask among the network's rows. Bins that share one have step 0. */
static float *across_bins(const NlmsActivations *saved, const Slice *at, float *rows, int width, int n, size_t *step) {
    if (!saved->config.broadband) {
        *step = padded(width);
        return rows + at->first * *step + n;
    }
    *step = width >= at->bins;
    return rows + (size_t)at->scene * padded(width) + n * (*step ? at->bins : 1);
}

static inline float magnitude_of(float re, float im) { return sqrtf(re * re + im * im + MAGNITUDE_FLOOR_SQUARED); }

static void estimate_slice(NlmsActivations *saved, const Slice *at, float *out) {
    const size_t plane = at->plane;
    const int bins = at->bins;
    const float rescale = at->rescale, ref_scale = at->ref_scale, mic_scale = at->mic_scale, *mic = at->mic;
    float *error = at->kept + KEPT_ERROR * plane, *estimate = at->kept + KEPT_ESTIMATE * plane;
    float *ref_power = at->kept + KEPT_REF_POWER * plane;
    const float smoothing = saved->config.ref_smoothing;
    SIMD for (int i = 0; i < bins; i++) estimate[i] = estimate[plane + i] = ref_power[i] = 0;
    for (int tap = 0; tap < at->taps; tap++) {
        float *h = saved->taps + 2 * plane * tap + at->first;
        const float *u = at->ref - 2 * plane * tap;
        SIMD for (int i = 0; i < bins; i++) {
            const float h_re = h[i] *= rescale, h_im = h[plane + i] *= rescale;
            const float u_re = u[i] * ref_scale, u_im = u[plane + i] * ref_scale;
            estimate[i] += h_re * u_re - h_im * u_im;
            estimate[plane + i] += h_re * u_im + h_im * u_re;
            ref_power[i] += u_re * u_re + u_im * u_im;
        }
    }
    SIMD for (int i = 0; i < bins; i++) ref_power[i] *= 1 - smoothing;
    if (at->frame) {
        const float *earlier = ref_power - KEPT_PLANES * plane;
        SIMD for (int i = 0; i < bins; i++) ref_power[i] += smoothing * earlier[i];
    }
    for (size_t part = 0; part <= plane; part += plane) SIMD for (int i = 0; i < bins; i++) {
            error[part + i] = mic[part + i] * mic_scale - estimate[part + i];
            out[part + i] = estimate[part + i] * (1 / mic_scale);
        }
}

static void write_features(NlmsActivations *saved, const Slice *at) {
    const int transform = saved->config.transform, bins = at->bins;
    const float *share = saved->batch.share + at->first;
    int feature = 0;
    float scale;
    for (int n = 0; n < saved->config.signal_count + saved->config.mean_count; n++) {
        const bool is_mean = n >= saved->config.signal_count;
        const float *re = signal_in(at, listed_signal(&saved->config, n), &scale);
        const float *im = re + at->plane, factor = scale;
        float *out = feature_bins(saved, at, feature++);
        if (transform == UNECHO_COMPLEX_PARTS && !is_mean) {
            float *second = feature_bins(saved, at, feature++);
            SIMD for (int i = 0; i < bins; i++) out[i] = re[i] * factor, second[i] = im[i] * factor;
            continue;
        }
        SIMD for (int i = 0; i < bins; i++) out[i] = magnitude_of(re[i] * factor, im[i] * factor);
        if (is_mean) {
            float mean = 0;
            SIMD_SUM(mean) for (int i = 0; i < bins; i++) mean += out[i] * share[i];
            SIMD for (int i = 0; i < bins; i++) out[i] = mean;
        } else if (transform == UNECHO_LOG_MAGNITUDE)
            SIMD for (int i = 0; i < bins; i++) out[i] = logf(out[i]) * LOG10_E;
    }
}

/* taps = keep (taps + x conj(u)): the filter's update, and also the way back through its estimate. */
static void add_to_taps(NlmsActivations *saved, const Slice *at, const float *x_re, const float *x_im, float keep) {
    const size_t plane = at->plane;
    const int bins = at->bins;
    const float scale = at->ref_scale;
    for (int tap = 0; tap < at->taps; tap++) {
        float *h = saved->taps + 2 * plane * tap + at->first;
        const float *u = at->ref - 2 * plane * tap;
        SIMD for (int i = 0; i < bins; i++) {
            h[i] = keep * (h[i] + scale * (x_re[i] * u[i] + x_im[i] * u[plane + i]));
            h[plane + i] = keep * (h[plane + i] + scale * (x_im[i] * u[i] - x_re[i] * u[plane + i]));
        }
    }
}

static void adapt_slice(NlmsActivations *saved, const Slice *at) {
    const UnechoModelConfig *s = &saved->config;
    const size_t plane = at->plane;
    const int bins = at->bins;
    const float *error = at->kept + KEPT_ERROR * plane, *ref_power = at->kept + KEPT_REF_POWER * plane;
    float *step_mask = at->kept + KEPT_STEP_MASK * plane, *error_mask = step_mask + plane;
    float *step = saved->scratch;
    const float fixed_mask = s->error_mask == UNECHO_MASK_ONE, regularisation = s->regularisation;
    if (s->error_mask != UNECHO_MASK_LEARNED) SIMD for (int i = 0; i < bins; i++) error_mask[i] = fixed_mask;
    for (int n = 0; n < learned_masks(s); n++) {
        size_t stride;
        const float *logits = across_bins(saved, at, saved->logits, saved->outputs, n, &stride);
        float *mask = step_mask + n * plane;
        for (int i = 0; i < bins; i++) mask[i] = logits[i * stride];
        SIMD for (int i = 0; i < bins; i++) mask[i] = 1 / (1 + expf(-mask[i]));
    }
    SIMD for (int i = 0; i < bins; i++) {
        const float re = error[i], im = error[plane + i], power = re * re + im * im;
        const float size = step_mask[i] / (ref_power[i] + error_mask[i] * error_mask[i] * power + regularisation);
        step[i] = size * re, step[bins + i] = size * im;
    }
    add_to_taps(saved, at, step, step + bins, 1);
}

/* `estimate` is [frame][spectrum], in the mic's own units. */
static void nlms_forward(NlmsActivations *saved, const float *weights, float *estimate) {
    const UnechoModelConfig *s = &saved->config;
    NetworkActivations *network = &saved->network;
    for (int n = 0; n < network->layer_count; n++) layer_load(network->layers + n, weights);
    for (int row = 0; row < network->rows; row++) saved->held[row] = saved->batch.bin_numbers[row] >= s->full_rate_bins;
    memset(saved->taps, 0, sizeof(float) * 2 * s->taps * saved->plane);
    for (int frame = 0; frame < saved->frames; frame++) {
        for (int scene = 0; scene < saved->scenes; scene++) {
            const Slice at = slice_at(saved, frame, scene);
            estimate_slice(saved, &at, estimate + 2 * at.plane * frame + at.first);
            write_features(saved, &at);
        }
        const bool *held = frame % s->every_frames ? saved->held : NULL;
        network_forward(network, frame, features_in(saved, frame), held, saved->logits);
        for (int scene = 0; scene < saved->scenes; scene++) {
            const Slice at = slice_at(saved, frame, scene);
            adapt_slice(saved, &at);
        }
    }
}
