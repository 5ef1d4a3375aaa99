/* Clock drift, read off the adaptive filter: whatever is left uncorrected makes its phase turn steadily. */
#pragma once

#include "../filter/filter.h"
#include "coherence.h"

typedef struct {
    double drift; /* how many samples the echo's delay grows in a sample */
    double mean, mean_square;
    bool is_continuous; /* whether the next taps may be compared with the last */
    Complex *earlier_taps, *turn;
    Vec *reliability;
} Drift;

void drift_init(Drift *drift, Arena *arena, const Filter *filter, const Coherence *coherence);
void drift_observe(Drift *drift, const Filter *filter, const Coherence *coherence, int elapsed_samples);
