/* Clock drift, read off the adaptive filter: whatever is left uncorrected makes its phase turn steadily.
 *
 * The first loudspeaker's drift is taken out by sliding the reference. A second one may have a clock of its own, as a
 * neighbour's laptop has. What it drifts against the first is taken out by turning its taps.
 */
#pragma once

#include "../filter/filter.h"
#include "coherence.h"

typedef struct {
    double drift; /* how many samples an echo's delay grows in a sample */
    double mean, mean_square;
} DriftLoop;

typedef struct {
    DriftLoop first, second;
    int second_tap;     /* where the second loudspeaker's taps begin, or 0 */
    bool is_continuous; /* whether the next taps may be compared with the last */
    ShortComplex *earlier_taps;
    Complex *turn;
    Vec *reliability;
} Drift;

void drift_init(Drift *drift, Arena *arena, const Filter *filter, const Coherence *coherence);
void drift_observe(Drift *drift, const Filter *filter, const Coherence *coherence, int elapsed_samples);
