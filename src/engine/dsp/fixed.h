/* Dense layers on 16-bit numbers, two in a word, of which x86 multiplies twice as many at once as of floats.
 *
 * Each row of weights and each input vector is scaled to a length of FIXED_LENGTH. So no element leaves 16 bits, no sum
 * leaves 32, and the result is good to a few parts in ten thousand.
 *
 * A layer for one vector uses each weight once, so it waits for memory. Its weights take 8 bits, if that loses nothing.
 */
#pragma once

#include "../base/vec.h"
#include "../model.h"

/* Inputs for strips that lie side by side. Pair `n` of side `s` starts at words[n * step + s * side_step]. */
typedef struct {
    const int32_t *words;
    size_t step;
    int sides, side_step; /* a sum has room for four */
    float unit;           /* what a step of them is worth */
} FixedStrip;

/* Rows 2n and 2n + 1 of `x` become row n of `words`, with the same `step`. Returns what a step of them is worth. */
float fixed_from_rows(const float *x, int rows, int columns, size_t step, int32_t *words);
/* The layer's outputs are a whole number of strips. */
void fixed_dense_strips(const Dense *layer, const FixedStrip *x, int strips, float *y, size_t y_step);

/* For one vector. All are padded to whole strips, and x's padding is finite. `words` is scratch, as long as x. */
void fixed_dense_vector(const Dense *layer, const float *x, float *y, int32_t *words);
