/* One mic channel, frame by frame: STFT, adaptive filter, suppressor, inverse STFT.
 *
 * Only what is to be removed goes through the inverse STFT, and is taken off the delayed mic. So where there is no
 * echo, the output is the mic to the last bit.
 */
#pragma once

#include "filter/clipping.h"
#include "filter/control.h"
#include "suppress/suppressor.h"
#include "timeline/timeline.h"

typedef struct {
    const Framing *framing;
    int passes; /* of the suppressor: 0 without one */
    Stft stft;
    Listener *listener; /* the timeline's, for this mic */
    Clipping clipping;
    Filter filter;
    Control control;
    Suppressor suppressors[MAX_PASSES]; /* one for each pass */
    Complex *mic, *removed;             /* this frame's */
    Complex *older_ref;                 /* scratch */
    float frame_power, error_power;     /* of that mic, and of the filter's error on the filter's scale */
    int backlog;                        /* frames that the filter has yet to learn again */
    int aligned_frames;                 /* of the reference, that the filter has at the present delay */
    float hop_power;                    /* of the output that is ready */
    float mic_power, output_power, since_ref_s, since_clipping_s; /* for the statistics */
} Channel;

/* What a channel's output is made of: its own mic, unless mics are combined. */
typedef struct {
    const Channel *channel;
    const Ring *ring;
    Beamformer *beamformer; /* or NULL */
} Source;

/* A channel with no output only filters. */
void channel_init(Channel *ch, Arena *arena, const Framing *framing, const UnechoSettings *settings, Listener *listener,
                  bool has_output);
/* Whether the next frame is the costlier of two. */
static inline bool channel_is_busy(const Channel *ch) {
    return ch->passes && ch->suppressors->stride > 1 && suppressor_is_due(ch->suppressors);
}
/* A frame's three steps. The timeline reviews after the first, and the last leaves the next hop to remove in
 * `stft.ready`. */
void channel_estimate(Channel *ch, const Ring *mic, Timeline *timeline, int *budget);
void channel_adapt(Channel *ch, const Ring *mic, const Timeline *timeline, int *budget);
void channel_suppress(Channel *ch, const Ring *mic, const Source *source, const Timeline *timeline, float strength);
/* Back to the stream's start, keeping all that was learned. */
void channel_rewind(Channel *ch);
