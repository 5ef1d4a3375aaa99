/* The network of dsp/network.h on many rows, keeping every frame's activations so that gradients can flow back through
 * time. A name with `d_` is the loss's gradient with respect to the rest of the name. */
#pragma once

#include "dsp/network.h"
#include "layer.h"

enum { RESET, UPDATE, CANDIDATE, GATES };
enum { HIDDEN_CANDIDATE = GATES, STATE, GRU_PLANES }; /* a GRU's activations: its gates, then these */

/* Loops over bins, of which there may be any number, are left to the compiler's vectoriser. */
#ifdef _MSC_VER
#define SIMD __pragma(loop(ivdep))
#define SIMD_SUM(name) SIMD
#else
#define PRAGMA(text) _Pragma(#text)
#define SIMD PRAGMA(omp simd)
#define SIMD_SUM(name) PRAGMA(omp simd reduction(+ : name))
#endif

typedef struct {
    int rows, units, depth;
    size_t plane; /* floats from one [row][unit] to the next */
    int layer_count;
    Layer *layers;                     /* input, then each GRU's gates from its input and from its state, then output */
    float *activations, *first_states; /* [level]: zero unless the caller sets them */
    float *d_signals;                  /* [the input layer's output, then each GRU's state] */
    float *d_gates;                    /* [gate, then HIDDEN_CANDIDATE] */
} NetworkActivations;

static void network_activations_init(NetworkActivations *net, Arena *arena, int inputs, int units, int depth,
                                     int outputs, int frames, int rows) {
    *net = (NetworkActivations){.rows = rows, .units = units, .depth = depth, .layer_count = 2 + 2 * GATES * depth};
    net->plane = ((size_t)rows * padded(units) / LANES | 1) * LANES; /* odd, so that planes use other cache sets */
    Layer *layer = TAKE(arena, net->layers, net->layer_count);
    size_t at = (size_t)inputs * units, square = (size_t)units * units;
    layer_init(layer++, arena, inputs, units, 0, at);
    for (at += units; layer < net->layers + net->layer_count - 1; at += GATES * (square + units))
        for (int gate = 0; gate < GATES; gate++)
            layer_init(layer++, arena, units, units, at + gate * square, at + GATES * square + gate * units);
    layer_init(layer, arena, units, outputs, at, at + (size_t)units * outputs);
    TAKE(arena, net->activations, net->plane * frames * (1 + GRU_PLANES * depth));
    TAKE(arena, net->first_states, net->plane * depth);
    TAKE(arena, net->d_signals, net->plane * (1 + depth));
    TAKE(arena, net->d_gates, net->plane * (GATES + 1));
}

/* What enters GRU `level` in a frame; that GRU's own planes follow it. Level `depth` is the last GRU's state. */
static inline float *signal_at(const NetworkActivations *net, int frame, int level) {
    return net->activations + net->plane * ((size_t)frame * (1 + GRU_PLANES * net->depth) + GRU_PLANES * level);
}

static inline const float *state_before(const NetworkActivations *net, int frame, int level) {
    return frame ? signal_at(net, frame - 1, level + 1) : net->first_states + level * net->plane;
}

/* Rows marked in `held`, if it is given, keep their state: their update gates are 1, which also stops their gradient.
 */
