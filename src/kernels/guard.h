/* Keeps a wrong echo estimate from making the output louder than the mic. */
#pragma once

#include "filter.h"

/* Talker and echo can partly cancel in the mic, so a correct filter's error may be a little louder than it. */
#define MAX_ERROR_RATIO 2.0f

/* Where the error is too loud, scales the estimate back to its best fit with the mic. */
static void guard_error(Filter *filter, float mic_power, float error_power) {
    if (error_power <= MAX_ERROR_RATIO * mic_power) return;
    const float estimate_power = spectrum_power(filter->echo_estimate, filter->blocks);
    const float fit = clamped((mic_power + estimate_power - error_power) / (2 * estimate_power + 1e-20f), 0, 1);
    for (int block = 0; block < filter->blocks; block++) {
        ComplexLanes *d = &filter->echo_estimate[block];
        scale_into(d, d, fit);
        EACH_LANE(i) {
            filter->error[block].re[i] = filter->mic[block].re[i] - d->re[i];
            filter->error[block].im[i] = filter->mic[block].im[i] - d->im[i];
        }
    }
}
