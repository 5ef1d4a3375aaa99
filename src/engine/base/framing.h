/* The sizes that follow from a model and a sample rate. Frames are defined in time, so a model runs at any rate. */
#pragma once

#include "../unecho.h"
#include "vec.h"

#define MAX_DELAY_S 1.02
#define REVIEW_FRAMES 4 /* alignment is reviewed once in this many frames */
#define COVERED_LAGS 3  /* an echo this many hops behind the aligned reference, or fewer, is well inside the filter */
#define REPLAY_S 0.128  /* how much a newly aligned filter learns again */

typedef struct {
    int rate_hz, hop, overlap, frame, bins, ref_channels;
    int latency;    /* the last samples of a frame, which are resynthesised */
    int vecs;       /* in a spectrum */
    int model_bins; /* at 16 kHz, the rate that networks are trained at */
    int model_vecs; /* those of `vecs` that hold them */
    int lags, replay_frames;
    float hop_s, bin_hz;
} Framing;

static inline bool has_only_small_factors(int n) {
    for (int factor = 2; factor <= 7; factor++)
        while (n % factor == 0) n /= factor;
    return n == 1;
}

/* The hop rounds down, never lengthening the latency, to a size that the FFT takes. */
static inline Framing framing_at(const UnechoModelConfig *config, int rate_hz, int ref_channels) {
    Framing f = {.rate_hz = rate_hz, .hop = rate_hz * config->hop_ms / 1000, .ref_channels = ref_channels};
    f.overlap = config->frame_ms / config->hop_ms;
    while (!has_only_small_factors(f.hop) || f.hop * f.overlap % 2) f.hop--;
    f.latency = f.frame = f.hop * f.overlap;
    f.bins = f.frame / 2 + 1;
    f.vecs = padded(f.bins) / WIDTH;
    f.model_bins = config->frame_ms * 8 + 1;
    f.model_vecs = SMALLER(f.vecs, padded(f.model_bins) / WIDTH);
    f.hop_s = (float)f.hop / rate_hz;
    f.bin_hz = (float)rate_hz / f.frame;
    f.lags = (int)ceil(MAX_DELAY_S * rate_hz / f.hop) + COVERED_LAGS + 1;
    f.replay_frames = rounded(REPLAY_S / f.hop_s);
    return f;
}

/* A suppressor may be trained to give only the end of each frame. The linear filter alone gives all of it. */
static inline void framing_shorten_latency(Framing *f, const UnechoModelConfig *config) {
    if (config->latency_ms) f->latency = f->frame * config->latency_ms / config->frame_ms;
}
