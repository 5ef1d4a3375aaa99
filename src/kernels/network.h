/* A dense layer with leaky ReLU, stacked GRUs and a dense output: on a block of bins at once, or on one vector. */
#pragma once

#include "dense.h"
#include "settings.h"

typedef struct {
    Dense from_input, from_hidden;
} Gru;

typedef struct {
    int inputs, units, layers, outputs;
    int width; /* LANES or 1: signals are [feature][width] */
    Dense input, output;
    Gru *grus;
    float *hidden; /* [block][layer][unit][width] */
    float *signal, *input_gates, *hidden_gates;
} Network;

static size_t network_weight_count(size_t inputs, size_t units, size_t layers, size_t outputs) {
    return (inputs + 1) * units + layers * 6 * (units + 1) * units + (units + 1) * outputs;
}

/* The caller sets the sizes first. The weights come in the order of use. */
static void network_init(Network *network, Arena *arena, Array weights, int blocks) {
    const int units = network->units, width = network->width, size = units * width;
    const float *w = dense_init(&network->input, arena, weights.values, network->inputs, units, width);
    TAKE(arena, network->grus, network->layers);
    for (Gru *gru = network->grus; gru < network->grus + network->layers; gru++) {
        w = dense_init(&gru->from_input, arena, w, units, 3 * units, width);
        w = dense_init(&gru->from_hidden, arena, w, units, 3 * units, width);
    }
    dense_init(&network->output, arena, w, units, network->outputs, width);
    TAKE(arena, network->hidden, blocks * network->layers * size);
    TAKE(arena, network->signal, size);
    TAKE(arena, network->input_gates, 3 * size);
    TAKE(arena, network->hidden_gates, 3 * size);
}

static void network_forget(Network *network, int blocks) {
    memset(network->hidden, 0, sizeof(float) * blocks * network->layers * network->units * network->width);
}

static void network_step(Network *network, int block, const float *features, float *output) {
    const int size = network->units * network->width;
    float *signal = network->signal, *x = network->input_gates, *h = network->hidden_gates;
    dense_apply(&network->input, features, signal);
    SIMD for (int i = 0; i < size; i++) signal[i] = maximum(signal[i], 0.01f * signal[i]);
    for (int layer = 0; layer < network->layers; layer++) {
        float *state = network->hidden + (size_t)(block * network->layers + layer) * size;
        dense_apply(&network->grus[layer].from_input, signal, x);
        dense_apply(&network->grus[layer].from_hidden, state, h);
        SIMD for (int i = 0; i < 2 * size; i++) x[i] = 0.5f + 0.5f * fast_tanh(0.5f * (x[i] + h[i])); /* a sigmoid */
        const float *reset = x, *update = x + size;
        SIMD for (int i = 0; i < size; i++) {
            const float candidate = fast_tanh(x[2 * size + i] + reset[i] * h[2 * size + i]);
            state[i] = candidate + update[i] * (state[i] - candidate);
        }
        signal = state;
    }
    dense_apply(&network->output, signal, output);
}
