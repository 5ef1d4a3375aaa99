/* For JavaScript, which can pass only numbers: unecho.h without its structs, and with Web Audio's blocks. */
#include <math.h>

#include "exported.h"
#include "unecho.h"

#define MAX_CHANNELS 8

static char model_name[256];
static const char *message;
static float mic_power; /* of the last 200 blocks or so: half a second */

/* Where to write the name before `create`. */
char *EXPORTED(model_name_address)(void) { return model_name; }

/* Why `create` returned NULL. */
const char *EXPORTED(failure)(void) { return message; }

Unecho *EXPORTED(create)(int sample_rate_hz, int ref_sample_rate_hz, int mic_channels, int ref_channels, bool suppress,
                         float strength, UnechoBackground background, double hold_ms, UnechoFollow follow,
                         bool combine_mics) {
    UnechoSettings settings = unecho_default_settings();
    settings.sample_rate_hz = sample_rate_hz, settings.ref_sample_rate_hz = ref_sample_rate_hz;
    settings.mic_channels = mic_channels, settings.ref_channels = ref_channels;
    settings.suppress = suppress, settings.strength = strength, settings.background = background;
    settings.hold_ms = hold_ms, settings.follow = follow;
    Unecho *canceller = NULL;
    if (unecho_built_in_model(model_name, &settings.model, &message) == UNECHO_OK)
        (combine_mics ? unecho_create_combining : unecho_create)(&settings, &canceller, &message);
    return canceller;
}

/* In the order in which `statsFrom` in web/lib/engine.js reads them. They hold until the next call. */
const float *EXPORTED(report)(const Unecho *canceller) {
    static float values[16];
    const UnechoStats stats = unecho_stats(canceller);
    float *next = values;
    *next++ = unecho_latency_samples(canceller);
    *next++ = stats.delay_ms, *next++ = stats.drift_ppm, *next++ = stats.attenuation_db;
    *next++ = stats.echo_detected, *next++ = stats.ref_active, *next++ = stats.mic_clipping;
    *next++ = stats.ref_queued_ms, *next++ = stats.ref_dropped_ms, *next++ = stats.ref_late_ms;
    *next++ = mic_power;
    return values;
}

/* One channel is the mean of those given. Of several, each is its own, or the only one given, or silence. */
static void interleave(const float *planes, int given, int count, float *to, int channels) {
    for (int n = 0; n < count * channels; n++) to[n] = 0;
    if (channels == 1)
        for (int c = 0; c < given; c++)
            for (int n = 0; n < count; n++) to[n] += planes[c * count + n] / given;
    else
        for (int c = 0; c < channels && (c < given || given == 1); c++)
            for (int n = 0; n < count; n++) to[n * channels + c] = planes[c % given * count + n];
}

/* `block` has four parts of MAX_CHANNELS times `count` floats: the mic's channels, one after another, which become the
 * output's; the reference's; and room to interleave each. */
void EXPORTED(process_block)(Unecho *canceller, float *block, int count, int mic_given, int mic_channels, int ref_given,
                             int ref_channels, int out_channels) {
    const int part = MAX_CHANNELS * count;
    float *mic = block + 2 * part, *ref = block + 3 * part;
    interleave(block, mic_given, count, mic, mic_channels);
    interleave(block + part, ref_given, count, ref, ref_channels);
    float energy = 1e-12f; /* which keeps silence from decaying to a denormal */
    for (int n = 0; n < count * mic_channels; n++) energy += mic[n] * mic[n];
    if (isfinite(energy)) mic_power += (energy / (count * mic_channels) - mic_power) / 200;
    unecho_process(canceller, ref, UNECHO_FLOAT32, count, mic, mic, UNECHO_FLOAT32, count);
    for (int c = 0; c < out_channels; c++)
        for (int n = 0; n < count; n++) block[c * count + n] = mic[n * out_channels + c];
}
