/* Frames to spectra and back. A real frame goes through a complex FFT of half its length. */
#pragma once

#include "fft.h"
#include "settings.h"

typedef struct {
    int hop, frame, half, blocks;
    const float *analysis_window, *synthesis_window;
    Fft fft;
    Planes twiddles, bins;
    float *overlap; /* the inverse frames so far; its first hop is complete */
} Stft;

static void stft_init(Stft *stft, Arena *arena, const Settings *settings) {
    stft->hop = settings->hop;
    stft->frame = settings->frame;
    stft->half = stft->frame / 2;
    stft->blocks = blocks_for(stft->half + 1);
    stft->analysis_window = arena_copy(arena, settings->analysis_window.values, stft->frame);
    stft->synthesis_window = arena_copy(arena, settings->synthesis_window.values, stft->frame);
    fft_init(&stft->fft, arena, stft->half);
    stft->twiddles = planes_take(arena, stft->half + 1);
    stft->bins = planes_take(arena, stft->blocks * LANES);
    TAKE(arena, stft->overlap, stft->frame);
    for (int k = 0; k <= stft->half; k++) {
        stft->twiddles.re[k] = (float)cos(TAU * k / stft->frame);
        stft->twiddles.im[k] = (float)-sin(TAU * k / stft->frame);
    }
}

static void stft_analyse(Stft *stft, const float *samples, ComplexLanes *spectrum) {
    const int half = stft->half;
    const float *window = stft->analysis_window;
    Planes z = stft->fft.data, w = stft->twiddles, x = stft->bins;
    SIMD for (int n = 0; n < half; n++) {
        z.re[n] = samples[2 * n] * window[2 * n];
        z.im[n] = samples[2 * n + 1] * window[2 * n + 1];
    }
    fft_run(&stft->fft);
    z = stft->fft.data;
    z.re[half] = z.re[0];
    z.im[half] = z.im[0];
    SIMD for (int k = 0; k < half + 1; k++) {
        float odd_re = z.im[k] + z.im[half - k], odd_im = z.re[half - k] - z.re[k];
        x.re[k] = 0.5f * (z.re[k] + z.re[half - k] + odd_re * w.re[k] - odd_im * w.im[k]);
        x.im[k] = 0.5f * (z.im[k] - z.im[half - k] + odd_re * w.im[k] + odd_im * w.re[k]);
    }
    for (int k = half + 1; k < stft->blocks * LANES; k++) x.re[k] = x.im[k] = 0;
    for (int block = 0; block < stft->blocks; block++) {
        memcpy(spectrum[block].re, x.re + block * LANES, sizeof(Lanes));
        memcpy(spectrum[block].im, x.im + block * LANES, sizeof(Lanes));
    }
}

/* Moves `overlap` on by a hop and adds the frame. */
static void stft_synthesise(Stft *stft, const ComplexLanes *spectrum) {
    const int half = stft->half, kept = stft->frame - stft->hop;
    const float *window = stft->synthesis_window;
    float *overlap = stft->overlap;
    Planes z = stft->fft.data, w = stft->twiddles, x = stft->bins;
    for (int block = 0; block < stft->blocks; block++) {
        memcpy(x.re + block * LANES, spectrum[block].re, sizeof(Lanes));
        memcpy(x.im + block * LANES, spectrum[block].im, sizeof(Lanes));
    }
    x.im[0] = x.im[half] = 0;
    SIMD for (int k = 0; k < half; k++) { /* conjugated, so that the forward FFT inverts it */
        float dif_re = x.re[k] - x.re[half - k], dif_im = x.im[k] + x.im[half - k];
        z.re[k] = x.re[k] + x.re[half - k] - (dif_im * w.re[k] - dif_re * w.im[k]);
        z.im[k] = x.im[half - k] - x.im[k] - (dif_re * w.re[k] + dif_im * w.im[k]);
    }
    fft_run(&stft->fft);
    z = stft->fft.data;
    memmove(overlap, overlap + stft->hop, kept * sizeof(float));
    memset(overlap + kept, 0, stft->hop * sizeof(float));
    SIMD for (int n = 0; n < half; n++) {
        overlap[2 * n] += z.re[n] * window[2 * n];
        overlap[2 * n + 1] -= z.im[n] * window[2 * n + 1];
    }
}

/* Delays the frame by a few samples at most, as a phase ramp: this is how drift is taken out. */
static void stft_delay(const Stft *stft, ComplexLanes *spectrum, double samples) {
    const double angle = -TAU * samples / stft->frame, step_re = cos(angle), step_im = sin(angle);
    double re = 1, im = 0;
    ComplexLanes turn;
    for (int i = 0; i < LANES; i++) {
        turn.re[i] = (float)re;
        turn.im[i] = (float)im;
        double next_re = re * step_re - im * step_im;
        im = re * step_im + im * step_re;
        re = next_re;
    }
    const float block_re = (float)re, block_im = (float)im;
    for (ComplexLanes *x = spectrum; x < spectrum + stft->blocks; x++)
        EACH_LANE(i) {
            float x_re = x->re[i], turn_re = turn.re[i];
            x->re[i] = x_re * turn_re - x->im[i] * turn.im[i];
            x->im[i] = x_re * turn.im[i] + x->im[i] * turn_re;
            turn.re[i] = turn_re * block_re - turn.im[i] * block_im;
            turn.im[i] = turn_re * block_im + turn.im[i] * block_re;
        }
}
