/* The coarse evidence: finds the mic anywhere in the reference, played or queued, when the echo is not where it should
 * be. The mic may have started late or paused, the player may have skipped, or the loudspeaker may be seconds late.
 *
 * Every lag has a running score of how well its fingerprints agree with the mic's. One that stands out is only a
 * candidate, since voices and music repeat: it must then show coherence with the mic's last frames.
 */
#pragma once

#include "listener.h"

/* The test of one candidate, which goes back in time by a few frames at once. */
typedef struct {
    int frames;     /* tested so far; negative if there is no candidate */
    int age;        /* of the newest of them */
    int64_t offset; /* from the head */
    float chance;
    ShortComplex *cross;
} Audition;

typedef struct {
    Printer printer;
    float *scores; /* [lag], which counts hops from the head on, and starts in the oldest of the history */
    int end;       /* of the lags that have a score */
    int frames;
    int best_covered; /* the coherence's lag that stands out, or -1 */
    /* What is queued depends on how the caller cuts the audio up, so it must not delay a find in what was played. */
    Audition played, queued;
    Complex *spectra;
} Search;

void search_init(Search *search, Arena *arena, const Map *map, const Coherence *coherence);
/* The head has moved, or the echo is in place. */
void search_forget(Search *search, const Map *map);
/* In every frame. Returns whether the echo was found, and then in `offset` how far ahead of the head the audio lies
 * that the mic hears now. */
bool search_step(Search *search, const Map *map, Listener *listener, const Complex *mic, Stft *stft, bool sees_queue,
                 int *budget, double *offset);
