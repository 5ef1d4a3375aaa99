/* Numbers in 16 bits, for what is long and only stored. */
#pragma once

#include "complex.h"

/* A sample as an IEEE half, whose rounding is 70 dB under the sound at any level. The exponent that stands for infinity
 * there is an ordinary one here, so that MAX_SAMPLE fits. */
typedef uint16_t Half;

#define HALF_BIAS (112u << 23)            /* between the two formats' exponents */
#define LEAST_NORMAL_HALF 6.103515625e-5f /* 2^-14. Adding it keeps the smaller ones clear of a float's denormals. */

#if WIDTH == 1
static inline BitVec load_codes(const Half *from) { return *from; }
static inline void store_codes(Half *to, BitVec codes) { *to = (Half)codes; }
#else
typedef Half HalfVec __attribute__((vector_size(2 * WIDTH), may_alias, aligned(2)));
static inline BitVec load_codes(const Half *from) { return __builtin_convertvector(*(const HalfVec *)from, BitVec); }
static inline void store_codes(Half *to, BitVec codes) { *(HalfVec *)to = __builtin_convertvector(codes, HalfVec); }
#endif

static inline Vec vec_load_halves(const Half *from) {
    const BitVec codes = load_codes(from);
    const Vec normal = vec_from_bits(((codes & 0x7fff) << 13) + HALF_BIAS);
    const Vec size = vec_min(normal, 2.0f * normal - LEAST_NORMAL_HALF);
    return vec_from_bits(bits_of(size) | (codes & 0x8000) << 16);
}

static inline void vec_store_halves(Half *to, Vec x) {
    const Vec size = vec_abs(x), normal = vec_max(size, 0.5f * (size + LEAST_NORMAL_HALF));
    const BitVec to_even = 0xfff + (bits_of(normal) >> 13 & 1);
    store_codes(to, (bits_of(normal) - HALF_BIAS + to_even) >> 13 | (bits_of(x) >> 16 & 0x8000));
}

static inline void floats_from_halves(const Half *from, int count, float *to) {
    int n = 0;
    for (; n + WIDTH <= count; n += WIDTH) vec_store(to + n, vec_load_halves(from + n));
    if (n == count) return;
    Half rest[WIDTH] = {0};
    memcpy(rest, from + n, (count - n) * sizeof *rest);
    const Vec last = vec_load_halves(rest);
    memcpy(to + n, &last, (count - n) * sizeof *to);
}

static inline void halves_from_floats(const float *from, int count, Half *to) {
    int n = 0;
    for (; n + WIDTH <= count; n += WIDTH) vec_store_halves(to + n, vec_load(from + n));
    if (n == count) return;
    Vec last = {0};
    Half rest[WIDTH];
    memcpy(&last, from + n, (count - n) * sizeof *from);
    vec_store_halves(rest, last);
    memcpy(to + n, rest, (count - n) * sizeof *to);
}

/* A complex vector whose two parts share a word, as bfloat16: a float's range, and rounding 50 dB down. */
typedef BitVec ShortComplex;

static inline ShortComplex shortened(Complex x) {
    return ((bits_of(x.re) + 0x8000) & 0xffff0000u) | (bits_of(x.im) + 0x8000) >> 16;
}
static inline Complex widened(ShortComplex x) {
    return (Complex){vec_from_bits(x & 0xffff0000u), vec_from_bits(x << 16)};
}
