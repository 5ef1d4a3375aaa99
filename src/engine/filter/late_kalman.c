#include "late_kalman.h"

#include "../base/prefetch.h"

#define SHAPE_FROM_HZ 200.0f /* below it the reference is too faint for the taps to mean much */
#define SHAPE_TO_HZ 1500.0f
#define NEEDED_SHARE 1e-3f        /* of the echo path's energy: taps that together hold less are left out */
#define SHORTEN_S 0.075f          /* of playing, for each block that is left out */
#define LENGTH_STEP_FRAMES 16     /* so that a filter seldom has to grow twice */
#define HIGH_REGULARISATION 1e-4f /* little of a signal's power is above 8 kHz */
#define HIGH_SILENCE 1e-4f        /* a reference from a lower rate has only rounding noise there */
#define LONGEST_RINGING_S 1.5f    /* for 60 dB */

static float step_s(const Filter *filter) { return filter->framing->hop_s * filter->config->every_frames; }

/* Where the blocks of vector `v` start, if the filter is `taps` long. */
static int first_block(const Filter *filter, int taps, int v) {
    return (first_tap_of(filter, taps, v) - SMALLER(v, filter->framing->model_vecs) * filter->early_taps) / BLOCK_TAPS;
}

void late_kalman_init(LateKalman *late, Arena *arena, const Filter *filter, const float *prior,
                      const float *noise_profile, size_t borrowed) {
    const Framing *f = filter->framing;
    const int first_bin = (int)ceilf(SHAPE_FROM_HZ / f->bin_hz);
    const int end_bin = SMALLER(padded((int)(SHAPE_TO_HZ / f->bin_hz)), filter->full_vecs * WIDTH);
    *late = (LateKalman){.prior = prior, .noise_profile = noise_profile, .shape_vecs = end_bin / WIDTH};
    TAKE(arena, late->bins, filter->vecs);
    TAKE(arena, late->memory, filter->vecs + 1);
    BORROW(arena, &borrowed, late->gain, filter->most_taps);
    RESERVE(arena, late->blocks, first_block(filter, filter->most_taps, filter->vecs));
    CLEAR(late->blocks, first_block(filter, filter->taps, filter->vecs));
    for (int v = 0; v < filter->vecs; v++) {
        LateBins *bins = &late->bins[v];
        bins->has_played = v < f->model_vecs;
        bins->first_tap = v < f->model_vecs ? filter->early_taps : 0;
        bins->blocks = late->blocks + first_block(filter, filter->taps, v);
    }
    for (int bin = first_bin; bin < end_bin; bin++)
        floats(&late->bins[bin / WIDTH].shape_weight)[bin % WIDTH] = 1.0f / (end_bin - first_bin);
}

/* Makes the taps from `first` to `end` independent, with `share` of these variances. */
static void set_variances(LateBins *bins, int first, int end, const float *variances, float share) {
    for (int tap = first; tap < end; tap += BLOCK_TAPS) {
        CovarianceBlock *block = &bins->blocks[(tap - bins->first_tap) / BLOCK_TAPS];
        CLEAR(block->lower, sizeof block->lower / sizeof *block->lower);
        for (int n = 0; n < BLOCK_TAPS; n++) block->diagonal[n] = vec_of(share * variances[tap + n]);
    }
}

/* A tap that comes back is as uncertain as the room's shape says that it is large. */
static void apply_reach(LateKalman *late, Filter *filter) {
    for (int v = late->shape_vecs; v < filter->full_vecs; v++) {
        const int before = filter->reach[v], now = late->bins[v].has_played ? late->reach : filter->early_taps;
        if (now < before) CLEAR(filter->h + first_tap(filter, v) + now, before - now);
        set_variances(&late->bins[v], before, now, filter->tap_powers, 1);
        filter->reach[v] = now;
    }
}

void late_kalman_restart(LateKalman *late, Filter *filter, float uncertainty) {
    late->reach = filter->taps, late->spare_s = 0;
    CLEAR(filter->tap_powers, filter->taps);
    apply_reach(late, filter);
    for (int v = 0; v < filter->vecs; v++) {
        LateBins *bins = &late->bins[v];
        bins->predicted_power = bins->error_power = bins->ringing_power = vec_of(0);
        set_variances(bins, bins->first_tap, filter->reach[v], late->prior, uncertainty);
    }
}

