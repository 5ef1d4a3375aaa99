/* An engine's parts. engine.c makes them and reports on them, and capture.c runs them. */
#pragma once

#include "channel.h"
#include "engine.h"
#include "reference/hold.h"
#include "reference/intake.h"
#include "reference/steering.h"

/* Each part has its own memory, so that a new format can replace some and keep the others. */
typedef struct {
    Arena arena;
    Ring *rings; /* [channel]. Samples go in `hold` ahead of `position`. */
    float *last_outputs;
    int64_t position;
} Mics;

typedef struct {
    Arena arena;
    Framing framing;
    Channel *channels;
    Steering steering;
    Hold hold;
    float *samples, *spare; /* a hop each */
} Cleaning;

/* Written by capture, and read by any thread. */
typedef struct {
    _Atomic float delay_ms, drift_ppm, power_ratio, ref_late_ms;
    _Atomic bool echo_detected, ref_active, mic_clipping;
    _Atomic int64_t head_in_queue, dropped;
} Report;

struct Engine {
    UnechoSettings settings;
    int hold, wanted_hold; /* samples; while it grows, the mic goes in and a gap comes out */
    int gap;               /* how long that has lasted */
    int late_replies;      /* that were playing before they were handed over */
    _Atomic int latency;
    _Atomic float strength; /* set from any thread, so it stands in for that of the settings */
    Intake *intake;
    History *history;
    Mics *mics;
    Cleaning *cleaning;
    Report report;
};

#define PUBLISH(field, value) atomic_store_explicit(&(field), value, memory_order_relaxed)

static inline bool has_auto_hold(const Engine *e) { return e->settings.hold_ms == UNECHO_HOLD_AUTO; }

static inline int longest_hold(const Engine *e) {
    return rounded((has_auto_hold(e) ? UNECHO_MAX_HOLD_MS : e->settings.hold_ms) * e->settings.sample_rate_hz / 1000);
}

static inline int first_with_echo(const Engine *e) {
    for (int c = 0; c < e->settings.mic_channels; c++)
        if (e->cleaning->channels[c].aligner.echo_detected) return c;
    return 0;
}
