/* Drives the engine without Python, for the sanitizers and for other processors.
 *
 * stdin: a model's configuration, the number of its weights (int32) and those; then a mic and a reference, each as a
 * number of floats (int32) and those. Arguments: `clean RATE CHANNELS SUPPRESS` writes the output to stdout;
 * `stress SEED CALLS` makes random calls, and `threads SEED CALLS` makes them from three threads at once.
 */
#include <math.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "unecho.h"

#define CHECK(condition) ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), exit(1)))
#define LONGEST_CHUNK 3000

typedef struct {
    float *values;
    int32_t count;
} Array;

static Array mic, ref;
static UnechoSettings settings;
static Unecho *canceller;
static int calls;
static bool combines;
static atomic_bool is_done;

typedef struct {
    uint32_t random;
    size_t mic_position, ref_position;
} Caller;

static Array read_array(void) {
    Array array;
    CHECK(fread(&array.count, sizeof array.count, 1, stdin) == 1);
    array.values = malloc(array.count * sizeof(float) + 1);
    CHECK(fread(array.values, sizeof(float), array.count, stdin) == (size_t)array.count);
    return array;
}

static int below(Caller *caller, int limit) { return (int)(((caller->random = caller->random * 1664525u + 1013904223u) >> 8) % limit); }

static size_t chunk_length(Caller *caller) { return below(caller, 4) ? below(caller, LONGEST_CHUNK) : below(caller, 3); }

/* Exactly as long as it must be, so that the address sanitizer sees any overrun. */
static void *next_chunk(Caller *caller, Array audio, size_t *position, size_t count, int channels, UnechoSampleType type) {
    const float bad[] = {NAN, INFINITY, -1e30f, 9e4f, 1e-42f};
    void *chunk = malloc(count * channels * (type == UNECHO_INT16 ? 2 : 4) + !count);
    for (size_t n = 0; n < count * channels; n++) {
        const float sample = audio.values[(*position + n / channels + combines * 3 * (n % channels)) % audio.count];
        if (type == UNECHO_INT16) ((int16_t *)chunk)[n] = (int16_t)(sample * 32767);
        else ((float *)chunk)[n] = sample;
    }
    if (count && type == UNECHO_FLOAT32 && !below(caller, 40)) ((float *)chunk)[below(caller, (int)count)] = bad[below(caller, 5)];
    *position += count;
    return chunk;
}

static void play(Caller *caller, size_t count) {
    const UnechoSampleType type = below(caller, 2);
    void *chunk = next_chunk(caller, ref, &caller->ref_position, count, settings.ref_channels, type);
    unecho_playback(canceller, chunk, type, count);
    free(chunk);
}

static void capture(Caller *caller, size_t count, bool with_ref) {
    const UnechoSampleType type = below(caller, 2);
    void *chunk = next_chunk(caller, mic, &caller->mic_position, count, settings.mic_channels, type);
    if (with_ref) {
        const size_t ref_count = count * settings.ref_sample_rate_hz / settings.sample_rate_hz + below(caller, 2);
        void *played = next_chunk(caller, ref, &caller->ref_position, ref_count, settings.ref_channels, UNECHO_FLOAT32);
        unecho_process(canceller, played, UNECHO_FLOAT32, ref_count, chunk, chunk, type, count);
        free(played);
    } else unecho_capture(canceller, chunk, chunk, type, count);
    for (size_t n = 0; type == UNECHO_FLOAT32 && n < count * (combines ? 1 : settings.mic_channels); n++) CHECK(isfinite(((float *)chunk)[n]));
    free(chunk);
}

static void check_stats(void) {
    const UnechoStats stats = unecho_stats(canceller);
    CHECK(stats.ref_queued_ms >= 0 && stats.ref_dropped_ms >= 0 && isfinite(stats.attenuation_db + stats.drift_ppm));
}

static void choose_format(Caller *caller) {
    const int rates[] = {16000, 16000, 8000, 11025, 22050, 44100, 48000, 9973};
    settings.mic_channels = combines ? 1 + below(caller, 4) : 1 + !below(caller, 4);
    settings.ref_channels = 1 + !below(caller, 3);
    if (!canceller) settings.sample_rate_hz = rates[below(caller, 8)];
    settings.ref_sample_rate_hz = below(caller, 2) ? settings.sample_rate_hz : rates[below(caller, 8)];
}

static void fill_queue(Caller *caller) {
    const double dropped_ms = unecho_stats(canceller).ref_dropped_ms;
    play(caller, 121 * (size_t)settings.ref_sample_rate_hz);
    CHECK(unecho_stats(canceller).ref_dropped_ms > dropped_ms);
}