static void lengthen(LateKalman *late, Filter *filter, int taps) {
    for (int v = filter->vecs - 1; v >= 0; v--) {
        LateBins *bins = &late->bins[v];
        CovarianceBlock *blocks = late->blocks + first_block(filter, taps, v);
        bins->blocks =
            memmove(blocks, bins->blocks, (filter->reach[v] - bins->first_tap) / BLOCK_TAPS * sizeof *blocks);
        if (v < late->shape_vecs) set_variances(bins, filter->taps, filter->reach[v] = taps, late->prior, 1);
    }
    filter_lengthen(filter, taps);
}

/* The early taps' prior, which peaks at the third, is what an arrival looks like. */
void late_kalman_expect(LateKalman *late, Filter *filter, int frames, float share) {
    const int channels = filter->framing->ref_channels, first = (frames - 2) * channels;
    const int end = SMALLER(first + 2 * filter->early_taps, filter->most_taps), step = LENGTH_STEP_FRAMES * channels;
    if (end - filter->early_taps > filter->taps)
        lengthen(late, filter, SMALLER((end / step + 1) * step, filter->most_taps));
    late->reach = SMALLER(LARGER(late->reach, (end + BLOCK_TAPS - 1) / BLOCK_TAPS * BLOCK_TAPS), filter->taps),
    late->spare_s = 0;
    apply_reach(late, filter);
    for (int v = 0; v < filter->full_vecs; v++)
        for (int tap = LARGER(first, filter->early_taps); tap < SMALLER(end, filter->reach[v]); tap++) {
            Vec *variance =
                &late->bins[v].blocks[(tap - late->bins[v].first_tap) / BLOCK_TAPS].diagonal[tap % BLOCK_TAPS];
            *variance = vec_max(*variance, vec_of(minimum(share, 1) * late->prior[tap - first]));
        }
}

const Span *late_kalman_memory(LateKalman *late, const Filter *filter, int vecs) {
    Span *span = late->memory;
    for (int v = SMALLER(vecs, filter->full_vecs) - 1; v >= 0; v--) {
        const int blocks = (filter->reach[v] - late->bins[v].first_tap) / BLOCK_TAPS;
        if (blocks) *span++ = (Span){(const char *)late->bins[v].blocks, blocks * sizeof *late->blocks};
    }
    *span = (Span){0};
    return late->memory;
}

/* g = P u*, with u on the reference's own scale. */
void late_kalman_predict(LateKalman *late, const Filter *filter, int v) {
    LateBins *bins = &late->bins[v];
    const CovarianceBlock *p = bins->blocks;
    const ShortComplex *const *frames = filter->frames;
    Complex *restrict gain = late->gain;
    const int end = filter->reach[v];
    Vec along_re = {0}, along_im = {0};
    /* Vectors are updated from the top down, and the one below reaches at least as far. */
    const CovarianceBlock *next = v && v < filter->full_vecs ? bins[-1].blocks : p;
    for (int tap = bins->first_tap; tap < end; tap += BLOCK_TAPS, p++) {
        PREFETCH(next++, 1);
        Complex ref[BLOCK_TAPS], g[BLOCK_TAPS];
        UNROLLED for (int n = 0; n < BLOCK_TAPS; n++) {
            ref[n] = conjugate(widened(frames[tap + n][v]));
            g[n] = weighted(ref[n], p->diagonal[n]);
        }
        UNROLLED for (int row = 1; row < BLOCK_TAPS; row++) {
            UNROLLED for (int column = 0; column < row; column++) {
                const Complex entry = p->lower[row * (row - 1) / 2 + column];
                g[row] = add_product(g[row], entry, ref[column]);
                g[column] = add_product(g[column], conjugate(entry), ref[row]);
            }
        }
        UNROLLED for (int n = 0; n < BLOCK_TAPS; n++) {
            gain[tap + n] = g[n];
            along_re += g[n].re * ref[n].re, along_im += g[n].im * ref[n].im;
        }
    }
    bins->predicted_power = vec_max((along_re + along_im) * (filter->ref_scale * filter->ref_scale), vec_of(0));
}

