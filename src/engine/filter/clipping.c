#include "clipping.h"

#define FULL_SCALE 0.999f
#define LOWEST_CEILING 0.02f
#define PEAK_MEMORY_S 20.0f
#define CREST_SHARE 0.8f /* of the peak: a resampler's ripple and a high-pass filter's sag stay above this */
#define SHORTEST_TOP_S 3e-4f
#define FLATNESS 10.0f  /* its edges' slope times its length, over its depth. A sine's crest has 4. */
#define OVERSHOOT 1.13f /* a crest this far over the tops shows that they were no ceiling */
#define BRIEF_OVERSHOOT 1.6f
#define TOP_MEMORY 0.97f /* for each crest */
#define TOPS_NEEDED 1.5f /* of each sign */
#define TOP_SHARE 0.2f   /* of all crests */
#define ITERATIONS 4
#define SPECTRUM_FLOOR 0.1f /* of the error's mean power */

void clipping_init(Clipping *c, Arena *arena, const Framing *framing) {
    c->ceiling = FULL_SCALE, c->clear_frames = INT32_MAX;
    TAKE(arena, c->places, framing->frame);
    TAKE(arena, c->residual, framing->frame);
    TAKE(arena, c->least, framing->frame);
    TAKE(arena, c->error, framing->frame);
    TAKE(arena, c->direction, framing->frame);
    TAKE(arena, c->work, framing->frame);
    TAKE(arena, c->spectrum, framing->vecs);
    TAKE(arena, c->weights, framing->vecs);
}

static void end_crest(Clipping *c, const Framing *f, float fall) {
    const float level = fabsf(c->sum) / c->run, variance = maximum(c->squares / c->run - level * level, 0);
    const float steepness = minimum(c->rise, fall) * c->run / ((1 - CREST_SHARE) * c->peak);
    const bool is_long_enough = c->run >= maximum(3, SHORTEST_TOP_S * f->rate_hz);
    const bool is_flat = is_long_enough && steepness > FLATNESS;
    if (level > (is_long_enough ? OVERSHOOT : BRIEF_OVERSHOOT) * c->level)
        c->tops[0] = c->tops[1] = c->others = c->level = 0, c->ceiling = FULL_SCALE, c->is_found = false;
    c->tops[0] *= TOP_MEMORY, c->tops[1] *= TOP_MEMORY, c->others = TOP_MEMORY * c->others + !is_flat;
    if (is_flat) {
        c->tops[c->sum > 0]++;
        const float rate = 1 / (c->tops[0] + c->tops[1]), apart = rate < 1 ? level - c->level : 0;
        c->level += rate * (level - c->level);
        c->spread = sqrtf(c->spread * c->spread + rate * (variance + apart * apart - c->spread * c->spread));
    }
    const float tops = c->tops[0] + c->tops[1];
    if (minimum(c->tops[0], c->tops[1]) > TOPS_NEEDED && tops > TOP_SHARE * (tops + c->others))
        c->ceiling = minimum(c->level - 2 * c->spread, FULL_SCALE), c->is_found = true;
    c->run = 0, c->sum = c->squares = 0;
}

static void follow_crests(Clipping *c, const Framing *f, const float *hop) {
    for (int n = 0; n < f->hop; c->last = hop[n++]) {
        const float x = hop[n], size = fabsf(x), step = fabsf(x - c->last);
        if (c->run && (size < CREST_SHARE * c->peak || x * c->sum < 0)) end_crest(c, f, step);
        if (size < CREST_SHARE * c->peak) continue;
        /* A clipped hiss comes out of a resampler well over the ceiling, for a sample at a time. */
        c->peak = maximum(c->peak, c->is_found ? minimum(size, OVERSHOOT * c->level) : size);
        if (!c->run) c->rise = step;
        c->run = counted_on(c->run);
        c->sum += x, c->squares += x * x;
    }
}

