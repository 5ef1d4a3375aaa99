/* The constants, inputs and outputs of the network-steered Kalman filter, which the lab's gradient shares. */
#pragma once

#include "../base/complex.h"
#include "../model.h"

#define KALMAN_POWER_FLOOR 1e-4f /* 63 dB under the average bin */
#define MOMENTUM_SMOOTHING 0.9f
#define DOWNDATE 0.98f        /* a little less than the whole downdate keeps P positive in float32 */
#define ROUNDING 1e-6f        /* a bound on float32's error in P, relative to its trace */
#define MAX_TRACE 300.0f      /* P would grow for ever in the directions that a tone leaves unexcited */
#define MAX_BLOCK_TRACE 30.0f /* likewise, in a block of late taps */
#define MEAN_CORNER_HZ 375.0f /* the all-bin means weigh each octave above this about equally */

enum {
    FREQUENCY,
    FILTER_POWER,
    NEWEST_REF,
    ALL_REF,
    MIC_POWER, /* this and the rest also come as all-bin means */
    ERROR_POWER,
    ESTIMATE_POWER,
    PREDICTED_POWER,
    ERROR_ALONG_ESTIMATE,
    ERROR_ALONG_MOMENTUM,
    LATE_ESTIMATE_POWER = KALMAN_BIN_FEATURES + KALMAN_MEAN_FEATURES, /* from here a long filter's, then their means */
    LATE_PREDICTED_POWER,
    ERROR_ALONG_LATE_ESTIMATE
};

enum { OBSERVATION_NOISE, TAP_NOISE, FLOOR_NOISE, GAIN_NOISE, SHRINK, LATE_TAP_NOISE, LATE_FLOOR_NOISE, SHAPE_NOISE };

/* What an output of 0 stands for, and how many nepers the network may move that. SHRINK has its greatest value. */
static const float FACTOR_UNITS[] = {1, 1e-3f, 1e-4f, 1e-4f, 0.25f, 1e-3f, 1e-4f, 1e-3f};
static const float FACTOR_BOUNDS[] = {6, 7, 8, 7, 0, 7, 8, 7};

static inline Vec kalman_factor(int which, Vec output) {
    const float unit = FACTOR_UNITS[which], bound = FACTOR_BOUNDS[which];
    if (which == SHRINK) return unit * vec_sigmoid(2.0f * output - 7.0f);
    return unit * vec_exp(bound * (2.0f * vec_sigmoid(2 / bound * output) - 1.0f));
}

static inline Vec cosine(Complex a, Complex b) {
    return times_conjugate(a, b).re / vec_sqrt(power(a) * power(b) + KALMAN_POWER_FLOOR * KALMAN_POWER_FLOOR);
}

static inline Vec level_of(Vec x) { return vec_log(x + KALMAN_POWER_FLOOR); }
