/* The suppressor's band network over pieces of scenes, forward and back. Frames come first, then scenes. */
#pragma once

#include "network_tape.h"

typedef struct {
    Arena arena;
    int frames, scenes, inputs, units, layers, outputs;
    NetworkTape network;
} BandTape;

/* The caller sets the sizes first. */
static void band_tape_init(BandTape *t) {
    network_tape_init(&t->network, &t->arena, t->inputs, t->units, t->layers, t->outputs, t->frames, t->scenes);
}

static View band_inputs_in(const BandTape *t, const float *inputs, int frame) {
    return (View){inputs + (size_t)frame * t->scenes * t->inputs, t->inputs, 1};
}

/* Outputs are padded to whole strips. `states`, [scene][layer][unit], go from before the first frame to after the last.
 */
static void band_tape_forward(BandTape *t, const float *inputs, const float *weights, float *outputs, float *states) {
    NetworkTape *net = &t->network;
    const int width = padded(t->units);
    for (int n = 0; n < net->layer_count; n++) layer_load(net->layers + n, weights);
    for (int n = 0; n < t->scenes * t->layers; n++)
        COPY(net->first_states + n % t->layers * net->plane + n / t->layers * width, states + n * t->units, t->units);
    for (int frame = 0; frame < t->frames; frame++)
        network_tape_forward(net, frame, band_inputs_in(t, inputs, frame), NULL,
                             outputs + (size_t)frame * t->scenes * padded(t->outputs));
    for (int n = 0; n < t->scenes * t->layers; n++)
        COPY(states + n * t->units, state_before(net, t->frames, n % t->layers) + n / t->layers * width, t->units);
}

static void band_tape_backward(BandTape *t, const float *inputs, const float *d_outputs, float *d_weights) {
    NetworkTape *net = &t->network;
    network_tape_start_back(net);
    for (int frame = t->frames - 1; frame >= 0; frame--)
        network_tape_backward(net, frame, band_inputs_in(t, inputs, frame),
                              d_outputs + (size_t)frame * t->scenes * padded(t->outputs), NULL);
    for (int n = 0; n < net->layer_count; n++) layer_take_gradient(net->layers + n, d_weights);
}
