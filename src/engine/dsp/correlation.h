/* Short signals in the time domain. */
#pragma once

#include "../base/vec.h"

enum { WHITENER_TAPS = 12, CORRELATION_SLACK = 6 * LANES };

/* sums[n] += pattern . signal[n...], for `count` of them. Both arrays need CORRELATION_SLACK more, which get garbage.
 */
void correlation_add(const float *signal, const float *pattern, int length, float *sums, int count);
/* The pattern that flattens the envelope of a signal's spectrum, but for its highest octave. The signal must be
 * tapered, and followed by 2 * LANES zeros. Returns false for silence. */
bool find_whitener(const float *signal, int length, float *whitener);
