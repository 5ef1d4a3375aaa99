/* Finds the newest mic audio in a stretch of the reference history, by generalised cross-correlation with the phase
 * transform (GCC-PHAT), taken frame by frame. That leaves no pitch, so unrelated sound scores like white noise. The
 * work comes in short steps. */
#pragma once

#include "../dsp/fft.h"
#include "history.h"

typedef struct {
    int decimation;
    int longest_window, window, stretch; /* of the mic and of the history, in samples at the mic's rate */
    int stage;                           /* 0 while there is nothing to do */
    int64_t start;
    int length, hops_done;
    bool has_sound;
    RealFft frame_fft, long_fft;
    Complex *frame_spectrum, *mic_spectrum, *spectrum;
    float *analysis_window, *synthesis_window, *mixed, *frame, *white;
    float score;      /* of the best match, in standard deviations */
    int64_t position; /* in the history, at which that ends */
} Search;

void search_init(Search *search, Arena *arena, int sample_rate_hz);
/* Takes up to `count` samples of the mic before `end`, for the searches that follow. Returns whether they hold sound.
 */
bool search_listen(Search *search, const Ring *mic, int64_t end, int64_t count);
/* At most `stretch` samples. */
void search_begin(Search *search, int64_t start, int64_t stop);
/* Returns whether the search has now ended. */
bool search_step(Search *search, const History *history);
