/* The turns that delay a spectrum, one vector of bins after another. */
#pragma once

#include "../base/complex.h"

typedef struct {
    Complex turn, step;
} Ramp;

/* `delay` is in frame lengths. */
static inline Ramp ramp_for(double delay) {
    const double step_re = cos(TAU * delay), step_im = -sin(TAU * delay);
    double re = 1, im = 0;
    float first_re[WIDTH], first_im[WIDTH];
    for (int i = 0; i < WIDTH; i++) {
        first_re[i] = (float)re, first_im[i] = (float)im;
        const double next_re = re * step_re - im * step_im;
        im = re * step_im + im * step_re;
        re = next_re;
    }
    return (Ramp){{vec_load(first_re), vec_load(first_im)}, complex_of((float)re, (float)im)};
}

static inline Complex next_turn(Ramp *ramp) {
    const Complex turn = ramp->turn;
    ramp->turn = times(turn, ramp->step);
    return turn;
}
