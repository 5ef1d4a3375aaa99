/* An engine's life, its calls and its statistics. */
#include "engine.h"

#include <stdlib.h>

#include "capture.h"

#define IN_STEP_S 0.05 /* a reference that runs no further ahead in `process` is the caller's own pairing */
#define PIECE 4096     /* in step, the two go through in pieces, so that a call may be longer than the queue */
#define STATS_MEMORY_S 1.0f
#define PUBLISH(field, value) atomic_store_explicit(&(field), value, memory_order_relaxed)

static void destroy(Engine *e) {
    void *parts[] = {e->intake, e->history, e->mics, e->cleaning};
    for (int n = 0; n < 4; n++) {
        if (parts[n]) arena_free(parts[n]); /* each begins with its arena */
        free(parts[n]);
    }
    free(e);
}

static void *new_part(size_t bytes, jmp_buf *out_of_memory) {
    Arena *part = calloc(1, bytes);
    if (!part) longjmp(*out_of_memory, 1);
    part->out_of_memory = out_of_memory;
    return part;
}

static bool build(Engine *e, bool only_intake) {
    jmp_buf failed;
    if (setjmp(failed)) return false;
    const UnechoSettings *s = &e->settings;
    e->intake = new_part(sizeof *e->intake, &failed);
    intake_init(e->intake, s->ref_sample_rate_hz, s->sample_rate_hz, s->ref_channels);
    if (only_intake) return true;

    Cleaning *cleaning = e->cleaning = new_part(sizeof *cleaning, &failed);
    const Framing *f = &cleaning->framing;
    cleaning->framing = framing_at(&s->model->config, s->sample_rate_hz, s->ref_channels);
    if (s->suppress) framing_shorten_latency(&cleaning->framing, &s->model->config);
    e->history = new_part(sizeof *e->history, &failed);
    history_init(e->history, f);
    Listener *listeners;
    TAKE(&cleaning->arena, listeners, s->mic_channels);
    TAKE(&cleaning->arena, cleaning->channels, s->mic_channels);
    cleaning->outputs = e->combines_mics ? 1 : s->mic_channels;
    for (int c = 0; c < s->mic_channels; c++)
        channel_init(&cleaning->channels[c], &cleaning->arena, f, s, &listeners[c], c < cleaning->outputs);
    if (cleaning->outputs < s->mic_channels)
        combiner_init(TAKE(&cleaning->arena, cleaning->combiner, 1), &cleaning->arena, cleaning->channels,
                      s->mic_channels);
    timeline_init(&cleaning->timeline, &cleaning->arena, e->history, listeners, &cleaning->channels->stft, s);
    TAKE(&cleaning->arena, cleaning->samples, padded(f->hop));
    TAKE(&cleaning->arena, cleaning->spare, f->hop);
    e->latency = f->latency + cleaning->timeline.map.hold;

    e->mics = new_part(sizeof *e->mics, &failed);
    TAKE(&e->mics->arena, e->mics->rings, s->mic_channels);
    TAKE(&e->mics->arena, e->mics->last_outputs, s->mic_channels);
    for (int c = 0; c < s->mic_channels; c++)
        ring_init(&e->mics->rings[c], &e->mics->arena, timeline_mic_reach(&cleaning->timeline));
    return true;
}

static Engine *create_parts(const UnechoSettings *settings, bool combines_mics, bool only_intake) {
    Engine *e = calloc(1, sizeof *e);
    if (!e) return NULL;
    e->settings = *settings;
    e->combines_mics = combines_mics;
    e->strength = settings->strength;
    e->report.delay_ms = e->report.ref_late_ms = NAN;
    e->report.power_ratio = 1;
    if (build(e, only_intake)) return e;
    destroy(e);
    return NULL;
}

static Engine *create(const UnechoSettings *settings, bool combines_mics) {
    return create_parts(settings, combines_mics, false);
}

#define SWAP(type, a, b)                                                                                               \
    do {                                                                                                               \
        type kept = a;                                                                                                 \
        a = b, b = kept;                                                                                               \
    } while (0)

static bool reformat(Engine *e, int mic_channels, int ref_channels, int ref_sample_rate_hz) {
    UnechoSettings wanted = e->settings;
    const bool new_mics = mic_channels != wanted.mic_channels, new_refs = ref_channels != wanted.ref_channels;
    const bool new_intake = new_refs || ref_sample_rate_hz != e->intake->rate_hz;
    if (!new_mics && !new_intake) return true;
    wanted.mic_channels = mic_channels, wanted.ref_channels = ref_channels,
    wanted.ref_sample_rate_hz = ref_sample_rate_hz;
    Engine *other = create_parts(&wanted, e->combines_mics, !new_mics && !new_refs);
    if (!other) return false;
    if (new_intake) SWAP(Intake *, e->intake, other->intake);
    if (new_refs) SWAP(History *, e->history, other->history);
    if (new_mics) SWAP(Mics *, e->mics, other->mics);
    if (new_mics || new_refs) {
        SWAP(Cleaning *, e->cleaning, other->cleaning);
        timeline_take_over(&e->cleaning->timeline, &other->cleaning->timeline, e->history);
        e->settings = wanted;
    }
    if (new_refs) e->report.head_in_queue = e->report.dropped = 0;
    destroy(other);
    return true;
}

static void playback(Engine *e, const void *ref, UnechoSampleType type, size_t count) {
    intake_put(e->intake, &e->history->queue, ref, type, 0, count);
}

static void discard(Engine *e) { queue_discard(&e->history->queue); }

