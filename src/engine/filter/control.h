/* The choice among the adaptation controls. */
#pragma once

#include "baselines.h"
#include "network_kalman.h"
#include "network_nlms.h"

typedef struct {
    int frames_to_inference;
    Baseline baseline; /* the control itself, or that of the bins above a network's */
    NetworkNlms nlms;
    NetworkKalman kalman;
} Control;

void control_init(Control *control, Arena *arena, Filter *filter, const UnechoModel *model);
/* Forgets how the filter came about, and trusts its taps as far as `uncertainty` (0 to 1) allows. */
void control_restart(Control *control, Filter *filter, float uncertainty);
/* Only for a long filter: an arrival `frames` into it, with that share of the mic's power, is still to be learned.
 * Returns whether the filter has grown for it. */
bool control_expect_arrival(Control *control, Filter *filter, int frames, float share);
void control_update(Control *control, Filter *filter);
