/* One budget of work for each frame. What is not part of every frame (realigning, learning again, searching) draws on
 * it in that order, and waits for the next frame when it is spent, so that no chunk takes much longer than another.
 *
 * The unit is one transform of a frame, so the same figures hold at every sample rate.
 */
#pragma once

#include <stdbool.h>

#define FRAME_BUDGET 32    /* for each mic: about half of what a frame costs anyway */
#define SUPPRESSOR_COST 20 /* it runs only in every second frame, and the others have that much more to spare */
#define REPLAY_COST 16
#define STEP_SEARCH_COST 20

static inline bool spend(int *budget, int cost) { return *budget >= cost && (*budget -= cost, true); }
