/* The convolutive-transfer-function filter, d = h^T u, on signals scaled to unit variance. Its controls adapt it. */
#pragma once

#include "arena.h"
#include "level.h"
#include "settings.h"

typedef struct {
    const Settings *settings;
    int blocks, taps;           /* `taps` counts every channel's: the newest frame's channels come first */
    ComplexLanes *h, *ref_taps; /* [block][tap] */
    ComplexLanes *mic, *echo_estimate, *error;
    Lanes *uptake; /* the part of each bin's error that the last update took into the filter */
    Level mic_level, ref_level;
    float mic_scale, ref_scale; /* what h and ref_taps are scaled for */
    float rescale_refused;      /* how much more than max_rescale the levels asked for in this frame, or 1 */
} Filter;

static void filter_init(Filter *filter, Arena *arena, const Settings *settings) {
    filter->settings = settings;
    filter->blocks = blocks_for(settings->frame / 2 + 1);
    filter->taps = settings->taps * settings->ref_channels;
    TAKE(arena, filter->h, filter->blocks * filter->taps);
    TAKE(arena, filter->ref_taps, filter->blocks * filter->taps);
    TAKE(arena, filter->mic, filter->blocks);
    TAKE(arena, filter->echo_estimate, filter->blocks);
    TAKE(arena, filter->error, filter->blocks);
    TAKE(arena, filter->uptake, filter->blocks);
    filter->mic_scale = filter->ref_scale = filter->mic_level.scale = filter->ref_level.scale = 1;
}

/* The sum over taps of a b. */
static inline void dot_taps(const ComplexLanes *a, const ComplexLanes *b, int taps, ComplexLanes *restrict sum) {
    EACH_LANE(i) sum->re[i] = sum->im[i] = 0;
    for (int tap = 0; tap < taps; tap++)
        EACH_LANE(i) {
            sum->re[i] += a[tap].re[i] * b[tap].re[i] - a[tap].im[i] * b[tap].im[i];
            sum->im[i] += a[tap].re[i] * b[tap].im[i] + a[tap].im[i] * b[tap].re[i];
        }
}

static inline void power_of_taps(const ComplexLanes *x, int taps, float *restrict power) {
    EACH_LANE(i) power[i] = power_at(x, i);
    for (int tap = 1; tap < taps; tap++)
        EACH_LANE(i) power[i] += power_at(&x[tap], i);
}

/* Takes in a frame, `ref` as [channel][block], and works out the echo estimate and the error. */
static void filter_estimate(Filter *filter, const ComplexLanes *mic, const ComplexLanes *ref) {
    const int taps = filter->taps, channels = filter->settings->ref_channels;
    const float ref_change = filter->ref_level.scale / filter->ref_scale;
    /* A reference that leaps over all its past was only a pause until now: what it taught does not scale up. */
    const float wanted = filter->mic_level.scale / filter->mic_scale / ref_change;
    const float rescale = minimum(wanted, filter->settings->max_rescale);
    filter->rescale_refused = wanted / rescale;
    filter->mic_scale = filter->mic_level.scale;
    filter->ref_scale = filter->ref_level.scale;
    for (int block = 0; block < filter->blocks; block++) {
        ComplexLanes *h = filter->h + block * taps, *u = filter->ref_taps + block * taps;
        ComplexLanes *y = &filter->mic[block], *d = &filter->echo_estimate[block], *e = &filter->error[block];
        for (int tap = taps - 1; tap >= channels; tap--) scale_into(&u[tap], &u[tap - channels], ref_change);
        for (int c = 0; c < channels; c++) scale_into(&u[c], &ref[c * filter->blocks + block], filter->ref_scale);
        for (int tap = 0; tap < taps; tap++) scale_into(&h[tap], &h[tap], rescale);
        scale_into(y, &mic[block], filter->mic_scale);
        dot_taps(h, u, taps, d);
        EACH_LANE(i) {
            e->re[i] = y->re[i] - d->re[i];
            e->im[i] = y->im[i] - d->im[i];
        }
    }
}

/* h <- h + mu u* e, for one tap. */
static inline void lms_update(ComplexLanes *h, const Lanes step_size, const ComplexLanes *u, const ComplexLanes *e) {
    EACH_LANE(i) {
        h->re[i] += step_size[i] * (e->re[i] * u->re[i] + e->im[i] * u->im[i]);
        h->im[i] += step_size[i] * (e->im[i] * u->re[i] - e->re[i] * u->im[i]);
    }
}

/* The NLMS family: mu = numerator / (psi_uu + extra_power + delta), with psi_uu smoothed in `ref_power`. */
static void nlms_update(Filter *filter, int block, Lanes ref_power, const Lanes numerator, const Lanes extra_power) {
    const float smoothing = filter->settings->ref_smoothing, regularisation = filter->settings->regularisation;
    ComplexLanes *h = filter->h + block * filter->taps, *u = filter->ref_taps + block * filter->taps;
    float *uptake = filter->uptake[block];
    Lanes power, step_size;
    power_of_taps(u, filter->taps, power);
    EACH_LANE(i) {
        ref_power[i] = smoothed(ref_power[i], power[i], smoothing);
        step_size[i] = numerator[i] / (ref_power[i] + extra_power[i] + regularisation);
        uptake[i] = step_size[i] * power[i];
    }
    for (int tap = 0; tap < filter->taps; tap++) lms_update(&h[tap], step_size, &u[tap], &filter->error[block]);
}
