/* What the suppressor saw and decided, for its twin in the lab: a row for each inference. A row is one strip of
 * scalars, the band network's inputs padded to whole strips, and then planes of as many bins as the evidence has. */
#pragma once

#include "mask.h"

enum { TRACE_FRAME, TRACE_MIC_SCALE, TRACE_ENGAGEMENT_LOGIT };
/* After the VOICE_BIN_FEATURES, each as a real and an imaginary plane; then the bound's `own_share`. */
enum { TRACE_ERROR, TRACE_MIC, TRACE_MASK, TRACE_SPECTRA };

typedef struct {
    float *rows;
    size_t capacity, used;
} Trace;

/* Appends a row, if a trace is being taken and has room. */
void trace_write(Trace *trace, int64_t frame, const Evidence *evidence, const Bound *bound, const Mask *mask,
                 const Filter *filter);
