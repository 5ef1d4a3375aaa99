#include "coherence.h"

#include "../base/prefetch.h"

#define MEMORY_S 0.5f
#define SURE_SCORE 12.0f
#define STEADY_RATIO 0.96f
#define LATEST_REF_S 0.52f
#define LOWEST_HZ 250.0f   /* small loudspeakers give nothing below this, */
#define HIGHEST_HZ 3000.0f /* and drift soon turns the phase above this */
#define LAGS_AHEAD 4
#define PEAK_GRID 1024

void coherence_init(Coherence *c, Arena *arena, const Framing *framing) {
    const int strips = LARGER(1, SMALLER(rounded(HIGHEST_HZ / framing->bin_hz / LANES), framing->bins / LANES));
    *c = (Coherence){.framing = framing, .vecs = strips * PARTS, .late_lags = rounded(LATEST_REF_S / framing->hop_s)};
    c->width = c->vecs * framing->ref_channels;
    c->slots = framing->lags + REVIEW_FRAMES;
    c->mic_slots = c->late_lags + REVIEW_FRAMES;
    c->late_lag = -1;
    c->decay = expf(-REVIEW_FRAMES * framing->hop_s / MEMORY_S);
    const int all_lags = c->late_lags + framing->lags;
    TAKE(arena, c->ref, c->slots * c->width);
    TAKE(arena, c->mic, c->mic_slots * c->vecs);
    TAKE(arena, c->ref_power, c->slots);
    TAKE(arena, c->mic_present, c->mic_slots);
    TAKE_WITH_MARGIN(arena, c->cross, all_lags * c->width, c->late_lags * c->width);
    TAKE_WITH_MARGIN(arena, c->chance, all_lags, c->late_lags);
    TAKE_WITH_MARGIN(arena, c->score, all_lags, c->late_lags);
    TAKE(arena, c->tilt, c->vecs);
    for (int bin = LARGER(1, rounded(LOWEST_HZ / framing->bin_hz)); bin < c->vecs * WIDTH; bin++)
        floats(c->tilt)[bin] = sqrtf((float)bin);
    c->memory[0] = (Span){(const char *)c->ref, sizeof(Complex) * c->slots * c->width};
    c->memory[1] = (Span){(const char *)c->cross, sizeof(Complex) * framing->lags * c->width};
    fft_init(&c->peak_fft, arena, PEAK_GRID);
}

static void forget_lags(Coherence *c, int first, int end) {
    CLEAR(c->cross + first * c->width, (end - first) * c->width);
    CLEAR(c->chance + first, end - first);
}

void coherence_forget(Coherence *c, bool evidence) {
    CLEAR(c->ref, c->slots * c->width);
    CLEAR(c->ref_power, c->slots);
    if (evidence) forget_lags(c, -c->late_lags, c->framing->lags);
}

/* The mic keeps only its phase, so that a loud talker counts no more than a quiet one. The reference keeps the root
 * of its magnitude, tilted against the slope of speech, so that its pauses neither add evidence nor dilute it. */
void coherence_add(Coherence *c, const Complex *mic, const Complex *ref) {
    const int slot = (int)(++c->frames % c->slots), mic_slot = (int)(c->frames % c->mic_slots);
    Complex *y = c->mic + mic_slot * c->vecs, *u = c->ref + slot * c->width;
    for (int v = 0; v < c->vecs; v++) {
        y[v] = phase_of(mic[v]);
        for (int channel = 0; channel < c->framing->ref_channels; channel++) {
            const Complex x = ref[channel * c->framing->vecs + v];
            u[channel * c->vecs + v] = weighted(x, c->tilt[v] / vec_sqrt(vec_sqrt(power(x) + 1e-24f)));
        }
    }
    c->mic_present[mic_slot] = spectrum_power(y, PARTS) / LANES; /* 1, or 0 in digital silence */
    c->ref_power[slot] = spectrum_power(u, c->width);
}

static inline int slot_before(int newest, int age, int slots) { return newest - age + (age > newest ? slots : 0); }

/* Folds the frames since the last review into a lag's cross-spectrum: one pass over memory instead of one a frame.
 * Returns its power. */
static ALWAYS_INLINE float fold(const Coherence *c, const Complex *const *mics, const Complex *const *refs,
                                Complex *cross, float chance) {
    const int vecs = c->vecs;
    const float decay = chance > NEGLIGIBLE ? c->decay : 0; /* before silence leaves denormals */
    Vec total = {0};
    for (int channel = 0; channel < c->width; channel += vecs)
        for (int v = 0; v < vecs; v++) {
            Complex sum = scaled(cross[channel + v], decay);
            UNROLLED for (int age = 0; age < REVIEW_FRAMES; age++) sum =
                add_product(sum, mics[age][v], conjugate(refs[age][channel + v]));
            total += power(cross[channel + v] = sum);
        }
    return vec_sum(total);
}

static void score_lags(Coherence *c, int first, int end) {
    const int newest = (int)(c->frames % c->slots), newest_mic = (int)(c->frames % c->mic_slots);
    for (int lag = first; lag < end; lag++) {
        const Complex *refs[REVIEW_FRAMES], *mics[REVIEW_FRAMES];
        float chance = flushed(c->decay * c->decay * c->chance[lag]);
        UNROLLED for (int age = 0; age < REVIEW_FRAMES; age++) {
            const int slot = slot_before(newest, age + LARGER(lag, 0), c->slots);
            const int mic_slot = slot_before(newest_mic, age + LARGER(-lag, 0), c->mic_slots);
            refs[age] = c->ref + slot * c->width, mics[age] = c->mic + mic_slot * c->vecs;
            chance += c->ref_power[slot] * c->mic_present[mic_slot];
        }
        Complex *cross = c->cross + lag * c->width;
        if (lag + LAGS_AHEAD < end) {
            PREFETCH(cross + LAGS_AHEAD * c->width, c->width);
            PREFETCH(c->ref + slot_before(newest, REVIEW_FRAMES - 1 + LARGER(lag + LAGS_AHEAD, 0), c->slots) * c->width,
                     c->width);
        }
        c->chance[lag] = chance;
        c->score[lag] = fold(c, mics, refs, cross, chance) / (chance + 1e-12f);
    }
}

