#include "model.h"

#include <stdlib.h>

typedef struct {
    Arena *arena;
    const float *next, *end;
} Reader;

enum { NO_MEMORY = 1, TOO_FEW_WEIGHTS };

static const float *read_floats(Reader *reader, size_t count) {
    if ((size_t)(reader->end - reader->next) < count) longjmp(*reader->arena->out_of_memory, TOO_FEW_WEIGHTS);
    return (reader->next += count) - count;
}

static const float *read_copy(Reader *reader, size_t count) {
    const float *values = read_floats(reader, count);
    return memcpy(arena_take(reader->arena, count * sizeof(float)), values, count * sizeof(float));
}

/* As a model file has it. Without normalisation, `mean` is NULL; with it, the deviations follow the means. */
typedef struct {
    int inputs, outputs;
    const float *mean, *weights, *bias;
} GivenLayer;

static void lay_out_floats(Arena *arena, Dense *layer, const GivenLayer *given) {
    const int inputs = given->inputs, outputs = given->outputs;
    float *weights, *bias;
    TAKE(arena, weights, (size_t)inputs * outputs);
    TAKE(arena, bias, outputs);
    for (int output = 0; output < outputs; output++) {
        double offset = 0;
        for (int k = 0; k < inputs; k++) {
            const float weight =
                given->weights[(size_t)output * inputs + k] / (given->mean ? given->mean[inputs + k] : 1);
            offset += given->mean ? (double)weight * given->mean[k] : 0;
            weights[(size_t)k * outputs + output] = weight;
        }
        bias[output] = (float)(given->bias[output] - offset);
    }
    *layer = (Dense){inputs, outputs, bias, .weights = weights};
}

/* What a step is worth, if the row's largest weight is the largest byte. */
static float byte_unit(const float *row, int inputs) {
    float largest = 1e-30f;
    for (int k = 0; k < inputs; k++) largest = maximum(fabsf(row[k]), largest);
    return largest / LARGEST_BYTE;
}

static bool fits_bytes(const GivenLayer *given) {
    for (const float *row = given->weights; row < given->bias; row += given->inputs) {
        const float unit = byte_unit(row, given->inputs);
        for (int k = 0; k < given->inputs; k++)
            if (!(fabsf(row[k] / unit - rintf(row[k] / unit)) < 1e-3f)) return false;
    }
    return true;
}

static void lay_out_fixed(Arena *arena, Dense *layer, const GivenLayer *given, bool in_bytes) {
    const int inputs = given->inputs, outputs = given->outputs, pairs = padded(inputs) / 2;
    float *bias, *units, *mean, *inverse_deviation;
    uint32_t *packed = NULL;
    int8_t *bytes = NULL;
    if (in_bytes) TAKE(arena, bytes, 2 * (size_t)pairs * padded(outputs));
    else TAKE(arena, packed, (size_t)pairs * padded(outputs));
    TAKE(arena, bias, padded(outputs)), TAKE(arena, units, padded(outputs));
    TAKE(arena, mean, padded(inputs)), TAKE(arena, inverse_deviation, padded(inputs));
    COPY(bias, given->bias, outputs);
    if (given->mean) COPY(mean, given->mean, inputs);
    for (int k = 0; k < inputs; k++) inverse_deviation[k] = given->mean ? 1 / given->mean[inputs + k] : 1;
    for (int output = 0; output < outputs; output++) {
        const float *row = given->weights + (size_t)output * inputs;
        const size_t first = (size_t)(output / LANES) * pairs * LANES + output % LANES;
        double squares = 1e-30;
        for (int k = 0; k < inputs; k++) squares += (double)row[k] * row[k];
        units[output] = in_bytes ? byte_unit(row, inputs) : (float)(sqrt(squares) / FIXED_LENGTH);
        for (int k = 0; k < inputs; k++) {
            const long steps = lrintf(row[k] / units[output]);
            if (in_bytes) bytes[2 * (first + k / 2 * LANES) + k % 2] = (int8_t)steps;
            else packed[first + k / 2 * LANES] |= (uint32_t)(uint16_t)steps << k % 2 * 16;
        }
    }
    *layer = (Dense){inputs, outputs, bias, NULL, (const int32_t *)packed, bytes, units, mean, inverse_deviation};
}

enum { FLOATS = 0, FIXED = 1, NORMALISED = 2, FOR_ONE_VECTOR = 4 };

static void read_dense(Reader *reader, Dense *layer, int inputs, int outputs, int options) {
    GivenLayer given = {inputs, outputs, options & NORMALISED ? read_floats(reader, 2 * (size_t)inputs) : NULL, NULL,
                        NULL};
    given.weights = read_floats(reader, (size_t)inputs * outputs), given.bias = read_floats(reader, outputs);
    if (options & FIXED) lay_out_fixed(reader->arena, layer, &given, options & FOR_ONE_VECTOR && fits_bytes(&given));
    else lay_out_floats(reader->arena, layer, &given);
}

static void read_network(Reader *reader, NetworkWeights *network, int inputs, int outputs, int options) {
    const int units = network->units;
    read_dense(reader, &network->input, inputs, units, options | NORMALISED);
    for (int layer = 0; layer < network->layers; layer++) {
        read_dense(reader, &network->from_input[layer], units, 3 * units, options);
        read_dense(reader, &network->from_hidden[layer], units, 3 * units, options);
    }
    read_dense(reader, &network->output, units, outputs, options);
}

