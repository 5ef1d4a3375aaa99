/* Matrix products. */
#pragma once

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

void multiply_strip(const Product *product);

/* For one strip of bins. */
static inline void dense_strip(const Dense *layer, const float *x, size_t x_step, float *y, size_t y_step) {
    const View weights = {layer->weights, 1, layer->outputs};
    multiply_strip(&(Product){weights, layer->outputs, layer->inputs, x, x_step, y, y_step, layer->bias, NULL, false});
}
