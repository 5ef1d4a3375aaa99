/* Frames to spectra and back. */
#pragma once

#include "../base/framing.h"
#include "../base/ring.h"
#include "fft.h"

typedef struct {
    const Framing *framing;
    RealFft fft;
    float *analysis_window, *synthesis_window, *spare;
    float *overlap;     /* the inverse frames so far */
    float *ready;       /* the hop in that which has just become complete */
    int pending_frames; /* until `overlap` is all zero */
    float noise_gain;   /* what unrelated frames need for their overlap-add to have their spectrum's power */
} Stft;

/* Every `stride`th frame will be synthesised. */
void stft_init(Stft *stft, Arena *arena, const Framing *framing, int stride);
/* Of a frame of `samples`, delayed by a few more as a phase ramp. */
void stft_transform(Stft *stft, const float *samples, double delay, Complex *spectrum);
static inline void stft_analyse(Stft *stft, const Ring *ring, int64_t end, Complex *spectrum) {
    const int frame = stft->framing->frame;
    stft_transform(stft, ring_read(ring, end - frame, frame, stft->spare), 0, spectrum);
}
/* Moves `overlap` on by a hop, and adds the frame unless it is NULL. */
void stft_synthesise(Stft *stft, const Complex *spectrum);