static void read_voice(Reader *reader, VoiceWeights *voice, const UnechoModelConfig *config) {
    const int units = config->voice_units, places = config->voice_bins / BINS_PER_PLACE;
    read_dense(reader, &voice->input, BINS_PER_PLACE * VOICE_BIN_INPUTS, units, FLOATS | NORMALISED);
    voice->position = read_copy(reader, (size_t)units * places);
    for (VoiceBlockWeights *block = voice->blocks; block < voice->blocks + config->voice_blocks; block++) {
        read_dense(reader, &block->nearby, 3 * units, units, FIXED);
        read_dense(reader, &block->across, places, places, FLOATS);
        read_dense(reader, &block->memory, units, 2 * units, FIXED);
    }
    read_dense(reader, &voice->output, units, BINS_PER_PLACE * VOICE_BIN_OUTPUTS, FLOATS);
}

static void read_model(Reader *reader, UnechoModel *model) {
    const UnechoModelConfig *c = &model->config;
    if (c->control >= UNECHO_NETWORK_NLMS) {
        model->control = (NetworkWeights){.units = c->units, .layers = c->layers};
        read_network(reader, &model->control, control_inputs(c), control_outputs(c), c->broadband ? FIXED : FLOATS);
    }
    for (int row = 0; row < (is_long(c) ? 4 : is_network_kalman(c) ? 2 : 0); row++)
        COPY(model->tap_prior[row], read_floats(reader, 3), 3);
    model->has_suppressor_weights = c->suppressor_bands && reader->next < reader->end;
    if (!model->has_suppressor_weights) return;
    model->suppressor = (NetworkWeights){.units = c->suppressor_units, .layers = c->suppressor_layers};
    read_network(reader, &model->suppressor, suppressor_inputs(c), suppressor_outputs(c), FIXED | FOR_ONE_VECTOR);
    read_voice(reader, &model->voice, c);
}

static bool within(int value, int low, int high) { return low <= value && value <= high; }

static bool are_signals(const int *signals, int count) {
    bool valid = within(count, 0, UNECHO_SIGNAL_KINDS);
    for (int n = 0; valid && n < count; n++) valid = within(signals[n], 0, UNECHO_SIGNAL_KINDS - 1);
    return valid;
}

static const char *fault_in(const UnechoModelConfig *c) {
    if (!within(c->frame_ms, 4, 128) || !within(c->hop_ms, 1, c->frame_ms / 2) || c->frame_ms % c->hop_ms)
        return "the model's frame must be 4 to 128 ms, and 2 or more times its hop";
    const bool has_valid_taps = is_long(c) ? within(c->taps, EARLY_TAPS + 1, MAX_LONG_TAPS) && c->taps % BLOCK_TAPS == 0
                                           : within(c->taps, 1, MAX_TAPS);
    if (!within(c->control, 0, UNECHO_LONG_KALMAN) || !has_valid_taps || c->every_frames < 1)
        return "the model's filter has no such control, number of taps or rate";
    if (c->control >= UNECHO_NETWORK_NLMS &&
        (!within(c->units, 1, 512) || !within(c->layers, 1, MAX_LAYERS) || !are_signals(c->signals, c->signal_count) ||
         !are_signals(c->means, c->mean_count) || !within(c->transform, 0, UNECHO_LOG_MAGNITUDE) ||
         !within(c->error_mask, 0, UNECHO_MASK_ONE) || c->full_rate_bins < 0 || c->full_rate_bins % LANES ||
         (c->broadband && (is_network_kalman(c) || c->mean_count))))
        return "the model's network has a size or a choice out of range";
    if (!c->suppressor_bands) return NULL;
    if (!within(c->suppressor_bands, 8, 64) || !within(c->suppressor_units, 1, 512) ||
        !within(c->suppressor_layers, 1, MAX_LAYERS) || !within(c->evidence, 0, UNECHO_EVIDENCE_ESTIMATE))
        return "the model's suppressor has a size or a choice out of range";
    if (!within(c->voice_bins, 1, 256) || c->voice_bins % (2 * LANES) || !within(c->voice_units, 1, 256) ||
        c->voice_units % LANES || !within(c->voice_blocks, 1, MAX_VOICE_BLOCKS) ||
        !within(c->voice_passes, 0, MAX_PASSES))
        return "the model's voice network has a size out of range";
    if (c->latency_ms && !within(c->latency_ms, c->frame_ms / 2 + 1, c->frame_ms))
        return "the model's latency must be over half of its frame, and no more than all of it";
    return NULL;
}

static int try_to_read(UnechoModel *model, const float *weights, size_t count) {
    jmp_buf failed;
    model->arena.out_of_memory = &failed;
    switch (setjmp(failed)) {
    case NO_MEMORY: return NO_MEMORY;
    case TOO_FEW_WEIGHTS: return TOO_FEW_WEIGHTS;
    }
    Reader reader = {&model->arena, weights, count ? weights + count : weights};
    read_model(&reader, model);
    return reader.next == reader.end ? 0 : TOO_FEW_WEIGHTS;
}

UnechoStatus unecho_model_create(const UnechoModelConfig *config, const float *weights, size_t count,
                                 UnechoModel **model, const char **message) {
    const char *unwanted;
    if (!message) message = &unwanted;
    if (model) *model = NULL;
    *message = config && model && (weights || !count) ? fault_in(config) : "config, weights and model must not be NULL";
    if (*message) return UNECHO_BAD_SETTING;
    UnechoModel *made = calloc(1, sizeof *made);
    if (made) made->config = *config;
    const int failure = made ? try_to_read(made, weights, count) : NO_MEMORY;
    if (!failure) return *model = made, UNECHO_OK;
    unecho_model_destroy(made);
    *message = failure == NO_MEMORY ? "out of memory" : "the number of weights does not fit the model's configuration";
    return failure == NO_MEMORY ? UNECHO_OUT_OF_MEMORY : UNECHO_BAD_SETTING;
}

void unecho_model_destroy(UnechoModel *model) {
    if (model) arena_free(&model->arena);
    free(model);
}
