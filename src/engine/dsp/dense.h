/* Matrix products. */
#pragma once

#include "../base/preload.h"
#include "../base/vec.h"
#include "../model.h"

/* Element (row, column) is at values[row * row_step + column * column_step]. */
typedef struct {
    const float *values;
    size_t row_step, column_step;
} View;

/* c = a b + bias, or with `adds` c += the same, for one strip of the columns of b and c. Steps are in floats. */
typedef struct {
    View a;
    int rows, inner;
    const float *b;
    size_t b_step;
    float *c;
    size_t c_step;
    const float *row_bias, *column_bias; /* either may be NULL */
    bool adds;
} Product;

/* Several strips of one product, and the steps from each to the next. With AVX-512 a factor of `a` is then loaded once
 * for two or three of them, without which the loads would be slower than the multiplications. */
typedef struct {
    int count;
    size_t b_step, c_step;
    Preload *preload; /* goes on meanwhile, unless it is NULL */
} Strips;

void multiply_strips(const Product *product, Strips strips);
static inline void multiply_strip(const Product *product) { multiply_strips(product, (Strips){1}); }

static inline void dense_strips(const Dense *layer, const float *x, size_t x_step, float *y, size_t y_step,
                                Strips strips) {
    const View weights = {layer->weights, 1, layer->outputs};
    multiply_strips(&(Product){weights, layer->outputs, layer->inputs, x, x_step, y, y_step, layer->bias, NULL, false},
                    strips);
}
