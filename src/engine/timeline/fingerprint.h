/* What is left of a frame for finding it again, after Haitsma and Kalker: for each of 64 bins, whether it has grown
 * louder, and whether it is louder than its neighbour. Neither depends on the level, and a room flips few of them. */
#pragma once

#include "../base/complex.h"
#include "../base/framing.h"

#define PRINT_BITS 64
#define PRINT_FROM_HZ 300.0f
#define PRINT_REACH 2 /* in frames and in bins: nearer ones overlap too much to differ */

typedef struct {
    uint64_t rise, ripple; /* both 0 in digital silence */
} Fingerprint;

/* The powers of a signal's last frames. */
typedef struct {
    float powers[PRINT_REACH][PRINT_BITS];
    int oldest;
} Printer;

static inline Fingerprint fingerprint_of(Printer *printer, const Framing *f, const Complex *spectrum) {
    const int first = rounded(PRINT_FROM_HZ / f->bin_hz), bits = SMALLER(PRINT_BITS, f->bins - first - PRINT_REACH);
    Vec powers[(PRINT_BITS + 2 * LANES) / WIDTH];
    for (int v = first / WIDTH; v * WIDTH < first + bits + PRINT_REACH; v++)
        powers[v - first / WIDTH] = power(spectrum[v]);
    const float *now = floats(powers) + first % WIDTH;
    float *earlier = printer->powers[printer->oldest];
    Fingerprint print = {0};
    for (int bit = 0; bit < bits; bit++) {
        print.rise |= (uint64_t)(now[bit] > earlier[bit]) << bit;
        print.ripple |= (uint64_t)(now[bit] > now[bit + PRINT_REACH]) << bit;
        earlier[bit] = now[bit];
    }
    printer->oldest = (printer->oldest + 1) % PRINT_REACH;
    return print;
}

static inline int ones_in(uint64_t x) { /* compilers know this for one instruction */
    x -= x >> 1 & 0x5555555555555555u;
    x = (x & 0x3333333333333333u) + (x >> 2 & 0x3333333333333333u);
    return (int)((((x + (x >> 4)) & 0x0f0f0f0f0f0f0f0fu) * 0x0101010101010101u) >> 56);
}

/* How many more bits agree than by chance. Silence agrees with nothing. */
static inline int agreement(Fingerprint mic, Fingerprint ref) {
    return ref.ripple ? PRINT_BITS - ones_in(mic.rise ^ ref.rise) - ones_in(mic.ripple ^ ref.ripple) : 0;
}
