/* Complex vectors. A spectrum is an array of them, and its lanes past the last bin are zero. */
#pragma once

#include "vec.h"

typedef struct {
    Vec re, im;
} Complex;

static inline Complex plus(Complex a, Complex b) { return (Complex){a.re + b.re, a.im + b.im}; }
static inline Complex minus(Complex a, Complex b) { return (Complex){a.re - b.re, a.im - b.im}; }
static inline Complex weighted(Complex a, Vec factor) { return (Complex){a.re * factor, a.im * factor}; }
static inline Complex scaled(Complex a, float factor) { return weighted(a, vec_of(factor)); }
static inline Complex conjugate(Complex a) { return (Complex){a.re, -a.im}; }
static inline Vec power(Complex a) { return a.re * a.re + a.im * a.im; }
static inline Complex complex_of(float re, float im) { return (Complex){vec_of(re), vec_of(im)}; }

static inline Complex times(Complex a, Complex b) {
    return (Complex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

static inline Complex times_conjugate(Complex a, Complex b) { return times(a, conjugate(b)); }

/* sum + a b, in the order that makes four fused multiply-adds. */
static inline Complex add_product(Complex sum, Complex a, Complex b) {
    return (Complex){sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re};
}

static inline Complex complex_smoothed(Complex previous, Complex value, float factor) {
    return (Complex){vec_smoothed(previous.re, value.re, factor), vec_smoothed(previous.im, value.im, factor)};
}

static inline float spectrum_power(const Complex *spectrum, int vecs) {
    Vec sum = {0};
    for (int v = 0; v < vecs; v++) sum += power(spectrum[v]);
    return vec_sum(sum);
}

/* One bin: its real part, and WIDTH floats later its imaginary part. */
static inline float *bin_of(const Complex *spectrum, int bin) {
    return (float *)(spectrum + bin / WIDTH) + bin % WIDTH;
}
