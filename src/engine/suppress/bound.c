#include "bound.h"

/* A bin. */
#define MARGIN 3.0f     /* its power swings this far over its expectation */
#define LINGERING 0.64f /* per inference: 36 ms */
#define UNEXPLAINED_RATIO 4.0f
#define NOISE_RATIO 4.0f
#define DISTORTION_RATIO 0.05f /* of the bins' mean echo, which a loudspeaker may put into any bin */
#define MISALIGNED_RATIO 0.03f /* of the recent reference, for an echo that is not where the filter has it */
/* A frame. */
#define GAIN_MEMORY_S 3.0f
#define CEILING_HOLD_S 0.3f
#define CEILING_FALL_DB_PER_S 100.0f
#define FAR_UNDER_FROM_DB 5.0f /* the echo's peaks, under a sound */
#define FAR_UNDER_AT_DB 11.0f
#define REAL_ECHO_HOLD_S 3.0f /* since it was last over the steady noise, which goes for as long */
#define FINDING_S 0.8f        /* an echo path takes about this long to find */
#define BURST_S 0.2f
#define CALM_S 1.0f
#define ALIKE_RIPPLE 0.35f /* cosines, as in likeness.h: of a frame's harmonics, and of both patterns lately */
#define ALIKE_LATELY 0.45f
#define STRONG_RATIO 0.03f /* of the reference's mean bin */
#define MANY_BINS 0.3f
#define SHORTFALL_RISE_DB_PER_S 60.0f
#define SHORTFALL_FALL_DB_PER_S 10.0f

void bound_init(Bound *b, Arena *arena, const Framing *framing) {
    b->since_loud_ref_s = INFINITY;
    TAKE(arena, b->echo_power, framing->vecs);
    TAKE(arena, b->own_share, framing->vecs);
}

/* The most that the echo has in these bins, as far as the filter knows it. */
static Vec filters_echo(const Bound *b, const Filter *filter, int v) {
    const float distortion = DISTORTION_RATIO * b->echo_total / filter->framing->model_bins;
    return b->echo_power[v] + UNEXPLAINED_RATIO * filter->unexplained[v] + distortion;
}

static Vec share_over(Vec error_power, Vec explained) {
    return vec_max(error_power - MARGIN * explained, vec_of(0)) / (error_power + 1e-20f);
}

static float echo_gain(const Bound *b) { return b->mean_echo / (b->mean_ref + 1e-20f); }

static float over_ceiling_db(const Bound *b, const Filter *filter) {
    const float error = spectrum_power(filter->error, filter->vecs) / (filter->mic_scale * filter->mic_scale);
    return 10 * log10f(error / (b->ceiling + 1e-20f) + 1e-20f) - b->shortfall_db;
}

static void follow_ceiling(Bound *b, const Upstream *up, float noise_total, float step_s) {
    /* A filter ends up chasing a held note. Its estimate is no evidence with no echo, or under a far louder sound. */
    const bool is_drowned =
        up->listener->room.exists && !is_cancelling(up->listener) && over_ceiling_db(b, up->filter) > FAR_UNDER_AT_DB;
    const bool counts = may_have_echo(up->listener) && !is_drowned;
    const float echo = counts * b->echo_total / (up->filter->mic_scale * up->filter->mic_scale);
    if (!is_drowned) {
        b->mean_echo = smoothed(b->mean_echo, echo, 1 - step_s / GAIN_MEMORY_S);
        b->mean_ref = smoothed(b->mean_ref, up->ref_power, 1 - step_s / GAIN_MEMORY_S);
    }
    /* The reference counts as soon as it is played, since its echo may come at another delay than before. */
    const float now = maximum(echo, echo_gain(b) * up->ref_power);
    if ((b->ceiling_held_s += step_s) > CEILING_HOLD_S)
        b->ceiling = flushed(b->ceiling * powf(10, -0.1f * CEILING_FALL_DB_PER_S * step_s));
    if (now > b->ceiling) b->ceiling = now, b->ceiling_held_s = 0;
    const bool is_real = now > noise_total;
    b->real_echo_left_s = is_real ? REAL_ECHO_HOLD_S : maximum(b->real_echo_left_s - step_s, 0);
}

static bool looks_like_ref(const Likeness *l) {
    const float *now = l->now + l->best_lag, *slow = l->slow + l->best_lag;
    return now[RIPPLE * l->lags] > ALIKE_RIPPLE && slow[RIPPLE * l->lags] + slow[SWING * l->lags] > ALIKE_LATELY;
}

/* Of the reference's strong bins, those in which the error is over the echo's gain. A loud tone touches few. */
static float share_over_gain(const Bound *b, const Upstream *up, const Evidence *evidence) {
    const Vec *ref = evidence->quantities + BAND_MATCHED_REF * evidence->vecs;
    const float scale = up->filter->mic_scale / up->ref_level->scale;
    const float gain = echo_gain(b) * scale * scale * powf(10, 0.1f * b->shortfall_db);
    Vec total = {0}, strong = {0}, over = {0};
    for (int v = 0; v < evidence->heard_vecs; v++) total += ref[v];
    const float least = STRONG_RATIO * vec_sum(total) / up->filter->framing->model_bins;
    for (int v = 0; v < evidence->heard_vecs; v++) {
        const Vec is_strong = vec_where(ref[v] > least, vec_of(1), vec_of(0));
        strong += is_strong, over += vec_where(power(up->filter->error[v]) > gain * ref[v], is_strong, vec_of(0));
    }
    return vec_sum(over) / (vec_sum(strong) + 1);
}

