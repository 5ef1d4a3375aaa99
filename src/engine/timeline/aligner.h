/* Proposes moves within the second behind the head, from a mic's coherence: it keeps the first arrival in the filter's
 * first taps, and brings the remembered room back after a jump. */
#pragma once

#include "listener.h"

/* After each review. */
Move aligner_propose(Listener *listener, const Map *map);
