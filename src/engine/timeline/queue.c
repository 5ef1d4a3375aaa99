#include "queue.h"

static int page_samples(const Queue *queue) { return PAGE_HOPS * queue->framing.hop; }

void queue_init(Queue *queue, Arena *arena, const Framing *f) {
    queue->framing = *f;
    queue->capacity = (int64_t)MAX_QUEUED_S * f->rate_hz;
    const int pages = queue->page_count = queue->free_count = (int)(queue->capacity / page_samples(queue)) + 2;
    queue->discard_to = -1;
    RESERVE(arena, queue->samples, (size_t)pages * f->ref_channels * page_samples(queue));
    RESERVE(arena, queue->prints, pages * PAGE_HOPS);
    CLEAR(queue->samples, 2 * f->ref_channels * page_samples(queue)); /* a stream in step needs no more */
    CLEAR(queue->prints, 2 * PAGE_HOPS);
    TAKE(arena, queue->pages, pages);
    TAKE(arena, queue->free_pages, pages);
    for (int n = 0; n < pages; n++) queue->free_pages[n] = (uint16_t)(pages - 1 - n);
    real_fft_init(&queue->fft, arena, f->frame);
    TAKE(arena, queue->window, f->frame);
    TAKE(arena, queue->frame, f->frame);
    TAKE(arena, queue->spectrum, f->vecs);
    for (int n = 0; n < f->frame; n++) queue->window[n] = (float)(0.54 - 0.46 * cos(TAU * n / f->frame));
}

Half *queue_samples(const Queue *queue, int channel, int64_t position, int *count) {
    const int size = page_samples(queue), offset = (int)(position % size);
    const size_t page = queue->pages[position / size % queue->page_count];
    *count = SMALLER(*count, size - offset);
    return queue->samples + (page * queue->framing.ref_channels + channel) * size + offset;
}

Fingerprint *queue_prints(const Queue *queue, int64_t hop, int *count) {
    *count = SMALLER(*count, PAGE_HOPS - (int)(hop % PAGE_HOPS));
    return queue->prints + queue->pages[hop / PAGE_HOPS % queue->page_count] * PAGE_HOPS + hop % PAGE_HOPS;
}

static void end_hop(Queue *queue, int64_t hop) {
    const Framing *f = &queue->framing;
    real_fft_forward(&queue->fft, queue->frame, queue->window, queue->spectrum);
    *queue_prints(queue, hop, &(int){1}) = fingerprint_of(&queue->printer, f, queue->spectrum);
    memmove(queue->frame, queue->frame + f->hop, (f->frame - f->hop) * sizeof *queue->frame);
    CLEAR(queue->frame + f->frame - f->hop, f->hop);
}

void queue_put(Queue *queue, const float *samples, int step, int count) {
    const Framing *f = &queue->framing;
    const int size = page_samples(queue);
    const int64_t read = queue->read, start = queue->written, end = SMALLER(start + count, read + queue->capacity);
    if (end < start + count) queue->overflowed += start + count - end;
    while (queue->freed_pages < read / size)
        queue->free_pages[queue->free_count++] = queue->pages[queue->freed_pages++ % queue->page_count];
    for (int64_t position = start; position < end;) {
        if (position % size == 0)
            queue->pages[position / size % queue->page_count] = queue->free_pages[--queue->free_count];
        const int into_hop = (int)(position % f->hop);
        int run = (int)SMALLER(end - position, f->hop - into_hop);
        float *sum = queue->frame + f->frame - f->hop + into_hop;
        for (int c = 0; c < f->ref_channels; c++) {
            const float *given = samples + c * step + (position - start);
            Half *stored = queue_samples(queue, c, position, &run);
            halves_from_floats(given, run, stored);
            for (int n = 0; n < run; n++) sum[n] += given[n];
        }
        if (into_hop + run == f->hop) end_hop(queue, position / f->hop);
        position += run;
    }
    atomic_store_explicit(&queue->written, end, memory_order_release);
}