static const Channel *first_with_echo(const Engine *e) {
    for (int c = 0; c < e->settings.mic_channels; c++)
        if (e->cleaning->channels[c].listener->echo_detected) return &e->cleaning->channels[c];
    return e->cleaning->channels;
}

static void publish(Engine *e) {
    const Channel *channels = e->cleaning->channels, *ch = first_with_echo(e), *output = output_of(e->cleaning, ch);
    const Map *map = &e->cleaning->timeline.map;
    const double ms_per_sample = 1000.0 / ch->framing->rate_hz;
    Report *report = &e->report;
    bool clips = false;
    for (int c = 0; c < e->settings.mic_channels; c++) clips |= channels[c].since_clipping_s < STATS_MEMORY_S;
    PUBLISH(report->delay_ms, (float)((e->history->lag + map->delay + ch->listener->offset) * ms_per_sample));
    PUBLISH(report->drift_ppm, (float)(1e6 * map->drift));
    PUBLISH(report->power_ratio, (output->mic_power + 1e-14f) / (output->output_power + 1e-14f));
    /* A hop more than the lateness, since the filter needs a tap before the direct sound. */
    PUBLISH(report->ref_late_ms, (float)((ch->listener->ref_lateness + ch->framing->hop) * ms_per_sample));
    PUBLISH(report->echo_detected, ch->listener->echo_detected);
    PUBLISH(report->ref_active, output->since_ref_s < STATS_MEMORY_S);
    PUBLISH(report->mic_clipping, clips);
    PUBLISH(report->first_working_mic, e->cleaning->combiner ? e->cleaning->combiner->first : 0);
    PUBLISH(report->head_in_queue, e->history->queue.read - (e->history->end - history_due(e->history)));
    PUBLISH(report->dropped, e->history->dropped);
    PUBLISH(e->latency, ch->framing->latency + map->hold);
}

static UnechoStats stats(const Engine *e) {
    const Report *report = &e->report;
    const double rate_hz = e->settings.sample_rate_hz;
    const int64_t head = report->head_in_queue;
    return (UnechoStats){.delay_ms = report->delay_ms,
                         .drift_ppm = report->drift_ppm,
                         .attenuation_db = 10 * log10(report->power_ratio),
                         .ref_queued_ms = 1000 * (double)(e->history->queue.written - head) / rate_hz,
                         .ref_dropped_ms = 1000 * (double)(report->dropped + e->history->queue.overflowed) / rate_hz,
                         .ref_late_ms = report->ref_late_ms,
                         .echo_detected = report->echo_detected,
                         .ref_active = report->ref_active,
                         .mic_clipping = report->mic_clipping};
}

static void capture(Engine *e, const void *mic, void *out, UnechoSampleType type, size_t count) {
    capture_samples(e, mic, out, type, 0, count, false);
    publish(e);
}

static void process(Engine *e, const void *ref, UnechoSampleType ref_type, size_t ref_count, const void *mic, void *out,
                    UnechoSampleType mic_type, size_t mic_count) {
    Intake *intake = e->intake;
    timeline_obey_discard(&e->cleaning->timeline);
    const double ahead =
        (double)history_queued(e->history) + (double)ref_count * intake->up / intake->down - (double)mic_count;
    const bool steers = ahead > IN_STEP_S * e->settings.sample_rate_hz && e->settings.follow == UNECHO_FOLLOW_PLAYER;
    size_t given = 0, cleaned = 0;
    do {
        const size_t end = SMALLER(cleaned + PIECE, mic_count);
        const size_t needed = (size_t)((uint64_t)end * intake->down / intake->up) + 1;
        const size_t due = steers || end == mic_count ? ref_count : SMALLER(needed, ref_count);
        intake_put(intake, &e->history->queue, ref, ref_type, given, due - given);
        capture_samples(e, mic, out, mic_type, cleaned, end, !steers);
        given = due, cleaned = end;
    } while (cleaned < mic_count);
    publish(e);
}

static int latency_samples(const Engine *e) { return e->latency; }

static int first_working_mic(const Engine *e) { return e->report.first_working_mic; }

static void set_strength(Engine *e, float strength) { e->strength = strength; }

static void start_hold(Engine *e, double hold_ms) {
    timeline_start_hold(&e->cleaning->timeline, hold_ms);
    publish(e);
}

static void skip(Engine *e, size_t samples) {
    timeline_skip(&e->cleaning->timeline, (int64_t)SMALLER(samples, INT32_MAX));
    publish(e);
}

static UnechoTiming stamp(Engine *e, UnechoEvent event, double time_s, size_t count) {
    const UnechoTiming timing = timeline_stamp(&e->cleaning->timeline, event, time_s, count);
    publish(e);
    return timing;
}

static void slip(Engine *e, int samples) {
    timeline_move(&e->cleaning->timeline, (Move){SLIP, .skip = samples});
    publish(e);
}

static void rewind_engine(Engine *e, size_t samples) {
    timeline_rewind(&e->cleaning->timeline, samples);
    for (int c = 0; c < e->settings.mic_channels; c++) {
        ring_write(&e->mics->rings[c], 0, NULL, e->mics->rings[c].capacity);
        channel_rewind(&e->cleaning->channels[c]);
    }
    publish(e);
}

static size_t trace(Engine *e, float *rows, size_t capacity) {
    Trace *current = &e->cleaning->channels->suppressors->trace;
    const size_t used = current->used;
    *current = (Trace){rows, capacity, 0};
    return used;
}

const EngineCalls engine_calls = {create,        destroy,    reformat, playback,        discard,
                                  capture,       process,    stats,    latency_samples, first_working_mic,
                                  set_strength,  start_hold, skip,     stamp,           slip,
                                  rewind_engine, trace};