static void network_forward(NetworkActivations *net, int frame, View features, const bool *held, float *output) {
    const int rows = net->rows, units = net->units, width = padded(units), size = rows * width;
    float *signal = signal_at(net, frame, 0);
    layer_apply(net->layers, features, signal, rows, false);
    SIMD for (int i = 0; i < size; i++) signal[i] = maximum(signal[i], LEAK * signal[i]);
    for (int level = 0; level < net->depth; level++) {
        const Layer *from_input = net->layers + 1 + 2 * GATES * level, *from_state = from_input + GATES;
        const float *previous = state_before(net, frame, level);
        float *reset = signal + net->plane, *update = reset + net->plane, *candidate = update + net->plane;
        float *hidden = candidate + net->plane, *state = hidden + net->plane;
        for (int gate = 0; gate < GATES; gate++) {
            float *sum = reset + gate * net->plane;
            layer_apply(from_input + gate, rows_of(signal, units), sum, rows, false);
            layer_apply(from_state + gate, rows_of(previous, units), gate == CANDIDATE ? hidden : sum, rows,
                        gate != CANDIDATE);
            if (gate != CANDIDATE)
                for (int i = 0; i < size; i += WIDTH) vec_store(sum + i, vec_gate(vec_load(sum + i)));
        }
        for (int row = 0; held && row < rows; row++)
            if (held[row]) SIMD for (int i = row * width; i < (row + 1) * width; i++) update[i] = 1;
        for (int i = 0; i < size; i += WIDTH) {
            const Vec value = vec_tanh(vec_load(candidate + i) + vec_load(reset + i) * vec_load(hidden + i));
            vec_store(candidate + i, value);
            vec_store(state + i, value + vec_load(update + i) * (vec_load(previous + i) - value));
        }
        signal = state;
    }
    layer_apply(net->layers + net->layer_count - 1, rows_of(signal, units), output, rows, false);
}

static void network_start_back(NetworkActivations *net) {
    memset(net->d_signals, 0, sizeof(float) * net->plane * (1 + net->depth));
}

static void gru_backward(NetworkActivations *net, int frame, int level) {
    const int rows = net->rows, units = net->units, size = rows * padded(units);
    const size_t plane = net->plane;
    const float *signal = signal_at(net, frame, level), *previous = state_before(net, frame, level);
    const float *reset = signal + plane, *update = reset + plane, *candidate = update + plane;
    const float *hidden = candidate + plane;
    float *d_signal = net->d_signals + level * plane, *d_state = d_signal + plane;
    float *d_reset = net->d_gates, *d_update = d_reset + plane, *d_candidate = d_update + plane;
    float *d_hidden = d_candidate + plane;
    SIMD for (int i = 0; i < size; i++) {
        const float taken = d_state[i] * (1 - update[i]), inside = taken * (1 - candidate[i] * candidate[i]);
        d_update[i] = taken * update[i] * (previous[i] - candidate[i]);
        d_candidate[i] = inside;
        d_hidden[i] = inside * reset[i];
        d_reset[i] = inside * reset[i] * (1 - reset[i]) * hidden[i];
        d_state[i] *= update[i];
    }
    Layer *from_input = net->layers + 1 + 2 * GATES * level, *from_state = from_input + GATES;
    for (int gate = 0; gate < GATES; gate++) {
        const float *d_sum = net->d_gates + gate * plane, *d_from_state = gate == CANDIDATE ? d_hidden : d_sum;
        layer_pass_back(from_input + gate, d_sum, d_signal, rows, level || gate);
        layer_learn(from_input + gate, rows_of(signal, units), d_sum, rows);
        layer_pass_back(from_state + gate, d_from_state, d_state, rows, true);
        layer_learn(from_state + gate, rows_of(previous, units), d_from_state, rows);
    }
}

/* Frames come last to first. `d_features` may be NULL. */
static void network_backward(NetworkActivations *net, int frame, View features, const float *d_output,
                             float *d_features) {
    const int rows = net->rows, size = rows * padded(net->units);
    Layer *output = net->layers + net->layer_count - 1;
    layer_pass_back(output, d_output, net->d_signals + net->depth * net->plane, rows, true);
    layer_learn(output, rows_of(signal_at(net, frame, net->depth), net->units), d_output, rows);
    for (int level = net->depth - 1; level >= 0; level--) gru_backward(net, frame, level);
    const float *signal = signal_at(net, frame, 0);
    float *d_signal = net->d_signals;
    SIMD for (int i = 0; i < size; i++) d_signal[i] *= signal[i] > 0 ? 1 : LEAK;
    layer_learn(net->layers, features, d_signal, rows);
    if (d_features) layer_pass_back(net->layers, d_signal, d_features, rows, false);
}
