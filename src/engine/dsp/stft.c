#include "stft.h"

#define PAPER_FRAME 512 /* the paper's constants assume an unnormalised STFT of this length */

void stft_init(Stft *stft, Arena *arena, const Framing *framing, int stride) {
    const int frame = framing->frame, step = stride * framing->hop, silent = frame - framing->latency;
    stft->framing = framing;
    real_fft_init(&stft->fft, arena, frame);
    float *analysis = TAKE(arena, stft->analysis_window, frame),
          *synthesis = TAKE(arena, stft->synthesis_window, frame);
    TAKE(arena, stft->spare, frame);
    TAKE(arena, stft->overlap, frame);
    stft->ready = stft->overlap + silent;
    for (int n = 0; n < frame; n++) {
        analysis[n] = (float)((0.54 - 0.46 * cos(TAU * n / frame)) * PAPER_FRAME / frame);
        if (n < silent) continue;
        /* With few frames overlapping, a window that does not reach zero would click. */
        synthesis[n] =
            stride == 1 && !silent ? analysis[n] : (float)sin(TAU / 2 * (n - silent + 0.5) / framing->latency);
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

static void turn_phases(const Framing *framing, Complex *spectrum, double samples) {
    const double angle = -TAU * samples / framing->frame, step_re = cos(angle), step_im = sin(angle);
    double re = 1, im = 0;
    float first_re[WIDTH], first_im[WIDTH];
    for (int i = 0; i < WIDTH; i++) {
        first_re[i] = (float)re, first_im[i] = (float)im;
        const double next_re = re * step_re - im * step_im;
        im = re * step_im + im * step_re;
        re = next_re;
    }
    const Complex step = complex_of((float)re, (float)im);
    Complex turn = {vec_load(first_re), vec_load(first_im)};
    for (int v = 0; v < framing->vecs; v++, turn = times(turn, step)) spectrum[v] = times(spectrum[v], turn);
}

void stft_analyse(Stft *stft, const Ring *ring, int64_t end, double delay, Complex *spectrum) {
    const int frame = stft->framing->frame, whole = delay > 0 ? rounded(delay) : 0;
    real_fft_forward(&stft->fft, ring_read(ring, end - whole - frame, frame, stft->spare), stft->analysis_window,
                     spectrum);
    if (delay != whole) turn_phases(stft->framing, spectrum, delay - whole);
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
