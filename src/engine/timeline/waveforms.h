/* The mic's newest frame, and the echo that it would have at any delay, sample by sample. A spectrum weighs the middle
 * of its frame, and so shows a change 16 ms late.
 *
 * The echo is that of the path's first 24 ms, as the filter knows it, and what the filter has for the rest is taken off
 * the mic. Both are whitened by the mic's spectrum, so that each point says something new.
 */
#pragma once

#include "../dsp/correlation.h"
#include "listener.h"

enum { BLOCKS = 8 }; /* in a frame */

typedef struct {
    Stft *stft;
    int stride, points; /* a point is the sum of `stride` samples, so that a frame has at most 512 */
    int path_points;
    int most_points; /* of a prediction */
    /* In the reference: what reaches the mic's next sample by the path's first point, and by its direct sound. */
    int64_t origin, heard_next;
    float *mic;   /* [point] */
    float *paths; /* [channel][point], backwards */
    float *unwindow, *samples;
    Complex *spectrum;
} Waveforms;

void waveforms_init(Waveforms *w, Arena *arena, Stft *stft, size_t *borrowed);
/* After the filter's estimate, and for a reference at `delay`. False if the mic is silent, or no path known. */
bool waveforms_read(Waveforms *w, const Map *map, double delay, const Listener *listener, const Ring *mic);
/* `count` points of the echo, from the frame's start on, if it came `step` points later. */
void waveforms_predict(const Waveforms *w, const History *history, int step, int count, float *echo);
