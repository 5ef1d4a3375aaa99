#include "beamformer.h"

#define NEAR_MEMORY_S 2.5f
#define NOISE_MEMORY_S 3.0f  /* of time in which a bin holds nothing else */
#define ENOUGH_LEARNED 0.05f /* of that; with less, a beam would let through what the mask takes */
#define ECHO_MEMORY_S 0.3f
#define TALK_CAUTION 100.0f  /* the noise is learned at half speed in a frame of which 1% is kept */
#define RESIDUAL_RATIO 0.05f /* the suppressor's measure is scaled up to the level of the whole echo */
#define LOADING 1e-3f
#define LEAST_POWER 1e-18f
#define PEAK_DECAY_S 0.08f
#define STEADY_NOISE_RATIO 2.0f /* both filters count the rest as louder than it is, which sounds better */
#define INSTANT_NOISE_RATIO 3.0f
#define MOST_PRESENCE 0.99f
#define SURE_SNR 5.0f /* of the steady filter's output, at which the mask counts by its root */
#define INSTANT_SHARE 0.4f
#define BEAM_SHARE 0.85f   /* the rest is the mask's, whose phase neither filter has */
#define FULL_BENEFIT 0.01f /* of the first mic's own squared error, that the others take away */
/* With nobody talking, a beam shapes what is left like a voice, and a voice detector fires. So the mask is used. */
#define TALK_FROM_RATIO 0.05f
#define TALK_AT_RATIO 0.2f
#define TALK_DECAY_S 0.5f

static int plane_floats(const Beamformer *b) { return b->vecs * WIDTH + 2; }

static float *steady_weights_of(const Beamformer *b, int mic, int v) {
    return b->steady_weights + 2 * mic * plane_floats(b) + 1 + v * WIDTH;
}

void beamformer_init(Beamformer *b, Arena *arena, const Framing *framing, int most_mics, float step_s) {
    *b = (Beamformer){.vecs = framing->model_vecs, .step_s = step_s};
    TAKE(arena, b->near, b->vecs * entries(most_mics));
    TAKE(arena, b->noise, b->vecs * entries(most_mics));
    TAKE(arena, b->echo, b->vecs * entries(most_mics));
    TAKE(arena, b->near_peak, b->vecs);
    TAKE(arena, b->noise_learned, b->vecs);
    TAKE(arena, b->steady_weights, 2 * most_mics * plane_floats(b));
    TAKE(arena, b->noise_left, b->vecs);
    TAKE(arena, b->shares, b->vecs);
    TAKE(arena, b->weights, b->vecs * most_mics);
    TAKE(arena, b->residual, b->vecs);
}

void beamformer_choose(Beamformer *b, const Filter *const *filters, int mics) {
    COPY(b->filters, filters, b->mics = mics);
    CLEAR(b->near, b->vecs * entries(mics));
    CLEAR(b->shares, b->vecs);
    CLEAR(b->near_peak, b->vecs);
    CLEAR(b->noise_learned, b->vecs);
    CLEAR(b->noise, b->vecs * entries(mics));
    CLEAR(b->echo, b->vecs * entries(mics));
}

static Vec magnitude_of(Complex gain) { return vec_min(vec_sqrt(power(gain)), vec_of(1)); }

static void gather_errors(const Beamformer *b, int v, Complex *errors) {
    for (int m = 0; m < b->mics; m++) errors[m] = scaled(b->filters[m]->error[v], 1 / b->filters[m]->mic_scale);
}

/* w^H x */
static Complex through(const Complex *weights, const Complex *x, int mics) {
    Complex sum = complex_of(0, 0);
    for (int m = 0; m < mics; m++) sum = add_product(sum, conjugate(weights[m]), x[m]);
    return sum;
}

static void learn(Beamformer *b, int v, const Complex *errors, Vec mask, float kept_ratio) {
    const int mics = b->mics, at = v * entries(mics);
    const float near_rate = b->step_s / NEAR_MEMORY_S, echo_rate = b->step_s / ECHO_MEMORY_S;
    const Vec absence = (1.0f - mask) * (1.0f - mask);
    Vec noise_rate = absence * absence * (b->step_s / NOISE_MEMORY_S / (1 + TALK_CAUTION * kept_ratio));
    b->noise_learned[v] += noise_rate * (1.0f - b->noise_learned[v]);
    noise_rate /= b->noise_learned[v] + 1e-9f;
    Complex estimates[MAX_MICS];
    for (int m = 0; m < mics; m++) estimates[m] = scaled(b->filters[m]->echo_estimate[v], 1 / b->filters[m]->mic_scale);
    b->near_peak[v] =
        vec_max(vec_flushed(b->near_peak[v] * (1 - b->step_s / PEAK_DECAY_S)), mask * mask * power(errors[0]));
    hermitian_update(b->near + at, mics, vec_of(1 - near_rate), near_rate * mask * mask, errors);
    hermitian_update(b->noise + at, mics, 1.0f - noise_rate, noise_rate, errors);
    hermitian_update(b->echo + at, mics, vec_of(1 - echo_rate), vec_of(echo_rate), estimates);
}

/* w = (near + rest_weight rest)^-1 near u, where u picks the first mic */
static void find_weights(const Complex *near, const Complex *rest, Vec rest_weight, int mics, Complex *weights) {
    Complex sum[MAX_ENTRIES];
    for (int n = 0; n < entries(mics); n++) sum[n] = plus(near[n], weighted(rest[n], rest_weight));
    for (int m = 0; m < mics; m++) weights[m] = near[entry(m, 0)];
    hermitian_solve(sum, mics, LOADING, LEAST_POWER, weights);
}

