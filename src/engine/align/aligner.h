/* Decides by how much the reference is delayed, and what becomes of the filter when that changes. */
#pragma once

#include "arrivals.h"
#include "drift.h"

/* Summed over the frames since the last review. */
typedef struct {
    float mic_power, error_power, ref_activity;
} Totals;

/* What the channel is to do with its filter, since the delay has changed. */
typedef struct {
    bool is_due;
    const Complex *taps; /* NULL for none */
    int hops, replay_frames;
    float uncertainty;
} Realignment;

/* The last moment at which the filter worked well. */
typedef struct {
    bool exists, is_in_place; /* in place: the delay has not jumped since */
    double delay_past_lag;
    float heard, predicted; /* lately: the mic along the echo that this filter gives, and that echo */
    Complex *cross_spectrum, *taps;
} RoomMemory;

typedef struct {
    const Framing *framing;
    Coherence coherence;
    Arrivals arrivals;
    Drift drift;
    RoomMemory room;
    Realignment realignment;
    int missed_tap; /* for the channel: where a long filter has yet to learn an arrival, in frames, or 0 */
    Complex *spare_taps;
    double delay;         /* of the reference, in samples, like all below */
    double offset;        /* of the first strong arrival behind that; NaN until there is one */
    double restart_delay; /* where the room was found at the last review, or NaN */
    double ref_lateness;  /* how long after its echo the reference comes, or NaN */
    bool echo_detected;
    int reviews, candidate_lag, candidate_reviews, quiet_reviews, pause_reviews, reviews_since_restart;
    int settled_reviews; /* with the echo in the covered lags, since the last jump */
    int late_lag, late_reviews, not_late_reviews;
    int missing_reviews;     /* in a row, in which the mic lacked the echo that the room predicts */
    bool heard_as_predicted; /* in the last review */
    float score_when_missed, usual_prediction, mic_power, error_power;
} Aligner;

void aligner_init(Aligner *aligner, Arena *arena, const Filter *filter);
/* Once in REVIEW_FRAMES. Afterwards a realignment may be due. */
void aligner_review(Aligner *aligner, const Filter *filter, const Totals *totals);
void aligner_set_delay(Aligner *aligner, double delay);
/* The reference has moved against the mic, and the delay is to follow by `samples`. */
void aligner_reference_moved(Aligner *aligner, double samples);
/* The reference is right again: go back to the filter that last worked. */
void aligner_recall_room(Aligner *aligner);

static inline bool aligner_is_cancelling(const Aligner *aligner) {
    return aligner->error_power < 0.3f * aligner->mic_power;
}
/* The reference plays, and its echo has stopped: not moved, nor grown quieter. */
bool aligner_echo_has_vanished(const Aligner *aligner);
