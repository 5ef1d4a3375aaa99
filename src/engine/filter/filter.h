/* The convolutive-transfer-function filter, d = h^T u, on signals scaled to unit variance. Its controls adapt it. */
#pragma once

#include "../base/arena.h"
#include "../base/framing.h"
#include "../base/half.h"
#include "../base/preload.h"
#include "../dsp/level.h"
#include "../model.h"

typedef struct {
    const UnechoModelConfig *config;
    const Framing *framing;
    int vecs, taps; /* `taps` counts every channel's: the newest frame's channels come first */
    int most_taps;  /* that a long filter can grow to; its memory is only reserved */
    int early_taps; /* all of them, but in a long filter */
    int full_vecs;  /* from here up there are only `high_taps` */
    int high_taps;
    int *reach;                  /* [vec]: the taps in use. The rest are zero. */
    Complex *h, *ref_taps;       /* [vec][tap], and [vec][early tap] */
    const ShortComplex **frames; /* [tap]: the spectrum in `refs` that each tap multiplied last */
    Complex *mic, *echo_estimate, *error;
    Complex *late_estimate; /* the late taps' part of the echo estimate */
    Vec *effective_step;    /* the part of each bin's error that the last update took into the filter */
    Vec *unexplained;       /* a long filter's guess at the power of the echo that it leaves */
    float *tap_powers;      /* [tap]: a long filter's mean |h|^2 in the low bins, which shows the room's shape */
    Complex *ref;           /* the aligned reference's newest frame, as it came: [channel][vec] */
    ShortComplex *refs;     /* its last frames: [slot][channel][vec]. Early taps need them only in a replay. */
    ShortComplex *silence;  /* stands in for older ones, which only the last taps of a replay would need */
    int slots, newest;
    int taps_age; /* of the frame that `ref_taps` are for; negative if they are void */
    Level mic_level, ref_level;
    float mic_scale, ref_scale; /* what h and ref_taps are scaled for */
    float rescale_refused;      /* how much more than max_rescale the levels asked for in this frame, or 1 */
    float rescale_owed;         /* by h, from frames in which the filter rested */
    Preload preload;            /* what is needed after the filter, for a control that has time to fetch it */
} Filter;

void filter_init(Filter *filter, Arena *arena, const UnechoModelConfig *config, const Framing *framing);

/* Where the aligned reference of `age` frames ago is kept, as [channel][vec]. */
static inline ShortComplex *filter_ref(const Filter *filter, int age) {
    const int slot = filter->newest - age + (age > filter->newest ? filter->slots : 0);
    return filter->refs + (size_t)slot * filter->framing->ref_channels * filter->vecs;
}

void filter_keep_ref(Filter *filter, int age, const Complex *spectra);
/* After `ref` has been written. */
void filter_next_frame(Filter *filter);
void filter_forget_refs(Filter *filter);

static inline int taps_at(const Filter *filter, int v) {
    return v < filter->full_vecs ? filter->taps : filter->high_taps;
}
/* Where the taps of vector `v` start in `h` and its kin, if the filter is `taps` long. */
static inline int first_tap_of(const Filter *filter, int taps, int v) {
    return v * taps - LARGER(v - filter->full_vecs, 0) * (taps - filter->high_taps);
}
static inline int first_tap(const Filter *filter, int v) { return first_tap_of(filter, filter->taps, v); }
static inline int all_taps(const Filter *filter) { return first_tap(filter, filter->vecs); }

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

/* A copy of the taps, in the signals' own units. */
typedef struct {
    ShortComplex *h; /* laid out as the filter's were */
    int taps;
} StoredTaps;

void stored_taps_init(StoredTaps *stored, Arena *arena, const Filter *filter);
void filter_store_taps(const Filter *filter, StoredTaps *stored);
/* What the early ones of those make of the last frame, in a vector under 8 kHz. */
Complex filter_estimate_stored(const Filter *filter, const StoredTaps *stored, int v);
/* Both move the taps `hops` frames earlier. Recalling NULL clears them. */
void filter_recall_taps(Filter *filter, const StoredTaps *stored, int hops);
void filter_shift_taps(Filter *filter, int hops);
/* Delays the taps from `first` on by a fraction of a sample. */
void filter_delay_taps(Filter *filter, int first, double samples);
/* To `taps`, of which the new ones are zero. The reference's frames must then be given again. */
void filter_lengthen(Filter *filter, int taps);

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