bool clipping_follow(Clipping *c, const Framing *f, const float *hop) {
    Vec largest = {0};
    float peak = 0;
    for (int n = 0; n + WIDTH <= f->hop; n += WIDTH) largest = vec_max(largest, vec_abs(vec_load(hop + n)));
    for (int n = 0; n < WIDTH; n++) peak = maximum(peak, floats(&largest)[n]);
    for (int n = f->hop / WIDTH * WIDTH; n < f->hop; n++) peak = maximum(peak, fabsf(hop[n]));
    c->peak = flushed(c->peak * (1 - f->hop_s / PEAK_MEMORY_S));
    if (c->run || peak >= maximum(CREST_SHARE * c->peak, LOWEST_CEILING)) follow_crests(c, f, hop);
    c->last = hop[f->hop - 1];
    const bool clips = peak >= c->ceiling;
    /* Floats may pass full scale unharmed. */
    c->clear_frames = clips && (c->is_found || c->peak < OVERSHOOT) ? 0 : counted_on(c->clear_frames);
    return clips;
}

static void to_samples(Stft *stft, const Complex *spectrum, float *samples) {
    CLEAR(samples, stft->framing->frame);
    real_fft_add_inverse(&stft->fft, spectrum, NULL, samples);
}

/* Each bin counts by the inverse of the error's power in it, which makes the filling an interpolation. */
static void weigh_bins(Clipping *c, Stft *stft) {
    const Framing *f = stft->framing;
    real_fft_forward(&stft->fft, c->error, NULL, c->spectrum);
    const float floor = SPECTRUM_FLOOR * spectrum_power(c->spectrum, f->vecs) / f->bins + 1e-12f;
    for (int v = 0; v < f->vecs; v++) c->weights[v] = floor / (floor + power(c->spectrum[v]));
}

/* `work` becomes the gradient of the weighted power of `samples`. */
static void weigh(Clipping *c, Stft *stft, const float *samples) {
    real_fft_forward(&stft->fft, samples, NULL, c->spectrum);
    for (int v = 0; v < stft->framing->vecs; v++) c->spectrum[v] = weighted(c->spectrum[v], c->weights[v]);
    to_samples(stft, c->spectrum, c->work);
}

/* Conjugate gradients on the `count` unknown samples of the error. */
static void interpolate(Clipping *c, Stft *stft, int count) {
    float *residual = c->residual;
    const int *places = c->places;
    float norm = 1e-30f;
    weigh(c, stft, c->error);
    CLEAR(c->direction, stft->framing->frame);
    for (int k = 0; k < count; k++)
        c->direction[places[k]] = residual[k] = -c->work[places[k]], norm += residual[k] * residual[k];
    for (int iteration = 0; iteration < ITERATIONS; iteration++) {
        weigh(c, stft, c->direction);
        float curvature = 1e-30f, next_norm = 1e-30f;
        for (int k = 0; k < count; k++) curvature += c->direction[places[k]] * c->work[places[k]];
        for (int k = 0; k < count; k++) {
            c->error[places[k]] += norm / curvature * c->direction[places[k]];
            residual[k] -= norm / curvature * c->work[places[k]];
            next_norm += residual[k] * residual[k];
        }
        for (int k = 0; k < count; k++)
            c->direction[places[k]] = residual[k] + next_norm / norm * c->direction[places[k]];
        norm = next_norm;
    }
}

static void keep_above_ceiling(Clipping *c, const float *samples, int count) {
    for (int k = 0; k < count; k++) {
        float *error = &c->error[c->places[k]];
        *error = samples[c->places[k]] > 0 ? maximum(*error, c->least[k]) : minimum(*error, c->least[k]);
    }
}

float clipping_undo(Clipping *c, Stft *stft, const float *samples, Filter *filter) {
    const Framing *f = stft->framing;
    int count = 0;
    to_samples(stft, filter->error, c->error);
    for (int n = 0; n < f->frame; n++) {
        c->error[n] /= f->frame;
        if (fabsf(samples[n]) >= c->ceiling) c->least[count] = c->error[n], c->places[count++] = n, c->error[n] = 0;
    }
    keep_above_ceiling(c, samples, count);
    weigh_bins(c, stft);
    interpolate(c, stft, count);
    keep_above_ceiling(c, samples, count);
    real_fft_forward(&stft->fft, c->error, NULL, filter->error);
    for (int v = 0; v < f->vecs; v++) filter->echo_estimate[v] = minus(filter->mic[v], filter->error[v]);
    return spectrum_power(filter->error, f->vecs);
}
