#include "history.h"

#define HISTORY_S 8 /* how far a player may lag behind the queue and still be found */

void history_init(History *history, int sample_rate_hz, int channels, int reach) {
    queue_init(&history->queue, &history->arena, sample_rate_hz, channels);
    history->length = HISTORY_S * sample_rate_hz;
    TAKE(&history->arena, history->rings, channels);
    for (int c = 0; c < channels; c++) ring_init(&history->rings[c], &history->arena, history->length + reach);
}

void history_mute(History *history, int64_t position, int count) {
    for (int c = 0; c < history->queue.channels; c++) ring_write(&history->rings[c], position, NULL, count);
}

void history_take(History *history, int64_t count) {
    Queue *queue = &history->queue;
    history->head += count;
    const int64_t due = history_due(history);
    int64_t wanted = SMALLER(due - history->end, queue->written - queue->read);
    const int64_t unseen = wanted - history->rings->capacity;
    if (unseen > 0) queue_skip(queue, unseen), history->end += unseen, wanted -= unseen;
    while (wanted > 0) {
        int run = (int)wanted;
        for (int c = 0; c < queue->channels; c++) {
            const float *samples = queue_peek(queue, c, queue->read, &run);
            ring_write(&history->rings[c], history->end, samples, run);
        }
        queue_skip(queue, run);
        history->end_of_sound = history->end += run;
        wanted -= run;
    }
    if (history->end >= due) return;
    history_mute(history, history->end, (int)SMALLER(due - history->end, history->rings->capacity));
    history->end = due;
}

int64_t history_move(History *history, int64_t offset) {
    const int64_t queued = history_queued(history);
    offset = LARGER(history_oldest(history) - history->head, SMALLER(offset, queued));
    history_take(history, offset);
    return offset;
}

int64_t history_move_head(History *history, int64_t offset) {
    offset = LARGER(history_oldest(history) - history->head, SMALLER(offset, history->lag));
    history->head += offset, history->lag -= (int)offset;
    return offset;
}

void history_cut(History *history, int64_t count) {
    history->head -= count;
    history->end = history_due(history);
    history->end_of_sound = SMALLER(history->end_of_sound, history->end);
}

bool history_obey_discard(History *history) {
    Queue *queue = &history->queue;
    if (queue->discard_to < 0) return false;
    const int64_t ahead = atomic_exchange(&queue->discard_to, -1) - queue->read, skipped = LARGER(ahead, 0);
    history->dropped += history->end - history_due(history) + skipped;
    queue_skip(queue, skipped);
    history_cut(history, 0);
    return true;
}

void history_mix(const History *history, int64_t position, int count, float *sum) {
    const Queue *queue = &history->queue;
    const int64_t read = queue->read, last = SMALLER(position + count, history->end + queue->written - read);
    for (int c = 0; c < queue->channels; c++)
        for (int64_t at = LARGER(position, history->end - history->rings->capacity); at < last;) {
            const Ring *ring = &history->rings[c];
            const int index = ring_index(ring, at);
            int run = (int)(last - at);
            const float *samples = ring->samples + index;
            if (at < history->end) run = (int)SMALLER(SMALLER(run, history->end - at), ring->capacity - index);
            else samples = queue_peek(queue, c, read + at - history->end, &run);
            for (int n = 0; n < run; n++) sum[at - position + n] += samples[n];
            at += run;
        }
}

void history_clear(History *history) {
    queue_skip(&history->queue, history->queue.written - history->queue.read);
    history_mute(history, 0, history->rings->capacity);
    history->head = history->end = history->end_of_sound = history->lag = 0;
}
