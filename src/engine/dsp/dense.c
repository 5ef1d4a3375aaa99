#include "dense.h"

/* As many rows of sums as the registers hold: 32 with AVX-512 and NEON, else 16. */
#if WIDTH == 16
#define TILE_ROWS 16
#elif WIDTH == 8 || (WIDTH == 4 && defined(__aarch64__))
#define TILE_ROWS 6
#else
#define TILE_ROWS 2
#endif

static ALWAYS_INLINE void multiply_tile(const Product *p, int first, const int rows, const size_t row_step) {
    const size_t column_step = p->a.column_step, b_step = p->b_step, c_step = p->c_step;
    const float *a = p->a.values + first * row_step, *b = p->b;
    float *c = p->c + first * c_step;
    Vec sum[TILE_ROWS][PARTS];
    UNROLLED for (int i = 0; i < PARTS; i++) {
        const Vec bias = p->column_bias ? vec_load(p->column_bias + i * WIDTH) : vec_of(0);
        UNROLLED for (int row = 0; row < rows; row++) sum[row][i] =
            p->row_bias ? vec_of(p->row_bias[first + row]) : bias;
    }
    for (int left = p->inner; left; left--, a += column_step, b += b_step) {
        Vec x[PARTS];
        UNROLLED for (int i = 0; i < PARTS; i++) x[i] = vec_load(b + i * WIDTH);
        UNROLLED for (int row = 0; row < rows; row++) {
            const Vec factor = vec_of(a[row * row_step]);
            UNROLLED for (int i = 0; i < PARTS; i++) sum[row][i] += factor * x[i];
        }
    }
    const bool adds = p->adds;
    UNROLLED for (int row = 0; row < rows; row++, c += c_step) {
        UNROLLED for (int i = 0; i < PARTS; i++) {
            if (adds) sum[row][i] += vec_load(c + i * WIDTH);
            vec_store(c + i * WIDTH, sum[row][i]);
        }
    }
}

static ALWAYS_INLINE void multiply_rows(const Product *p, const size_t row_step) {
    const int rows = p->rows;
    int row = 0; /* two tiles of four keep the multipliers busier than one of six and two single rows */
    for (; rows - row >= TILE_ROWS && (TILE_ROWS <= 8 || row_step == 1) && !(TILE_ROWS == 6 && rows - row == 8);
         row += TILE_ROWS)
        multiply_tile(p, row, TILE_ROWS, row_step);
#if TILE_ROWS > 8
    for (; rows - row >= 8; row += 8) multiply_tile(p, row, 8, row_step);
#endif
#if TILE_ROWS > 4
    for (; rows - row >= 4; row += 4) multiply_tile(p, row, 4, row_step);
#endif
    for (; row < rows; row++) multiply_tile(p, row, 1, row_step);
}

void multiply_strip(const Product *product) {
    const Product p = *product;
    if (p.a.row_step == 1) multiply_rows(&p, 1);
    else multiply_rows(&p, p.a.row_step);
}
