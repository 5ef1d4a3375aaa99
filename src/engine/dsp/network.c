#include "network.h"

#include "../base/prefetch.h"

#define TOGETHER SMALLER(MOST_STRIPS, 2) /* strips */

void network_init(Network *network, Arena *arena, const NetworkWeights *weights, int strips, size_t *borrowed) {
    const int size = weights->units * (weights->input.weights ? LANES : 1);
    const int together = SMALLER(TOGETHER, strips);
    *network = (Network){.weights = weights, .strips = strips, .size = size};
    TAKE(arena, network->hidden, strips * weights->layers * padded(size));
    BORROW(arena, borrowed, network->signal, together * padded(size));
    BORROW(arena, borrowed, network->input_gates, together * 3 * padded(size));
    BORROW(arena, borrowed, network->hidden_gates, together * 3 * padded(size));
    if (!weights->input.weights) BORROW(arena, borrowed, network->words, padded(LARGER(weights->input.inputs, size)));
}

void network_forget(Network *network) {
    CLEAR(network->hidden, network->strips * network->weights->layers * padded(network->size));
}

static void apply(Network *network, const Dense *layer, const float *x, size_t x_step, float *y, size_t y_step,
                  Strips strips) {
    strips.preload = &network->preload;
    if (!layer->weights) fixed_dense_vector(layer, x, y, network->words);
    else dense_strips(layer, x, x_step, y, y_step, strips);
}

/* Three short loops, of which the processor overlaps more turns than of one long one. */
static void update_state(float *state, float *x, float *h, int size) {
    for (int i = 3 * size; i < 2 * size + padded(size); i++)
        x[i] = h[i] = 0; /* so that the state's padding is finite */
    for (int i = 0; i < size; i += WIDTH)
        vec_store(x + 2 * size + i, vec_load(x + 2 * size + i) +
                                        vec_gate(vec_load(x + i) + vec_load(h + i)) * vec_load(h + 2 * size + i));
    for (int i = 0; i < size; i += WIDTH) vec_store(h + i, vec_gate(vec_load(x + size + i) + vec_load(h + size + i)));
    for (int i = 0; i < size; i += WIDTH) {
        const Vec candidate = vec_tanh(vec_load(x + 2 * size + i));
        vec_store(state + i, candidate + vec_load(h + i) * (vec_load(state + i) - candidate));
    }
}

static void step_together(Network *network, int first, int count, const float *features, float *output, size_t step) {
    const NetworkWeights *weights = network->weights;
    const int size = network->size;
    const size_t span = padded(size);
    float *signal = network->signal, *x = network->input_gates, *h = network->hidden_gates;
    apply(network, &weights->input, features, step, signal, LANES, (Strips){count, LANES, span});
    for (size_t i = 0; i < count * span; i += WIDTH)
        vec_store(signal + i, vec_max(vec_load(signal + i), LEAK * vec_load(signal + i)));
    for (int layer = 0; layer < weights->layers; layer++) {
        float *state = network->hidden + (layer * network->strips + first) * span;
        PREFETCH(state, count * span);
        apply(network, &weights->from_input[layer], signal, LANES, x, LANES, (Strips){count, span, 3 * span});
        apply(network, &weights->from_hidden[layer], state, LANES, h, LANES, (Strips){count, span, 3 * span});
        for (int n = 0; n < count; n++) update_state(state + n * span, x + 3 * n * span, h + 3 * n * span, size);
        signal = state;
    }
    apply(network, &weights->output, signal, LANES, output, step, (Strips){count, span, LANES});
}

void network_step(Network *network, int strips, const float *features, float *output, size_t step) {
    for (int first = 0; first < strips; first += TOGETHER)
        step_together(network, first, SMALLER(TOGETHER, strips - first), features + first * LANES,
                      output + first * LANES, step);
}
