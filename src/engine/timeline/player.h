/* Proposes moves along the reference, from how it is handed over: the timeline cannot see the player, which may have
 * run while the mic did not, thrown audio away, or be seconds late. It also decides what a find of the search means. */
#pragma once

#include "listener.h"

/* Audio that was handed over after a pause, and may therefore have been played at once. */
typedef struct {
    bool exists;
    int64_t queue_position, mic_position;
} Burst;

/* A player that kept pace with the mic has suddenly got ahead. */
typedef struct {
    bool exists;
    int64_t mic_position, written, backlog; /* then, and the least that has been queued since */
} Lead;

typedef struct {
    int frames;
    int64_t backlog; /* the least that has been queued in 2 s */
    int64_t written, last_arrival, missed_since, paced_since;
    Lead lead;
    Burst burst;
    int64_t heard_until; /* in the reference: the last whose echo was in place */
    int heard_frames;    /* for which that echo still counts as heard, whatever else the mic has */
    bool was_heard;      /* the echo has been heard since the queue last ran empty */
} Player;

/* Before each piece of the mic, and after it. Not for a caller who pairs the two sides, whose queue says nothing. */
Move player_before_samples(Player *player, const Map *map, const Listener *listener);
void player_after_samples(Player *player, const Map *map);
Move player_after_frame(Player *player, const Map *map, const Listener *listener, bool is_paired);
/* The mic hears what lies `offset` ahead of the head. That need not be the echo. */
Move player_explain(const Player *player, const Map *map, const Listener *listener, double offset, bool is_paired);
void player_follow(Player *player, const Move *move);