/* A device's own processing may leave an echo that no filter can learn, and whose estimate is then far too faint. So
 * the ceiling rises until the frames that look like the reference fit under it: slowly, as a note in unison may look so
 * too. */
static void follow_shortfall(Bound *b, const Upstream *up, const Evidence *evidence, float step_s) {
    const bool is_alike = up->listener->echo_detected && looks_like_ref(&evidence->likeness);
    if (is_cancelling(up->listener) || (is_alike && share_over_gain(b, up, evidence) < MANY_BINS))
        b->shortfall_db = maximum(b->shortfall_db - SHORTFALL_FALL_DB_PER_S * step_s, 0);
    else if (is_alike) b->shortfall_db += SHORTFALL_RISE_DB_PER_S * step_s;
}

void bound_measure(Bound *b, const Upstream *up, const Evidence *evidence, const Noise *noise, float step_s) {
    const Filter *filter = up->filter;
    const float noise_scale = NOISE_RATIO * filter->mic_scale * filter->mic_scale;
    Vec echo_total = {0}, noise_total = {0};
    for (int v = 0; v < filter->vecs; v++) {
        b->echo_power[v] = vec_max(vec_flushed(LINGERING * b->echo_power[v]), power(filter->echo_estimate[v]));
        echo_total += b->echo_power[v], noise_total += noise->floor[v];
    }
    b->echo_total = vec_sum(echo_total);
    for (int v = 0; v < filter->vecs; v++)
        b->own_share[v] =
            share_over(power(filter->error[v]), filters_echo(b, filter, v) + noise_scale * noise->floor[v]);
    follow_ceiling(b, up, vec_sum(noise_total), step_s);
    follow_shortfall(b, up, evidence, step_s);
    const bool is_loud = up->ref_power * up->ref_level->scale * up->ref_level->scale > LOUD_REF_POWER;
    b->since_loud_ref_s = is_loud ? 0 : b->since_loud_ref_s + step_s;
    if ((b->calm_s += step_s) > CALM_S) b->believed_s = 0;
}

/* Times the noise's floor. A held note is as steady as a fan, so it may go only beside real echo. */
static float licensed_noise(const Bound *b, const Filter *filter) {
    return NOISE_RATIO * filter->mic_scale * filter->mic_scale * minimum(b->real_echo_left_s, 1);
}

/* While something plays, an echo may appear that the filter does not know yet: a loudspeaker is switched on, or a
 * device's own processing lets a burst through. So the networks are believed for a moment, after a calm. */
static bool believes_networks(Bound *b, const Upstream *up, const Noise *noise, UnechoBackground background,
                              const Complex *gains, float step_s) {
    const Filter *filter = up->filter;
    Vec own = {0}, kept = {0};
    for (int v = 0; v < filter->vecs; v++) {
        const Vec error = power(filter->error[v]);
        own += share_over(error, filters_echo(b, filter, v) + licensed_noise(b, filter) * noise->floor[v]) * error;
        kept += power(times(gains[v], filter->error[v]));
    }
    if (vec_sum(own) > 2 * vec_sum(kept) + 0.1f * spectrum_power(filter->error, filter->vecs))
        b->believed_s += step_s, b->calm_s = 0;
    if (!up->listener->room.exists) return b->since_loud_ref_s < MAX_DELAY_S && b->believed_s < FINDING_S;
    const float delay_s = (float)up->map->delay / filter->framing->rate_hz;
    return background == UNECHO_BACKGROUND_AUTO && b->since_loud_ref_s < delay_s + CEILING_HOLD_S &&
           b->believed_s < BURST_S;
}

void bound_enforce(Bound *b, const Upstream *up, const Evidence *evidence, const Noise *noise,
                   UnechoBackground background, float step_s, Complex *gains) {
    if (background == UNECHO_BACKGROUND_REMOVE) return;
    const Filter *filter = up->filter;
    const bool keeps_room = background == UNECHO_BACKGROUND_KEEP;
    const float opening = keeps_room ? 1 : ramp(over_ceiling_db(b, filter), FAR_UNDER_FROM_DB, FAR_UNDER_AT_DB);
    if (opening == 0 || believes_networks(b, up, noise, background, gains, step_s)) return;
    const float unplaced_ratio = MISALIGNED_RATIO + powf(10, 0.1f * b->shortfall_db) - 1;
    const float ref_scale = unplaced_ratio * echo_gain(b) * filter->mic_scale * filter->mic_scale;
    const float noise_scale = keeps_room ? 0 : licensed_noise(b, filter);
    for (int v = 0; v < filter->vecs; v++) {
        Vec explained = (float)may_have_echo(up->listener) * filters_echo(b, filter, v) + noise_scale * noise->floor[v];
        if (v < evidence->heard_vecs) explained += ref_scale * evidence->state[v].recent_ref;
        gains[v] = opened(gains[v], opening * share_over(power(filter->error[v]), explained));
    }
}
