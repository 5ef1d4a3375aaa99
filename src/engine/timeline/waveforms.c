#include "waveforms.h"

#include "../dsp/phase_ramp.h"

#define EDGE_FLOOR 0.05f /* of the window's power, under which the filter's estimate is mostly error */
enum { MOST_POINTS = 512, LEAD = WHITENER_TAPS - 1 };
/* The direct sound is in a tap up to the latest, and takes a few points past its peak to build up. */
enum { LATEST_TAP = 4, PATH_TAPS = 3, RISE_POINTS = 3 };

void waveforms_init(Waveforms *w, Arena *arena, Stft *stft, size_t *borrowed) {
    const Framing *f = stft->framing;
    const int stride = (f->frame + MOST_POINTS - 1) / MOST_POINTS, points = f->frame / stride / BLOCKS * BLOCKS;
    *w = (Waveforms){stft, stride, points, .path_points = points * 3 / 4, .most_points = points * 5 / 2};
    BORROW(arena, borrowed, w->mic, points + CORRELATION_SLACK);
    BORROW(arena, borrowed, w->paths, w->path_points * f->ref_channels);
    BORROW(arena, borrowed, w->samples, (w->most_points + points + 2 * CORRELATION_SLACK) * stride);
    BORROW(arena, borrowed, w->spectrum, f->vecs);
    TAKE(arena, w->unwindow, f->frame);
    const float *window = stft->analysis_window, least = EDGE_FLOOR * window[f->frame / 2] * window[f->frame / 2];
    for (int n = 0; n < f->frame; n++) w->unwindow[n] = window[n] / (window[n] * window[n] + least) / f->frame;
}

/* The first `count` points of the samples from `first` on, in their place. */
static void thin(const Waveforms *w, int first, int count) {
    float *x = w->samples;
    for (int n = 0; (w->stride > 1 || first) && n < count; n++) {
        float sum = 0;
        for (int k = 0; k < w->stride; k++) sum += x[first + n * w->stride + k];
        x[n] = sum;
    }
}

/* Of the filter that last worked, since one that has missed a step chases it. */
static Complex tap_of(const Listener *l, int v, int tap) {
    const Filter *f = l->filter;
    if (l->room.is_in_place) return widened(l->room.taps.h[first_tap_of(f, l->room.taps.taps, v) + tap]);
    return scaled(f->h[first_tap(f, v) + tap], f->ref_scale / f->mic_scale);
}

/* In frames, or -1 if all are zero. */
static int strongest_tap(const Listener *l) {
    const int channels = l->filter->framing->ref_channels;
    float most = 0;
    int strongest = -1;
    for (int tap = 0; tap < SMALLER(l->filter->early_taps, (LATEST_TAP + 1) * channels); tap++) {
        Vec sum = {0};
        for (int v = PARTS; v < l->coherence.vecs; v++) sum += power(tap_of(l, v, tap));
        if (vec_sum(sum) > most) most = vec_sum(sum), strongest = tap / channels;
    }
    return strongest;
}

static bool read_mic(Waveforms *w, const Map *map, const Filter *filter, int taps, const Ring *mic, float *whitener) {
    const Framing *f = map->framing;
    const int count = LEAD * w->stride + f->frame;
    memmove(w->samples, ring_read(mic, map->now - count, count, w->samples), count * sizeof(float));
    CLEAR(w->spectrum, f->vecs);
    for (int v = 0; v < f->model_vecs; v++) {
        const Complex early = dot_taps(filter->h + first_tap(filter, v), early_refs(filter, v), taps);
        w->spectrum[v] = scaled(minus(early, filter->echo_estimate[v]), 1 / filter->mic_scale);
    }
    real_fft_add_inverse(&w->stft->fft, w->spectrum, w->unwindow, w->samples + count - f->frame);
    thin(w, f->frame - w->points * w->stride, LEAD + w->points);
    CLEAR(w->mic, w->points + CORRELATION_SLACK);
    for (int n = 0; n < w->points; n++) w->mic[n] = w->samples[LEAD + n] * (float)((n + 1) * (w->points - n));
    if (!find_whitener(w->mic, w->points, whitener)) return false;
    CLEAR(w->mic, w->points);
    correlation_add(w->samples, whitener, WHITENER_TAPS, w->mic, w->points);
    return true;
}

bool waveforms_read(Waveforms *w, const Map *map, double delay, const Listener *l, const Ring *mic) {
    const Framing *f = map->framing;
    const int channels = f->ref_channels, strongest = strongest_tap(l), first = (strongest - 1) * f->hop;
    const int taps = SMALLER(l->filter->early_taps, (strongest + PATH_TAPS) * channels);
    float whitener[WHITENER_TAPS], most = 0;
    float *response = w->samples, *whitened = response + f->frame + CORRELATION_SLACK;
    if (strongest < 0 || !read_mic(w, map, l->filter, taps, mic, whitener)) return false;
    w->origin = map->history->head - rounded(delay) - first;
    for (int c = 0; c < channels; c++) {
        CLEAR(w->spectrum, f->vecs), CLEAR(response, f->frame + w->points + 2 * CORRELATION_SLACK);
        for (int tap = c; tap < taps; tap += channels) {
            Ramp ramp =
                ramp_for((tap / channels * f->hop - first + LEAD * w->stride + delay - rounded(delay)) / f->frame);
            for (int v = 0; v < SMALLER(w->points / 2 / LANES * PARTS, f->model_vecs); v++)
                w->spectrum[v] = add_product(w->spectrum[v], tap_of(l, v, tap), next_turn(&ramp));
        }
        real_fft_add_inverse(&w->stft->fft, w->spectrum, NULL, response);
        for (int n = 0; n < LEAD + w->path_points; n++) response[n] = response[n * w->stride] * w->stride / f->frame;
        correlation_add(response, whitener, WHITENER_TAPS, whitened, w->path_points);
        for (int n = 0; n < w->path_points; n++) {
            w->paths[(c + 1) * w->path_points - 1 - n] = whitened[n];
            if (fabsf(whitened[n]) > most)
                most = fabsf(whitened[n]), w->heard_next = w->origin - (n + RISE_POINTS) * w->stride;
        }
    }
    return most > 0;
}

void waveforms_predict(const Waveforms *w, const History *h, int step, int count, float *echo) {
    const int needed = w->path_points - 1 + count;
    const int64_t start = w->origin - (w->points + step + w->path_points - 1) * w->stride;
    const int known = (int)LARGER(SMALLER(needed * w->stride, h->head - start), 0); /* the rest depends on chunking */
    CLEAR(echo, count + CORRELATION_SLACK);
    for (int c = 0; c < w->stft->framing->ref_channels; c++) {
        history_read(h, c, start, known, w->samples);
        CLEAR(w->samples + known, (needed + CORRELATION_SLACK) * w->stride - known);
        thin(w, 0, needed);
        correlation_add(w->samples, w->paths + c * w->path_points, w->path_points, echo, count);
    }
}
