/* Causal level tracking, which stands in for the paper's scaling of whole clips to unit variance. */
#pragma once

typedef struct {
    double level, total_weight, window_peak, window_trough, quieter_level;
    int window_frames;
    double level_before_leap, leap_left_s, calm_s, recovery_left_s;
    float scale;    /* gives unit variance */
    float activity; /* 1, falling to 0 in silence */
} Level;

/* A running mean in which pauses hardly count, so that it holds through any silence. */
void level_update(Level *level, float frame_power, float hop_s);
/* After that, for the mic. A bang would hold the level far over a quiet person for a minute. So a leap that soon dies
 * away, and that the reference did not make too, is taken back. */
void level_forget_bang(Level *mic, const Level *ref, float frame_power, float hop_s);
