/* The capture side: the mic's samples go in and out, frames go through the channels, and the timing is kept. */
#pragma once

#include "state.h"

/* Cleans the samples from `first` to `end`. `is_paired` if the caller gives the two sides in step. */
void capture_samples(Engine *e, const void *mic, void *out, UnechoSampleType type, size_t first, size_t end,
                     bool is_paired);
/* Tells the channels that the reference history's head has moved. */
void capture_follow_move(Engine *e, Move move);
