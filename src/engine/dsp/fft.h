/* Fourier transforms of sizes whose prime factors are at most 7. None is normalised. */
#pragma once

#include "../base/arena.h"
#include "../base/complex.h"

typedef struct {
    Vec *re, *im;
} Planes;

/* A transform down every column of a matrix at once, so that no lane ever needs another's. */
typedef struct {
    int length, row_vecs;
    float (*roots)[2]; /* exp(-2 pi i n / length) */
} ColumnFft;

/* The four-step algorithm: down the columns, twiddle, transpose, and down the columns again. */
typedef struct {
    int size;
    ColumnFft first, second;
    Complex *twiddles;
    Planes data, spare; /* each with a strip of slack on both sides */
} Fft;

/* `borrowed` is as for `arena_borrow`. */
void fft_init(Fft *fft, Arena *arena, int size, size_t *borrowed);
/* Transforms `data`, which afterwards points at the result. */
void fft_run(Fft *fft);

/* An even number of real samples goes through a complex transform of half that size. */
typedef struct {
    int half, vecs; /* `vecs` of a spectrum */
    Fft fft;
    Complex *twiddles;
} RealFft;

void real_fft_init(RealFft *fft, Arena *arena, int size);
/* `window` may be NULL in both directions. */
void real_fft_forward(RealFft *fft, const float *samples, const float *window, Complex *spectrum);
void real_fft_add_inverse(RealFft *fft, const Complex *spectrum, const float *window, float *samples);
