/* The playback side: the caller's reference becomes floats at the mic's rate (polyphase resampling), and joins the
 * queue.
 *
 * A reference that comes later than its echo cannot cancel it, and linear-phase resamplers hold back 2 to 40 ms. This
 * one is minimum-phase: it delays by a few samples, and the adaptive filter absorbs its phase with the room's.
 */
#pragma once

#include "base/variant.h"
#include "timeline/queue.h"
#include "unecho.h"

typedef struct {
    Arena arena;
    int rate_hz, channels;
    int up, down;     /* the ratio of the rates; both 1 if they are equal */
    int taps, phases; /* 0 if they are equal */
    int time;         /* when the next output is due, in 1/up input samples from the newest past sample */
    float *table;     /* [phase][tap], oldest tap first */
    float *input;     /* [channel]: `taps` past samples, then a block */
    float *output;    /* [channel] */
} Intake;

void intake_init(Intake *intake, int from_rate_hz, int to_rate_hz, int channels);
/* `count` samples of each channel, from the `first` on. */
void intake_put(Intake *intake, Queue *queue, const void *ref, UnechoSampleType type, size_t first, size_t count);
