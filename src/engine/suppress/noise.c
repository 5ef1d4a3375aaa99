#include "noise.h"

#define RECENT_SMOOTHING 0.7f
#define ECHO_DECAY 0.85f     /* 60 dB in 1.4 s: a reverberant room */
#define RESIDUAL_RATIO 0.02f /* echo that a filter may have left, over its estimate */
#define NOISE_RATIO 2.5f     /* noise alone seldom takes the recent power over this */
#define FOLLOWING 0.03f
#define FALLING 0.2f
#define CREEP 1.01f /* 2.7 dB a second, so that a floor that is too low does not stay so */
#define CREEP_IN_ECHO 1.0005f
enum { FILLING_UPDATES = 2, STARTING_UPDATES = 10 };

void noise_init(Noise *noise, Arena *arena, int vecs, uint32_t seed) {
    noise->vecs = vecs;
    TAKE(arena, noise->floor, vecs);
    TAKE(arena, noise->recent, vecs);
    TAKE(arena, noise->echo, vecs);
    TAKE(arena, noise->random, vecs);
    for (uint32_t bin = 0; bin < (uint32_t)vecs * WIDTH; bin++) {
        seed = seed * 747796405u + 2891336453u;
        memcpy((char *)noise->random + sizeof seed * bin, &(uint32_t){(seed ^ seed >> 15) | 1}, sizeof seed);
    }
}

void noise_update(Noise *noise, const Filter *filter) {
    if (spectrum_power(filter->mic, PARTS) == 0) return; /* a muted mic says nothing of the room */
    noise->updates = counted_on(noise->updates);
    if (noise->updates <= FILLING_UPDATES) return;
    const float unscale = 1 / filter->mic_scale, start_share = 1.0f / (noise->updates - FILLING_UPDATES);
    for (int v = 0; v < noise->vecs; v++) {
        const Vec now = power(scaled(filter->error[v], unscale)), floor = noise->floor[v];
        if (noise->updates <= STARTING_UPDATES) {
            noise->recent[v] = noise->floor[v] = floor + start_share * (now - floor);
            continue;
        }
        const Vec recent = noise->recent[v] = vec_smoothed(noise->recent[v], now, RECENT_SMOOTHING);
        noise->echo[v] =
            vec_max(vec_flushed(ECHO_DECAY * noise->echo[v]), power(scaled(filter->echo_estimate[v], unscale)));
        const IntVec is_clear = RESIDUAL_RATIO * noise->echo[v] < floor;
        const Vec crept = vec_max(floor, 1e-6f * recent) * vec_where(is_clear, vec_of(CREEP), vec_of(CREEP_IN_ECHO));
        const IntVec is_noise = (is_clear & (recent < NOISE_RATIO * floor)) | (recent < 0.6f * floor);
        const Vec rate = vec_where(recent < 0.2f * floor, vec_of(FALLING), vec_of(FOLLOWING));
        noise->floor[v] = vec_where(is_noise, floor + rate * (recent - floor), crept);
    }
}

/* From -1 to 1, by xorshift. */
static Vec uniform(BitVec *state) {
    BitVec x = *state;
    x ^= x << 13, x ^= x >> 17, x ^= x << 5;
    return vec_from_ints((IntVec)(*state = x)) * (1 / 2147483648.0f);
}

Complex noise_draw(Noise *noise, int v, Vec share) {
    const Vec re = uniform(&noise->random[v]), im = uniform(&noise->random[v]);
    return weighted((Complex){re, im}, vec_sqrt(1.5f * share * noise->floor[v]));
}
