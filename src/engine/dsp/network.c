#include "network.h"

#include "../base/prefetch.h"

void network_init(Network *network, Arena *arena, const NetworkWeights *weights, int strips) {
    const int size = weights->units * (weights->input.weights ? LANES : 1);
    *network = (Network){.weights = weights, .strips = strips, .size = size};
    TAKE(arena, network->hidden, strips * weights->layers * padded(size));
    TAKE(arena, network->signal, padded(size));
    TAKE(arena, network->input_gates, 3 * padded(size));
    TAKE(arena, network->hidden_gates, 3 * padded(size));
    if (!weights->input.weights) TAKE(arena, network->words, padded(LARGER(weights->input.inputs, size)));
}

void network_forget(Network *network) {
    CLEAR(network->hidden, network->strips * network->weights->layers * padded(network->size));
}

static void apply(Network *network, const Dense *layer, const float *x, size_t x_step, float *y, size_t y_step) {
    if (!layer->weights) fixed_dense_vector(layer, x, y, network->words);
    else dense_strip(layer, x, x_step, y, y_step);
}

void network_step(Network *network, int strip, const float *features, float *output, size_t step) {
    const NetworkWeights *weights = network->weights;
    const int size = network->size;
    float *signal = network->signal, *x = network->input_gates, *h = network->hidden_gates;
    PREFETCH(network->hidden + (size_t)strip * weights->layers * padded(size), weights->layers * size);
    apply(network, &weights->input, features, step, signal, LANES);
    for (int i = 0; i < size; i += WIDTH)
        vec_store(signal + i, vec_max(vec_load(signal + i), LEAK * vec_load(signal + i)));
    for (int layer = 0; layer < weights->layers; layer++) {
        float *state = network->hidden + (size_t)(strip * weights->layers + layer) * padded(size);
        apply(network, &weights->from_input[layer], signal, LANES, x, LANES);
        apply(network, &weights->from_hidden[layer], state, LANES, h, LANES);
        /* Three short loops, of which the processor overlaps more turns than of one long one. */
        for (int i = 0; i < size; i += WIDTH)
            vec_store(x + 2 * size + i, vec_load(x + 2 * size + i) +
                                            vec_gate(vec_load(x + i) + vec_load(h + i)) * vec_load(h + 2 * size + i));
        for (int i = 0; i < size; i += WIDTH)
            vec_store(h + i, vec_gate(vec_load(x + size + i) + vec_load(h + size + i)));
        for (int i = 0; i < size; i += WIDTH) {
            const Vec candidate = vec_tanh(vec_load(x + 2 * size + i));
            vec_store(state + i, candidate + vec_load(h + i) * (vec_load(state + i) - candidate));
        }
        signal = state;
    }
    apply(network, &weights->output, signal, LANES, output, step);
}
