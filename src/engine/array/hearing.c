#include "hearing.h"

#define FIRST_BIN LANES /* clear of an offset and of the mains' hum */
#define LAST_HZ 4000
#define WINDOW_S 0.4f
#define FLOOR_CREEP_DB_PER_S 1.0f
#define FLAT_DB 4.5f /* steady noise stays this near its lowest */
#define HEARS_DB 6.0f
#define UNPLUGGED_DB 10.0f /* under the floor */
#define CLICK_S 0.045f     /* a shorter rise may be a bad contact */

/* How far another mic must rise, and for how long, before a flat one is deaf. A trusted one may just be
 * noisier, or farther from the sound. */
static const struct { float rise_db, seconds; } PROOF[] = {{8, 0.04f}, {12, 0.4f}};

/* The bins' mean in decibels, which a few loud tones hardly move. */
static float level_db(const Framing *f, const Complex *mic) {
    const int end = LARGER((int)(LAST_HZ / f->bin_hz) / LANES * LANES, LANES), first = SMALLER(FIRST_BIN, end - LANES);
    Vec sum = {0};
    for (int v = first / WIDTH; v < end / WIDTH; v++) sum += vec_log(power(mic[v]) + 1e-20f);
    return 10 / logf(10) * vec_sum(sum) / (float)(end - first);
}

void hearing_measure(Hearing *h, const Framing *f, const Complex *mic, float mic_power) {
    h->sounding_frames = mic_power > 0 ? counted_on(h->sounding_frames) : 0;
    h->rise_db = 0;
    if (h->sounding_frames <= f->overlap) return; /* part of the frame is silence */
    const float now_db = level_db(f, mic);
    if (h->sounding_frames == f->overlap + 1) h->lowest_db[0] = h->lowest_db[1] = h->floor_db = now_db;
    if ((h->window_s += f->hop_s) > WINDOW_S)
        h->lowest_db[0] = h->lowest_db[1], h->lowest_db[1] = now_db, h->window_s = 0;
    h->lowest_db[1] = minimum(h->lowest_db[1], now_db);
    h->rise_db = now_db - minimum(h->lowest_db[0], h->lowest_db[1]);
    if (now_db < h->floor_db - UNPLUGGED_DB) h->has_heard = false;
    if (!h->window_s) h->floor_db = minimum(h->floor_db + FLOOR_CREEP_DB_PER_S * WINDOW_S, h->lowest_db[0]);
}

void hearing_judge(Hearing *h, const Framing *f, float highest_rise_db, bool lacks_echo) {
    const bool is_trusted = h->has_heard && !lacks_echo;
    const bool misses = h->rise_db < FLAT_DB && highest_rise_db > PROOF[is_trusted].rise_db;
    h->hears_s = h->rise_db > HEARS_DB ? h->hears_s + f->hop_s : 0;
    h->misses_s = misses ? h->misses_s + f->hop_s : 0;
    if (h->hears_s > CLICK_S) h->has_heard = true, h->is_deaf = false, h->missed_s = 0;
    if (h->misses_s > CLICK_S && (h->missed_s += f->hop_s) > PROOF[is_trusted].seconds) h->is_deaf = true;
}
