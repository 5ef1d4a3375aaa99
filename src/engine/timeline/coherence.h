/* The fine evidence: how coherent a mic is with the reference of `lag` frames before the head.
 *
 * A lag's score is the power of its running cross-spectrum over what unrelated frames would add up to. Unrelated
 * signals score about 2, because frames overlap, and an echo about its coherence times the frames it has lasted.
 */
#pragma once

#include "../base/framing.h"
#include "../base/half.h"
#include "../dsp/fft.h"

#define CHANCE_SCORE 2.0f
#define SECOND_ARRIVAL_WEIGHT 0.8f /* under 1, so that an arrival that is alone counts as a first one */

/* A running cross-spectrum for each of some lags. */
typedef struct {
    ShortComplex *cross;   /* [lag][width] */
    float *chance, *score; /* [lag] */
} Lags;

typedef struct {
    const Framing *framing;
    int vecs, width; /* `vecs` hold the bins that are used, and `width` those of all channels */
    int late_lags;   /* negative lags, at which the reference comes after its echo */
    int ref_slots, mic_slots;
    int64_t ref_frames, mic_frames;
    int best_lag, covered_lag, late_lag; /* the best from 0 up, of those that the filter covers, and of the negative */
    int spacing;                         /* from a first arrival to a second, or 0 */
    bool searches;                       /* whether the last review scored every lag */
    float decay;
    ShortComplex *refs;             /* [slot][width] */
    BitVec *mics;                   /* [slot][pair of vectors]: phases, in bytes */
    float *ref_power, *mic_present; /* [slot] */
    Lags lags;                      /* which point at lag 0 */
    Span memory[3];                 /* what scoring all of them takes */
    Complex *newest, *turns;        /* [frame of a review][vec], [vec]: scratch */
    Vec *tilt;
    Fft peak_fft;
} Coherence;

void coherence_init(Coherence *c, Arena *arena, const Framing *framing);
void lags_init(Lags *lags, Arena *arena, const Coherence *c, int first, int end);
void lags_forget(Lags *lags, const Coherence *c, int first, int end);

void coherence_add_mic(Coherence *c, const Complex *mic);
void coherence_add_ref(Coherence *c, const Complex *ref);
void coherence_forget_ref(Coherence *c);
/* The evidence moves `hops` lags on, and its phases turn by `rest` samples more. */
void coherence_shift(Coherence *c, int hops, double rest);
/* Once in REVIEW_FRAMES. The filter's first taps cover the lags from `first`. */
void coherence_review(Coherence *c, int first, bool with_late_lags);
/* Scores another signal than the mic, whose newest REVIEW_FRAMES are `phases`, [age][vec]. */
void coherence_score_other(const Coherence *c, const Complex *phases, Lags *lags, int first, int end);

/* The mic keeps only its phase, so that a loud talker counts no more than a quiet one. The reference keeps the root
 * of its magnitude, tilted against the slope of speech, so that its pauses neither add evidence nor dilute it. */
static inline Complex phase_of(Complex x) { return weighted(x, 1.0f / vec_sqrt(power(x) + 1e-24f)); }
static inline Complex compressed(const Coherence *c, Complex ref, int v) {
    return weighted(ref, c->tilt[v] / vec_sqrt(vec_sqrt(power(ref) + 1e-24f)));
}

static inline int slot_before(int64_t frames, int age, int slots) { return (int)((frames + slots - age) % slots); }
static inline BitVec *mic_at(const Coherence *c, int age) {
    return c->mics + slot_before(c->mic_frames, age, c->mic_slots) * ((c->vecs + 1) / 2);
}
static inline Complex mic_phase(const BitVec *mic, int v) {
    return scaled((Complex){byte_of(mic[v / 2], v % 2 * 2), byte_of(mic[v / 2], v % 2 * 2 + 1)}, 1 / WORD_SCALE);
}
static inline const ShortComplex *ref_at(const Coherence *c, int lag) {
    return c->refs + slot_before(c->ref_frames, lag, c->ref_slots) * c->width;
}
static inline const ShortComplex *cross_at(const Coherence *c, int lag) { return c->lags.cross + lag * c->width; }
static inline float score_at(const Coherence *c, int lag) { return c->lags.score[lag]; }

/* Of an echo path that starts at `lag`: what its arrivals have over chance adds up. */
static inline float path_score(const Coherence *c, int lag) {
    const bool has_second = c->spacing && lag >= 0 && lag + c->spacing < c->framing->lags;
    return score_at(c, lag) +
           (has_second ? SECOND_ARRIVAL_WEIGHT * maximum(score_at(c, lag + c->spacing) - CHANCE_SCORE, 0) : 0);
}

/* How many samples after its lag a cross-spectrum has its strongest arrival. */
double coherence_locate(Coherence *c, const ShortComplex *cross);
/* How alike the path in `cross` is to an `earlier` one, or to a plain copy if that is NULL: up to 1. `shift` is how
 * many samples later it comes. */
float coherence_match(Coherence *c, const ShortComplex *cross, const ShortComplex *earlier, double *shift);
