/* Several mics, one output: picks the mics that work, and runs the first channel's suppressor for them all.
 *
 * The output is always the first mic less what is removed. When another mic takes its place, their difference is
 * removed too, so the frames' windows fade from the one to the other.
 */
#pragma once

#include "../channel.h"
#include "hearing.h"

typedef struct {
    int mics;
    Channel *channels;
    Hearing hearings[MAX_MICS];
    unsigned working; /* a bit for each mic */
    int first;        /* of those */
    Beamformer beamformer;
} Combiner;

/* `channels` are to be made first. */
void combiner_init(Combiner *combiner, Arena *arena, Channel *channels, int mics);
/* In place of every channel's `channel_suppress`. */
void combiner_suppress(Combiner *combiner, const Ring *rings, const Timeline *timeline, float strength);
