/* The response from a reference to a mic: the inverse transform of their coherency, so that no spectrum colours it. */
#include "dsp/fft.h"
#include "exported.h"

/* Both have `count` samples. `response` gets `frame` of them, with negative lags last; a perfect copy has one 1. */
void EXPORTED(find_response)(const float *mic, const float *ref, int count, float *response, int frame) {
    Arena arena = {0};
    RealFft fft;
    real_fft_init(&fft, &arena, frame);
    float *window, *samples;
    Complex *heard, *played, *cross;
    Vec *mic_power, *ref_power;
    TAKE(&arena, window, frame), TAKE(&arena, samples, frame);
    TAKE(&arena, heard, fft.vecs), TAKE(&arena, played, fft.vecs), TAKE(&arena, cross, fft.vecs);
    TAKE(&arena, mic_power, fft.vecs), TAKE(&arena, ref_power, fft.vecs);
    for (int n = 0; n < frame; n++) window[n] = 0.5f - 0.5f * cosf(TAU * n / frame);

    for (int start = 0; start < count; start += frame / 2) {
        const int length = SMALLER(frame, count - start);
        CLEAR(samples, frame);
        real_fft_forward(&fft, COPY(samples, mic + start, length), window, heard);
        real_fft_forward(&fft, COPY(samples, ref + start, length), window, played);
        for (int v = 0; v < fft.vecs; v++) {
            /* Or a few loud frames would decide. */
            const Vec weight = 1.0f / vec_sqrt(vec_sqrt(power(heard[v]) * power(played[v])) + 1e-12f);
            cross[v] = plus(cross[v], weighted(times_conjugate(heard[v], played[v]), weight));
            mic_power[v] += weight * power(heard[v]), ref_power[v] += weight * power(played[v]);
        }
    }
    for (int v = 0; v < fft.vecs; v++)
        cross[v] = weighted(cross[v], 1.0f / ((float)frame * vec_sqrt(mic_power[v] * ref_power[v]) + 1e-20f));
    real_fft_add_inverse(&fft, cross, NULL, CLEAR(response, frame));
    arena_free(&arena);
}
