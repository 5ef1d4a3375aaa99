/* After the head has jumped, the stages that remember the reference remember the wrong audio. */
#pragma once

#include "../channel.h"

#ifdef UNECHO_VARIANT
#define catch_up_with_head OWN(catch_up_with_head)
#endif

/* Gives them the frames before the head, as far back as the echo's delay, so that they need not wait for that long. */
void catch_up_with_head(Channel *ch, const Tape *history);
