#include "stft.h"

#include "phase_ramp.h"

#define PAPER_FRAME 512 /* the paper's constants assume an unnormalised STFT of this length */

void stft_init(Stft *stft, Arena *arena, const Framing *framing, int stride) {
    const int frame = framing->frame, step = stride * framing->hop, silent = frame - framing->latency;
    stft->framing = framing;
    real_fft_init(&stft->fft, arena, frame);
    float *analysis = TAKE(arena, stft->analysis_window, frame),
          *synthesis = TAKE(arena, stft->synthesis_window, frame);
    TAKE(arena, stft->spare, frame + 1);
    TAKE(arena, stft->overlap, frame);
    stft->ready = stft->overlap + silent;
    for (int n = 0; n < frame; n++) {
        analysis[n] = (float)((0.54 - 0.46 * cos(TAU * n / frame)) * PAPER_FRAME / frame);
        if (n < silent) continue;
        /* With few frames overlapping, a window that does not reach zero would click. */
        const float sine = (float)sin(TAU / 2 * (n - silent + 0.5) / framing->latency);
        synthesis[n] = stride > 1 ? sine : silent ? analysis[n] * sqrtf(sine) : analysis[n];
    }
    double analysis_energy = 0, synthesis_energy = 0;
    for (int phase = 0; phase < step; phase++) {
        double overlapped = 0;
        for (int n = phase; n < frame; n += step) overlapped += (double)analysis[n] * synthesis[n];
        for (int n = phase; n < frame; n += step) {
            synthesis[n] = (float)(synthesis[n] / overlapped / frame);
            analysis_energy += (double)analysis[n] * analysis[n];
            synthesis_energy += (double)synthesis[n] * synthesis[n];
        }
    }
    stft->noise_gain = (float)sqrt(step / (analysis_energy * synthesis_energy * frame));
}

void stft_transform(Stft *stft, const float *samples, double delay, Complex *spectrum) {
    real_fft_forward(&stft->fft, samples, stft->analysis_window, spectrum);
    if (!delay) return;
    Ramp ramp = ramp_for(delay / stft->framing->frame);
    for (int v = 0; v < stft->framing->vecs; v++) spectrum[v] = times(spectrum[v], next_turn(&ramp));
}

void stft_synthesise(Stft *stft, const Complex *spectrum) {
    const int hop = stft->framing->hop, kept = stft->framing->frame - hop;
    if (stft->pending_frames) {
        memmove(stft->overlap, stft->overlap + hop, kept * sizeof(float));
        CLEAR(stft->overlap + kept, hop);
        stft->pending_frames--;
    }
    if (!spectrum) return;
    real_fft_add_inverse(&stft->fft, spectrum, stft->synthesis_window, stft->overlap);
    stft->pending_frames = stft->framing->overlap;
}
