/* The paper's untrained controls. */
#pragma once

#include "filter.h"

#define TAP_POWER_SMOOTHING 0.9f
#define COHERENCE_SMOOTHING 0.9f /* 80 ms: a few independent frames, and shorter than a syllable */

typedef struct {
    Lanes *ref_power, *error_power, *mic_power; /* [block] */
    Lanes *variance, *tap_power;                /* [block][tap] */
    ComplexLanes *cross;                        /* [block][tap] */
} Baseline;

static void baseline_init(Baseline *control, Arena *arena, const Filter *filter) {
    TAKE(arena, control->ref_power, filter->blocks);
    TAKE(arena, control->error_power, filter->blocks);
    TAKE(arena, control->mic_power, filter->blocks);
    TAKE(arena, control->variance, filter->blocks * filter->taps);
    TAKE(arena, control->tap_power, filter->blocks * filter->taps);
    TAKE(arena, control->cross, filter->blocks * filter->taps);
}

static void baseline_restart(Baseline *control, const Filter *filter, float uncertainty) {
    const int all_taps = filter->blocks * filter->taps;
    for (int n = 0; n < all_taps; n++)
        EACH_LANE(i) control->variance[n][i] = uncertainty * filter->settings->initial_variance;
    memset(control->tap_power, 0, all_taps * sizeof(Lanes));
    memset(control->cross, 0, all_taps * sizeof(ComplexLanes));
    memset(control->error_power, 0, filter->blocks * sizeof(Lanes));
    memset(control->mic_power, 0, filter->blocks * sizeof(Lanes));
}

static inline float *smooth_error_power(Baseline *control, const Filter *filter, int block) {
    const float smoothing = filter->settings->error_smoothing;
    const ComplexLanes *error = &filter->error[block];
    float *power = control->error_power[block];
    EACH_LANE(i) power[i] = smoothed(power[i], power_at(error, i), smoothing);
    return power;
}

/* mu = m / (psi_uu + psi_ee + delta) */
static void ea_nlms_update(Baseline *control, Filter *filter) {
    Lanes step_size;
    EACH_LANE(i) step_size[i] = filter->settings->step_size;
    for (int block = 0; block < filter->blocks; block++)
        nlms_update(filter, block, control->ref_power[block], step_size, smooth_error_power(control, filter, block));
}

/* Double talk is when no tap of the reference is coherent with enough of the mic's power. */
static bool hears_double_talk(Baseline *control, const Filter *filter) {
    const float regularisation = filter->settings->regularisation;
    Lanes explained = {0}, heard = {0};
    for (int block = 0; block < filter->blocks; block++) {
        const ComplexLanes *y = &filter->mic[block];
        float *mic_power = control->mic_power[block];
        Lanes best = {0};
        for (int n = block * filter->taps; n < (block + 1) * filter->taps; n++) {
            const ComplexLanes *u = &filter->ref_taps[n];
            ComplexLanes *cross = &control->cross[n];
            float *tap_power = control->tap_power[n];
            EACH_LANE(i) {
                cross->re[i] = smoothed(cross->re[i], y->re[i] * u->re[i] + y->im[i] * u->im[i], COHERENCE_SMOOTHING);
                cross->im[i] = smoothed(cross->im[i], y->im[i] * u->re[i] - y->re[i] * u->im[i], COHERENCE_SMOOTHING);
                tap_power[i] = smoothed(tap_power[i], power_at(u, i), COHERENCE_SMOOTHING);
                best[i] = maximum(best[i], power_at(cross, i) / (tap_power[i] + regularisation));
            }
        }
        EACH_LANE(i) {
            mic_power[i] = smoothed(mic_power[i], power_at(y, i), COHERENCE_SMOOTHING);
            heard[i] += mic_power[i];
            explained[i] += best[i];
        }
    }
    return sum_of_lanes(explained) <= filter->settings->double_talk_threshold * sum_of_lanes(heard);
}

/* mu = m / (psi_uu + delta), and 0 in double talk */
static void stall_nlms_update(Baseline *control, Filter *filter) {
    const float step = hears_double_talk(control, filter) ? 0 : filter->settings->step_size;
    Lanes step_size, nothing = {0};
    EACH_LANE(i) step_size[i] = step;
    for (int block = 0; block < filter->blocks; block++)
        nlms_update(filter, block, control->ref_power[block], step_size, nothing);
}

/* mu_l = Psi_l / (sum Psi_l |u_l|^2 + psi_zz + delta); Psi_l <- A^2 (1 - mu_l |u_l|^2) Psi_l + process noise */
static void kalman_update(Baseline *control, Filter *filter) {
    const Settings *settings = filter->settings;
    const float retention = settings->transition * settings->transition, floor = settings->process_noise_floor;
    const float regularisation = settings->regularisation, initial_variance = settings->initial_variance;
    const float doubt = 1 - 1 / filter->rescale_refused; /* as far as the levels made h shrink, Psi starts again */
    for (int block = 0; block < filter->blocks; block++) {
        const int first = block * filter->taps;
        const float *interference_power = smooth_error_power(control, filter, block);
        ComplexLanes *h = filter->h + first, *u = filter->ref_taps + first;
        Lanes *variance = control->variance + first, *tap_power = control->tap_power + first;
        Lanes predicted = {0}, inverse, step_size;
        for (int tap = 0; tap < filter->taps; tap++)
            EACH_LANE(i) {
                variance[tap][i] += doubt * (initial_variance - variance[tap][i]);
                predicted[i] += variance[tap][i] * power_at(&u[tap], i);
            }
        EACH_LANE(i) {
            inverse[i] = 1 / (predicted[i] + interference_power[i] + regularisation);
            filter->uptake[block][i] = predicted[i] * inverse[i];
        }
        for (int tap = 0; tap < filter->taps; tap++) {
            EACH_LANE(i) step_size[i] = variance[tap][i] * inverse[i];
            lms_update(&h[tap], step_size, &u[tap], &filter->error[block]);
            EACH_LANE(i) {
                tap_power[tap][i] = smoothed(tap_power[tap][i], power_at(&h[tap], i), TAP_POWER_SMOOTHING);
                variance[tap][i] = retention * (1 - step_size[i] * power_at(&u[tap], i)) * variance[tap][i] +
                                   maximum((1 - retention) * tap_power[tap][i], floor);
            }
        }
    }
}
