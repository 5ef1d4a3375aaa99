/* A dense layer with leaky ReLU, stacked GRUs and a dense output: on a block of bins at once, or on one vector. */
#pragma once

#include "arena.h"
#include "settings.h"

typedef struct {
    int inputs, units, layers, outputs;
    int width;            /* LANES or 1: signals are [feature][width] */
    const float *weights; /* in the order of use, each matrix followed by its bias */
    float *hidden;        /* [block][layer][unit][width] */
    float *signal, *from_input, *from_hidden;
} Network;

static size_t network_weight_count(size_t inputs, size_t units, size_t layers, size_t outputs) {
    return (inputs + 1) * units + layers * 6 * (units + 1) * units + (units + 1) * outputs;
}

/* The caller sets the sizes first. */
static void network_init(Network *network, Arena *arena, Array weights, int blocks) {
    const int size = network->units * network->width;
    network->weights = arena_copy(arena, weights.values, weights.count);
    TAKE(arena, network->hidden, blocks * network->layers * size);
    TAKE(arena, network->signal, size);
    TAKE(arena, network->from_input, 3 * size);
    TAKE(arena, network->from_hidden, 3 * size);
}

static void network_forget(Network *network, int blocks) {
    memset(network->hidden, 0, sizeof(float) * blocks * network->layers * network->units * network->width);
}

/* Six rows of LANES sums fill the registers of AVX2. */
#define TILE_ROWS 6

static inline void dense_tile(const float *w, const float *bias, const float *x, float *y, int inputs, const int rows) {
    Lanes sum[TILE_ROWS];
    for (int row = 0; row < rows; row++)
        EACH_LANE(i) sum[row][i] = bias[row];
    for (int k = 0; k < inputs; k++, x += LANES)
        for (int row = 0; row < rows; row++) {
            const float weight = w[(size_t)row * inputs + k];
            EACH_LANE(i) sum[row][i] += weight * x[i];
        }
    for (int row = 0; row < rows; row++)
        EACH_LANE(i) y[row * LANES + i] = sum[row][i];
}

static void dense_lanes(const float *w, const float *bias, const float *x, float *y, int inputs, int outputs) {
    int row = 0;
    for (; row + TILE_ROWS <= outputs; row += TILE_ROWS)
        dense_tile(w + (size_t)row * inputs, bias + row, x, y + row * LANES, inputs, TILE_ROWS);
    for (; row + 4 <= outputs; row += 4)
        dense_tile(w + (size_t)row * inputs, bias + row, x, y + row * LANES, inputs, 4);
    for (; row < outputs; row++) dense_tile(w + (size_t)row * inputs, bias + row, x, y + row * LANES, inputs, 1);
}

/* Here the matrix is stored [input][output], so that it streams from memory once and in order. */
static void dense_vector(const float *w, const float *bias, const float *x, float *y, int inputs, int outputs) {
    memcpy(y, bias, outputs * sizeof(float));
    int k = 0;
    for (; k + 4 <= inputs; k += 4, w += 4 * outputs) {
        const float *w1 = w + outputs, *w2 = w1 + outputs, *w3 = w2 + outputs;
        const float x0 = x[k], x1 = x[k + 1], x2 = x[k + 2], x3 = x[k + 3];
        SIMD for (int row = 0; row < outputs; row++) y[row] += w[row] * x0 + w1[row] * x1 + w2[row] * x2 + w3[row] * x3;
    }
    for (; k < inputs; k++, w += outputs) SIMD for (int row = 0; row < outputs; row++) y[row] += w[row] * x[k];
}

/* y = W x + b. Returns the weights that follow. */
static const float *dense(const Network *network, const float *w, const float *x, float *y, int inputs, int outputs) {
    const float *bias = w + (size_t)inputs * outputs;
    (network->width == 1 ? dense_vector : dense_lanes)(w, bias, x, y, inputs, outputs);
    return bias + outputs;
}

static void network_step(Network *network, int block, const float *features, float *output) {
    const int units = network->units, size = units * network->width;
    float *signal = network->signal, *x = network->from_input, *h = network->from_hidden;
    const float *w = dense(network, network->weights, features, signal, network->inputs, units);
    SIMD for (int i = 0; i < size; i++) signal[i] = maximum(signal[i], 0.01f * signal[i]);
    for (int layer = 0; layer < network->layers; layer++) {
        float *state = network->hidden + (size_t)(block * network->layers + layer) * size;
        w = dense(network, w, signal, x, units, 3 * units);
        w = dense(network, w, state, h, units, 3 * units);
        SIMD for (int i = 0; i < 2 * size; i++) x[i] = sigmoid(x[i] + h[i]);
        const float *reset = x, *update = x + size;
        SIMD for (int i = 0; i < size; i++) {
            float candidate = 2 * sigmoid(2 * (x[2 * size + i] + reset[i] * h[2 * size + i])) - 1;
            state[i] = candidate + update[i] * (state[i] - candidate);
        }
        signal = state;
    }
    dense(network, w, signal, output, units, network->outputs);
}
