/* What one mic hears of the reference: whether there is an echo, at which lags, and whether it is the one that the
 * filter has learned. It moves nothing. */
#pragma once

#include "arrivals.h"
#include "drift.h"
#include "map.h"

/* Scores are explained in coherence.h; counts are reviews of about 32 ms. */
#define ECHO_SCORE 6.0f
#define JUMP_RATIO 1.4f
#define SAME_ROOM_LIKENESS 0.6f
#define CANCELLING_RATIO 0.3f
enum { FIRST_JUMP_REVIEWS = 2, NO_ECHO_REVIEWS = 20, RESTART_REVIEWS = 16 };

/* The last moment at which the filter worked well. */
typedef struct {
    bool exists, is_in_place; /* in place: the delay has not jumped since */
    int hops;                 /* by which the filter's taps have moved since */
    double delay_past_lag;    /* the map's, over the lag of `cross` */
    float heard, predicted;   /* lately: the mic along the echo that this filter gives, and that echo */
    ShortComplex *cross;
    StoredTaps taps;
} Room;

typedef struct {
    const Filter *filter;
    Coherence coherence;
    Arrivals arrivals;
    Drift drift;
    Room room;
    bool echo_detected;
    double offset;       /* of the first strong arrival behind the map's delay, in samples; NaN until there is one */
    double ref_lateness; /* how long after its echo the reference comes, or NaN */
    int missed_reviews;  /* in a row, in which the filter has missed the arrivals' candidate */
    int missing_reviews; /* in a row, in which the mic lacked the echo that the room predicts */
    bool heard_as_predicted; /* in the last review */
    int candidate_lag, candidate_reviews, quiet_reviews;
    int settled_reviews; /* with the echo in the covered lags, since the last jump */
    int late_lag, late_reviews, not_late_reviews;
    float score_when_missed;
    float mic_power, error_power, mic_sum, error_sum; /* lately, and since the last review */
} Listener;

void listener_init(Listener *listener, Arena *arena, const Filter *filter);
/* Once in REVIEW_FRAMES. Missed arrivals are looked for only beside an echo that `is_settled`, which is the lead's. */
void listener_review(Listener *listener, const Map *map, const Listener *lead);
/* With the echo in place, `elapsed` samples after the last time: tracks the drift, and remembers the room. */
void listener_learn(Listener *listener, const Map *map, int elapsed, bool locates);
/* After the map has made that move from `before`, with its delay. */
void listener_follow(Listener *listener, const Map *map, const Move *move, double before);

static inline float best_score(const Listener *l) { return path_score(&l->coherence, l->coherence.best_lag); }
static inline float covered_score(const Listener *l) { return path_score(&l->coherence, l->coherence.covered_lag); }
static inline bool is_cancelling(const Listener *l) { return l->error_power < CANCELLING_RATIO * l->mic_power; }
static inline bool echo_is_in_place(const Listener *l) { return l->heard_as_predicted && is_cancelling(l); }
/* The mic has the sound clearly before the reference does, and more surely than after it. */
static inline bool mic_leads(const Listener *l) { return l->late_reviews && l->late_lag < -WANTED_LAG; }
/* False once the reference has played for a while with no echo, in a stream that has never known a room. */
static inline bool may_have_echo(const Listener *l) { return l->room.exists || l->quiet_reviews < NO_ECHO_REVIEWS; }
/* For a reference that has moved: the room if it is still known, or else the taps as they are, that uncertain. */
static inline Refit recall_or_keep(const Listener *l, float uncertainty) {
    return l->room.is_in_place ? (Refit){RECALL_TAPS, .uncertainty = RECALLED_UNCERTAINTY}
                               : (Refit){KEEP_TAPS, .uncertainty = uncertainty};
}
bool is_settled(const Listener *listener);
/* A talker hides that the filter cancels, and in a room that rings, other lags then look like the remembered one. */
bool has_stayed(const Listener *listener);
/* The reference plays, and its echo has stopped: not moved, nor grown quieter. */
bool echo_has_vanished(const Listener *listener);
