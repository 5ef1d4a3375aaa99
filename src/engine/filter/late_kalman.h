/* The late taps of a long filter: a Kalman filter whose covariance is block-diagonal, as in a partitioned-block
 * frequency-domain Kalman filter. Every block shares the gain's denominator with the early taps.
 *
 * The bins under 1.5 kHz run every tap, and show the room's shape: the mean |h|^2 of each tap. That shape is a part of
 * every bin's process noise, so a second loudspeaker is learned quickly. It also says how many taps the other bins
 * need, so a dry room costs little.
 */
#pragma once

#include "filter.h"
#include "kalman_terms.h"

typedef struct {
    Vec diagonal[BLOCK_TAPS];
    Complex lower[BLOCK_TAPS * (BLOCK_TAPS - 1) / 2]; /* row by row */
} CovarianceBlock;

typedef struct {
    Vec predicted_power; /* of the error, from these taps' uncertainty */
    Vec ringing_power;   /* of the echo that comes after the last tap */
    Vec shape_weight;
    Vec error_power; /* above the network's bins, like the next */
    bool has_played;
    int first_tap;           /* above the network's bins, the early taps have blocks too */
    CovarianceBlock *blocks; /* from that tap on */
} LateBins;

typedef struct {
    LateBins *bins;
    CovarianceBlock *blocks;            /* of all vectors */
    Span *memory;                       /* [vec], and an empty one */
    Complex *gain;                      /* [tap], of the vector at hand */
    const float *prior, *noise_profile; /* [tap] */
    int shape_vecs, reach;              /* the vectors that run every tap, and the taps that the others run */
    float spare_s;                      /* for how long the last of those have not been needed */
} LateKalman;

/* 1 / (u^T P u* + R), the process noise's factors, and what shrinking leaves of h. */
typedef struct {
    Vec inverse, tap_noise, floor_noise, shape_noise, kept;
} LateStep;

void late_kalman_init(LateKalman *late, Arena *arena, const Filter *filter, const float *prior,
                      const float *noise_profile, size_t borrowed);
void late_kalman_restart(LateKalman *late, Filter *filter, float uncertainty);
/* An arrival with up to `share` of the mic's power is `frames` behind the first tap, and is to be learned as a new one.
 * The filter grows if that is past its end.
 */
void late_kalman_expect(LateKalman *late, Filter *filter, int frames, float share);
/* What updating the first `vecs` takes, in the order of its use. */
const Span *late_kalman_memory(LateKalman *late, const Filter *filter, int vecs);
/* One vector's update is these two, in a row. */
void late_kalman_predict(LateKalman *late, const Filter *filter, int v);
void late_kalman_correct(LateKalman *late, Filter *filter, int v, const LateStep *step);
/* The whole update of a vector above the network's, with borrowed factors. */
void late_kalman_update_high(LateKalman *late, Filter *filter, int v, const float *factors);
/* After all vectors: measures the room's shape, and lengthens or shortens the filter. */
void late_kalman_review(LateKalman *late, Filter *filter);
