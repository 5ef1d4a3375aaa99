/* The convolutive-transfer-function filter, d = h^T u, on signals scaled to unit variance. Its controls adapt it. */
#pragma once

#include "../base/arena.h"
#include "../base/complex.h"
#include "../base/framing.h"
#include "../base/preload.h"
#include "../dsp/level.h"
#include "../model.h"

typedef struct {
    const UnechoModelConfig *config;
    const Framing *framing;
    int vecs, taps; /* `taps` counts every channel's: the newest frame's channels come first */
    int early_taps; /* all of them, but in a long filter */
    int full_vecs;  /* from here up there are only `high_taps` */
    int high_taps;
    int *reach;             /* [vec]: the taps in use. The rest are zero. */
    Complex *h, *ref_taps;  /* [vec][tap], and [vec][early tap] */
    const Complex **frames; /* [tap]: the spectrum in `refs` that each tap multiplied last */
    Complex *mic, *echo_estimate, *error;
    Complex *late_estimate; /* the late taps' part of the echo estimate */
    Vec *effective_step;    /* the part of each bin's error that the last update took into the filter */
    Vec *unexplained;       /* a long filter's guess at the power of the echo that it leaves */
    float *tap_powers;      /* [tap]: a long filter's mean |h|^2 in the low bins, which shows the room's shape */
    Complex *refs;          /* the aligned reference's last spectra, as they came: [slot][channel][vec] */
    int slots, newest;
    Level mic_level, ref_level;
    float mic_scale, ref_scale; /* what h and ref_taps are scaled for */
    float rescale_refused;      /* how much more than max_rescale the levels asked for in this frame, or 1 */
    float rescale_owed;         /* by h, from frames in which the filter rested */
    Preload preload;            /* what is needed after the filter, for a control that has time to fetch it */
} Filter;

void filter_init(Filter *filter, Arena *arena, const UnechoModelConfig *config, const Framing *framing);

/* Where the aligned reference of `age` frames ago is kept, as [channel][vec]. */
static inline Complex *filter_ref(const Filter *filter, int age) {
    const int slot = filter->newest - age + (age > filter->newest ? filter->slots : 0);
    return filter->refs + (size_t)slot * filter->framing->ref_channels * filter->vecs;
}

static inline void filter_next_frame(Filter *filter) { filter->newest = (filter->newest + 1) % filter->slots; }
static inline int taps_at(const Filter *filter, int v) {
    return v < filter->full_vecs ? filter->taps : filter->high_taps;
}
static inline int all_taps(const Filter *filter) {
    return filter->full_vecs * filter->taps + (filter->vecs - filter->full_vecs) * filter->high_taps;
}
/* Where the taps of vector `v` start in `h` and its kin. */
static inline int first_tap(const Filter *filter, int v) {
    return v * filter->taps - LARGER(v - filter->full_vecs, 0) * (filter->taps - filter->high_taps);
}

/* The early taps' reference, for a vector under 8 kHz or of a long filter. */
static inline const Complex *early_refs(const Filter *filter, int v) {
    return filter->ref_taps + v * filter->early_taps;
}

/* Works out the echo estimate and the error of the frame of `age` frames ago. Returns the error's power. */
float filter_estimate(Filter *filter, const Complex *mic, int age);
/* For a frame in which nothing plays: the estimate is zero, and the taps keep what they stand for. */
void filter_rest(Filter *filter, const Complex *mic);
/* Keeps a wrong estimate from making the output louder than the mic. */
void filter_guard(Filter *filter, float mic_power, float error_power);

/* The taps in the signals' own units, laid out as `h`. Setting moves them `hops` frames earlier; NULL clears them. */
void filter_get_taps(const Filter *filter, Complex *taps);
void filter_set_taps(Filter *filter, const Complex *taps, int hops);

static inline Complex dot_taps(const Complex *a, const Complex *b, int taps) {
    Complex sum = complex_of(0, 0);
    for (int tap = 0; tap < taps; tap++) sum = plus(sum, times(a[tap], b[tap]));
    return sum;
}

static inline Vec power_of_taps(const Complex *x, int taps) {
    Vec sum = power(x[0]);
    for (int tap = 1; tap < taps; tap++) sum += power(x[tap]);
    return sum;
}

/* The NLMS family: h <- h + mu u* e, mu = numerator / (psi_uu + extra_power + delta), psi_uu kept in `ref_power`. */
void nlms_update(Filter *filter, int v, Vec *ref_power, Vec numerator, Vec extra_power);
