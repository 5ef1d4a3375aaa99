/* The capture side: the mic's samples go in and out, and frames go through the timeline and the channels. */
#pragma once

#include "state.h"

/* Cleans the samples from `first` to `end`. `is_paired` if the caller gives the two sides in step. */
void capture_samples(Engine *e, const void *mic, void *out, UnechoSampleType type, size_t first, size_t end,
                     bool is_paired);