static void stress(Caller *caller) {
    for (int call = 0; call < calls; call++) {
        const int choice = below(caller, 200);
        if (call == calls / 2 && settings.ref_sample_rate_hz == settings.sample_rate_hz) fill_queue(caller);
        if (choice < 90 || call < calls / 4) capture(caller, chunk_length(caller), true);
        else if (choice < 140) capture(caller, chunk_length(caller), false);
        else if (choice < 180) play(caller, chunk_length(caller) * (below(caller, 8) ? 1 : 20));
        else if (choice < 186) unecho_discard(canceller), caller->ref_position = caller->mic_position;
        else if (choice < 192) caller->mic_position += below(caller, 40000); /* the player skips */
        else if (choice < 193) for (int n = 0; n < 6; n++) unecho_stamp(canceller, below(caller, 6), 0.01 * call + below(caller, 3000) * (below(caller, 4) ? 1e-4 : 0.1), chunk_length(caller));
        else if (choice < 194) unecho_skip(canceller, below(caller, 100000));
        else if (choice < 197) unecho_slip(canceller, (below(caller, 4001) - 2000) * (below(caller, 4) ? 1 : 1000));
        else if (choice < 199) unecho_rewind(canceller, caller->mic_position), caller->mic_position = caller->ref_position = 0;
        else {
            choose_format(caller);
            CHECK(!unecho_reformat(canceller, settings.mic_channels, settings.ref_channels, settings.ref_sample_rate_hz, NULL));
        }
        check_stats();
    }
}

static void *keep_playing(void *argument) {
    Caller *caller = argument;
    for (int call = 0; !is_done; call++) {
        if (call == 20 && settings.ref_sample_rate_hz == settings.sample_rate_hz) play(caller, 121 * (size_t)settings.ref_sample_rate_hz);
        play(caller, chunk_length(caller));
        if (!below(caller, 30)) unecho_discard(canceller);
        if (call == 10) CHECK(!unecho_reformat(canceller, settings.mic_channels, settings.ref_channels, 24000, NULL));
        if (call == 15) CHECK(!unecho_reformat(canceller, settings.mic_channels, settings.ref_channels, settings.ref_sample_rate_hz, NULL));
        nanosleep(&(struct timespec){0, 3000000}, NULL);
    }
    return NULL;
}

static void *keep_watching(void *unused) {
    for (; !is_done; nanosleep(&(struct timespec){0, 1000000}, NULL)) check_stats();
    return unused;
}

static void in_threads(Caller *caller) {
    Caller player = {caller->random + 1, 0, 0};
    pthread_t threads[2];
    CHECK(!pthread_create(threads, NULL, keep_playing, &player) && !pthread_create(threads + 1, NULL, keep_watching, NULL));
    for (int call = 0; call < calls; call++) capture(caller, chunk_length(caller), false);
    is_done = true;
    CHECK(!pthread_join(threads[0], NULL) && !pthread_join(threads[1], NULL));
}

int main(int count, char **arguments) {
    UnechoModelConfig config;
    UnechoModel *model;
    CHECK(count >= 4 && fread(&config, sizeof config, 1, stdin) == 1);
    const Array weights = read_array();
    mic = read_array(), ref = read_array();
    CHECK(!unecho_model_create(&config, weights.values, weights.count, &model, NULL));
    settings = unecho_default_settings();
    settings.model = model;
    Caller caller = {(uint32_t)atoi(arguments[2]) * 2654435761u, 0, 0};
    const bool cleans = !strcmp(arguments[1], "clean");
    if (cleans) {
        settings.sample_rate_hz = atoi(arguments[2]), settings.ref_channels = atoi(arguments[3]);
        settings.suppress = atoi(arguments[4]);
    } else {
        calls = atoi(arguments[3]);
        combines = count > 4;
        choose_format(&caller);
        settings.background = below(&caller, 3);
        settings.hold_ms = below(&caller, 2) ? UNECHO_HOLD_AUTO : below(&caller, 2) * below(&caller, 1001);
    }
    CHECK(!(combines ? unecho_create_combining : unecho_create)(&settings, &canceller, NULL));
    if (cleans) {
        unecho_process(canceller, ref.values, UNECHO_FLOAT32, mic.count, mic.values, mic.values, UNECHO_FLOAT32, mic.count);
        fwrite(mic.values, sizeof(float), mic.count, stdout);
    } else (strcmp(arguments[1], "stress") ? in_threads : stress)(&caller);
    unecho_destroy(canceller);
    unecho_model_destroy(model);
    free(weights.values), free(mic.values), free(ref.values);
    return 0;
}
