#include "search.h"

#define SEARCH_RATE_HZ 8000
enum { FRAME = 512, HOP = FRAME / 2, STRETCH = 1 << 15, MIC_HOPS = 23 /* 0.74 s */, HOPS_PER_STEP = 32 };
#define BLOCK 64      /* a room spreads an echo over many lags, so two blocks of them are scored together: 16 ms */
#define LOWEST_BIN 10 /* 150 Hz: below it are hum and little echo */
enum { IDLE, TRANSFORM_MIC, WHITEN, TRANSFORM, CORRELATE };

void search_init(Search *s, Arena *arena, int sample_rate_hz) {
    s->decimation = rounded((double)sample_rate_hz / SEARCH_RATE_HZ);
    s->longest_window = MIC_HOPS * HOP * s->decimation;
    s->stretch = STRETCH * s->decimation;
    real_fft_init(&s->frame_fft, arena, FRAME);
    real_fft_init(&s->long_fft, arena, STRETCH);
    TAKE(arena, s->frame_spectrum, s->frame_fft.vecs);
    TAKE(arena, s->mic_spectrum, s->long_fft.vecs);
    TAKE(arena, s->spectrum, s->long_fft.vecs);
    TAKE(arena, s->analysis_window, FRAME);
    TAKE(arena, s->synthesis_window, FRAME);
    TAKE(arena, s->mixed, HOP * s->decimation);
    TAKE(arena, s->frame, FRAME);
    TAKE(arena, s->white, STRETCH);
    for (int n = 0; n < FRAME; n++) {
        const float sine = (float)sin(TAU / 2 * (n + 0.5) / FRAME);
        s->analysis_window[n] = sine * sine;
        /* For unit variance. Overlapping frames agree, which raises that of their sum to 1.7. */
        s->synthesis_window[n] = sine / sqrtf(1.7f * FRAME);
    }
}

/* Takes hop number `hop` of a signal at the mic's rate, and adds the frame that it ends to `white`. */
static void whiten_hop(Search *s, const float *samples, int hop) {
    float *newer = s->frame + HOP;
    COPY(s->frame, newer, HOP);
    if (s->decimation == 2)
        for (int n = 0; n < HOP; n += WIDTH) {
            const Vec a = vec_load(samples + 2 * n), b = vec_load(samples + 2 * n + WIDTH);
            vec_store(newer + n, vec_evens(a, b) + vec_odds(a, b));
        }
    else
        for (int n = 0; n < HOP; n++) {
            float sum = 0;
            for (int k = 0; k < s->decimation; k++) sum += *samples++;
            newer[n] = sum;
        }
    if (!hop) return;
    Complex *x = s->frame_spectrum;
    real_fft_forward(&s->frame_fft, s->frame, s->analysis_window, x);
    if (spectrum_power(x, s->frame_fft.vecs) == 0) return;
    s->has_sound = true;
    for (int v = 0; v < s->frame_fft.vecs; v++) x[v] = weighted(x[v], 1.0f / vec_sqrt(power(x[v]) + 1e-22f));
    for (int bin = 0; bin < LOWEST_BIN; bin++) bin_of(x, bin)[0] = bin_of(x, bin)[WIDTH] = 0;
    real_fft_add_inverse(&s->frame_fft, x, s->synthesis_window, s->white + (hop - 1) * HOP);
}

bool search_listen(Search *s, const Ring *mic, int64_t end, int64_t count) {
    const int size = HOP * s->decimation, hops = (int)SMALLER(count / size, MIC_HOPS);
    s->window = hops * size;
    CLEAR(s->white, STRETCH);
    s->has_sound = false;
    for (int hop = 0; hop < hops; hop++)
        whiten_hop(s, ring_read(mic, end - s->window + hop * size, size, s->mixed), hop);
    s->stage = s->has_sound ? TRANSFORM_MIC : IDLE;
    return s->has_sound;
}

void search_begin(Search *s, int64_t start, int64_t stop) {
    s->start = start, s->length = (int)(stop - start), s->hops_done = 0;
    s->score = 0;
    if (s->stage != TRANSFORM_MIC) s->stage = WHITEN;
}

static void whiten_some(Search *s, const History *history) {
    const int size = HOP * s->decimation, hops = s->length / size, end = SMALLER(s->hops_done + HOPS_PER_STEP, hops);
    if (!s->hops_done) CLEAR(s->white, STRETCH), s->has_sound = false;
    for (; s->hops_done < end; s->hops_done++) {
        CLEAR(s->mixed, size);
        history_mix(history, s->start + (int64_t)s->hops_done * size, size, s->mixed);
        whiten_hop(s, s->mixed, s->hops_done);
    }
    if (end == hops) s->stage = s->has_sound && s->length >= s->window ? TRANSFORM : IDLE;
}

static int peak_among(const float *values, int first, int count) {
    int best = first;
    for (int n = first; n < first + count; n++)
        if (fabsf(values[n]) > fabsf(values[best])) best = n;
    return best;
}

static void correlate(Search *s) {
    const int lags = (s->length - s->window) / s->decimation + 1;
    for (int v = 0; v < s->long_fft.vecs; v++) s->spectrum[v] = times_conjugate(s->spectrum[v], s->mic_spectrum[v]);
    CLEAR(s->white, STRETCH);
    real_fft_add_inverse(&s->long_fft, s->spectrum, NULL, s->white);
    const int blocks = LARGER(2, (lags + BLOCK - 1) / BLOCK);
    CLEAR(s->white + lags, blocks * BLOCK - lags);
    float earlier_energy = 0, most_energy = -1, highest = -1;
    int densest = 0, steepest = 0; /* where the best two blocks begin, and the block with the highest peak */
    for (int first = 0; first < blocks * BLOCK; first += BLOCK) {
        Vec squares = {0}, peaks = {0};
        for (int n = first; n < first + BLOCK; n += WIDTH) {
            const Vec x = vec_load(s->white + n);
            squares += x * x, peaks = vec_max(peaks, vec_abs(x));
        }
        const float energy = vec_sum(squares);
        if (first && earlier_energy + energy > most_energy)
            most_energy = earlier_energy + energy, densest = first - BLOCK;
        earlier_energy = energy;
        for (int i = 0; i < WIDTH; i++)
            if (floats(&peaks)[i] > highest) highest = floats(&peaks)[i], steepest = first;
    }
    const float deviation = STRETCH * sqrtf((float)(s->window / s->decimation));
    /* The cube root makes a chi-squared variable normal (Wilson and Hilferty). */
    const float variance = 2.0f / (9 * 2 * BLOCK), root = cbrtf(most_energy / (deviation * deviation) / (2 * BLOCK));
    const float spread_score = (root - 1 + variance) / sqrtf(variance), peak_score = highest / deviation;
    const int best =
        spread_score > peak_score ? peak_among(s->white, densest, 2 * BLOCK) : peak_among(s->white, steepest, BLOCK);
    s->score = maximum(spread_score, peak_score);
    s->position = s->start + (int64_t)best * s->decimation + s->window;
}

bool search_step(Search *s, const History *history) {
    switch (s->stage) {
    case TRANSFORM_MIC: real_fft_forward(&s->long_fft, s->white, NULL, s->mic_spectrum), s->stage = WHITEN; break;
    case WHITEN: whiten_some(s, history); break;
    case TRANSFORM: real_fft_forward(&s->long_fft, s->white, NULL, s->spectrum), s->stage = CORRELATE; break;
    case CORRELATE: correlate(s), s->stage = IDLE;
    }
    return s->stage == IDLE;
}
