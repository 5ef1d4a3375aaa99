#include "baselines.h"

#define TAP_POWER_SMOOTHING 0.9f
#define COHERENCE_SMOOTHING 0.9f /* 80 ms: a few independent frames, and shorter than a syllable */

static int own_taps(const Baseline *control, const Filter *filter) {
    return all_taps(filter) - first_tap(filter, control->first_vec);
}

void baseline_init(Baseline *control, Arena *arena, const Filter *filter, const UnechoModelConfig *config,
                   int first_vec) {
    *control = (Baseline){.config = config, .first_vec = first_vec};
    TAKE(arena, control->ref_power, filter->vecs);
    TAKE(arena, control->error_power, filter->vecs);
    TAKE(arena, control->mic_power, filter->vecs);
    TAKE(arena, control->variance, own_taps(control, filter));
    TAKE(arena, control->tap_power, own_taps(control, filter));
    if (config->control == UNECHO_STALL_NLMS) TAKE(arena, control->cross, own_taps(control, filter));
}

void baseline_restart(Baseline *control, const Filter *filter, float uncertainty) {
    const int taps = own_taps(control, filter);
    for (int n = 0; n < taps; n++) control->variance[n] = vec_of(uncertainty * control->config->initial_variance);
    CLEAR(control->tap_power, taps);
    if (control->cross) CLEAR(control->cross, taps);
    CLEAR(control->error_power, filter->vecs);
    CLEAR(control->mic_power, filter->vecs);
}

static Vec smooth_error_power(Baseline *control, const Filter *filter, int v) {
    return control->error_power[v] =
               vec_smoothed(control->error_power[v], power(filter->error[v]), control->config->error_smoothing);
}

/* mu = m / (psi_uu + psi_ee + delta) */
static void ea_nlms_update(Baseline *control, Filter *filter) {
    const Vec step_size = vec_of(control->config->step_size);
    for (int v = 0; v < filter->vecs; v++)
        nlms_update(filter, v, &control->ref_power[v], step_size, smooth_error_power(control, filter, v));
}

/* Double talk is when no tap of the reference is coherent with enough of the mic's power. */
static bool hears_double_talk(Baseline *control, const Filter *filter) {
    Vec explained = {0}, heard = {0};
    for (int v = 0; v < filter->vecs; v++) {
        const Complex y = filter->mic[v];
        Vec best = {0};
        for (int n = v * filter->taps; n < (v + 1) * filter->taps; n++) {
            const Complex u = filter->ref_taps[n];
            control->cross[n] = complex_smoothed(control->cross[n], times_conjugate(y, u), COHERENCE_SMOOTHING);
            control->tap_power[n] = vec_smoothed(control->tap_power[n], power(u), COHERENCE_SMOOTHING);
            best = vec_max(best, power(control->cross[n]) / (control->tap_power[n] + control->config->regularisation));
        }
        heard += control->mic_power[v] = vec_smoothed(control->mic_power[v], power(y), COHERENCE_SMOOTHING);
        explained += best;
    }
    return vec_sum(explained) <= control->config->double_talk_threshold * vec_sum(heard);
}

/* mu = m / (psi_uu + delta), and 0 in double talk */
static void stall_nlms_update(Baseline *control, Filter *filter) {
    const Vec step_size = vec_of(hears_double_talk(control, filter) ? 0 : control->config->step_size);
    for (int v = 0; v < filter->vecs; v++) nlms_update(filter, v, &control->ref_power[v], step_size, vec_of(0));
}

/* mu_l = Psi_l / (sum Psi_l |u_l|^2 + psi_zz + delta); Psi_l <- A^2 (1 - mu_l |u_l|^2) Psi_l + process noise */
static void kalman_update(Baseline *control, Filter *filter) {
    const UnechoModelConfig *config = control->config;
    const float retention = config->transition * config->transition, initial_variance = config->initial_variance;
    const float doubt = 1 - 1 / filter->rescale_refused; /* as far as the levels made h shrink, Psi starts again */
    const Vec noise_floor = vec_of(config->process_noise_floor);
    const int first = first_tap(filter, control->first_vec), taps = taps_at(filter, control->first_vec);
    Complex *h = filter->h + first;
    const Complex *u = filter->ref_taps + first;
    Vec *variance = control->variance, *tap_power = control->tap_power;
    for (int v = control->first_vec; v < filter->vecs; v++, h += taps, u += taps, variance += taps, tap_power += taps) {
        Vec predicted = {0};
        for (int tap = 0; tap < taps; tap++) {
            variance[tap] += doubt * (initial_variance - variance[tap]);
            predicted += variance[tap] * power(u[tap]);
        }
        const Vec inverse = 1.0f / (predicted + smooth_error_power(control, filter, v) + config->regularisation);
        const Complex error = filter->error[v];
        filter->effective_step[v] = predicted * inverse;
        for (int tap = 0; tap < taps; tap++) {
            const Vec step_size = variance[tap] * inverse;
            const Complex ref = u[tap], path = h[tap] = add_product(h[tap], weighted(error, step_size), conjugate(ref));
            tap_power[tap] = vec_smoothed(tap_power[tap], power(path), TAP_POWER_SMOOTHING);
            variance[tap] = retention * (1.0f - step_size * power(ref)) * variance[tap] +
                            vec_max((1 - retention) * tap_power[tap], noise_floor);
        }
    }
}

void baseline_update(Baseline *control, Filter *filter) {
    if (control->config->control == UNECHO_EA_NLMS) ea_nlms_update(control, filter);
    else if (control->config->control == UNECHO_STALL_NLMS) stall_nlms_update(control, filter);
    else kalman_update(control, filter);
}
