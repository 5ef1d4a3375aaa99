/* Causal level tracking, which stands in for the paper's scaling of whole clips to unit variance. */
#pragma once

typedef struct {
    double level, total_weight, window_peak, window_trough, quieter_level;
    int window_frames;
    float scale;    /* gives unit variance */
    float activity; /* 1, falling to 0 in silence */
} Level;

/* A running mean in which pauses hardly count, so that it holds through any silence. */
void level_update(Level *level, float frame_power, float hop_s);
