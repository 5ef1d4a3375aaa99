/* The unit of work: LANES neighbouring bins. Loops over them have no branches or calls, so compilers vectorise them. */
#pragma once

#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define LANES 16

#ifdef _MSC_VER
#define restrict __restrict
#define SIMD __pragma(loop(ivdep))
#define SIMD_SUM(...) __pragma(loop(ivdep))
#else
#define PRAGMA(text) _Pragma(#text)
#define SIMD PRAGMA(omp simd)
#define SIMD_SUM(...) PRAGMA(omp simd reduction(+ : __VA_ARGS__))
#endif
#define EACH_LANE(i) SIMD for (int i = 0; i < LANES; i++)

typedef float Lanes[LANES];
typedef struct {
    Lanes re, im;
} ComplexLanes;

/* A spectrum is an array of blocks; the lanes past its last bin are zero. */
static inline int blocks_for(int bins) { return (bins + LANES - 1) / LANES; }

static inline float minimum(float a, float b) { return a < b ? a : b; }
static inline float maximum(float a, float b) { return a > b ? a : b; }
static inline float clamped(float x, float low, float high) { return minimum(maximum(x, low), high); }
static inline float smoothed(float previous, float value, float factor) { return value + factor * (previous - value); }
static inline float power_at(const ComplexLanes *x, int i) { return x->re[i] * x->re[i] + x->im[i] * x->im[i]; }

/* Struct assignment and memcpy move narrower pieces, which stall the vector loads that follow. */
static inline void scale_into(ComplexLanes *to, const ComplexLanes *from, float scale) {
    EACH_LANE(i) {
        to->re[i] = from->re[i] * scale;
        to->im[i] = from->im[i] * scale;
    }
}

static inline float sum_of_lanes(const Lanes x) {
    float sum = 0;
    SIMD_SUM(sum) for (int i = 0; i < LANES; i++) sum += x[i];
    return sum;
}

static inline float spectrum_power(const ComplexLanes *spectrum, int blocks) {
    Lanes sum = {0};
    for (int block = 0; block < blocks; block++)
        EACH_LANE(i) sum[i] += power_at(&spectrum[block], i);
    return sum_of_lanes(sum);
}

/* libm's expf and logf do not vectorise without fast-math. These are good to about 1e-5. */
static inline uint32_t bits_of(float x) {
    union {
        float value;
        uint32_t bits;
    } both = {.value = x};
    return both.bits;
}

static inline float float_of(uint32_t bits) {
    union {
        float value;
        uint32_t bits;
    } both = {.bits = bits};
    return both.value;
}

/* For |x| < 80. */
static inline float fast_exp(float x) {
    const float rounder = 12582912.0f; /* 1.5 * 2^23: adding it leaves the nearest integer in the low bits */
    float shifted = x * 1.44269504f + rounder;
    float r = x - (shifted - rounder) * 0.693147181f;
    float series = 1 + r * (0.99996290f + r * (0.49999368f + r * (0.16792143f + r * 0.04187564f)));
    return float_of(bits_of(series) + (bits_of(shifted) << 23));
}

/* For normal, positive x. */
static inline float fast_log(float x) {
    const uint32_t root_half = 0x3f3504f3;
    uint32_t biased = bits_of(x) + (0x3f800000 - root_half);
    float mantissa = float_of((biased & 0x007fffff) + root_half);
    float s = (mantissa - 1) / (mantissa + 1), s2 = s * s;
    return (float)((int32_t)(biased >> 23) - 127) * 0.693147181f + s * (2 + s2 * (0.666666667f + s2 * 0.41f));
}

static inline float sigmoid(float x) { return 1 / (1 + fast_exp(clamped(-x, -40, 40))); }

/* A Pade approximant, good to 1e-4 and half the work of an exponential. It reaches 1 at the clamp. */
static inline float fast_tanh(float x) {
    const float t = clamped(x, -4.97f, 4.97f), t2 = t * t;
    return t * (135135 + t2 * (17325 + t2 * (378 + t2))) / (135135 + t2 * (62370 + t2 * (3150 + t2 * 28)));
}
