#include "coherence.h"

#include "../base/prefetch.h"
#include "../dsp/peak.h"
#include "../dsp/phase_ramp.h"

#define MEMORY_S 0.5f
#define SURE_SCORE 12.0f
#define STEADY_RATIO 0.96f
#define LATEST_REF_S 0.52f
#define LOWEST_HZ 250.0f   /* small loudspeakers give nothing below this, */
#define HIGHEST_HZ 3000.0f /* and drift soon turns the phase above this */
#define LAGS_AHEAD 8
#define PEAK_GRID 512

void lags_init(Lags *lags, Arena *arena, const Coherence *c, int first, int end) {
    TAKE_WITH_MARGIN(arena, lags->cross, (end - first) * c->width, -first * c->width);
    TAKE_WITH_MARGIN(arena, lags->chance, end - first, -first);
    TAKE_WITH_MARGIN(arena, lags->score, end - first, -first);
}

void lags_forget(Lags *lags, const Coherence *c, int first, int end) {
    CLEAR(lags->cross + first * c->width, (end - first) * c->width);
    CLEAR(lags->chance + first, end - first);
    CLEAR(lags->score + first, end - first);
}

void coherence_init(Coherence *c, Arena *arena, const Framing *f) {
    const int strips = LARGER(1, SMALLER(rounded(HIGHEST_HZ / f->bin_hz / LANES), f->bins / LANES));
    *c = (Coherence){
        .framing = f, .vecs = strips * PARTS, .late_lags = rounded(LATEST_REF_S / f->hop_s), .late_lag = -1};
    c->width = c->vecs * f->ref_channels;
    c->ref_slots = f->lags + REVIEW_FRAMES, c->mic_slots = c->late_lags + REVIEW_FRAMES;
    c->decay = expf(-REVIEW_FRAMES * f->hop_s / MEMORY_S);
    TAKE(arena, c->refs, c->ref_slots * c->width);
    TAKE(arena, c->mics, c->mic_slots * ((c->vecs + 1) / 2));
    TAKE(arena, c->ref_power, c->ref_slots);
    TAKE(arena, c->mic_present, c->mic_slots);
    lags_init(&c->lags, arena, c, -c->late_lags, f->lags);
    BORROW(arena, &(size_t){0}, c->newest, REVIEW_FRAMES * c->vecs);
    BORROW(arena, &(size_t){0}, c->turns, c->vecs);
    TAKE(arena, c->tilt, c->vecs);
    for (int bin = LARGER(1, rounded(LOWEST_HZ / f->bin_hz)); bin < c->vecs * WIDTH; bin++)
        floats(c->tilt)[bin] = sqrtf((float)bin);
    c->memory[0] = (Span){(const char *)c->refs, sizeof *c->refs * c->ref_slots * c->width};
    c->memory[1] = (Span){(const char *)c->lags.cross, sizeof *c->lags.cross * f->lags * c->width};
    fft_init(&c->peak_fft, arena, PEAK_GRID, &(size_t){0});
}

void coherence_add_mic(Coherence *c, const Complex *mic) {
    const int slot = (int)(++c->mic_frames % c->mic_slots);
    BitVec *words = mic_at(c, 0);
    for (int v = 0; v < c->vecs + c->vecs % 2; v++) {
        const Complex phase = scaled(phase_of(mic[SMALLER(v, c->vecs - 1)]), WORD_SCALE);
        words[v / 2] = with_next_byte(with_next_byte(v % 2 ? words[v / 2] : (BitVec){0}, phase.re), phase.im);
    }
    c->mic_present[slot] = spectrum_power(mic, PARTS) > 0;
}

void coherence_add_ref(Coherence *c, const Complex *ref) {
    const int slot = (int)(++c->ref_frames % c->ref_slots);
    Vec total = {0};
    for (int channel = 0; channel < c->framing->ref_channels; channel++)
        for (int v = 0; v < c->vecs; v++) {
            const Complex u = compressed(c, ref[channel * c->framing->vecs + v], v);
            c->refs[slot * c->width + channel * c->vecs + v] = shortened(u), total += power(u);
        }
    c->ref_power[slot] = vec_sum(total);
}

