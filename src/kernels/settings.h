/* What a channel is built from. _runtime/kernel_settings.py fills it in by name, from a checked configuration. */
#pragma once

#include <stddef.h>

enum { EA_NLMS, STALL_NLMS, KALMAN, NETWORK_NLMS, NETWORK_KALMAN };
enum { REF, MIC, ERROR_SIGNAL, ECHO_ESTIMATE, SIGNAL_KINDS };
enum { COMPLEX_PARTS, MAGNITUDE, LOG_MAGNITUDE };
enum { MASK_LEARNED, MASK_ZERO, MASK_ONE };

// clang-format off
#define INTEGER_SETTINGS(X) \
    X(hop) X(frame) X(ref_channels) X(model_bins) X(history_samples) X(lags) X(covered_lags) X(coherence_first_bin) \
    X(coherence_bins) X(control) X(taps) X(inputs) X(units) X(layers) X(outputs) X(every_frames) X(full_rate_bins) \
    X(broadband) X(transform) X(error_mask) X(bands) X(suppressor_units) X(suppressor_layers) X(suppressor_every_frames)
#define REAL_SETTINGS(X) \
    X(hop_s) X(bin_hz) X(step_size) X(regularisation) X(ref_smoothing) X(error_smoothing) X(transition) \
    X(initial_variance) X(process_noise_floor) X(double_talk_threshold) X(max_rescale) X(gain_bias)
#define ARRAY_SETTINGS(X) \
    X(analysis_window) X(synthesis_window) X(signals) X(mean_signals) X(control_weights) X(tap_prior) \
    X(suppressor_weights) X(band_position)
// clang-format on

typedef struct {
    const float *values;
    size_t count;
} Array;

typedef struct {
#define X(name) int name;
    INTEGER_SETTINGS(X)
#undef X
#define X(name) float name;
    REAL_SETTINGS(X)
#undef X
#define X(name) Array name;
    ARRAY_SETTINGS(X)
#undef X
} Settings;
