#include "bands.h"

#define TOP_HZ 8000.0
#define CORNER_HZ 900.0

void bands_init(Bands *b, Arena *arena, const Framing *framing, int count, int vecs, size_t borrowed) {
    const double bin_hz = (double)framing->rate_hz / framing->frame;
    *b = (Bands){.count = count, .vecs = vecs, .band_vecs = padded(count) / WIDTH};
    b->bins = SMALLER(framing->bins, (int)(TOP_HZ / bin_hz + 1e-9) + 1);
    TAKE(arena, b->lower, b->bins);
    TAKE(arena, b->upper_share, b->bins);
    TAKE(arena, b->scale, count);
    BORROW(arena, &borrowed, b->by_bin, vecs * WIDTH * PARTS);
    BORROW(arena, &borrowed, b->by_band, padded(count) * PARTS);
    for (int bin = 0; bin < b->bins; bin++) {
        const double position = log1p(bin * bin_hz / CORNER_HZ) / log1p(TOP_HZ / CORNER_HZ) * (count - 1);
        const int lower = b->lower[bin] = SMALLER((int)position, count - 2);
        b->upper_share[bin] = (float)(position - lower);
        b->scale[lower] += 1 - b->upper_share[bin];
        b->scale[lower + 1] += b->upper_share[bin];
    }
    for (int band = 0; band < count; band++) b->scale[band] = 1 / (b->scale[band] + 1e-6f);
}

void bands_average(Bands *b, const Vec *bin_planes, Vec *band_planes, int used) {
    const int parts = (used + WIDTH - 1) / WIDTH;
    transpose(bin_planes, b->vecs, b->by_bin, PARTS, parts * WIDTH, b->vecs * WIDTH);
    for (int part = 0; part < parts; part++) {
        Vec rising = {0};
        for (int band = 0, bin = 0; band < b->count; band++) {
            Vec sum = rising;
            for (rising = vec_of(0); bin < b->bins && b->lower[bin] == band; bin++) {
                sum += (1 - b->upper_share[bin]) * b->by_bin[bin * PARTS + part];
                rising += b->upper_share[bin] * b->by_bin[bin * PARTS + part];
            }
            b->by_band[band * PARTS + part] = sum * b->scale[band];
        }
    }
    CLEAR(b->by_band + b->count * PARTS, (padded(b->count) - b->count) * PARTS);
    transpose(b->by_band, PARTS, band_planes, b->band_vecs, padded(b->count), parts * WIDTH);
}

void bands_spread(Bands *b, const Vec *band_planes, Vec *bin_planes, int used) {
    const int parts = (used + WIDTH - 1) / WIDTH;
    transpose(band_planes, b->band_vecs, b->by_band, PARTS, parts * WIDTH, padded(b->count));
    for (int bin = 0; bin < b->bins; bin++)
        for (int part = 0; part < parts; part++) {
            const Vec *pair = b->by_band + b->lower[bin] * PARTS + part;
            b->by_bin[bin * PARTS + part] = pair[0] + b->upper_share[bin] * (pair[PARTS] - pair[0]);
        }
    CLEAR(b->by_bin + b->bins * PARTS, (b->vecs * WIDTH - b->bins) * PARTS);
    transpose(b->by_bin, PARTS, bin_planes, b->vecs, b->vecs * WIDTH, parts * WIDTH);
}
