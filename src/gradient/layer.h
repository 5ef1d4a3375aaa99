/* A dense layer on many rows at once, with its gradients. Rows that it writes are padded to whole blocks of LANES. */
#pragma once

#include "dsp/dense.h"

static inline View rows_of(const float *values, int width) { return (View){values, padded(width), 1}; }

typedef struct {
    int inputs, outputs;
    size_t weights_at, bias_at; /* in the network's flat weights, as [output][input] and [output] */
    float *by_input, *gradient; /* [block of outputs][input][lane] */
    float *by_output;           /* [block of inputs][output][lane] */
    float *bias, *bias_gradient;
} Layer;

static void layer_init(Layer *layer, Arena *arena, int inputs, int outputs, size_t weights_at, size_t bias_at) {
    *layer = (Layer){.inputs = inputs, .outputs = outputs, .weights_at = weights_at, .bias_at = bias_at};
    TAKE(arena, layer->by_input, inputs * padded(outputs));
    TAKE(arena, layer->gradient, inputs * padded(outputs));
    TAKE(arena, layer->by_output, outputs * padded(inputs));
    TAKE(arena, layer->bias, padded(outputs));
    TAKE(arena, layer->bias_gradient, padded(outputs));
}

static inline size_t blocked(int row, int rows, int column) {
    return ((size_t)(column / LANES) * rows + row) * LANES + column % LANES;
}

static void layer_load(Layer *layer, const float *weights) {
    const int inputs = layer->inputs, outputs = layer->outputs;
    const float *w = weights + layer->weights_at;
    for (int output = 0; output < outputs; output++, w += inputs) {
        float *by_input = layer->by_input + blocked(0, inputs, output);
        for (int input = 0; input < inputs; input++) by_input[input * LANES] = w[input];
        for (int first = 0; first < inputs; first += LANES)
            COPY(layer->by_output + blocked(output, outputs, first), w + first, SMALLER(LANES, inputs - first));
    }
    memcpy(layer->bias, weights + layer->bias_at, outputs * sizeof(float));
}

/* Moves what `layer_learn` has summed into the flat `gradient`, and starts again from zero. */
static void layer_take_gradient(Layer *layer, float *gradient) {
    const int inputs = layer->inputs, outputs = layer->outputs;
    float *w = gradient + layer->weights_at;
    for (int output = 0; output < outputs; output++)
        for (int input = 0; input < inputs; input++) *w++ = layer->gradient[blocked(input, inputs, output)];
    memcpy(gradient + layer->bias_at, layer->bias_gradient, outputs * sizeof(float));
    memset(layer->gradient, 0, sizeof(float) * inputs * padded(outputs));
    memset(layer->bias_gradient, 0, sizeof(float) * padded(outputs));
}

/* y = W x + b, or y += the same. */
static void layer_apply(const Layer *layer, View x, float *y, int rows, bool add) {
    for (int first = 0; first < layer->outputs; first += LANES) {
        const float *weights = layer->by_input + (size_t)first * layer->inputs;
        multiply_strip(&(Product){x, rows, layer->inputs, weights, LANES, y + first, padded(layer->outputs), NULL,
                                  layer->bias + first, add});
    }
}

/* dx = W' dy, or dx += the same. */
static void layer_pass_back(const Layer *layer, const float *dy, float *dx, int rows, bool add) {
    const View a = rows_of(dy, layer->outputs);
    for (int first = 0; first < layer->inputs; first += LANES) {
        const float *weights = layer->by_output + (size_t)first * layer->outputs;
        multiply_strip(
            &(Product){a, rows, layer->outputs, weights, LANES, dx + first, padded(layer->inputs), NULL, NULL, add});
    }
}

/* dW += dy x' and db += dy, summed over the rows. */
static void layer_learn(Layer *layer, View x, const float *dy, int rows) {
    const View transposed = {x.values, x.column_step, x.row_step};
    const size_t width = padded(layer->outputs);
    for (int first = 0; first < layer->outputs; first += LANES) {
        float *gradient = layer->gradient + (size_t)first * layer->inputs;
        multiply_strip(
            &(Product){transposed, layer->inputs, rows, dy + first, width, gradient, LANES, NULL, NULL, true});
        for (int i = first; i < first + LANES; i += WIDTH) {
            Vec sum = vec_load(layer->bias_gradient + i);
            for (int row = 0; row < rows; row++) sum += vec_load(dy + row * width + i);
            vec_store(layer->bias_gradient + i, sum);
        }
    }
}