/* Leaves the instant one in `weights`. */
static void find_filters(Beamformer *b, int v, Vec mask) {
    const Vec residual = b->residual[v] * (RESIDUAL_RATIO / (b->filters[0]->mic_scale * b->filters[0]->mic_scale));
    const int mics = b->mics, at = v * entries(mics);
    const Complex *near = b->near + at, *noise = b->noise + at, *echo = b->echo + at;
    const Vec echo_weight = residual / (echo->re + LOADING * residual + LEAST_POWER);
    Complex rest[MAX_ENTRIES], *weights = b->weights + v * mics, column[MAX_MICS];
    for (int n = 0; n < entries(mics); n++) rest[n] = plus(noise[n], weighted(echo[n], echo_weight));
    const Vec near_power = near->re + LEAST_POWER, rest_power = noise->re + echo->re * echo_weight + LEAST_POWER;

    /* The running level lags behind an onset, which would be taken for faint. */
    const Vec rest_weight = STEADY_NOISE_RATIO * near_power / vec_max(near_power, b->near_peak[v]);
    find_weights(near, rest, rest_weight, mics, weights);
    for (int m = 0; m < mics; m++) {
        float *re = steady_weights_of(b, m, v);
        vec_store(re, weights[m].re), vec_store(re + plane_floats(b), weights[m].im);
        column[m] = near[entry(m, 0)];
    }
    b->noise_left[v] = vec_max(hermitian_form(noise, mics, weights), vec_of(LEAST_POWER));
    const Vec missed = 1.0f - through(weights, column, mics).re / near_power; /* its squared error, over the person */
    const Vec missed_alone = rest_weight * rest_power / (near_power + rest_weight * rest_power);
    const Vec benefit = 1.0f - missed / vec_max(missed_alone, vec_of(LOADING / MAX_MICS / 2));
    b->shares[v] = BEAM_SHARE * vec_clamped(benefit / FULL_BENEFIT, 0, 1) *
                   vec_min(b->noise_learned[v] / ENOUGH_LEARNED, vec_of(1));

    const Vec presence = vec_clamped(vec_sqrt(mask), 1e-4f, MOST_PRESENCE);
    const Vec odds = INSTANT_NOISE_RATIO * (1.0f - presence) / presence;
    find_weights(near, rest, odds * vec_min(near_power / rest_power, vec_of(1e12f)), mics, weights);
}

/* Smoothing across bins shortens the filter's response, of which the synthesis window keeps little. */
static Vec smoothed_across(const float *bins) {
    return 0.5f * vec_load(bins) + 0.25f * (vec_load(bins - 1) + vec_load(bins + 1));
}

/* The mask judged one mic, so it counts for less where the steady filter's output stands clear of the noise. */
static void add_steady_filter(Beamformer *b, int v, Vec mask) {
    Complex errors[MAX_MICS], steady[MAX_MICS], *weights = b->weights + v * b->mics;
    gather_errors(b, v, errors);
    for (int m = 0; m < b->mics; m++) {
        const float *re = steady_weights_of(b, m, v);
        steady[m] = (Complex){smoothed_across(re), smoothed_across(re + plane_floats(b))};
    }
    const Vec exponent = b->noise_left[v] / (b->noise_left[v] + power(through(steady, errors, b->mics)) / SURE_SNR);
    const Vec gain = (1 - INSTANT_SHARE) * vec_exp(exponent * vec_log(mask + 1e-6f));
    for (int m = 0; m < b->mics; m++) weights[m] = plus(scaled(weights[m], INSTANT_SHARE), weighted(steady[m], gain));
}

void beamformer_steer(Beamformer *b, const Complex *gains) {
    if (b->mics == 1) return;
    const Filter *first = b->filters[0];
    Vec kept = {0};
    for (int v = 0; v < b->vecs; v++) kept += power(times(gains[v], first->error[v]));
    const float kept_ratio = minimum(vec_sum(kept) / (spectrum_power(first->error, b->vecs) + 1e-12f), 1);
    for (int v = 0; v < b->vecs; v++) {
        Complex errors[MAX_MICS];
        gather_errors(b, v, errors);
        learn(b, v, errors, magnitude_of(gains[v]), kept_ratio);
        find_filters(b, v, magnitude_of(gains[v]));
    }
    for (int v = 0; v < b->vecs; v++) add_steady_filter(b, v, magnitude_of(gains[v]));
    b->kept_peak = maximum(flushed(b->kept_peak * (1 - b->step_s / TALK_DECAY_S)), kept_ratio);
    const float talks = kept_ratio > 0 ? ramp(b->kept_peak, TALK_FROM_RATIO, TALK_AT_RATIO) : 0; /* muted stays muted */
    for (int v = 0; v < b->vecs; v++) b->shares[v] *= talks;
}

void beamformer_apply(const Beamformer *b, Complex *kept) {
    const Filter *first = b->filters[0];
    for (int v = 0; v < b->vecs && b->mics > 1; v++) {
        Complex errors[MAX_MICS];
        gather_errors(b, v, errors);
        const Complex beam = through(b->weights + v * b->mics, errors, b->mics);
        /* So that a fault of another mic cannot be louder than the first. */
        const Vec limit = vec_sqrt(vec_min(power(errors[0]) / (power(beam) + LEAST_POWER), vec_of(1)));
        kept[v] = plus(kept[v], weighted(minus(weighted(beam, limit * first->mic_scale), kept[v]), b->shares[v]));
    }
}
