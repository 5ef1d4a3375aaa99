#include "bound.h"

#define MARGIN 3.0f     /* a bin's power swings this far over its expectation */
#define LINGERING 0.64f /* per inference: 36 ms */
#define UNEXPLAINED_RATIO 4.0f
#define NOISE_RATIO 4.0f
#define DISTORTION_RATIO 0.05f /* of the bins' mean echo, which a loudspeaker may put into any bin */

void bound_init(Bound *b, Arena *arena, const Framing *framing) {
    TAKE(arena, b->echo_power, framing->vecs);
    TAKE(arena, b->own_share, framing->vecs);
}

void bound_measure(Bound *b, const Filter *filter, const Noise *noise) {
    Vec total = {0};
    for (int v = 0; v < filter->vecs; v++)
        total += b->echo_power[v] = vec_max(vec_flushed(LINGERING * b->echo_power[v]), power(filter->echo_estimate[v]));
    const float distortion = DISTORTION_RATIO * vec_sum(total) / filter->framing->model_bins;
    const float noise_scale = NOISE_RATIO * filter->mic_scale * filter->mic_scale;
    for (int v = 0; v < filter->vecs; v++) {
        const Vec explained =
            b->echo_power[v] + UNEXPLAINED_RATIO * filter->unexplained[v] + distortion + noise_scale * noise->floor[v];
        const Vec error = power(filter->error[v]);
        b->own_share[v] = vec_max(error - MARGIN * explained, vec_of(0)) / (error + 1e-20f);
    }
}

void bound_enforce(Bound *b, const Upstream *up, const Evidence *evidence, UnechoBackground background,
                   Complex *gains) {}
