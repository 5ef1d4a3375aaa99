/* Proposes steps of the delay within about 10 ms of their echo: a jitter buffer that jumps or stretches, a page that
 * leaves gaps between its chunks, or a player that starts again.
 *
 * When the filter's estimate is missing from the mic, each delay nearby is tried on the newest waveform. A step's score
 * is the log of how much likelier it makes the last blocks than both the present delay and no echo do. The best is
 * spliced into the reference where it began, and stays on trial for a few frames, which refine it or take it back.
 */
#pragma once

#include "waveforms.h"

typedef struct {
    int frames;    /* for which it has been open, or 0 */
    int64_t start; /* in the mic */
} Trial;

typedef struct {
    Waveforms waves;
    float *present, *echoes; /* [point]: as predicted for no step, and for the latest that is tried */
    float *scores, *products, *energies;
    Trial last;
    float score; /* of the last that was found */
    float trend; /* the count of recent short steps that were sure: later ones less earlier ones */
} Steps;

void steps_init(Steps *steps, Arena *arena, Stft *stft);
/* In every frame. `hint` is a lag to try besides the near ones, or negative. */
Move steps_propose(Steps *steps, const Map *map, const Listener *listener, const Ring *mic, int hint, int *budget);
