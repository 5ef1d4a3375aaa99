/* The evidence for each delay: how coherent the mic is with the reference of `lag` frames ago.
 *
 * A lag's score is the power of its running cross-spectrum over what unrelated frames would add up to. Unrelated
 * signals score about 2, because frames overlap, and an echo about its coherence times the frames it has lasted.
 */
#pragma once

#include "arena.h"
#include "settings.h"

#define COHERENCE_MEMORY_S 0.5f

typedef struct {
    int lags, first_bin, blocks, channels, width, batch; /* `width` blocks hold a frame of all channels */
    int slots, newest, pending;
    float decay;
    ComplexLanes *ref, *mic, *cross; /* [slot][width], [batch][blocks], [lag][width] */
    float *ref_power, *mic_present;  /* [slot], [batch] */
    float *chance, *score;           /* [lag] */
    Lanes *tilt;
} Coherence;

static void coherence_init(Coherence *c, Arena *arena, const Settings *settings) {
    *c = (Coherence){.lags = settings->lags, .first_bin = settings->coherence_first_bin,
                     .blocks = settings->coherence_bins / LANES, .channels = settings->ref_channels,
                     .batch = settings->review_frames};
    c->width = c->blocks * c->channels;
    c->slots = c->lags + c->batch;
    c->decay = expf(-c->batch * settings->hop_s / COHERENCE_MEMORY_S);
    TAKE(arena, c->ref, c->slots * c->width);
    TAKE(arena, c->mic, c->batch * c->blocks);
    TAKE(arena, c->cross, c->lags * c->width);
    TAKE(arena, c->ref_power, c->slots);
    TAKE(arena, c->mic_present, c->batch);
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
    ComplexLanes *y = c->mic + c->pending * c->blocks, *u = c->ref + c->newest * c->width;
    for (int block = 0; block < c->blocks; block++) {
        const ComplexLanes x = bins_from(mic, c->first_bin + block * LANES);
        EACH_LANE(i) {
            const float scale = 1 / sqrtf(power_at(&x, i) + 1e-24f);
            y[block].re[i] = x.re[i] * scale;
            y[block].im[i] = x.im[i] * scale;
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
    c->mic_present[c->pending++] = spectrum_power(y, c->blocks) / (c->blocks * LANES);
    c->ref_power[c->newest] = spectrum_power(u, c->width);
}

#define MAX_BATCH 64

/* Folds the batch of pending frames into every lag: one pass over memory instead of one a frame. */
static void coherence_score(Coherence *c) {
    const float decay = c->decay;
    for (int lag = 0; lag < c->lags; lag++) {
        const ComplexLanes *refs[MAX_BATCH];
        float chance = decay * decay * c->chance[lag];
        for (int frame = 0; frame < c->batch; frame++) {
            int slot = c->newest - lag - (c->batch - 1 - frame);
            if (slot < 0) slot += c->slots;
            refs[frame] = c->ref + slot * c->width;
            chance += c->ref_power[slot] * c->mic_present[frame];
        }
        Lanes power = {0};
        for (int n = 0, block = 0; n < c->width; n++, block = block + 1 < c->blocks ? block + 1 : 0) {
            ComplexLanes *cross = &c->cross[lag * c->width + n], sum;
            EACH_LANE(i) sum.re[i] = decay * cross->re[i], sum.im[i] = decay * cross->im[i];
            for (int frame = 0; frame < c->batch; frame++) {
                const ComplexLanes *y = &c->mic[frame * c->blocks + block], *u = &refs[frame][n];
                EACH_LANE(i) {
                    sum.re[i] = sum.re[i] + y->re[i] * u->re[i] + y->im[i] * u->im[i];
                    sum.im[i] = sum.im[i] + y->im[i] * u->re[i] - y->re[i] * u->im[i];
                }
            }
            EACH_LANE(i) cross->re[i] = sum.re[i], cross->im[i] = sum.im[i], power[i] += power_at(&sum, i);
        }
        c->chance[lag] = chance;
        c->score[lag] = sum_of_lanes(power) / (chance + 1e-12f);
    }
    c->pending = 0;
}
