/* y = W x + b: on LANES vectors at once, which arithmetic limits, or on one, which memory limits. */
#pragma once

#include "arena.h"

typedef struct {
    int inputs, outputs;
    const float *bias;
    const float *weights; /* for LANES vectors: [output][input] */
    int32_t *packed;      /* for one: [pair of inputs][output], in half the memory */
    float *packed_unit;   /* [output]: what a step of `packed` is worth */
} Dense;

#define PACKED_STEPS 32000

/* Two 16-bit weights in a word. The first is read with the second still under it, so its rounding allows for that. */
static inline int32_t pack(float first, float second) {
    const int32_t low = (int32_t)lrintf(clamped(second, -PACKED_STEPS, PACKED_STEPS));
    return (int32_t)lrintf(clamped(first, -PACKED_STEPS, PACKED_STEPS) - low / 65536.0f) * 65536 + low;
}

static inline float first_of(int32_t pair) { return (float)pair; }
static inline float second_of(int32_t pair) { return (float)(int32_t)((uint32_t)pair << 16); }

/* Reads [output][input] weights and then the bias. Returns what follows them. */
static const float *dense_init(Dense *layer, Arena *arena, const float *w, int inputs, int outputs, int width) {
    const size_t count = (size_t)inputs * outputs;
    *layer = (Dense){.inputs = inputs, .outputs = outputs, .bias = arena_copy(arena, w + count, outputs)};
    if (width == LANES) {
        layer->weights = arena_copy(arena, w, count);
        return w + count + outputs;
    }
    const int pairs = (inputs + 1) / 2;
    TAKE(arena, layer->packed, (size_t)pairs * outputs);
    TAKE(arena, layer->packed_unit, outputs);
    for (int row = 0; row < outputs; row++, w += inputs) {
        float largest = 1e-20f;
        for (int k = 0; k < inputs; k++) largest = maximum(fabsf(w[k]), largest);
        const float steps = PACKED_STEPS / largest;
        layer->packed_unit[row] = 1 / (steps * 65536);
        for (int k = 0; k < inputs; k += 2)
            layer->packed[(size_t)k / 2 * outputs + row] = pack(w[k] * steps, k + 1 < inputs ? w[k + 1] * steps : 0);
    }
    return w + outputs;
}

/* Six rows of LANES sums fill the registers of AVX2. */
#define TILE_ROWS 6

static inline void dense_tile(const Dense *layer, const float *x, float *y, int first, const int rows) {
    const int inputs = layer->inputs;
    const float *w = layer->weights + (size_t)first * inputs, *bias = layer->bias + first;
    Lanes sum[TILE_ROWS];
    for (int row = 0; row < rows; row++)
        EACH_LANE(i) sum[row][i] = bias[row];
    for (int k = 0; k < inputs; k++, x += LANES)
        for (int row = 0; row < rows; row++) {
            const float weight = w[(size_t)row * inputs + k];
            EACH_LANE(i) sum[row][i] += weight * x[i];
        }
    for (int row = 0; row < rows; row++)
        EACH_LANE(i) y[(first + row) * LANES + i] = sum[row][i];
}

static void dense_lanes(const Dense *layer, const float *x, float *y) {
    int row = 0;
    for (; row + TILE_ROWS <= layer->outputs; row += TILE_ROWS) dense_tile(layer, x, y, row, TILE_ROWS);
    for (; row + 4 <= layer->outputs; row += 4) dense_tile(layer, x, y, row, 4);
    for (; row < layer->outputs; row++) dense_tile(layer, x, y, row, 1);
}

static void dense_vector(const Dense *layer, const float *x, float *y) {
    const int inputs = layer->inputs, outputs = layer->outputs;
    const int32_t *w = layer->packed;
    const float *unit = layer->packed_unit, *bias = layer->bias;
    memset(y, 0, outputs * sizeof(float));
    int k = 0;
    for (; k + 8 <= inputs; k += 8, w += 4 * outputs) {
        const int32_t *w1 = w + outputs, *w2 = w1 + outputs, *w3 = w2 + outputs;
        const float x0 = x[k], x1 = x[k + 1], x2 = x[k + 2], x3 = x[k + 3];
        const float x4 = x[k + 4], x5 = x[k + 5], x6 = x[k + 6], x7 = x[k + 7];
        SIMD for (int n = 0; n < outputs; n++) {
            const float even =
                y[n] + first_of(w[n]) * x0 + first_of(w1[n]) * x2 + first_of(w2[n]) * x4 + first_of(w3[n]) * x6;
            y[n] =
                even + (second_of(w[n]) * x1 + second_of(w1[n]) * x3 + second_of(w2[n]) * x5 + second_of(w3[n]) * x7);
        }
    }
    for (; k < inputs; k += 2, w += outputs) {
        const float x0 = x[k], x1 = k + 1 < inputs ? x[k + 1] : 0;
        SIMD for (int n = 0; n < outputs; n++) y[n] += first_of(w[n]) * x0 + second_of(w[n]) * x1;
    }
    SIMD for (int row = 0; row < outputs; row++) y[row] = y[row] * unit[row] + bias[row];
}

static void dense_apply(const Dense *layer, const float *x, float *y) {
    (layer->packed ? dense_vector : dense_lanes)(layer, x, y);
}