void late_kalman_correct(LateKalman *late, Filter *filter, int v, const LateStep *given) {
    const LateStep step = *given;
    const float scale = filter->ref_scale, rounding = filter->ref_level.activity * ROUNDING;
    const float *noise_profile = late->noise_profile, *tap_powers = filter->tap_powers;
    const Complex innovation = weighted(filter->error[v], step.inverse * scale);
    const Vec downdate = -DOWNDATE * scale * scale * step.inverse;
    Complex *h = filter->h + first_tap(filter, v);
    const Complex *gain = late->gain;
    CovarianceBlock *p = late->bins[v].blocks;
    for (int tap = late->bins[v].first_tap, end = filter->reach[v]; tap < end; tap += BLOCK_TAPS, p++) {
        Complex g[BLOCK_TAPS];
        Vec trace = {0};
        UNROLLED for (int n = 0; n < BLOCK_TAPS; n++) g[n] = gain[tap + n], trace += p->diagonal[n];
        const Vec headroom = vec_max(1.0f - trace * (1 / MAX_BLOCK_TRACE), vec_of(0));
        UNROLLED for (int row = 0; row < BLOCK_TAPS; row++) {
            const Complex down = weighted(g[row], downdate), path = h[tap + row];
            UNROLLED for (int column = 0; column < row; column++) {
                Complex *entry = &p->lower[row * (row - 1) / 2 + column];
                *entry = add_product(*entry, down, conjugate(g[column]));
            }
            const Vec noise = step.tap_noise * power(path) + step.floor_noise * noise_profile[tap + row] +
                              step.shape_noise * tap_powers[tap + row];
            p->diagonal[row] += down.re * g[row].re + down.im * g[row].im + headroom * noise + rounding * trace;
            h[tap + row] = weighted(add_product(path, g[row], innovation), step.kept);
        }
    }
}

void late_kalman_update_high(LateKalman *late, Filter *filter, int v, const float *factors) {
    LateBins *bins = &late->bins[v];
    const float active = filter->ref_level.activity;
    if (vec_sum(power_of_taps(early_refs(filter, v), filter->early_taps)) < HIGH_SILENCE * WIDTH * EARLY_TAPS) return;
    bins->has_played = true;
    late_kalman_predict(late, filter, v);
    bins->error_power = vec_smoothed(bins->error_power, power(filter->error[v]), filter->config->error_smoothing);
    const Vec inverse =
        1.0f / (bins->predicted_power + HIGH_REGULARISATION + bins->error_power * factors[OBSERVATION_NOISE]);
    late_kalman_correct(late, filter, v,
                        &(LateStep){inverse, vec_of(active * factors[LATE_TAP_NOISE]),
                                    vec_of(active * factors[LATE_FLOOR_NOISE]), vec_of(active * factors[SHAPE_NOISE]),
                                    vec_of(1 - active * factors[SHRINK])});
}

static float sum_of(const float *values, int first, int end) {
    float sum = 0;
    for (int n = first; n < end; n++) sum += values[n];
    return sum;
}

/* What comes after the last tap decays as the later half of the taps does. */
static void extrapolate_ringing(LateKalman *late, const Filter *filter) {
    const int channels = filter->framing->ref_channels, end = filter->taps, quarter = end / 4;
    const float earlier = sum_of(filter->tap_powers, end - 2 * quarter, end - quarter) + 1e-12f;
    const float later = sum_of(filter->tap_powers, end - quarter, end) + 1e-13f;
    const float slowest = logf(1e-6f) * filter->framing->hop_s / LONGEST_RINGING_S;
    const float per_frame = minimum(logf(later / earlier) * channels / quarter, slowest);
    const int frames = filter->config->every_frames;
    const float decay = expf(per_frame * frames), last = later / quarter * expf(per_frame * quarter / channels / 2);
    const float gain = frames * last * filter->ref_scale * filter->ref_scale;
    for (int v = 0; v < filter->framing->model_vecs; v++) {
        Vec leaving = {0};
        for (int c = 1; c <= channels; c++) leaving += power(widened(filter->frames[filter->reach[v] - c][v]));
        late->bins[v].ringing_power = vec_flushed(decay * late->bins[v].ringing_power + gain * leaving);
    }
}

void late_kalman_review(LateKalman *late, Filter *filter) {
    const int taps = filter->taps;
    float *powers = filter->tap_powers, left_out = 0;
    for (int tap = 0; tap < taps; tap++) {
        Vec sum = {0};
        for (int v = 0; v < late->shape_vecs; v++) sum += late->bins[v].shape_weight * power(filter->h[v * taps + tap]);
        powers[tap] = vec_sum(sum);
    }
    const float negligible = NEEDED_SHARE * sum_of(powers, 0, taps);
    int needed = taps;
    while (needed > filter->early_taps && (left_out += sum_of(powers, needed - BLOCK_TAPS, needed)) <= negligible)
        needed -= BLOCK_TAPS;
    late->spare_s = needed < late->reach ? late->spare_s + filter->ref_level.activity * step_s(filter) : 0;
    late->reach = LARGER(late->reach, needed);
    if (late->spare_s * filter->framing->ref_channels >= SHORTEN_S) late->reach -= BLOCK_TAPS, late->spare_s = 0;
    apply_reach(late, filter);
    extrapolate_ringing(late, filter);
}
