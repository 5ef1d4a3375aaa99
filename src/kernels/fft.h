/* A complex Stockham FFT for sizes whose prime factors are at most 7. */
#pragma once

#include "arena.h"

#define TAU 6.283185307179586
#define MAX_RADIX 7

typedef struct {
    float *re, *im;
} Planes;

typedef struct {
    int radix, count, stride; /* `count` butterflies with their own twiddles, each over `stride` neighbours */
    Planes twiddles;          /* [radix][count] */
    float root_re[MAX_RADIX], root_im[MAX_RADIX];
} FftStage;

typedef struct {
    int stage_count;
    FftStage stages[16];
    Planes data, spare;
} Fft;

static Planes planes_take(Arena *arena, int count) {
    Planes planes;
    TAKE(arena, planes.re, count);
    TAKE(arena, planes.im, count);
    return planes;
}

static void fft_init(Fft *fft, Arena *arena, int size) {
    fft->data = planes_take(arena, size + 1);
    fft->spare = planes_take(arena, size + 1);
    for (int length = size, stride = 1; length > 1;) {
        int radix = length % 4 == 0 ? 4 : 2;
        while (length % radix) radix++;
        FftStage *stage = &fft->stages[fft->stage_count++];
        *stage = (FftStage){.radix = radix, .count = length / radix, .stride = stride};
        stage->twiddles = planes_take(arena, length);
        for (int k = 0; k < radix; k++) {
            stage->root_re[k] = (float)cos(TAU * k / radix);
            stage->root_im[k] = (float)-sin(TAU * k / radix);
            for (int p = 0; p < stage->count; p++) {
                stage->twiddles.re[k * stage->count + p] = (float)cos(TAU * k * p / length);
                stage->twiddles.im[k * stage->count + p] = (float)-sin(TAU * k * p / length);
            }
        }
        length /= radix;
        stride *= radix;
    }
}

static inline void store_product(Planes y, int at, float re, float im, Planes w, int w_at) {
    float w_re = w.re[w_at], w_im = w.im[w_at];
    y.re[at] = re * w_re - im * w_im;
    y.im[at] = re * w_im + im * w_re;
}

static inline void butterfly_4(Planes x, Planes y, Planes w, int count, int stride, int p, int q) {
    int from = p * stride + q, gap = count * stride, to = 4 * p * stride + q;
    float sum_re = x.re[from] + x.re[from + 2 * gap], sum_im = x.im[from] + x.im[from + 2 * gap];
    float dif_re = x.re[from] - x.re[from + 2 * gap], dif_im = x.im[from] - x.im[from + 2 * gap];
    float odd_re = x.re[from + gap] + x.re[from + 3 * gap], odd_im = x.im[from + gap] + x.im[from + 3 * gap];
    float rot_re = x.im[from + gap] - x.im[from + 3 * gap], rot_im = x.re[from + 3 * gap] - x.re[from + gap];
    y.re[to] = sum_re + odd_re;
    y.im[to] = sum_im + odd_im;
    store_product(y, to + stride, dif_re + rot_re, dif_im + rot_im, w, count + p);
    store_product(y, to + 2 * stride, sum_re - odd_re, sum_im - odd_im, w, 2 * count + p);
    store_product(y, to + 3 * stride, dif_re - rot_re, dif_im - rot_im, w, 3 * count + p);
}

/* The first stages have too few neighbours to fill a vector, so a constant stride picks the loop to vectorise. */
static void radix_4_stage(const FftStage *stage, Planes x, Planes y) {
    const int count = stage->count, stride = stage->stride;
    const Planes w = stage->twiddles;
    if (stride == 1) {
        SIMD for (int p = 0; p < count; p++) butterfly_4(x, y, w, count, 1, p, 0);
    } else if (stride == 4) {
        for (int p = 0; p < count; p++) SIMD for (int q = 0; q < 4; q++) butterfly_4(x, y, w, count, 4, p, q);
    } else {
        for (int p = 0; p < count; p++) SIMD for (int q = 0; q < stride; q++) butterfly_4(x, y, w, count, stride, p, q);
    }
}

static void any_radix_stage(const FftStage *stage, Planes x, Planes y) {
    const int radix = stage->radix, count = stage->count, stride = stage->stride;
    for (int p = 0; p < count; p++)
        for (int k = 0; k < radix; k++) {
            float *to_re = y.re + (radix * p + k) * stride, *to_im = y.im + (radix * p + k) * stride;
            float w_re = stage->twiddles.re[k * count + p], w_im = stage->twiddles.im[k * count + p];
            for (int j = 0, root = 0; j < radix; j++, root += root + k < radix ? k : k - radix) {
                const float *re = x.re + (j * count + p) * stride, *im = x.im + (j * count + p) * stride;
                float c_re = w_re * stage->root_re[root] - w_im * stage->root_im[root];
                float c_im = w_re * stage->root_im[root] + w_im * stage->root_re[root];
                SIMD for (int q = 0; q < stride; q++) {
                    to_re[q] = (j ? to_re[q] : 0) + re[q] * c_re - im[q] * c_im;
                    to_im[q] = (j ? to_im[q] : 0) + re[q] * c_im + im[q] * c_re;
                }
            }
        }
}

/* Transforms `data`, which afterwards points at the result. */
static void fft_run(Fft *fft) {
    for (int s = 0; s < fft->stage_count; s++) {
        Planes from = fft->data, to = fft->spare;
        (fft->stages[s].radix == 4 ? radix_4_stage : any_radix_stage)(&fft->stages[s], from, to);
        fft->data = to;
        fft->spare = from;
    }
}
