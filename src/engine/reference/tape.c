#include "tape.h"

#define HISTORY_S 8 /* how far a player may lag behind the queue and still be found */

void tape_init(Tape *tape, int sample_rate_hz, int channels, int reach) {
    queue_init(&tape->queue, &tape->arena, sample_rate_hz, channels);
    tape->history = HISTORY_S * sample_rate_hz;
    TAKE(&tape->arena, tape->rings, channels);
    for (int c = 0; c < channels; c++) ring_init(&tape->rings[c], &tape->arena, tape->history + reach);
}

void tape_mute(Tape *tape, int64_t position, int count) {
    for (int c = 0; c < tape->queue.channels; c++) ring_write(&tape->rings[c], position, NULL, count);
}

void tape_take(Tape *tape, int64_t count) {
    Queue *queue = &tape->queue;
    tape->head += count;
    int64_t wanted = SMALLER(tape->head - tape->end, queue->written - queue->read);
    const int64_t unseen = wanted - tape->rings->capacity;
    if (unseen > 0) queue_skip(queue, unseen), tape->end += unseen, wanted -= unseen;
    while (wanted > 0) {
        int run = (int)wanted;
        for (int c = 0; c < queue->channels; c++) {
            const float *samples = queue_peek(queue, c, queue->read, &run);
            ring_write(&tape->rings[c], tape->end, samples, run);
        }
        queue_skip(queue, run);
        tape->end_of_sound = tape->end += run;
        wanted -= run;
    }
    if (tape->end >= tape->head) return;
    tape_mute(tape, tape->end, (int)SMALLER(tape->head - tape->end, tape->rings->capacity));
    tape->end = tape->head;
}

int64_t tape_move(Tape *tape, int64_t offset) {
    const int64_t queued = tape_queued(tape);
    offset = LARGER(tape_oldest(tape) - tape->head, SMALLER(offset, queued));
    tape_take(tape, offset);
    return offset;
}

void tape_cut(Tape *tape, int64_t count) {
    tape->end = tape->head -= count;
    tape->end_of_sound = SMALLER(tape->end_of_sound, tape->end);
}

bool tape_obey_discard(Tape *tape) {
    Queue *queue = &tape->queue;
    if (queue->discard_to < 0) return false;
    const int64_t ahead = atomic_exchange(&queue->discard_to, -1) - queue->read, skipped = LARGER(ahead, 0);
    tape->dropped += tape->end - tape->head + skipped;
    queue_skip(queue, skipped);
    tape_cut(tape, 0);
    return true;
}

void tape_mix(const Tape *tape, int64_t position, int count, float *sum) {
    const Queue *queue = &tape->queue;
    const int64_t read = queue->read, last = SMALLER(position + count, tape->end + queue->written - read);
    for (int c = 0; c < queue->channels; c++)
        for (int64_t at = LARGER(position, tape->end - tape->rings->capacity); at < last;) {
            const Ring *ring = &tape->rings[c];
            const int index = ring_index(ring, at);
            int run = (int)(last - at);
            const float *samples = ring->samples + index;
            if (at < tape->end) run = (int)SMALLER(SMALLER(run, tape->end - at), ring->capacity - index);
            else samples = queue_peek(queue, c, read + at - tape->end, &run);
            for (int n = 0; n < run; n++) sum[at - position + n] += samples[n];
            at += run;
        }
}

void tape_clear(Tape *tape) {
    queue_skip(&tape->queue, tape->queue.written - tape->queue.read);
    tape_mute(tape, 0, tape->rings->capacity);
    tape->head = tape->end = tape->end_of_sound = 0;
}
