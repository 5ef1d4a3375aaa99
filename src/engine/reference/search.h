/* Finds the newest mic audio on a stretch of the tape, by correlating the two with every bin of every frame at the
 * same level. That leaves no pitch, so unrelated sound scores like white noise. The work comes in short steps. */
#pragma once

#include "../dsp/fft.h"
#include "tape.h"

typedef struct {
    int decimation;
    int window, stretch; /* of the mic and of the tape, in samples at the mic's rate */
    int stage;           /* 0 while there is nothing to do */
    int64_t start;
    int length, hops_done;
    bool has_sound;
    RealFft frame_fft, long_fft;
    Complex *frame_spectrum, *mic_spectrum, *spectrum;
    float *analysis_window, *synthesis_window, *mixed, *frame, *white;
    float score;      /* of the best match, in standard deviations */
    int64_t position; /* on the tape, at which that ends */
} Search;

void search_init(Search *search, Arena *arena, int sample_rate_hz);
/* Takes the mic audio before `end`, for the searches that follow. Returns whether it holds any sound. */
bool search_listen(Search *search, const Ring *mic, int64_t end);
/* At most `stretch` samples. */
void search_begin(Search *search, int64_t start, int64_t stop);
/* Returns whether the search has now ended. */
bool search_step(Search *search, const Tape *tape);
