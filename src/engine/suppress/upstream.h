/* The state of the stages before the suppressor, in this frame. */
#pragma once

#include "../align/aligner.h"
#include "../dsp/stft.h"

typedef struct {
    const Filter *filter;
    const Aligner *aligner;
    float mic_power;
    const Complex *ref; /* [channel][vec], as it came: not aligned */
    float ref_power;    /* of that reference, like its level */
    const Level *ref_level;
    const Ring *ref_rings;
    int64_t ref_end;
    Stft *stft;
} Upstream;
