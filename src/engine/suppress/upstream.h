/* The state of the stages before the suppressor, in this frame. */
#pragma once

#include "../array/beamformer.h"
#include "../timeline/listener.h"

typedef struct {
    const Filter *filter;
    const Listener *listener;
    const Map *map;
    float mic_power;
    const Complex *ref; /* [channel][vec], as it came: not aligned */
    float ref_power;    /* of that reference, like its level */
    const Level *ref_level;
    Stft *stft;
    Beamformer *beamformer; /* NULL for a mic on its own */
} Upstream;
