#include "history.h"

#define HISTORY_S 8 /* a player may fall 7 s behind, and its echo come a second after that */

void history_init(History *h, const Framing *f) {
    queue_init(&h->queue, &h->arena, f);
    h->hop = f->hop, h->slots = HISTORY_S * f->rate_hz / f->hop, h->capacity = h->slots * f->hop;
    TAKE(&h->arena, h->samples, h->capacity * f->ref_channels);
    TAKE(&h->arena, h->prints, h->slots);
}

/* What lies from `position` on, in the ring or the queue: `*count` samples, or fewer where a piece ends. */
static Half *samples_at(const History *h, int channel, int64_t position, int *count) {
    if (position >= h->end) return queue_samples(&h->queue, channel, h->queue.read + position - h->end, count);
    const int index = (int)(position % h->capacity);
    *count = (int)SMALLER(SMALLER(*count, h->end - position), h->capacity - index);
    return h->samples + channel * h->capacity + index;
}

void history_read(const History *h, int channel, int64_t start, int count, float *samples) {
    const int64_t first = LARGER(start, history_oldest(h));
    const int64_t stop = start + count <= h->end ? start + count : SMALLER(start + count, history_newest(h));
    if (stop - first < count) CLEAR(samples, count);
    for (int64_t at = first; at < stop;) {
        int run = (int)(stop - at);
        const Half *kept = samples_at(h, channel, at, &run);
        floats_from_halves(kept, run, samples + (at - start));
        at += run;
    }
}

void history_analyse(const History *h, Stft *stft, int64_t end, double delay, Splice splice, Complex *spectra) {
    const Framing *f = stft->framing;
    const int whole = delay > 0 ? rounded(delay) : 0;
    const int64_t start = end - whole - f->frame;
    const int first = splice.step ? (int)LARGER(SMALLER(splice.start - start, f->frame), 0) : 0;
    const int older = splice.step ? (int)LARGER(SMALLER(splice.start - splice.gap - start, f->frame), 0) : 0;
    const float fraction = (float)(splice.step - floor(splice.step));
    float *samples = stft->spare;
    for (int c = 0; c < f->ref_channels; c++) {
        if (older) history_read(h, c, start + (int64_t)floor(splice.step), older + 1, samples);
        for (int n = 0; n < first; n++)
            samples[n] = n < older ? samples[n] + fraction * (samples[n + 1] - samples[n]) : 0;
        history_read(h, c, start + first, f->frame - first, samples + first);
        stft_transform(stft, samples, delay - whole, spectra + c * f->vecs);
    }
}

/* The first of the queue's hops that has not been read to its end, and the slot in which that end will lie. */
static int64_t next_hop(const History *h) { return h->queue.read / h->hop; }
static int64_t next_slot(const History *h) { return (h->end + h->hop - 1 - h->queue.read % h->hop) / h->hop; }

const Fingerprint *history_prints(const History *h, int64_t slot, int *count) {
    if (slot < next_slot(h)) {
        *count = (int)SMALLER(SMALLER(*count, next_slot(h) - slot), h->slots - slot % h->slots);
        return h->prints + slot % h->slots;
    }
    const int64_t hop = next_hop(h) + slot - next_slot(h), left = h->queue.written / h->hop - hop;
    *count = (int)LARGER(SMALLER(*count, left), 0);
    return *count ? queue_prints(&h->queue, hop, count) : NULL;
}

void history_mute(History *h, int64_t start, int64_t stop) {
    start = LARGER(start, history_oldest(h));
    for (int64_t slot = start / h->hop; slot * h->hop < stop; slot++) h->prints[slot % h->slots] = (Fingerprint){0};
    for (int run; start < stop; start += run)
        for (int c = 0; c < h->queue.framing.ref_channels; c++) {
            run = (int)(stop - start);
            Half *samples = samples_at(h, c, start, &run);
            CLEAR(samples, run);
        }
}

/* Up to `count` samples go from the queue to the ring, as far as the end of one of the queue's hops. */
static int take_within_hop(History *h, int64_t count) {
    Queue *queue = &h->queue;
    const int index = (int)(h->end % h->capacity), to_end = h->hop - (int)(queue->read % h->hop);
    int run = (int)SMALLER(SMALLER(count, to_end), h->capacity - index);
    for (int c = 0; c < queue->framing.ref_channels; c++) {
        const Half *samples = queue_samples(queue, c, queue->read, &run);
        COPY(h->samples + c * h->capacity + index, samples, run);
    }
    if (run == to_end) h->prints[next_slot(h) % h->slots] = *queue_prints(queue, next_hop(h), &(int){1});
    queue_skip(queue, run);
    h->end_of_sound = h->end += run;
    return run;
}

void history_move(History *h, int64_t offset) {
    h->head += offset;
    int64_t wanted = SMALLER(history_due(h), history_newest(h)) - h->end;
    const int64_t unseen = wanted - h->capacity;
    if (unseen > 0) queue_skip(&h->queue, unseen), h->end += unseen, wanted -= unseen;
    while (wanted > 0) wanted -= take_within_hop(h, wanted);
    const int64_t dry_from = h->end;
    if (dry_from < history_due(h)) history_mute(h, dry_from, h->end = history_due(h));
}

void history_cut(History *h) {
    h->end = history_due(h);
    h->end_of_sound = SMALLER(h->end_of_sound, h->end);
}

bool history_obey_discard(History *h) {
    Queue *queue = &h->queue;
    if (queue->discard_to < 0) return false;
    const int64_t ahead = atomic_exchange(&queue->discard_to, -1) - queue->read, skipped = LARGER(ahead, 0);
    h->dropped += h->end - history_due(h) + skipped;
    queue_skip(queue, skipped);
    history_cut(h);
    return true;
}

void history_clear(History *h) {
    queue_skip(&h->queue, h->queue.written - h->queue.read);
    h->head = h->end = h->end_of_sound = h->lag = 0;
}