void coherence_forget_ref(Coherence *c) {
    CLEAR(c->refs, c->ref_slots * c->width);
    CLEAR(c->ref_power, c->ref_slots);
}

void coherence_shift(Coherence *c, int hops, double rest) {
    const int first = -c->late_lags, end = c->framing->lags;
    Ramp ramp = ramp_for(rest / c->framing->frame);
    for (int v = 0; v < c->vecs; v++) c->turns[v] = next_turn(&ramp);
    for (int n = 0; n < end - first; n++) { /* in the order that overwrites nothing too soon */
        const int lag = hops > 0 ? end - 1 - n : first + n, from = lag - hops;
        if (from < first || from >= end) {
            lags_forget(&c->lags, c, lag, lag + 1);
            continue;
        }
        for (int channel = 0; channel < c->width; channel += c->vecs)
            for (int v = 0; v < c->vecs; v++)
                c->lags.cross[lag * c->width + channel + v] =
                    shortened(times(widened(cross_at(c, from)[channel + v]), c->turns[v]));
        c->lags.chance[lag] = c->lags.chance[from], c->lags.score[lag] = c->lags.score[from];
    }
    c->best_lag = LARGER(0, SMALLER(c->best_lag + hops, end - 1));
    c->covered_lag = LARGER(0, SMALLER(c->covered_lag + hops, end - 1));
}

/* Folds the frames since the last review into a lag's cross-spectrum: one pass over memory instead of one a frame.
 * `phases` are of the frames from `mic_age` back, and the reference's are from `ref_age` back. */
static ALWAYS_INLINE void fold(const Coherence *c, const Complex *phases, const float *present, int ref_slot,
                               Lags *lags, int lag) {
    const ShortComplex *refs[REVIEW_FRAMES];
    float chance = flushed(c->decay * c->decay * lags->chance[lag]);
    UNROLLED for (int age = 0; age < REVIEW_FRAMES; age++) {
        const int slot = ref_slot - age + (age > ref_slot ? c->ref_slots : 0);
        refs[age] = c->refs + slot * c->width, chance += c->ref_power[slot] * present[age];
    }
    const int vecs = c->vecs, width = c->width;
    const float decay = chance > NEGLIGIBLE ? c->decay : 0; /* before silence leaves denormals */
    ShortComplex *cross = lags->cross + lag * width;
    Vec total = {0};
    for (int channel = 0; channel < width; channel += vecs)
        for (int v = 0; v < vecs; v++) {
            Complex sum = scaled(widened(cross[channel + v]), decay);
            UNROLLED for (int age = 0; age < REVIEW_FRAMES; age++) sum =
                add_product(sum, phases[age * vecs + v], conjugate(widened(refs[age][channel + v])));
            cross[channel + v] = shortened(sum), total += power(sum);
        }
    lags->chance[lag] = chance, lags->score[lag] = vec_sum(total) / (chance + 1e-12f);
}

static void fold_lags(const Coherence *c, const Complex *phases, const float *present, Lags *lags, int first, int end) {
    for (int lag = first, slot = slot_before(c->ref_frames, LARGER(first, 0), c->ref_slots); lag < end; lag++) {
        if (lag + LAGS_AHEAD < end) PREFETCH(lags->cross + (lag + LAGS_AHEAD) * c->width, c->width);
        if (lag + LAGS_AHEAD < end && slot >= 2 * LAGS_AHEAD)
            PREFETCH(c->refs + (slot - 2 * LAGS_AHEAD) * c->width, c->width);
        fold(c, phases, present, slot, lags, lag);
        slot = (slot ? slot : c->ref_slots) - 1;
    }
}

