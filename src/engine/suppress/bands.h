/* The suppressor's bands: overlapping triangles up to 8 kHz, 44 Hz apart at the bottom and wider above, as in hearing.
 * Up to LANES quantities move between bins and bands at once. */
#pragma once

#include "../base/arena.h"
#include "../base/framing.h"

typedef struct {
    int count, bins; /* `bins` lie within the bands */
    int vecs, band_vecs;
    int *lower;                 /* [bin]: each bin lies between two band centres */
    float *upper_share, *scale; /* [bin], [band] */
    Vec *by_bin, *by_band;      /* [bin][quantity], [band][quantity] */
} Bands;

/* Planes of bins will be `vecs` long. */
void bands_init(Bands *bands, Arena *arena, const Framing *framing, int count, int vecs, size_t borrowed);
/* Planes are [LANES quantities][vecs] and [LANES quantities][band_vecs]. Only the first `used` are valid afterwards. */
void bands_average(Bands *bands, const Vec *bin_planes, Vec *band_planes, int used);
void bands_spread(Bands *bands, const Vec *band_planes, Vec *bin_planes, int used);
