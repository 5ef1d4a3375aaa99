/* Bulk delay estimation: decides when and where to search for an echo that the aligner does not hear.
 *
 * The echo may be of audio that is still queued, because the mic started late or paused, or the player skipped. Or it
 * is of audio that was due seconds ago. With headphones there is nothing to find, so each direction has a budget.
 */
#pragma once

#include "../align/aligner.h"
#include "search.h"

/* The mic channel that hears the echo, as of the frame that ends at `position`. */
typedef struct {
    const Aligner *aligner;
    const Ring *ring;
    int64_t position;
    const Complex *spectrum;
} Listener;

typedef struct {
    float budget; /* how many searches may begin now */
    int turn;     /* picks the stretch */
} Direction;

typedef struct {
    const Framing *framing;
    Search search;
    Direction ahead, behind;
    bool searches_behind, is_surely_lost;
    /* Positions in the mic. */
    int64_t lost_since;   /* negative while the echo is in place */
    int64_t queued_since; /* when the queue was last empty */
    int64_t leapt_at;     /* when it last grew at a stroke; negative once the echo was heard after that */
    int64_t queued;
    int live_frames;                 /* since the mic was last muted */
    float mic_floor;                 /* its lowest power of late */
    float mic_sound_s, mic_steady_s; /* how long it has stood out from that since the last search, and has not */
    int64_t searched_head;           /* where the head was when the mic was taken */
    int64_t found_offset; /* of a match from there, while it is being set against those within the aligner's range */
    float found_score;
} Seeker;

static inline bool echo_is_in_place(const Aligner *a) { return a->heard_as_predicted && aligner_is_cancelling(a); }

void seeker_init(Seeker *seeker, Arena *arena, const Framing *framing);
/* The head has moved, which voids a search. */
static inline void seeker_interrupt(Seeker *seeker) { seeker->search.stage = 0, seeker->found_score = 0; }
/* In every frame; `queued` is how much of the queue it may look at. Returns whether the echo was found, and then
 * in `offset` how far ahead of the head the audio lies that the mic hears now. */
bool seeker_step(Seeker *seeker, const History *history, int64_t queued, const Listener *mic, int64_t *offset);