/* Of the mic from `mic_age` back. */
static void score_lags(Coherence *c, int mic_age, int first, int end) {
    float present[REVIEW_FRAMES];
    for (int age = 0; age < REVIEW_FRAMES; age++) {
        const int slot = slot_before(c->mic_frames, mic_age + age, c->mic_slots);
        const BitVec *mic = c->mics + slot * ((c->vecs + 1) / 2);
        for (int v = 0; v < c->vecs; v++) c->newest[age * c->vecs + v] = mic_phase(mic, v);
        present[age] = c->mic_present[slot];
    }
    fold_lags(c, c->newest, present, &c->lags, first, end);
}

void coherence_score_other(const Coherence *c, const Complex *phases, Lags *lags, int first, int end) {
    fold_lags(c, phases, (const float[REVIEW_FRAMES]){1, 1, 1, 1}, lags, first, end);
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
    score_lags(c, 0, first, end);
    score_lags(c, 0, second, second_end);
    c->covered_lag = best_among(c, first, end);
    const float covered = path_score(c, c->covered_lag);
    c->searches = covered < SURE_SCORE || covered < STEADY_RATIO * before;
    if (c->searches) {
        score_lags(c, 0, 0, first);
        score_lags(c, 0, end, second);
        score_lags(c, 0, second_end, lags);
    }
    c->best_lag = best_among(c, 0, lags);
    if (with_late_lags) {
        for (int lag = -c->late_lags; lag < 0; lag++) score_lags(c, -lag, lag, lag + 1);
        c->late_lag = best_among(c, -c->late_lags, 0);
    } else if (score_at(c, c->late_lag) > 0) {
        lags_forget(&c->lags, c, -c->late_lags, 0);
    }
}

/* Leaves the conjugate of the correlation in the transform's data, with each bin weighed by the root of its
 * magnitude. Returns the sum of those weights. */
static float correlate(Coherence *c, const ShortComplex *cross, const ShortComplex *earlier, int channels) {
    const Planes x = c->peak_fft.data;
    Vec total = {0};
    CLEAR(x.re, PEAK_GRID / WIDTH), CLEAR(x.im, PEAK_GRID / WIDTH);
    for (int v = 0; v < SMALLER(c->vecs, PEAK_GRID / WIDTH); v++) {
        Complex sum = complex_of(0, 0);
        for (int n = v; n < channels * c->vecs; n += c->vecs)
            sum = plus(sum, earlier ? times_conjugate(widened(cross[n]), widened(earlier[n])) : widened(cross[n]));
        const Vec size = vec_abs(sum.re) + vec_abs(sum.im) + 1e-30f; /* a product's square could overflow */
        const Vec weight = vec_sqrt(size * vec_sqrt(power(weighted(sum, 1.0f / size))));
        x.re[v] = sum.re / (weight + 1e-20f), x.im[v] = -sum.im / (weight + 1e-20f);
        total += weight;
    }
    fft_run(&c->peak_fft);
    return vec_sum(total);
}

/* Where a circular curve over a frame peaks, in samples. */
static double peak_in_frame(const Coherence *c, const float *curve, float *height) {
    const double place = peak_of(curve, PEAK_GRID, height);
    return (place - (place >= PEAK_GRID / 2 ? PEAK_GRID : 0)) * c->framing->frame / PEAK_GRID;
}

double coherence_locate(Coherence *c, const ShortComplex *cross) {
    Vec envelope[PEAK_GRID / WIDTH];
    CLEAR(envelope, PEAK_GRID / WIDTH);
    for (int channel = 0; channel < c->width; channel += c->vecs) {
        correlate(c, cross + channel, NULL, 1);
        const Planes x = c->peak_fft.data;
        for (int v = 0; v < PEAK_GRID / WIDTH; v++) envelope[v] += vec_sqrt(power((Complex){x.re[v], x.im[v]}));
    }
    return peak_in_frame(c, floats(envelope), &(float){0});
}

float coherence_match(Coherence *c, const ShortComplex *cross, const ShortComplex *earlier, double *shift) {
    const float most = correlate(c, cross, earlier, c->framing->ref_channels);
    float height;
    *shift = peak_in_frame(c, floats(c->peak_fft.data.re), &height);
    return height / (most + 1e-20f);
}
