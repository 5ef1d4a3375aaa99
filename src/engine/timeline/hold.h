/* Proposes how long the mic is held back, when that is automatic, so that the echo comes after its reference.
 *
 * It asks for more when the reference comes after its echo, and ahead of need when the delay has been falling. A far
 * side that sends the person's voice back looks like a late reference too, and cancelling that would erase the person.
 * But a loudspeaker plays all of the reference, colours it, and fills its pauses with the room's ring. A hold that
 * later proves to have been for such a voice is given up.
 */
#pragma once

#include "listener.h"

/* Of one signal's level in each bin, for its variance over time. */
typedef struct {
    Vec power, level, level_squared;
} LevelSums;

typedef struct {
    Complex *spectrum;
    LevelSums *mic, *ref; /* [vec], over the `reviews` in which the mic has led by `lateness` samples */
    int reviews;
    double lateness;
    float flatness; /* how like a plain copy the path has been in them */
    bool was_in_time;
    float unheard_s, doubt_s; /* of reference that the mic did not have first: in a row, and what that leaves */
    bool is_playing_on;       /* the echo has been in place since the last pause, so the player's delay is known */
    int headroom;             /* the delay to keep, once it has fallen */
    float waited_s;           /* since it fell short of that */
    bool is_on_trial;         /* the part of it that is over `proven` */
    int proven;
    float needless_s; /* of reference, for which no echo has needed that part */
    int late_replies; /* that were playing before they were handed over */
} Hold;

/* What a review knows of the lead mic, besides its listener. */
typedef struct {
    const Ring *mic;
    Stft *stft;
    const Complex *ref; /* the frame at the head */
    bool ref_plays, is_output_quiet;
} HoldEvidence;

void hold_init(Hold *hold, Arena *arena, const Coherence *coherence);
/* After each review. Returns how many samples more the echo's delay should be, or if negative, the hold to give up. */
int hold_review(Hold *hold, const Map *map, Listener *listener, const HoldEvidence *evidence);
/* Puts the hold in the place of a skip into a reply, if replies keep being handed over late. */
Move hold_amend(Hold *hold, const Map *map, Move move);
void hold_follow(Hold *hold, const Map *map, const Move *move);
