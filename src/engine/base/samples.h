/* Between the caller's interleaved samples and the engine's floats. */
#pragma once

#include "../unecho.h"
#include "vec.h"

/* Far above full scale, even the int16 one, and small enough for sums of squares to stay finite. */
#define MAX_SAMPLE 1e5f

/* `count` samples from `first` on, `step` apart. `to` has room for whole vectors. NaN, infinity and absurd values
 * become silence. */
static inline void read_samples(const void *from, UnechoSampleType type, size_t first, int step, int count, float *to) {
    if (type == UNECHO_INT16) {
        const int16_t *pcm = (const int16_t *)from + first;
        if (step == 1)
            for (int n = 0; n < count; n++) to[n] = pcm[n] * (1 / 32768.0f);
        else
            for (int n = 0; n < count; n++) to[n] = pcm[n * step] * (1 / 32768.0f);
        return;
    }
    const float *values = (const float *)from + first;
    if (step == 1) memcpy(to, values, count * sizeof *to);
    else
        for (int n = 0; n < count; n++) to[n] = values[n * step];
    for (int n = 0; n < count; n += WIDTH) {
        const Vec x = vec_load(to + n);
        vec_store(to + n, vec_where(x * x <= MAX_SAMPLE * MAX_SAMPLE, x, vec_of(0)));
    }
}

/* The reverse. int16 saturates, which changes `from`. */
static inline void write_samples(float *from, int count, void *to, UnechoSampleType type, size_t first, int step) {
    if (type == UNECHO_FLOAT32) {
        float *values = (float *)to + first;
        if (step == 1) memcpy(values, from, count * sizeof *from);
        else
            for (int n = 0; n < count; n++) values[n * step] = from[n];
        return;
    }
    for (int n = 0; n < count; n += WIDTH)
        vec_store(from + n, (vec_clamped(vec_load(from + n) * 32768.0f, -32768, 32767) + ROUNDER) - ROUNDER);
    int16_t *pcm = (int16_t *)to + first;
    if (step == 1)
        for (int n = 0; n < count; n++) pcm[n] = (int16_t)from[n];
    else
        for (int n = 0; n < count; n++) pcm[n * step] = (int16_t)from[n];
}
