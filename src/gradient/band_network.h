/* The suppressor's band network over pieces of scenes, forward and back. Frames come first, then scenes. */
#pragma once

#include "network_activations.h"

typedef struct {
    Arena arena;
    int frames, scenes, inputs, units, layers, outputs;
    NetworkActivations network;
} BandActivations;

/* The caller sets the sizes first. */
static void band_activations_init(BandActivations *saved) {
    network_activations_init(&saved->network, &saved->arena, saved->inputs, saved->units, saved->layers, saved->outputs,
                             saved->frames, saved->scenes);
}

static View band_inputs_in(const BandActivations *saved, const float *inputs, int frame) {
    return (View){inputs + (size_t)frame * saved->scenes * saved->inputs, saved->inputs, 1};
}

/* Outputs are padded to whole strips. `states`, [scene][layer][unit], go from before the first frame to after the last.
 */
static void band_forward(BandActivations *saved, const float *inputs, const float *weights, float *outputs,
                         float *states) {
    NetworkActivations *net = &saved->network;
    const int width = padded(saved->units);
    for (int n = 0; n < net->layer_count; n++) layer_load(net->layers + n, weights);
    for (int n = 0; n < saved->scenes * saved->layers; n++)
        COPY(net->first_states + n % saved->layers * net->plane + n / saved->layers * width, states + n * saved->units,
             saved->units);
    for (int frame = 0; frame < saved->frames; frame++)
        network_forward(net, frame, band_inputs_in(saved, inputs, frame), NULL,
                        outputs + (size_t)frame * saved->scenes * padded(saved->outputs));
    for (int n = 0; n < saved->scenes * saved->layers; n++)
        COPY(states + n * saved->units, state_before(net, saved->frames, n % saved->layers) + n / saved->layers * width,
             saved->units);
}

static void band_backward(BandActivations *saved, const float *inputs, const float *d_outputs, float *d_weights) {
    NetworkActivations *net = &saved->network;
    network_start_back(net);
    for (int frame = saved->frames - 1; frame >= 0; frame--)
        network_backward(net, frame, band_inputs_in(saved, inputs, frame),
                         d_outputs + (size_t)frame * saved->scenes * padded(saved->outputs), NULL);
    for (int n = 0; n < net->layer_count; n++) layer_take_gradient(net->layers + n, d_weights);
}