float coherence_score_other(const Coherence *c, const Complex *const *phases, int lag, Complex *cross, float *chance) {
    const Complex *refs[REVIEW_FRAMES];
    *chance = flushed(c->decay * c->decay * *chance);
    for (int age = 0; age < REVIEW_FRAMES; age++) {
        const int slot = slot_before((int)(c->frames % c->slots), age + lag, c->slots);
        refs[age] = c->ref + slot * c->width, *chance += c->ref_power[slot];
    }
    return fold(c, phases, refs, cross, *chance) / (*chance + 1e-12f);
}

static int best_among(const Coherence *c, int first, int end) {
    int best = first;
    for (int lag = first + 1; lag < end; lag++)
        if (path_score(c, lag) > path_score(c, best)) best = lag;
    return best;
}

/* An echo that leaves the covered lags makes their score fall at once, and until it does, the other lags can rest. */
void coherence_review(Coherence *c, int first, bool with_late_lags) {
    const int lags = c->framing->lags, end = SMALLER(first + COVERED_LAGS + 1, lags);
    const int second = SMALLER(LARGER(first + c->spacing, end), lags), second_end = SMALLER(end + c->spacing, lags);
    const float before = path_score(c, c->best_lag);
    score_lags(c, first, end);
    score_lags(c, second, second_end);
    c->covered_lag = best_among(c, first, end);
    const float covered = path_score(c, c->covered_lag);
    c->searches = covered < SURE_SCORE || covered < STEADY_RATIO * before;
    if (c->searches) {
        score_lags(c, 0, first);
        score_lags(c, end, second);
        score_lags(c, second_end, lags);
    }
    c->best_lag = best_among(c, 0, lags);
    if (with_late_lags) {
        score_lags(c, -c->late_lags, 0);
        c->late_lag = best_among(c, -c->late_lags, 0);
    } else if (c->score[c->late_lag] > 0) {
        forget_lags(c, -c->late_lags, 0);
        CLEAR(c->score - c->late_lags, c->late_lags);
    }
}

/* Leaves the conjugate of the correlation in the transform's data, with each bin weighed by the root of its
 * magnitude. Returns the sum of those weights. */
static float correlate(Coherence *c, const Complex *cross, const Complex *earlier, int channels) {
    const Planes x = c->peak_fft.data;
    Vec total = {0};
    CLEAR(x.re, PEAK_GRID / WIDTH), CLEAR(x.im, PEAK_GRID / WIDTH);
    for (int v = 0; v < c->vecs; v++) {
        Complex sum = complex_of(0, 0);
        for (int n = v; n < channels * c->vecs; n += c->vecs)
            sum = plus(sum, earlier ? times_conjugate(cross[n], earlier[n]) : cross[n]);
        const Vec size = vec_abs(sum.re) + vec_abs(sum.im) + 1e-30f; /* a product's square could overflow */
        const Vec weight = vec_sqrt(size * vec_sqrt(power(weighted(sum, 1.0f / size))));
        x.re[v] = sum.re / (weight + 1e-20f), x.im[v] = -sum.im / (weight + 1e-20f);
        total += weight;
    }
    fft_run(&c->peak_fft);
    return vec_sum(total);
}

/* Where a circular curve over a frame peaks, in samples, from a parabola through its highest points. */
static double peak_of(const Coherence *c, const float *curve, float *height) {
    int best = 0;
    for (int n = 1; n < PEAK_GRID; n++)
        if (curve[n] > curve[best]) best = n;
    const float before = curve[(best + PEAK_GRID - 1) % PEAK_GRID], after = curve[(best + 1) % PEAK_GRID];
    const float between = clamped(0.5f * (after - before) / (2 * curve[best] - before - after + 1e-30f), -0.5f, 0.5f);
    *height = curve[best] + 0.25f * (after - before) * between;
    return (best - (best >= PEAK_GRID / 2 ? PEAK_GRID : 0) + between) * (double)c->framing->frame / PEAK_GRID;
}

double coherence_locate(Coherence *c, int lag) {
    Vec envelope[PEAK_GRID / WIDTH];
    CLEAR(envelope, PEAK_GRID / WIDTH);
    for (int channel = 0; channel < c->width; channel += c->vecs) {
        correlate(c, cross_spectrum(c, lag) + channel, NULL, 1);
        const Planes x = c->peak_fft.data;
        for (int v = 0; v < PEAK_GRID / WIDTH; v++) envelope[v] += vec_sqrt(power((Complex){x.re[v], x.im[v]}));
    }
    float height;
    return lag * c->framing->hop + peak_of(c, floats(envelope), &height);
}

float coherence_match(Coherence *c, int lag, const Complex *earlier, double *shift) {
    const float most = correlate(c, cross_spectrum(c, lag), earlier, c->framing->ref_channels);
    float height;
    *shift = peak_of(c, floats(c->peak_fft.data.re), &height);
    return height / (most + 1e-20f);
}
