/* unecho: removes a loudspeaker's echo from a microphone signal, and keeps the person's voice.
 *
 * Give `unecho_playback` what is about to be played, and `unecho_capture` what the mic heard. Chunks have any length,
 * and their channels are interleaved. The two sides may run in two threads, one thread each. Neither allocates, locks
 * or waits.
 */
#ifndef UNECHO_H
#define UNECHO_H

#include <stdbool.h>
#include <stddef.h>

#if !defined(UNECHO_EXPORTS) /* which only the library's own build defines */
#define UNECHO_API
#elif defined(_WIN32)
#define UNECHO_API __declspec(dllexport)
#else
#define UNECHO_API __attribute__((visibility("default")))
#endif

#ifdef __cplusplus
extern "C" {
#endif

typedef struct Unecho Unecho;
typedef struct UnechoModel UnechoModel; /* read-only: any number of cancellers and threads may share one */

typedef enum { UNECHO_OK, UNECHO_BAD_SETTING, UNECHO_OUT_OF_MEMORY } UnechoStatus;
typedef enum { UNECHO_FLOAT32, UNECHO_INT16 } UnechoSampleType; /* floats are in [-1, 1]; NaN counts as silence */

/* The room's noise goes with the echo, stays, or goes at all times. */
typedef enum { UNECHO_BACKGROUND_AUTO, UNECHO_BACKGROUND_KEEP, UNECHO_BACKGROUND_REMOVE } UnechoBackground;

typedef enum {
    UNECHO_FOLLOW_PLAYER, /* the echo's delay and drift, and a player that skips, or is up to 3 s late */
    UNECHO_FOLLOW_ECHO,   /* the delay and drift alone */
    UNECHO_FOLLOW_NOTHING
} UnechoFollow;

/* For `hold_ms`: the hold starts at 0, and grows up to the limit when the reference comes after its echo or is about
 * to. The output then pauses for as long, and `unecho_latency_samples` follows. */
#define UNECHO_HOLD_AUTO (-1e9)
#define UNECHO_MAX_HOLD_MS 1000

/* Start from `unecho_default_settings()`. */
typedef struct {
    const UnechoModel *model; /* NULL for the built-in default; any other must outlive the canceller */
    int sample_rate_hz;       /* of the mic: 8000 to 96000 */
    int ref_sample_rate_hz;   /* 0 for the mic's */
    int mic_channels;         /* 1 to 8, each cleaned on its own unless they are combined */
    int ref_channels;         /* 1 to 8, each with its own echo path */
    bool suppress;            /* false gives the linear filter's output alone */
    float strength;           /* from 0 (keeps the most voice) to 1 (removes the most echo) */
    UnechoBackground background;
    double hold_ms; /* 0 to 1000, or UNECHO_HOLD_AUTO: holds the mic back, for a reference that comes after its echo */
    UnechoFollow follow;
    const char *instruction_set; /* NULL for the fastest, or one of `unecho_instruction_set` */
} UnechoSettings;

/* Of several mic channels, these describe the first that hears an echo. */
typedef struct {
    double delay_ms;       /* how long after the reference its echo comes; NaN until one is found */
    double drift_ppm;      /* how fast that delay grows */
    double attenuation_db; /* how much quieter the output is than the mic, over about a second */
    double ref_queued_ms;  /* reference that capture has not reached yet */
    double ref_dropped_ms; /* reference thrown away so far */
    double ref_late_ms;    /* how much more `hold_ms` is needed; NaN unless the reference comes after its echo */
    bool echo_detected;    /* holds its value while the reference is silent */
    bool ref_active;       /* within the last second */
    bool mic_clipping;     /* likewise; at full scale, or at a lower ceiling that was found */
} UnechoStats;

UNECHO_API UnechoSettings unecho_default_settings(void);

/* A model that is built into the library, such as "default". The first call for a name allocates it, and it stays until
 * the process ends. From any thread. Failure is as for `unecho_create`. */
UNECHO_API UnechoStatus unecho_built_in_model(const char *name, const UnechoModel **model, const char **message);

/* On failure `*canceller` is NULL, and `*message`, if `message` is not NULL, is a static text that names the cause. */
UNECHO_API UnechoStatus unecho_create(const UnechoSettings *settings, Unecho **canceller, const char **message);
/* The same, but the mics are combined: `out` has one channel, the person as the first working mic hears them. Without
 * `suppress` nothing steers the beam, and it is that mic's filter alone. */
UNECHO_API UnechoStatus unecho_create_combining(const UnechoSettings *settings, Unecho **canceller,
                                                const char **message);
UNECHO_API void unecho_destroy(Unecho *canceller);

/* Playback side. Queues `count` samples of each channel. They may come up to 120 s ahead, and need not come during
 * silence. A full queue drops the newest audio. */
UNECHO_API void unecho_playback(Unecho *canceller, const void *ref, UnechoSampleType type, size_t count);

/* Playback side. What is queued will not be played. The next capture, even an empty one, drops it. */
UNECHO_API void unecho_discard(Unecho *canceller);

/* Capture side. Writes the mic without its echo, `unecho_latency_samples` late, to `out`, which may be `mic`. The
 * output is the same for any chunking. */
UNECHO_API void unecho_capture(Unecho *canceller, const void *mic, void *out, UnechoSampleType type, size_t count);

/* Both sides: playback, then capture, for a caller who pairs the two itself. */
UNECHO_API void unecho_process(Unecho *canceller, const void *ref, UnechoSampleType ref_type, size_t ref_count,
                               const void *mic, void *out, UnechoSampleType mic_type, size_t mic_count);

/* From any thread. */
UNECHO_API UnechoStats unecho_stats(const Unecho *canceller);
UNECHO_API int unecho_latency_samples(const Unecho *canceller);

/* From any thread. It holds from the next frame on. A value outside 0 to 1 is refused, and changes nothing. */
UNECHO_API UnechoStatus unecho_set_strength(Unecho *canceller, float strength);

/* ---- For bindings and tools. An application needs nothing below. ---- */

/* The `index`th instruction set that was built and that this processor runs, fastest first, or NULL. */
UNECHO_API const char *unecho_instruction_set(int index);

/* Allocates. A new reference rate alone is a playback-side call, and loses nothing. New channel counts need both
 * sides, and keep the queue and the held mic where their counts stay, but not the room. */
UNECHO_API UnechoStatus unecho_reformat(Unecho *canceller, int mic_channels, int ref_channels, int ref_sample_rate_hz,
                                        const char **message);

/* From any thread. The channel, from 0, as which combined mics now hear the person. 0 unless they are combined. */
UNECHO_API int unecho_first_working_mic(const Unecho *canceller);

/* Before the first capture: where an automatic hold starts, from 0 to 1000. Otherwise it does nothing. */
UNECHO_API void unecho_start_hold(Unecho *canceller, double hold_ms);

/* Capture side. `samples` of queued reference, at the mic's rate, were played while the mic was not captured. The
 * canceller would find that by itself, a few tenths of a second later. */
UNECHO_API void unecho_skip(Unecho *canceller, size_t samples);

/* A WRITE gives audio to a player whose buffer bridges a late one; an unbuffered player leaves a gap. A CLEAR drops
 * what it has not played. After a MIC_PAUSE, the mic's audio is lost until its next frame. */
typedef enum {
    UNECHO_NO_EVENT,
    UNECHO_WRITE,
    UNECHO_WRITE_UNBUFFERED,
    UNECHO_CLEAR,
    UNECHO_MIC_FRAME,
    UNECHO_MIC_PAUSE
} UnechoEvent;

typedef struct {
    double unplayed_s; /* what the player still holds */
    bool mic_flows;    /* false before its first frame, after a pause, and after a second with no frame */
} UnechoTiming;

/* Both sides. For a mic that comes in lumps, or comes and goes: says when something happened, on any steady clock. A
 * write's stamp goes just before its playback, and that of a mic frame of `count` samples just before its capture.
 * Returns how things then stand. */
UNECHO_API UnechoTiming unecho_stamp(Unecho *canceller, UnechoEvent event, double time_s, size_t count);

/* Capture side. Takes `samples` of queued reference with no mic, or if negative gives them back to the queue. The
 * delay follows, so the filter is undisturbed. */
UNECHO_API void unecho_slip(Unecho *canceller, int samples);

/* Both sides. Starts the same audio again after `samples` of it, knowing the delay, drift, levels and room. */
UNECHO_API void unecho_rewind(Unecho *canceller, size_t samples);

/* Capture side. From now on the first channel's suppressor appends what it sees and decides to `rows`, while there is
 * room for `capacity` floats (suppress/trace.h has the layout). Returns how many it wrote to the earlier `rows`. */
UNECHO_API size_t unecho_trace(Unecho *canceller, float *rows, size_t capacity);

typedef enum {
    UNECHO_EA_NLMS,
    UNECHO_STALL_NLMS,
    UNECHO_KALMAN,
    UNECHO_NETWORK_NLMS,
    UNECHO_NETWORK_KALMAN,
    UNECHO_LONG_KALMAN
} UnechoControl;
typedef enum { UNECHO_REF, UNECHO_MIC, UNECHO_ERROR, UNECHO_ECHO_ESTIMATE, UNECHO_SIGNAL_KINDS } UnechoSignal;
typedef enum { UNECHO_COMPLEX_PARTS, UNECHO_MAGNITUDE, UNECHO_LOG_MAGNITUDE } UnechoTransform;
typedef enum { UNECHO_MASK_LEARNED, UNECHO_MASK_ZERO, UNECHO_MASK_ONE } UnechoErrorMask;
typedef enum { UNECHO_EVIDENCE_ROOM, UNECHO_EVIDENCE_ESTIMATE } UnechoEvidence;

/* A model's configuration, under the names of its file; docs/training.md explains them. */
typedef struct {
    int frame_ms, hop_ms;
    int control, taps;
    float step_size, regularisation, ref_smoothing, error_smoothing, transition, initial_variance;
    float process_noise_floor, double_talk_threshold, max_rescale;
    int units, layers, every_frames, full_rate_bins, broadband, selective, transform, error_mask;
    int signal_count, signals[UNECHO_SIGNAL_KINDS], mean_count, means[UNECHO_SIGNAL_KINDS];
    int suppressor_bands, suppressor_units, suppressor_layers, evidence; /* no bands: no suppressor */
    int voice_bins, voice_units, voice_blocks, voice_passes;
    int latency_ms; /* 0 for the whole frame */
} UnechoModelConfig;

/* `weights` are the file's tensors end to end, in the order of `weight_shapes` in flat.py. They are copied.
 * A suppressor whose own are left off only fills a trace. */
UNECHO_API UnechoStatus unecho_model_create(const UnechoModelConfig *config, const float *weights, size_t count,
                                            UnechoModel **model, const char **message);
UNECHO_API void unecho_model_destroy(UnechoModel *model);

#ifdef __cplusplus
}
#endif
#endif
