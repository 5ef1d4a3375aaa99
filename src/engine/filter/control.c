#include "control.h"

/* The paper's Kalman baseline. Little of a signal's power is above 8 kHz, so the regulariser is smaller. */
static const UnechoModelConfig HIGH_BAND = {.control = UNECHO_KALMAN,
                                            .regularisation = 1e-4f,
                                            .error_smoothing = 0.5f,
                                            .transition = 0.99f,
                                            .initial_variance = 1,
                                            .process_noise_floor = 1e-3f};

void control_init(Control *control, Arena *arena, Filter *filter, const UnechoModel *model) {
    const int kind = model->config.control;
    if (is_network_kalman(&model->config)) network_kalman_init(&control->kalman, arena, filter, model);
    else if (kind == UNECHO_NETWORK_NLMS) network_nlms_init(&control->nlms, arena, filter, &model->control);
    else baseline_init(&control->baseline, arena, filter, &model->config, 0);
    if (kind == UNECHO_NETWORK_KALMAN && filter->full_vecs < filter->vecs)
        baseline_init(&control->baseline, arena, filter, &HIGH_BAND, filter->full_vecs);
    control_restart(control, filter, 1);
}

void control_restart(Control *control, Filter *filter, float uncertainty) {
    control->frames_to_inference = 0;
    if (is_network_kalman(filter->config)) network_kalman_restart(&control->kalman, filter, uncertainty);
    if (filter->config->control == UNECHO_NETWORK_NLMS) network_forget(&control->nlms.network);
    if (control->baseline.config) baseline_restart(&control->baseline, filter, uncertainty);
}

bool control_expect_arrival(Control *control, Filter *filter, int frames, float share) {
    const int taps = filter->taps;
    late_kalman_expect(&control->kalman.late, filter, frames, share);
    return filter->taps > taps;
}

void control_update(Control *control, Filter *filter) {
    const UnechoModelConfig *config = filter->config;
    const bool infer = control->frames_to_inference == 0;
    control->frames_to_inference = (infer ? config->every_frames : control->frames_to_inference) - 1;
    const int vecs = is_network_kalman(config) ? control->kalman.vecs : filter->vecs;
    const int inferred_vecs = infer ? vecs : SMALLER(config->full_rate_bins / WIDTH, vecs);
    if (is_network_kalman(config)) network_kalman_update(&control->kalman, filter, inferred_vecs, infer);
    if (config->control == UNECHO_NETWORK_NLMS) network_nlms_update(&control->nlms, filter, inferred_vecs);
    if (control->baseline.config) baseline_update(&control->baseline, filter);
}
