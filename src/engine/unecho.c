/* The public functions: they check arguments, pick an instruction set, and guard the float mode. */
#include <math.h>
#include <stdlib.h>

#include "base/denormals.h"
#include "engine.h"
#include "model.h"

#define MAX_CHANNELS 8
#define MAX_COVARIANCE_TAPS 128
#define LATEST_STAMP_S 1e11 /* beyond it, or if NaN, a stamp is ignored */

struct Unecho {
    const EngineCalls *calls;
    Engine *engine;
    const UnechoModel *model;
};

typedef struct {
    const char *name;
    const EngineCalls *calls;
    bool is_supported;
} InstructionSet;

extern const EngineCalls engine_calls_baseline, engine_calls_avx2, engine_calls_avx512;

#if defined(UNECHO_X86_VARIANTS) && defined(_WIN32)
__declspec(dllimport) int __stdcall IsProcessorFeaturePresent(unsigned long feature);
#define HAS_AVX2 IsProcessorFeaturePresent(40)
#define HAS_AVX512 IsProcessorFeaturePresent(41)
#elif defined(UNECHO_X86_VARIANTS)
#define HAS_AVX2 (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#define HAS_AVX512                                                                                                     \
    (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq") &&  \
     __builtin_cpu_supports("avx512bw"))
#endif

static InstructionSet supported_set(int index) {
    const InstructionSet sets[] = {
#ifdef UNECHO_X86_VARIANTS
        {"avx512", &engine_calls_avx512, HAS_AVX2 && HAS_AVX512},
        {"avx2", &engine_calls_avx2, HAS_AVX2},
#endif
        {"baseline", &engine_calls_baseline, true}};
    for (size_t n = 0; n < sizeof sets / sizeof *sets; n++)
        if (sets[n].is_supported && index-- == 0) return sets[n];
    return (InstructionSet){NULL, NULL, false};
}

const char *unecho_instruction_set(int index) { return supported_set(index).name; }

static const EngineCalls *calls_for(const char *name) {
    for (int index = 0;; index++) {
        const InstructionSet set = supported_set(index);
        if (!name || !set.name || !strcmp(set.name, name)) return set.calls;
    }
}

UnechoSettings unecho_default_settings(void) {
    return (UnechoSettings){
        .sample_rate_hz = 16000, .mic_channels = 1, .ref_channels = 1, .suppress = true, .strength = 0.5f};
}

static bool is_rate(int rate_hz) { return 8000 <= rate_hz && rate_hz <= 96000; }

static const char *fault_in_format(const UnechoModel *model, int mic_channels, int ref_channels, int ref_rate_hz) {
    if (!is_rate(ref_rate_hz)) return "ref_sample_rate_hz must be from 8000 to 96000";
    if (mic_channels < 1 || mic_channels > MAX_CHANNELS) return "mic_channels must be from 1 to 8";
    if (ref_channels < 1 || ref_channels > MAX_CHANNELS) return "ref_channels must be from 1 to 8";
    if (model->config.control == UNECHO_NETWORK_KALMAN && model->config.taps * ref_channels > MAX_COVARIANCE_TAPS)
        return "this model's taps times the reference's channels is over 128";
    return NULL;
}

static const char *fault_in_strength(float strength) {
    return 0 <= strength && strength <= 1 ? NULL : "strength must be from 0 to 1";
}

static const char *fault_in(const UnechoSettings *s) {
    if (!s->model) return "model must not be NULL";
    if (!is_rate(s->sample_rate_hz)) return "sample_rate_hz must be from 8000 to 96000";
    if (s->suppress && !s->model->config.suppressor_bands) return "this model has no suppressor";
    if (fault_in_strength(s->strength)) return fault_in_strength(s->strength);
    if ((unsigned)s->background > UNECHO_BACKGROUND_REMOVE) return "background must be auto, keep or remove";
    if (s->hold_ms != UNECHO_HOLD_AUTO && !(0 <= s->hold_ms && s->hold_ms <= UNECHO_MAX_HOLD_MS))
        return "hold_ms must be from 0 to 1000, or auto";
    if ((unsigned)s->follow > UNECHO_FOLLOW_NOTHING) return "follow must be one of UnechoFollow";
    if (!calls_for(s->instruction_set)) return "instruction_set was not built, or this processor lacks it";
    return fault_in_format(s->model, s->mic_channels, s->ref_channels, s->ref_sample_rate_hz);
}

static UnechoStatus conclude(const char *fault, bool has_memory, const char **message) {
    if (message) *message = fault ? fault : has_memory ? NULL : "out of memory";
    return fault ? UNECHO_BAD_SETTING : has_memory ? UNECHO_OK : UNECHO_OUT_OF_MEMORY;
}

static UnechoStatus create(const UnechoSettings *settings, bool combines_mics, Unecho **canceller,
                           const char **message) {
    if (canceller) *canceller = NULL;
    if (!settings || !canceller) return conclude("settings and canceller must not be NULL", true, message);
    UnechoSettings s = *settings;
#ifdef UNECHO_BUILT_IN_MODELS /* Python reads the model files instead */
    const UnechoStatus status = s.model ? UNECHO_OK : unecho_built_in_model("default", &s.model, message);
    if (status) return status;
#endif
    if (!s.ref_sample_rate_hz) s.ref_sample_rate_hz = s.sample_rate_hz;
    const char *fault = fault_in(&s);
    Unecho *made = fault ? NULL : malloc(sizeof *made);
    if (made) {
        const EngineCalls *calls = calls_for(s.instruction_set);
        *made = (Unecho){calls, calls->create(&s, combines_mics), s.model};
        if (made->engine) *canceller = made;
        else free(made);
    }
    return conclude(fault, *canceller, message);
}

UnechoStatus unecho_create(const UnechoSettings *settings, Unecho **canceller, const char **message) {
    return create(settings, false, canceller, message);
}

UnechoStatus unecho_create_combining(const UnechoSettings *settings, Unecho **canceller, const char **message) {
    return create(settings, true, canceller, message);
}

UnechoStatus unecho_reformat(Unecho *u, int mic_channels, int ref_channels, int ref_sample_rate_hz,
                             const char **message) {
    const char *fault = fault_in_format(u->model, mic_channels, ref_channels, ref_sample_rate_hz);
    return conclude(fault, fault || u->calls->reformat(u->engine, mic_channels, ref_channels, ref_sample_rate_hz),
                    message);
}

UnechoStatus unecho_set_strength(Unecho *u, float strength) {
    if (fault_in_strength(strength)) return UNECHO_BAD_SETTING;
    u->calls->set_strength(u->engine, strength);
    return UNECHO_OK;
}

void unecho_destroy(Unecho *u) {
    if (u) u->calls->destroy(u->engine);
    free(u);
}

void unecho_playback(Unecho *u, const void *ref, UnechoSampleType type, size_t count) {
    WITHOUT_DENORMALS(u->calls->playback(u->engine, ref, type, count));
}

void unecho_capture(Unecho *u, const void *mic, void *out, UnechoSampleType type, size_t count) {
    WITHOUT_DENORMALS(u->calls->capture(u->engine, mic, out, type, count));
}

void unecho_process(Unecho *u, const void *ref, UnechoSampleType ref_type, size_t ref_count, const void *mic, void *out,
                    UnechoSampleType mic_type, size_t mic_count) {
    WITHOUT_DENORMALS(u->calls->process(u->engine, ref, ref_type, ref_count, mic, out, mic_type, mic_count));
}

void unecho_discard(Unecho *u) { u->calls->discard(u->engine); }
UnechoStats unecho_stats(const Unecho *u) { return u->calls->stats(u->engine); }
int unecho_latency_samples(const Unecho *u) { return u->calls->latency_samples(u->engine); }
int unecho_first_working_mic(const Unecho *u) { return u->calls->first_working_mic(u->engine); }
void unecho_start_hold(Unecho *u, double hold_ms) { u->calls->start_hold(u->engine, hold_ms); }
void unecho_skip(Unecho *u, size_t samples) { WITHOUT_DENORMALS(u->calls->skip(u->engine, samples)); }
UnechoTiming unecho_stamp(Unecho *u, UnechoEvent event, double time_s, size_t count) {
    UnechoTiming timing = {0};
    if (fabs(time_s) < LATEST_STAMP_S) WITHOUT_DENORMALS(timing = u->calls->stamp(u->engine, event, time_s, count));
    return timing;
}
void unecho_slip(Unecho *u, int samples) { u->calls->slip(u->engine, samples); }
void unecho_rewind(Unecho *u, size_t samples) { u->calls->rewind(u->engine, samples); }
size_t unecho_trace(Unecho *u, float *rows, size_t capacity) { return u->calls->trace(u->engine, rows, capacity); }
