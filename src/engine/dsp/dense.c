#include "dense.h"

/* As many rows of sums as the registers hold: 32 with AVX-512 and NEON, else 16. */
#if WIDTH == 16
#define TILE_ROWS 16
#elif WIDTH == 8 || (WIDTH == 4 && defined(__aarch64__))
#define TILE_ROWS 6
#else
#define TILE_ROWS 2
#endif

static ALWAYS_INLINE void multiply_tile(const Product *p, const Strips s, int first, const int rows,
                                        const size_t row_step) {
    const size_t column_step = p->a.column_step, b_step = p->b_step, c_step = p->c_step;
    const int vecs = s.count * PARTS;
    const float *a = p->a.values + first * row_step, *b = p->b;
    float *c = p->c + first * c_step;
    Vec sum[TILE_ROWS][MOST_STRIPS * PARTS];
    UNROLLED for (int i = 0; i < vecs; i++) {
        const Vec bias = p->column_bias ? vec_load(p->column_bias + i * WIDTH) : vec_of(0);
        UNROLLED for (int row = 0; row < rows; row++) sum[row][i] =
            p->row_bias ? vec_of(p->row_bias[first + row]) : bias;
    }
    const Span ahead = preload_next(s.preload, p->inner * CACHE_LINE_BYTES); /* a line a turn is memory's pace */
    size_t fetched = 0;
    for (int left = p->inner; left; left--, a += column_step, b += b_step) {
        if (fetched < ahead.bytes) prefetch_bytes(ahead.start + fetched, 1), fetched += CACHE_LINE_BYTES;
        Vec x[MOST_STRIPS * PARTS];
        UNROLLED for (int i = 0; i < vecs; i++) x[i] = vec_load(b + i / PARTS * s.b_step + i % PARTS * WIDTH);
        UNROLLED for (int row = 0; row < rows; row++) {
            const Vec factor = vec_of(a[row * row_step]);
            UNROLLED for (int i = 0; i < vecs; i++) sum[row][i] += factor * x[i];
        }
    }
    const bool adds = p->adds;
    UNROLLED for (int row = 0; row < rows; row++, c += c_step) {
        UNROLLED for (int i = 0; i < vecs; i++) {
            float *to = c + i / PARTS * s.c_step + i % PARTS * WIDTH;
            if (adds) sum[row][i] += vec_load(to);
            vec_store(to, sum[row][i]);
        }
    }
}

static ALWAYS_INLINE void multiply_rows(const Product *p, const Strips s, const size_t row_step) {
    const int rows = p->rows;
    int row = 0; /* two tiles of four keep the multipliers busier than one of six and two single rows */
    for (; rows - row >= TILE_ROWS && s.count == 1 && (TILE_ROWS <= 8 || row_step == 1) &&
           !(TILE_ROWS == 6 && rows - row == 8);
         row += TILE_ROWS)
        multiply_tile(p, s, row, TILE_ROWS, row_step);
#if TILE_ROWS > 8
    for (; rows - row >= 8; row += 8) multiply_tile(p, s, row, 8, row_step);
#endif
#if TILE_ROWS > 4
    for (; rows - row >= 4; row += 4) multiply_tile(p, s, row, 4, row_step);
#endif
    for (; row < rows; row++) multiply_tile(p, s, row, 1, row_step);
}

static ALWAYS_INLINE void multiply_at_once(const Product *p, Strips s, const int count) {
    s.count = count;
    if (p->a.row_step == 1) multiply_rows(p, s, 1);
    else multiply_rows(p, s, p->a.row_step);
}

void multiply_strips(const Product *product, Strips s) {
    Product p = *product;
    for (int done = 0, count; done < s.count; done += count) {
        p.b = product->b + done * s.b_step, p.c = product->c + done * s.c_step;
        if (p.column_bias) p.column_bias = product->column_bias + done * LANES;
        count = strips_at_once(s.count - done);
        if (count == 1) multiply_at_once(&p, s, 1);
        else if (count == MOST_STRIPS) multiply_at_once(&p, s, MOST_STRIPS);
        else multiply_at_once(&p, s, SMALLER(2, MOST_STRIPS));
    }
}
