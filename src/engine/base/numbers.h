/* Scalar helpers. */
#pragma once

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "denormals.h"

#define TAU 6.283185307179586
#define ROUNDER 12582912.0f /* 1.5 * 2^23: adding it leaves the nearest integer in a float's low bits */
#define LANES 16 /* arrays are padded to whole strips of this many floats, whatever the processor's vectors hold */

#define SMALLER(a, b) ((a) < (b) ? (a) : (b))
#define LARGER(a, b) ((a) > (b) ? (a) : (b))

static inline int padded(int count) { return (count + LANES - 1) / LANES * LANES; }
static inline int rounded(double x) { return (int)floor(x + 0.5); }
static inline float minimum(float a, float b) { return a < b ? a : b; }
static inline float maximum(float a, float b) { return a > b ? a : b; }
static inline float clamped(float x, float low, float high) { return minimum(maximum(x, low), high); }
static inline float smoothed(float previous, float value, float factor) {
    return flushed(value + factor * (previous - value));
}
static inline float ramp(float x, float low, float high) { return clamped((x - low) / (high - low), 0, 1); }

/* Counts that would overflow after weeks stop at a value above every threshold. */
static inline int counted_on(int count) { return count < 1 << 30 ? count + 1 : count; }
static inline float sigmoid(float x) { return 1 / (1 + expf(-clamped(x, -40, 40))); }
