/* The default control: a small hybrid network steers a Kalman filter with the full tap covariance P.
 *
 *     g = P u*,   k = g / (u^T g + R),   h <- h + k e,   P <- P - k g^H + Q
 *
 * The network scales R, and three parts of Q: one per tap in proportion to |h|^2 (the path wavers), a floor (a new
 * path) and h h^H (the whole path changes gain or phase: a compressor, drift). It can also shrink a wrong filter.
 * In a long filter P is block-diagonal: this file has the early taps' block, and late_kalman.h the rest.
 */
#pragma once

#include "../dsp/network.h"
#include "late_kalman.h"

typedef struct {
    Vec predicted_power, trace, ref_power, error_power, mean_weight, frequency;
} KalmanBins;

typedef struct {
    Network network;
    int vecs, entries;
    KalmanBins *bins;
    Vec *features, *outputs;      /* [row][vec] */
    Complex *covariance;          /* [vec][entry]: the lower triangle, row by row */
    Complex *gain;                /* [vec][tap] */
    ShortComplex *momentum;       /* [vec][tap]: the recent updates of h */
    float *prior, *noise_profile; /* [tap]: how echo paths decay, as learned */
    LateKalman late;
} NetworkKalman;

void network_kalman_init(NetworkKalman *control, Arena *arena, const Filter *filter, const UnechoModel *model);
void network_kalman_restart(NetworkKalman *control, Filter *filter, float uncertainty);
/* The network runs on the first `inferred_vecs`; the others keep their outputs. After a restart it must run on all.
 * `reviews` marks one frame in `every_frames`, in which a long filter does its slower work. */
void network_kalman_update(NetworkKalman *control, Filter *filter, int inferred_vecs, bool reviews);
