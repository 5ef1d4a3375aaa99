#include "capture.h"

#include "base/budget.h"
#include "base/samples.h"

#define GAP_EDGE_S 0.001f
#define QUIET_RATIO 0.03f

/* All of them before any output is written, which may be over the same memory. */
static void take_mics(Engine *e, const void *mic, UnechoSampleType type, size_t first, int count, int64_t position) {
    const int channels = e->settings.mic_channels;
    for (int c = 0; c < channels; c++) {
        read_samples(mic, type, first * channels + c, channels, count, e->cleaning->samples);
        ring_write(&e->mics->rings[c], position, e->cleaning->samples, count);
    }
}

/* The output pauses while the hold grows, so nothing is lost or repeated. The gap's edges are ramps, against clicks.
 * `left` of it remained before these samples. */
static void fill_gap(Engine *e, const void *mic, void *out, UnechoSampleType type, size_t first, int count, int left) {
    Cleaning *cleaning = e->cleaning;
    Mics *mics = e->mics;
    const Map *map = &cleaning->timeline.map;
    const int outputs = cleaning->outputs;
    const float edge = minimum(GAP_EDGE_S * e->settings.sample_rate_hz, 0.5f * (mics->gap + left));
    float *samples = cleaning->samples;
    take_mics(e, mic, type, first, count, map->now + map->hold - left);
    for (int c = 0; c < outputs; c++) {
        const Ring *ring = &mics->rings[c];
        const float next =
            ring->samples[ring_index(ring, map->now - cleaning->framing.latency)] - cleaning->channels[c].stft.ready[0];
        for (int n = 0; n < count; n++)
            samples[n] = mics->last_outputs[c] * maximum(0, 1 - (mics->gap + n + 1) / edge) +
                         next * maximum(0, 1 - (left - n) / edge);
        write_samples(samples, count, out, type, first * outputs + c, outputs);
    }
    mics->gap = count < left ? mics->gap + count : 0;
}

/* `count` samples from the `first` on, which lie within one hop, and end at the timeline's `now`. */
static void exchange_samples(Engine *e, const void *mic, void *out, UnechoSampleType type, size_t first, int count) {
    Cleaning *cleaning = e->cleaning;
    const int outputs = cleaning->outputs, latency = cleaning->framing.latency;
    const int64_t position = cleaning->timeline.map.now - count;
    float *samples = cleaning->samples;
    take_mics(e, mic, type, first, count, position + cleaning->timeline.map.hold);
    for (int c = 0; c < outputs; c++) {
        const float *late = ring_read(&e->mics->rings[c], position - latency, count, cleaning->spare);
        const float *removed = cleaning->channels[c].stft.ready + position % cleaning->framing.hop;
        for (int n = 0; n < count; n++) samples[n] = late[n] - removed[n];
        e->mics->last_outputs[c] = samples[count - 1];
        write_samples(samples, count, out, type, first * outputs + c, outputs);
    }
}

static void process_frame(Engine *e, bool is_paired) {
    Timeline *timeline = &e->cleaning->timeline;
    Channel *channels = e->cleaning->channels;
    const Ring *rings = e->mics->rings;
    const int mics = e->settings.mic_channels;
    int budget = FRAME_BUDGET - (channel_is_busy(channels) ? SUPPRESSOR_COST : 0);
    timeline_next_ref(timeline);
    const int share = budget; /* the same for each, so that the mics stay in step */
    for (int c = 0; c < mics; c++) budget = share, channel_estimate(&channels[c], &rings[c], timeline, &budget);
    const int lead = (int)(timeline->lead - timeline->listeners);
    const Channel *output = output_of(e->cleaning, &channels[lead]);
    const bool is_quiet = output->hop_power < QUIET_RATIO * output->mic_power;
    timeline_review(timeline, &(LeadMic){&rings[lead], channels[lead].mic, is_quiet}, is_paired, &budget);
    const int left = budget;
    for (int c = 0; c < mics; c++) budget = left, channel_adapt(&channels[c], &rings[c], timeline, &budget);
    timeline_end_frame(timeline);
    if (e->cleaning->combiner) combiner_suppress(e->cleaning->combiner, rings, timeline, e->strength);
    else
        for (int c = 0; c < mics; c++)
            channel_suppress(&channels[c], &rings[c], &(Source){&channels[c], &rings[c], NULL}, timeline, e->strength);
}

/* Everything but the exchange of samples falls on fixed frames, which is why chunking cannot change the output. */
void capture_samples(Engine *e, const void *mic, void *out, UnechoSampleType type, size_t first, size_t end,
                     bool is_paired) {
    Timeline *timeline = &e->cleaning->timeline;
    timeline_obey_discard(timeline);
    for (int count, gap; first < end; first += count) {
        count = timeline_take(timeline, end - first, is_paired, &gap);
        if (gap) fill_gap(e, mic, out, type, first, count, gap);
        else exchange_samples(e, mic, out, type, first, count);
        if (!gap && timeline->map.now % e->cleaning->framing.hop == 0) process_frame(e, is_paired);
    }
}
