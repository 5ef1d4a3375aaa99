/* The timeline: the one owner of where the reference lies, for all mics. docs/timeline.md explains it.
 *
 * Listeners gather evidence, and four parts propose moves: the player, the search, the steps and aligner, and the hold.
 * Only `timeline_move` makes them.
 */
#pragma once

#include "clock.h"
#include "hold.h"
#include "player.h"
#include "search.h"
#include "steps.h"

/* The reference at the head, as it came: not aligned. */
typedef struct {
    Complex *spectra; /* [channel][vec] */
    float power;
    Level level;
} HeadFrame;

typedef struct {
    Map map;
    History *history;
    Stft *stft;
    UnechoFollow follow;
    bool holds_by_itself, wakes_for_any_sound;
    int gap;     /* how much of the map's hold is still to be made, by taking the mic in with no output */
    Refit refit; /* for the next frame */
    HeadFrame ref;
    float quiet_s;    /* since it last played */
    int reply_frames; /* since it began after a pause */
    float activity;   /* its mean since the last review */
    int frames;       /* that have been listened to, modulo the longest of the reviews' periods */
    int mics;
    Listener *listeners, *lead; /* the lead is the mic that hears the echo first */
    Clock clock;
    Player player;
    Search search;
    Steps steps;
    Hold hold;
} Timeline;

/* What the timeline needs of the lead mic's channel in a frame. */
typedef struct {
    const Ring *ring;
    const Complex *spectrum;
    bool is_output_quiet;
} LeadMic;

/* Each of `listeners` is to be made first. `stft` is borrowed between the channels' uses of it. */
void timeline_init(Timeline *t, Arena *arena, History *history, Listener *listeners, Stft *stft,
                   const UnechoSettings *settings);
/* For one that replaces `old` in the middle of a stream: it goes on with that hold, and with `history`. */
void timeline_take_over(Timeline *t, const Timeline *old, History *history);
/* How many samples of each mic must be kept. */
int timeline_mic_reach(const Timeline *t);

void timeline_move(Timeline *t, Move move);
/* As their namesakes in unecho.h. */
void timeline_start_hold(Timeline *t, double hold_ms);
void timeline_skip(Timeline *t, int64_t samples);
UnechoTiming timeline_stamp(Timeline *t, UnechoEvent event, double time_s, size_t samples);
/* Back to before the first of `samples`, keeping all that was learned. */
void timeline_rewind(Timeline *t, size_t samples);

/* ---- The capture side, in order. `is_paired` if the caller gives the two sides in step. ---- */

void timeline_obey_discard(Timeline *t);
/* Takes reference for up to `count` samples of the mic, no further than the end of a hop or a gap. Returns how many,
 * and in `gap` how long the gap was before them: 0 for none. */
int timeline_take(Timeline *t, size_t count, bool is_paired, int *gap);
/* At a hop's end, `ref` becomes the next frame. */
void timeline_next_ref(Timeline *t);
/* After each mic's filter, whose error has that power on the mic's own scale. */
void timeline_hear(Timeline *t, Listener *listener, const Complex *mic, float mic_power, float error_power);
/* After all of them. */
void timeline_review(Timeline *t, const LeadMic *mic, bool is_paired, int *budget);
/* After the filters have followed `refit`. */
void timeline_end_frame(Timeline *t);

/* The filters and the suppressors rest, since nothing has played for seconds. */
bool timeline_rests(const Timeline *t);
static inline bool review_is_due(const Timeline *t) { return t->frames % REVIEW_FRAMES == REVIEW_FRAMES - 1; }
