/* The evidence for each delay: how coherent the mic is with the reference of `lag` frames ago.
 *
 * A lag's score is the power of its running cross-spectrum over what unrelated frames would add up to. Unrelated
 * signals score about 2, because frames overlap, and an echo about its coherence times the frames it has lasted.
 */
#pragma once

#include "arena.h"
#include "settings.h"

#define COHERENCE_MEMORY_S 0.5f
#define SURE_SCORE 12.0f
#define STEADY_RATIO 0.96f
#define REVIEW_FRAMES 4 /* lags are scored, and the aligner is asked, once in this many frames */

typedef struct {
    int lags, first_bin, blocks, channels, width; /* `width` blocks hold a frame of all channels */
    int slots, newest, pending;
    int best_lag, covered_lag; /* the best of all, and of those that the filter covers */
    float decay;
    ComplexLanes *ref, *mic, *cross; /* [slot][width], [block][frame], [lag][width] */
    float *ref_power, *mic_present;  /* [slot], [frame] */
    float *chance, *score;           /* [lag] */
    Lanes *tilt;
} Coherence;

static void coherence_init(Coherence *c, Arena *arena, const Settings *settings) {
    *c = (Coherence){.lags = settings->lags,
                     .first_bin = settings->coherence_first_bin,
                     .blocks = settings->coherence_bins / LANES,
                     .channels = settings->ref_channels};
    c->width = c->blocks * c->channels;
    c->slots = c->lags + REVIEW_FRAMES;
    c->decay = expf(-REVIEW_FRAMES * settings->hop_s / COHERENCE_MEMORY_S);
    TAKE(arena, c->ref, c->slots * c->width);
    TAKE(arena, c->mic, REVIEW_FRAMES * c->blocks);
    TAKE(arena, c->cross, c->lags * c->width);
    TAKE(arena, c->ref_power, c->slots);
    TAKE(arena, c->mic_present, REVIEW_FRAMES);
    TAKE(arena, c->chance, c->lags);
    TAKE(arena, c->score, c->lags);
    TAKE(arena, c->tilt, c->blocks);
    for (int n = 0; n < c->blocks * LANES; n++) c->tilt[n / LANES][n % LANES] = sqrtf((float)(c->first_bin + n));
}

static void coherence_forget(Coherence *c) {
    memset(c->ref, 0, sizeof(ComplexLanes) * c->slots * c->width);
    memset(c->cross, 0, sizeof(ComplexLanes) * c->lags * c->width);
    memset(c->ref_power, 0, sizeof(float) * c->slots);
    memset(c->chance, 0, sizeof(float) * c->lags);
}

/* LANES bins that need not start at a block's edge. */
static inline ComplexLanes bins_from(const ComplexLanes *spectrum, int first) {
    const int skipped = first % LANES, kept = LANES - skipped;
    const ComplexLanes *block = spectrum + first / LANES;
    ComplexLanes x;
    for (int i = 0; i < kept; i++) x.re[i] = block->re[skipped + i], x.im[i] = block->im[skipped + i];
    for (int i = kept; i < LANES; i++) x.re[i] = block[1].re[i - kept], x.im[i] = block[1].im[i - kept];
    return x;
}

/* The mic keeps only its phase, so that a loud talker counts no more than a quiet one. The reference keeps the root
 * of its magnitude, tilted against the slope of speech, so that its pauses neither add evidence nor dilute it. */
static void coherence_add(Coherence *c, const ComplexLanes *mic, const ComplexLanes *ref, int spectrum_blocks) {
    c->newest = (c->newest + 1) % c->slots;
    ComplexLanes *y = c->mic + c->pending, *u = c->ref + c->newest * c->width;
    for (int block = 0; block < c->blocks; block++) {
        const ComplexLanes x = bins_from(mic, c->first_bin + block * LANES);
        EACH_LANE(i) {
            const float scale = 1 / sqrtf(power_at(&x, i) + 1e-24f);
            y[block * REVIEW_FRAMES].re[i] = x.re[i] * scale;
            y[block * REVIEW_FRAMES].im[i] = x.im[i] * scale;
        }
    }
    for (int n = 0; n < c->width; n++) {
        const ComplexLanes x = bins_from(ref + n / c->blocks * spectrum_blocks, c->first_bin + n % c->blocks * LANES);
        const float *tilt = c->tilt[n % c->blocks];
        EACH_LANE(i) {
            const float scale = tilt[i] / sqrtf(sqrtf(power_at(&x, i) + 1e-24f));
            u[n].re[i] = x.re[i] * scale;
            u[n].im[i] = x.im[i] * scale;
        }
    }
    c->mic_present[c->pending++] = spectrum_power(y, 1) / LANES; /* 1, or 0 in digital silence */
    c->ref_power[c->newest] = spectrum_power(u, c->width);
}

/* Folds the pending frames into some lags: one pass over memory instead of one a frame. */
static void score_lags(Coherence *c, int first, int end) {
    const float decay = c->decay;
    for (int lag = first; lag < end; lag++) {
        const ComplexLanes *refs[REVIEW_FRAMES];
        float chance = decay * decay * c->chance[lag];
        for (int frame = 0; frame < REVIEW_FRAMES; frame++) {
            int slot = c->newest - lag - (REVIEW_FRAMES - 1 - frame);
            if (slot < 0) slot += c->slots;
            refs[frame] = c->ref + slot * c->width;
            chance += c->ref_power[slot] * c->mic_present[frame];
        }
        Lanes power;
        EACH_LANE(i) power[i] = 0;
        for (int n = 0, block = 0; n < c->width; n++, block = block + 1 < c->blocks ? block + 1 : 0) {
            ComplexLanes *cross = &c->cross[lag * c->width + n];
            const ComplexLanes *y = &c->mic[block * REVIEW_FRAMES];
            const ComplexLanes *u0 = refs[0] + n, *u1 = refs[1] + n, *u2 = refs[2] + n, *u3 = refs[3] + n;
            EACH_LANE(i) {
#define RE(frame) y[frame].re[i] * u##frame->re[i] + y[frame].im[i] * u##frame->im[i]
#define IM(frame) y[frame].im[i] * u##frame->re[i] - y[frame].re[i] * u##frame->im[i]
                const float re = decay * cross->re[i] + RE(0) + RE(1) + (RE(2) + RE(3));
                const float im = decay * cross->im[i] + IM(0) + IM(1) + (IM(2) + IM(3));
#undef RE
#undef IM
                cross->re[i] = re;
                cross->im[i] = im;
                power[i] += re * re + im * im;
            }
        }
        c->chance[lag] = chance;
        c->score[lag] = sum_of_lanes(power) / (chance + 1e-12f);
    }
}

static int best_among(const Coherence *c, int first, int end) {
    int best = first;
    for (int lag = first + 1; lag < end; lag++)
        if (c->score[lag] > c->score[best]) best = lag;
    return best;
}

/* The filter's first taps cover `first` to `end`. An echo that leaves them makes their score fall at once, and until
 * it does, the other lags can rest. */
static void coherence_review(Coherence *c, int first, int end) {
    const float before = c->score[c->best_lag];
    score_lags(c, first, end);
    c->covered_lag = best_among(c, first, end);
    const float covered = c->score[c->covered_lag];
    if (covered < SURE_SCORE || covered < STEADY_RATIO * before) {
        score_lags(c, 0, first);
        score_lags(c, end, c->lags);
    }
    c->pending = 0;
    c->best_lag = best_among(c, 0, c->lags);
}
