/* A model's weights, laid out once for the kernels and never written again. The layout suits every vector width. */
#pragma once

#include "base/arena.h"
#include "base/numbers.h"
#include "unecho.h"

#define MAX_LAYERS 4
#define MAX_VOICE_BLOCKS 16
#define MAX_TAPS 32
/* A long filter: its first taps share one covariance matrix, and the later ones have small blocks of it. */
enum { MAX_LONG_TAPS = 256, EARLY_TAPS = 8, BLOCK_TAPS = 4 };

#define FIXED_LENGTH 32000
#define LARGEST_BYTE 127

/* y = W x + b, with either `weights` for dsp/dense.h, or the rest for dsp/fixed.h. */
typedef struct {
    int inputs, outputs;
    const float *bias;
    const float *weights;  /* [input][output] */
    const int32_t *packed; /* two 16-bit weights a word: [strip of outputs][pair of inputs][lane] */
    const int8_t *bytes;   /* the same in 8 bits, in its place, if they are all that the model file uses */
    const float *units;    /* [output]: what a step of `packed` is worth */
    const float *mean, *inverse_deviation; /* [input]: folded into 16 bits, they would cost precision */
} Dense;

/* A dense layer with leaky ReLU, stacked GRUs and a dense output. */
typedef struct {
    int units, layers;
    Dense input, from_input[MAX_LAYERS], from_hidden[MAX_LAYERS], output;
} NetworkWeights;

typedef struct {
    Dense nearby; /* over three places in frequency */
    Dense across; /* over all places */
    Dense memory; /* the gates, then the candidates */
} VoiceBlockWeights;

typedef struct {
    Dense input, output;
    const float *position; /* [unit][place] */
    VoiceBlockWeights blocks[MAX_VOICE_BLOCKS];
} VoiceWeights;

/* The sizes that features and outputs fix. filter/ and suppress/ say what each is. */
enum { KALMAN_BIN_FEATURES = 10, KALMAN_MEAN_FEATURES = 6, KALMAN_OUTPUTS = 5 };
enum { LATE_FEATURES = 3, LATE_OUTPUTS = 3 };
enum { ALIGNED_BAND_FEATURES = 9, ALIGNED_CUES = 5, GAIN_TERMS = 4 };
enum { UNALIGNED_BAND_FEATURES = 3, UNALIGNED_CUES = 13, VOICE_CONTEXTS = 4, ROOM_CUES = 3 };
enum { VOICE_BIN_FEATURES = 16, VOICE_BIN_INPUTS = VOICE_BIN_FEATURES + 1 + VOICE_CONTEXTS, VOICE_BIN_OUTPUTS = 8 };
enum { BINS_PER_PLACE = 2, ACROSS_UNITS = 8, MAX_PASSES = 2 };

struct UnechoModel {
    Arena arena;
    UnechoModelConfig config;
    NetworkWeights control, suppressor;
    float tap_prior[4][3]; /* of the first variance and of the process noise; then the same for the late taps */
    VoiceWeights voice;
    bool has_suppressor_weights;
};

static inline bool is_long(const UnechoModelConfig *config) { return config->control == UNECHO_LONG_KALMAN; }
static inline bool is_network_kalman(const UnechoModelConfig *config) {
    return config->control == UNECHO_NETWORK_KALMAN || is_long(config);
}

static inline int learned_masks(const UnechoModelConfig *config) {
    return config->error_mask == UNECHO_MASK_LEARNED ? 2 : 1;
}

/* Of one bin, under the paper's control. */
static inline int signal_features(const UnechoModelConfig *config) {
    return config->signal_count * (config->transform == UNECHO_COMPLEX_PARTS ? 2 : 1);
}

static inline int control_inputs(const UnechoModelConfig *config) {
    if (is_network_kalman(config))
        return KALMAN_BIN_FEATURES + KALMAN_MEAN_FEATURES + is_long(config) * 2 * LATE_FEATURES;
    return signal_features(config) * (config->broadband ? config->frame_ms * 8 + 1 : 1) + config->mean_count;
}

static inline int control_outputs(const UnechoModelConfig *config) {
    if (is_network_kalman(config)) return KALMAN_OUTPUTS + is_long(config) * LATE_OUTPUTS;
    return learned_masks(config) * (config->broadband && config->selective ? config->frame_ms * 8 + 1 : 1);
}

static inline int suppressor_inputs(const UnechoModelConfig *config) {
    const int by_band = ALIGNED_BAND_FEATURES + UNALIGNED_BAND_FEATURES;
    return by_band * config->suppressor_bands + ALIGNED_CUES + UNALIGNED_CUES + ROOM_CUES;
}

/* The gains' terms, whether there is echo, the voice network's contexts, and how far each band opens to the bound. */
static inline int suppressor_outputs(const UnechoModelConfig *config) {
    return (GAIN_TERMS + VOICE_CONTEXTS + 1) * config->suppressor_bands + 1;
}
