/* A dense layer on many rows at once, with its gradients. Rows that it writes are padded to whole blocks of LANES. */
#pragma once

#include "../arena.h"

/* Element (row, column) is at values[row * row_step + column * column_step]. */
typedef struct {
    const float *values;
    size_t row_step, column_step;
} View;

static inline int padded(int count) { return blocks_for(count) * LANES; }
static inline View rows_of(const float *values, int width) { return (View){values, padded(width), 1}; }

static const Lanes NO_BIAS;

/* One block of columns of c = a b + bias, or of c += the same. */
typedef struct {
    View a;
    int inner;
    const float *b, *bias;
    float *c;
    size_t b_step, c_step;
    bool add;
} Product;

static inline void multiply_tile(const Product *p, int first, const int rows) {
    const size_t row_step = p->a.row_step, column_step = p->a.column_step, b_step = p->b_step, c_step = p->c_step;
    const float *a = p->a.values + first * row_step, *b = p->b, *bias = p->bias;
    float *c = p->c + first * c_step;
    Lanes sum[6];
    for (int row = 0; row < rows; row++)
        EACH_LANE(i) sum[row][i] = bias[i];
    int left = p->inner;
    do {
        for (int row = 0; row < rows; row++) {
            const float factor = a[row * row_step];
            EACH_LANE(i) sum[row][i] += factor * b[i];
        }
        a += column_step, b += b_step;
    } while (--left);
    if (p->add)
        for (int row = 0; row < rows; row++)
            EACH_LANE(i) c[row * c_step + i] += sum[row][i];
    else
        for (int row = 0; row < rows; row++)
            EACH_LANE(i) c[row * c_step + i] = sum[row][i];
}

/* Six rows fill the registers of AVX2, and fewer than four leave its multipliers waiting. */
static void multiply(const Product *p, int rows) {
    int row = 0;
    for (; rows - row >= 6 && rows - row != 8; row += 6) multiply_tile(p, row, 6);
    for (; rows - row >= 4; row += 4) multiply_tile(p, row, 4);
    for (; row < rows; row++) multiply_tile(p, row, 1);
}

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
    for (int output = 0; output < outputs; output++)
        for (int input = 0; input < inputs; input++)
            layer->by_input[blocked(input, inputs, output)] = layer->by_output[blocked(output, outputs, input)] = *w++;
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
        const Product p = {x,     layer->inputs,          weights, layer->bias + first, y + first,
                           LANES, padded(layer->outputs), add};
        multiply(&p, rows);
    }
}

/* dx = W' dy, or dx += the same. */
static void layer_pass_back(const Layer *layer, const float *dy, float *dx, int rows, bool add) {
    const View a = rows_of(dy, layer->outputs);
    for (int first = 0; first < layer->inputs; first += LANES) {
        const float *weights = layer->by_output + (size_t)first * layer->outputs;
        const Product p = {a, layer->outputs, weights, NO_BIAS, dx + first, LANES, padded(layer->inputs), add};
        multiply(&p, rows);
    }
}

/* dW += dy x' and db += dy, summed over the rows. */
static void layer_learn(Layer *layer, View x, const float *dy, int rows) {
    const View transposed = {x.values, x.column_step, x.row_step};
    const size_t width = padded(layer->outputs);
    for (int first = 0; first < layer->outputs; first += LANES) {
        float *gradient = layer->gradient + (size_t)first * layer->inputs;
        const Product p = {transposed, rows, dy + first, NO_BIAS, gradient, width, LANES, true};
        multiply(&p, layer->inputs);
        Lanes sum = {0};
        for (int row = 0; row < rows; row++)
            EACH_LANE(i) sum[i] += dy[row * width + first + i];
        EACH_LANE(i) layer->bias_gradient[first + i] += sum[i];
    }
}
