/* The room's steady noise: its power in each bin, and noise like it to fill what the suppressor takes. */
#pragma once

#include "../filter/filter.h"

typedef struct {
    int vecs, updates;
    Vec *floor, *recent, *echo; /* powers, in the mic's own units */
    BitVec *random;
} Noise;

void noise_init(Noise *noise, Arena *arena, int vecs, uint32_t seed);
/* About every 16 ms. */
void noise_update(Noise *noise, const Filter *filter);
/* Random values with `share` of the noise's power. */
Complex noise_draw(Noise *noise, int v, Vec share);
