/* The answer to "which sample of the reference belongs to this sample of the mic?", and the ways in which it may
 * change. Only timeline.c writes it. The rest of this folder reads it, and proposes moves. */
#pragma once

#include "history.h"

#define WANTED_LAG 2            /* a filter in the STFT domain needs taps before the direct sound too */
#define LOWEST_DELAY_HOPS -0.25 /* possible as a phase ramp; it leaves drift some room on paths with no delay */
#define RECALLED_UNCERTAINTY 0.03f
#define KEPT_UNCERTAINTY 0.1f

/* The mic's sample at `now`, which came in `hold` samples ago, meets the reference `delay` samples behind the head. */
typedef struct {
    const Framing *framing;
    const History *history;
    int64_t now;
    int hold, longest_hold;
    double delay;
    Splice splice;
    double drift; /* how many samples the delay grows in a sample */
    /* What has lately passed the head. */
    bool ref_plays;
    int pause_reviews, reviews_since_restart;
} Map;

/* What the filters are to do, since their reference has changed. */
typedef struct {
    enum { UNDISTURBED, SPLICED, KEEP_TAPS, RECALL_TAPS, CLEAR_TAPS } taps; /* recalled are those that last worked */
    int hops;                                                               /* by which the taps move forward */
    int replay_frames;
    float uncertainty;  /* of the taps, from 0 to 1 */
    int spliced_frames; /* of the reference: only these have changed, and the taps have not */
    bool is_guess;      /* a step that has only just been found */
} Refit;

/* In samples. The delay makes up for `skip`, `lag` and `hold`, so only `earlier` changes what the filters see. */
typedef struct {
    enum {
        STAY,
        SLIP,      /* the echo is where it was, and is to be counted in another way */
        CLOSE_GAP, /* a slip back over silence that was made up, and never played */
        STEP,      /* the echo has just moved, so the evidence for its place goes along */
        JUMP,      /* the evidence has it at another lag */
        RELOCATE,  /* it is of some other part of the reference, so the evidence is void */
    } kind;
    int64_t skip;     /* what is due goes on along the reference, or back */
    int lag, hold;    /* these grow */
    double earlier;   /* the reference that the filters meet goes on */
    int64_t unplayed; /* of what is skipped, the first part, which the player threw away */
    Refit refit;
    Splice splice;
} Move;

static inline int samples_in(const Map *map, double seconds) { return rounded(seconds * map->framing->rate_hz); }
static inline int first_lag(const Map *map) { return rounded(fmax(map->delay, 0) / map->framing->hop); }
static inline double within_reach(const Map *map, double delay) {
    return fmin(fmax(delay, LOWEST_DELAY_HOPS * map->framing->hop), (map->framing->lags - 1) * map->framing->hop);
}
static inline float review_s(const Map *map) { return REVIEW_FRAMES * map->framing->hop_s; }
