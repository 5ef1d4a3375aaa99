/* A recurrent network's state, and its step: on strips of bins, or on one vector. */
#pragma once

#include "dense.h"
#include "fixed.h"

#define LEAK 0.01f

typedef struct {
    const NetworkWeights *weights;
    int strips, size; /* `size` floats hold one signal: [unit][lane], or for one vector [unit] */
    float *hidden;    /* [layer][strip] */
    float *signal, *input_gates, *hidden_gates;
    Preload preload; /* what is needed after it */
    int32_t *words;  /* for one vector: a layer's input in 16 bits */
} Network;

void network_init(Network *network, Arena *arena, const NetworkWeights *weights, int strips, size_t *borrowed);
void network_forget(Network *network);
/* For the first `strips`, or 1 for one vector. The rows of `features` and `output` are `step` floats apart. */
void network_step(Network *network, int strips, const float *features, float *output, size_t step);
