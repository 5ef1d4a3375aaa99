/* The engine is compiled once for each instruction set. unecho.c checks arguments, picks one, and calls it here. */
#pragma once

#include "unecho.h"

typedef struct Engine Engine;

/* Each is its namesake in unecho.h. `create` returns NULL, and `reformat` false, when memory runs out. */
typedef struct {
    Engine *(*create)(const UnechoSettings *settings, bool combines_mics);
    void (*destroy)(Engine *engine);
    bool (*reformat)(Engine *engine, int mic_channels, int ref_channels, int ref_sample_rate_hz);
    void (*playback)(Engine *engine, const void *ref, UnechoSampleType type, size_t count);
    void (*discard)(Engine *engine);
    void (*capture)(Engine *engine, const void *mic, void *out, UnechoSampleType type, size_t count);
    void (*process)(Engine *engine, const void *ref, UnechoSampleType ref_type, size_t ref_count, const void *mic,
                    void *out, UnechoSampleType mic_type, size_t mic_count);
    UnechoStats (*stats)(const Engine *engine);
    int (*latency_samples)(const Engine *engine);
    int (*first_working_mic)(const Engine *engine);
    void (*set_strength)(Engine *engine, float strength);
    void (*start_hold)(Engine *engine, double hold_ms);
    void (*skip)(Engine *engine, size_t samples);
    UnechoTiming (*stamp)(Engine *engine, UnechoEvent event, double time_s, size_t count);
    void (*slip)(Engine *engine, int samples);
    void (*rewind)(Engine *engine, size_t samples);
    size_t (*trace)(Engine *engine, float *rows, size_t capacity);
} EngineCalls;
