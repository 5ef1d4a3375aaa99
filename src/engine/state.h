/* An engine's parts. engine.c makes them and reports on them, and capture.c runs them. */
#pragma once

#include "array/combiner.h"
#include "engine.h"
#include "intake.h"

/* Each part has its own memory, so that a new format can replace some and keep the others. */
typedef struct {
    Arena arena;
    Ring *rings; /* [channel]. Samples go in the timeline's `hold` ahead of its `now`. */
    float *last_outputs;
    int gap; /* for how long the output has paused */
} Mics;

typedef struct {
    Arena arena;
    Framing framing;
    Channel *channels;
    int outputs;        /* the first this many channels have one */
    Combiner *combiner; /* NULL unless several mics are combined */
    Timeline timeline;
    float *samples, *spare; /* a hop each */
} Cleaning;

/* The channel in whose output the mic of `ch` ends up. */
static inline const Channel *output_of(const Cleaning *cleaning, const Channel *ch) {
    return cleaning->combiner ? cleaning->channels : ch;
}

/* Written by capture, and read by any thread. */
typedef struct {
    _Atomic float delay_ms, drift_ppm, power_ratio, ref_late_ms;
    _Atomic bool echo_detected, ref_active, mic_clipping;
    _Atomic int first_working_mic;
    _Atomic int64_t head_in_queue, dropped;
} Report;

struct Engine {
    UnechoSettings settings;
    bool combines_mics;
    _Atomic int latency;
    _Atomic float strength; /* set from any thread, so it stands in for that of the settings */
    Intake *intake;
    History *history;
    Mics *mics;
    Cleaning *cleaning;
    Report report;
};
