/* The evidence for each delay: how coherent the mic is with the reference of `lag` frames ago.
 *
 * A lag's score is the power of its running cross-spectrum over what unrelated frames would add up to. Unrelated
 * signals score about 2, because frames overlap, and an echo about its coherence times the frames it has lasted.
 */
#pragma once

#include "../base/framing.h"
#include "../dsp/fft.h"

#define CHANCE_SCORE 2.0f
#define SECOND_ARRIVAL_WEIGHT 0.8f /* under 1, so that an arrival that is alone counts as a first one */

typedef struct {
    const Framing *framing;
    int vecs, width; /* `vecs` hold the bins that are used, and `width` those of all channels */
    int late_lags;   /* negative lags, at which the reference comes after its echo */
    int slots, mic_slots;
    int64_t frames;
    int best_lag, covered_lag, late_lag; /* the best from 0 up, of those that the filter covers, and of the negative */
    int spacing;                         /* from a first arrival to a second, or 0 */
    float decay;
    Complex *ref, *mic, *cross;     /* [slot][width], [slot][vec], [lag][width] */
    float *ref_power, *mic_present; /* [slot] */
    float *chance, *score;          /* [lag]; like `cross`, these point at lag 0 */
    bool searches;                  /* whether the last review scored every lag */
    Span memory[3];                 /* what that takes */
    Vec *tilt;
    Fft peak_fft;
} Coherence;

void coherence_init(Coherence *c, Arena *arena, const Framing *framing);
/* Forgets the reference's past, and with `evidence` what it showed. */
void coherence_forget(Coherence *c, bool evidence);
void coherence_add(Coherence *c, const Complex *mic, const Complex *ref);
/* Once in REVIEW_FRAMES. The filter's first taps cover the lags from `first`. */
void coherence_review(Coherence *c, int first, bool with_late_lags);

/* The same for another signal than the mic, whose newest REVIEW_FRAMES are `phases`. Returns that lag's score. */
float coherence_score_other(const Coherence *c, const Complex *const *phases, int lag, Complex *cross, float *chance);

static inline Complex phase_of(Complex x) { return weighted(x, 1.0f / vec_sqrt(power(x) + 1e-24f)); }
/* Of an echo path that starts at `lag`: what its arrivals have over chance adds up. */
static inline float path_score(const Coherence *c, int lag) {
    const bool has_second = c->spacing && lag >= 0 && lag + c->spacing < c->framing->lags;
    return c->score[lag] +
           (has_second ? SECOND_ARRIVAL_WEIGHT * maximum(c->score[lag + c->spacing] - CHANCE_SCORE, 0) : 0);
}
static inline const Complex *cross_spectrum(const Coherence *c, int lag) { return c->cross + lag * c->width; }

/* The delay of the strongest arrival near `lag`, in samples. */
double coherence_locate(Coherence *c, int lag);
/* How alike the echo path at `lag` is to that of an `earlier` cross-spectrum, up to 1, and how many samples later. */
float coherence_match(Coherence *c, int lag, const Complex *earlier, double *shift);
