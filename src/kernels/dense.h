/* y = W x + b: on LANES vectors at once, which arithmetic limits, or on one, which memory limits. */
#pragma once

#include "arena.h"

/* Eight inputs of LANES outputs, two weights to a word. Tiles are read once and in order, which suits the prefetcher.
 */
typedef struct {
    int32_t pairs[4][LANES];
} PackedTile;

typedef struct {
    int inputs, outputs;
    const float *bias;
    const float *weights; /* for LANES vectors: [output][input] */
    PackedTile *packed;   /* for one, in half the memory: [eight inputs][block of outputs] */
    float *packed_unit;   /* [output]: what a step of `packed` is worth */
    float *padded_input, *sums;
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
    const int groups = (inputs + 7) / 8, blocks = blocks_for(outputs);
    TAKE(arena, layer->packed, (size_t)groups * blocks);
    TAKE(arena, layer->padded_input, groups * 8);
    TAKE(arena, layer->sums, blocks * LANES);
    TAKE(arena, layer->packed_unit, outputs);
    for (int row = 0; row < outputs; row++, w += inputs) {
        float largest = 1e-20f;
        for (int k = 0; k < inputs; k++) largest = maximum(fabsf(w[k]), largest);
        const float steps = PACKED_STEPS / largest;
        layer->packed_unit[row] = 1 / (steps * 65536);
        for (int k = 0; k < inputs; k += 2)
            layer->packed[(size_t)k / 8 * blocks + row / LANES].pairs[k % 8 / 2][row % LANES] =
                pack(w[k] * steps, k + 1 < inputs ? w[k + 1] * steps : 0);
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

static void dense_vector(const Dense *layer, const float *input, float *y) {
    const int outputs = layer->outputs, padded = blocks_for(outputs) * LANES;
    const PackedTile *tile = layer->packed;
    const float *unit = layer->packed_unit, *bias = layer->bias;
    float *x = memcpy(layer->padded_input, input, layer->inputs * sizeof(float));
    float *sums = memset(layer->sums, 0, padded * sizeof(float));
    for (int k = 0; k < layer->inputs; k += 8, x += 8) {
        const float x0 = x[0], x1 = x[1], x2 = x[2], x3 = x[3], x4 = x[4], x5 = x[5], x6 = x[6], x7 = x[7];
        for (float *sum = sums; sum < sums + padded; sum += LANES, tile++)
            EACH_LANE(i) {
                const int32_t a = tile->pairs[0][i], b = tile->pairs[1][i], c = tile->pairs[2][i],
                              d = tile->pairs[3][i];
                const float even = sum[i] + first_of(a) * x0 + first_of(b) * x2 + first_of(c) * x4 + first_of(d) * x6;
                sum[i] = even + (second_of(a) * x1 + second_of(b) * x3 + second_of(c) * x5 + second_of(d) * x7);
            }
    }
    SIMD for (int row = 0; row < outputs; row++) y[row] = sums[row] * unit[row] + bias[row];
}

static void dense_apply(const Dense *layer, const float *x, float *y) {
    (layer->packed ? dense_vector : dense_lanes)(layer, x, y);
}
