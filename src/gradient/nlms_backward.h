/* From the gradient of the echo estimate to that of the network's weights. The estimate is linear in the taps, so
 * no record of them is needed. A complex gradient holds those of the real and the imaginary part. */
#pragma once

#include "nlms_forward.h"

/* Back through h += mu e conj(u), with mu = m_mu / (psi_uu + |m_e e|^2 + delta): to the error and the logits. */
static void adapt_backward(NlmsActivations *saved, const Slice *at) {
    const UnechoModelConfig *s = &saved->config;
    const size_t plane = at->plane;
    const int bins = at->bins;
    const float *error = at->kept + KEPT_ERROR * plane, *ref_power = at->kept + KEPT_REF_POWER * plane;
    const float *step_mask = at->kept + KEPT_STEP_MASK * plane, *error_mask = step_mask + plane;
    const float ref_scale = at->ref_scale, regularisation = s->regularisation;
    float *d_error = saved->d_signals + at->first, *d_logits = saved->scratch;
    for (int part = 0; part < 4; part++) memset(d_error + part * plane, 0, bins * sizeof(float));
    for (int tap = 0; tap < at->taps; tap++) {
        const float *d_h = saved->taps + 2 * plane * tap + at->first, *u = at->ref - 2 * plane * tap;
        SIMD for (int i = 0; i < bins; i++) {
            d_error[i] += d_h[i] * u[i] - d_h[plane + i] * u[plane + i];
            d_error[plane + i] += d_h[i] * u[plane + i] + d_h[plane + i] * u[i];
        }
    }
    SIMD for (int i = 0; i < bins; i++) {
        const float re = error[i], im = error[plane + i], power = re * re + im * im;
        const float d_step_re = d_error[i] * ref_scale, d_step_im = d_error[plane + i] * ref_scale;
        const float weight = error_mask[i] * error_mask[i];
        const float inverse = 1 / (ref_power[i] + weight * power + regularisation), size = step_mask[i] * inverse;
        const float d_log_size = size * (d_step_re * re + d_step_im * im);
        const float d_log_error = -2 * d_log_size * inverse * weight;
        d_logits[i] = d_log_size * (1 - step_mask[i]);
        d_logits[bins + i] = d_log_error * power * (1 - error_mask[i]);
        d_error[i] = size * d_step_re + d_log_error * re;
        d_error[plane + i] = size * d_step_im + d_log_error * im;
    }
    for (int n = 0; n < learned_masks(s); n++, d_logits += bins) {
        size_t stride;
        float *rows = across_bins(saved, at, saved->logits, saved->outputs, n, &stride), sum = 0;
        if (stride) {
            for (int i = 0; i < bins; i++) rows[i * stride] = d_logits[i];
            continue;
        }
        SIMD_SUM(sum) for (int i = 0; i < bins; i++) sum += d_logits[i];
        *rows = sum;
    }
}

/* Only the error and the estimate depend on the weights. */
static void features_backward(NlmsActivations *saved, const Slice *at) {
    const UnechoModelConfig *s = &saved->config;
    const int bins = at->bins;
    const float *share = saved->batch.share + at->first;
    float *d_feature = saved->scratch, scale;
    for (int n = 0, feature = 0; n < saved->config.signal_count + saved->config.mean_count; n++) {
        const bool is_mean = n >= saved->config.signal_count,
                   is_complex = s->transform == UNECHO_COMPLEX_PARTS && !is_mean;
        const int kind = listed_signal(&saved->config, n), parts = is_complex ? 2 : 1;
        feature += parts;
        if (kind < UNECHO_ERROR) continue;
        for (int part = 0; part < parts; part++) {
            size_t stride;
            const float *rows =
                across_bins(saved, at, saved->d_features, saved->inputs, feature - parts + part, &stride);
            for (int i = 0; i < bins; i++) d_feature[part * bins + i] = rows[i * stride];
        }
        const float *re = signal_in(at, kind, &scale), *im = re + at->plane;
        float *d_re = saved->d_signals + 2 * (kind - UNECHO_ERROR) * at->plane + at->first, *d_im = d_re + at->plane;
        if (is_complex) {
            SIMD for (int i = 0; i < bins; i++) d_re[i] += d_feature[i], d_im[i] += d_feature[bins + i];
            continue;
        }
        if (is_mean) {
            float d_mean = 0;
            SIMD_SUM(d_mean) for (int i = 0; i < bins; i++) d_mean += d_feature[i];
            SIMD for (int i = 0; i < bins; i++) d_feature[i] = d_mean * share[i];
        }
        const bool is_log = s->transform == UNECHO_LOG_MAGNITUDE && !is_mean;
        const float log_slope = is_log ? LOG10_E : 0, plain_slope = !is_log;
        SIMD for (int i = 0; i < bins; i++) {
            const float inverse = 1 / magnitude_of(re[i], im[i]);
            const float d_magnitude = d_feature[i] * (plain_slope + log_slope * inverse);
            d_re[i] += d_magnitude * (re[i] * inverse), d_im[i] += d_magnitude * (im[i] * inverse);
        }
    }
}

static void estimate_backward(NlmsActivations *saved, const Slice *at, const float *d_out) {
    const size_t plane = at->plane;
    const int bins = at->bins;
    const float *d_error = saved->d_signals + at->first, unscale = 1 / at->mic_scale;
    float *d_estimate = saved->d_signals + 2 * plane + at->first;
    for (size_t part = 0; part <= plane; part += plane)
        SIMD for (int i = 0; i < bins; i++) d_estimate[part + i] += d_out[part + i] * unscale - d_error[part + i];
    add_to_taps(saved, at, d_estimate, d_estimate + plane, at->rescale);
}

static void nlms_backward(NlmsActivations *saved, const float *d_estimate, float *d_weights) {
    NetworkActivations *network = &saved->network;
    float *d_features = saved->feeds_back ? saved->d_features : NULL;
    network_start_back(network);
    memset(saved->taps, 0, sizeof(float) * 2 * saved->config.taps * saved->plane);
    for (int frame = saved->frames - 1; frame >= 0; frame--) {
        for (int scene = 0; scene < saved->scenes; scene++) {
            const Slice at = slice_at(saved, frame, scene);
            adapt_backward(saved, &at);
        }
        network_backward(network, frame, features_in(saved, frame), saved->logits, d_features);
        for (int scene = 0; scene < saved->scenes; scene++) {
            const Slice at = slice_at(saved, frame, scene);
            features_backward(saved, &at);
            estimate_backward(saved, &at, d_estimate + 2 * at.plane * frame + at.first);
        }
    }
    for (int n = 0; n < network->layer_count; n++) layer_take_gradient(network->layers + n, d_weights);
}
