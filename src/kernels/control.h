/* The choice among the adaptation controls. */
#pragma once

#include "baselines.h"
#include "network_kalman.h"
#include "network_nlms.h"

typedef struct {
    int frames_to_inference;
    Baseline baseline;
    NetworkNlms nlms;
    NetworkKalman kalman;
} Control;

/* Forgets how the filter came about, and trusts its taps as far as `uncertainty` (0 to 1) allows. */
static void control_restart(Control *control, const Filter *filter, float uncertainty) {
    const Settings *settings = filter->settings;
    control->frames_to_inference = 0;
    if (settings->control == NETWORK_KALMAN) network_kalman_restart(&control->kalman, filter, uncertainty);
    else if (settings->control == NETWORK_NLMS)
        network_forget(&control->nlms.network, settings->broadband ? 1 : filter->blocks);
    else baseline_restart(&control->baseline, filter, uncertainty);
}

static void control_init(Control *control, Arena *arena, const Filter *filter) {
    if (filter->settings->control == NETWORK_KALMAN) network_kalman_init(&control->kalman, arena, filter);
    else if (filter->settings->control == NETWORK_NLMS) network_nlms_init(&control->nlms, arena, filter);
    else baseline_init(&control->baseline, arena, filter);
    control_restart(control, filter, 1);
}

static void control_update(Control *control, Filter *filter) {
    const bool infer = control->frames_to_inference == 0;
    control->frames_to_inference = (infer ? filter->settings->every_frames : control->frames_to_inference) - 1;
    const int inferred_blocks = infer ? filter->blocks : filter->settings->full_rate_bins / LANES;
    switch (filter->settings->control) {
    case EA_NLMS: ea_nlms_update(&control->baseline, filter); break;
    case STALL_NLMS: stall_nlms_update(&control->baseline, filter); break;
    case KALMAN: kalman_update(&control->baseline, filter); break;
    case NETWORK_NLMS: network_nlms_update(&control->nlms, filter, inferred_blocks); break;
    default: network_kalman_update(&control->kalman, filter, inferred_blocks);
    }
}
