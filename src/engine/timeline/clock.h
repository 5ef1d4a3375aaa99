/* Turns time stamps into places in the mic, for callers who give them.
 *
 * Without stamps, audio is due at the next mic sample that comes in. If the mic comes in lumps, that sample is up to a
 * lump old, so each reply's echo would have another delay. Frames jitter too, but the one that waited least shows when
 * the mic's samples are heard.
 */
#pragma once

#include "../base/numbers.h"
#include "../base/variant.h"

/* Of times: its length is their weight if they all lie on one grid, and near 0 if they are unrelated to it. */
typedef struct {
    double re, im, weight;
} Phasor;

/* A frame of the mic: when it came, and when the mic's first sample was heard if that frame did not wait. */
typedef struct {
    double time_s, epoch_s;
} Sighting;

typedef struct {
    bool has_started, mic_flows;
    double epoch_s, position_s;              /* the mic's next sample is heard at their sum */
    double last_frame_s, elapsed_s, audio_s; /* the time that has lately passed, and the audio that came in it */
    double window_s;
    Sighting best[2]; /* the frames that waited least, in this window and in the last */
    double promptest_s, last_blocked_s;
    Phasor packets, blocked;
    bool player_has_stopped;
    struct {
        bool exists;
        double time_s, epoch_s, start_s;
    } reply; /* the last: when it was written, and where in the mic it was placed */
} Clock;

bool clock_mic_is_paused(const Clock *clock, double time_s);
/* How much of the mic has been heard by `time_s`, and has not come yet. */
double clock_under_way_s(const Clock *clock, double time_s);
/* A frame of the mic has come. Returns how much was played before it with no mic, or if negative, has yet to be met. */
double clock_note_frame(Clock *clock, double time_s, double duration_s);
/* Audio is written to a player whose last ends `ends_s` after the mic's next sample. Returns where it starts, counted
 * likewise, or NaN if it follows on. */
double clock_place(Clock *clock, double time_s, double ends_s, bool is_buffered);
