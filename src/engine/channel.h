/* One mic channel, frame by frame: align, STFT, adaptive filter, suppressor, inverse STFT.
 *
 * Only what is to be removed goes through the inverse STFT, and is taken off the delayed mic. So where there is no
 * echo, the output is the mic to the last bit.
 */
#pragma once

#include "filter/clipping.h"
#include "filter/control.h"
#include "reference/history.h"
#include "suppress/suppressor.h"

typedef struct {
    const Framing *framing;
    int passes; /* of the suppressor: 0 without one */
    bool follows_echo;
    Stft stft;
    Aligner aligner;
    Clipping clipping;
    Filter filter;
    Control control;
    Suppressor suppressors[MAX_PASSES]; /* one for each pass */
    Complex *mic, *ref, *removed;       /* this frame's; the reference, [channel][vec], is not aligned */
    Level ref_level;                    /* of that reference */
    float quiet_s;                      /* since it last played */
    int backlog;                        /* frames that the filter has yet to learn again */
    int aligned_frames;                 /* of the reference, that the filter has at the present delay */
    int frames_since_review;
    Totals totals;
    float mic_power, output_power, since_ref_s, since_clipping_s; /* for the statistics */
} Channel;

void channel_init(Channel *ch, Arena *arena, const Framing *framing, const UnechoSettings *settings);
/* For the frame that ends at `mic_end` and at the history's head. Afterwards `stft.ready` is the next hop to remove. */
void channel_process_frame(Channel *ch, const Ring *mic, int64_t mic_end, const History *history, float strength);
/* Back to before the first of `samples`, keeping all that was learned. */
void channel_rewind(Channel *ch, size_t samples);
/* After the head has jumped, gives the stages that remember the reference the audio that is now behind it. */
void channel_catch_up(Channel *ch, const History *history);
