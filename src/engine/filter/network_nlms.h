/* The paper's control: a broadband, narrowband or hybrid network gives two masks for an NLMS step. */
#pragma once

#include "../dsp/network.h"
#include "filter.h"

#define MAGNITUDE_FLOOR_SQUARED 1e-24f
#define LOG10_E 0.434294482f

typedef struct {
    Network network;
    Vec *features;          /* [feature][vec]: a bin's own, then the all-bin means */
    Vec *logits;            /* [2][vec], before the sigmoids */
    Vec *ref_power, *share; /* [vec]; `share` is a bin's weight in the means */
    float *broadband_input, *broadband_output;
} NetworkNlms;

void network_nlms_init(NetworkNlms *control, Arena *arena, const Filter *filter, const NetworkWeights *weights);
/* The network runs on the first `inferred_vecs`; the others keep their masks. */
void network_nlms_update(NetworkNlms *control, Filter *filter, int inferred_vecs);
