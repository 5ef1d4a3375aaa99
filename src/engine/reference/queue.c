#include "queue.h"

#define MAX_QUEUED_S 120 /* a long reply from a speech synthesiser, handed over at once */
#define PAGE 1024

void queue_init(Queue *queue, Arena *arena, int sample_rate_hz, int channels) {
    queue->channels = channels;
    queue->capacity = (int64_t)MAX_QUEUED_S * sample_rate_hz;
    queue->page_count = queue->free_count = (int)(queue->capacity / PAGE) + 2;
    queue->discard_to = -1;
    TAKE(arena, queue->pages, queue->page_count);
    TAKE(arena, queue->free_pages, queue->page_count);
    float *memory = arena_reserve(arena, sizeof(float) * PAGE * channels * queue->page_count);
    for (int n = 0; n < queue->page_count; n++)
        queue->free_pages[n] = memory + (size_t)(queue->page_count - 1 - n) * PAGE * channels;
}

void queue_put(Queue *queue, const float *samples, int step, int count) {
    const int64_t read = queue->read;
    int64_t position = queue->written;
    const int kept = (int)SMALLER(count, queue->capacity - (position - read));
    if (kept < count) queue->overflowed += count - kept;
    while (queue->freed_pages < read / PAGE)
        queue->free_pages[queue->free_count++] = queue->pages[queue->freed_pages++ % queue->page_count];
    for (int done = 0; done < kept;) {
        const int offset = (int)(position % PAGE), run = SMALLER(kept - done, PAGE - offset);
        float **page = &queue->pages[position / PAGE % queue->page_count];
        if (position / PAGE == queue->given_pages) *page = queue->free_pages[--queue->free_count], queue->given_pages++;
        for (int c = 0; c < queue->channels; c++) COPY(*page + c * PAGE + offset, samples + c * step + done, run);
        done += run, position += run;
    }
    atomic_store_explicit(&queue->written, position, memory_order_release);
}

const float *queue_peek(const Queue *queue, int channel, int64_t position, int *count) {
    const int offset = (int)(position % PAGE);
    *count = SMALLER(*count, PAGE - offset);
    return queue->pages[position / PAGE % queue->page_count] + channel * PAGE + offset;
}
