/* unecho as a plugin of PipeWire's module-echo-cancel. `run` is the only call from the audio thread. */
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include <spa/interfaces/audio/aec.h>
#include <spa/support/log.h>
#include <spa/support/plugin.h>
#include <spa/utils/names.h>
#include <spa/utils/string.h>

#include "unecho.h"

#define MAX_CHANNELS 8
#define PIECE 480 /* samples that are interleaved at a time */

typedef struct {
    struct spa_handle handle; /* first, since PipeWire knows the plugin by it */
    struct spa_audio_aec aec;
    struct spa_log *log;
    Unecho *canceller;
    uint32_t mic_channels, ref_channels, out_channels;
    bool folds_mic, combines_mics;
    char block_duration[32];
    float mic[PIECE * MAX_CHANNELS], ref[PIECE * MAX_CHANNELS];
} Plugin;

static UnechoBackground background_named(const char *name) {
    static const char *const names[] = {
        [UNECHO_BACKGROUND_AUTO] = "auto", [UNECHO_BACKGROUND_KEEP] = "keep", [UNECHO_BACKGROUND_REMOVE] = "remove"};
    unsigned index = 0;
    while (index < SPA_N_ELEMENTS(names) && !spa_streq(name, names[index])) index++;
    return (UnechoBackground)index; /* if past the last, `unecho_create` names the choices */
}

/* Returns whether it is one. */
static bool take_flag(const char *value, bool *flag) {
    return (*flag = spa_streq(value, "true")) || spa_streq(value, "false");
}

/* Returns what is wrong with it, or NULL. */
static const char *take_argument(Plugin *p, UnechoSettings *settings, const char *key, const char *value) {
    const char *fault = NULL;
    if (spa_streq(key, "model")) {
        unecho_built_in_model(value, &settings->model, &fault);
    } else if (spa_streq(key, "strength")) {
        if (!spa_atof(value, &settings->strength)) fault = "strength must be a number from 0 to 1";
    } else if (spa_streq(key, "background")) {
        settings->background = background_named(value);
    } else if (spa_streq(key, "fold_mic")) {
        if (!take_flag(value, &p->folds_mic)) fault = "fold_mic must be true or false";
    } else if (spa_streq(key, "combine_mics")) {
        if (!take_flag(value, &p->combines_mics)) fault = "combine_mics must be true or false";
    } else if (strncmp(key, "webrtc.", strlen("webrtc."))) { /* A configuration may keep the stock plugin's. */
        spa_log_warn(p->log,
                     "unecho: ignoring '%s'; the arguments are model, strength, background, combine_mics and fold_mic",
                     key);
    }
    return fault;
}

static bool is_channel_count(uint32_t count) { return 1 <= count && count <= MAX_CHANNELS; }

/* Each stream keeps the user's layout. The header names these play, rec and out, but the module passes this order. */
static int init2(void *object, const struct spa_dict *args, struct spa_audio_info_raw *mic,
                 struct spa_audio_info_raw *out, struct spa_audio_info_raw *ref) {
    Plugin *p = object;
    UnechoSettings settings = unecho_default_settings();
    const char *fault = NULL;
    p->folds_mic = true;
    const bool asks_to_fold = args && spa_streq(spa_dict_lookup(args, "fold_mic"), "true");
    p->combines_mics = out->channels == 1 && mic->channels > 1 && !asks_to_fold;
    for (uint32_t n = 0; args && n < args->n_items && !fault; n++)
        fault = take_argument(p, &settings, args->items[n].key, args->items[n].value);
    if (p->combines_mics) p->folds_mic = false;
    if (!is_channel_count(mic->channels) || !is_channel_count(out->channels) || !is_channel_count(ref->channels))
        fault = "audio.channels must be from 1 to 8";
    else if (!p->folds_mic && !p->combines_mics && mic->channels > 1 && out->channels != mic->channels)
        fault = "fold_mic must be true, unless capture.props and source.props have the same number of channels";
    if (mic->rate != ref->rate || mic->rate != out->rate) fault = "audio.rate must be the same for every stream";
    p->mic_channels = mic->channels, p->ref_channels = ref->channels, p->out_channels = out->channels;
    settings.sample_rate_hz = (int)mic->rate;
    settings.ref_channels = (int)ref->channels;
    settings.mic_channels = p->folds_mic ? 1 : (int)mic->channels;

    unecho_destroy(p->canceller);
    p->canceller = NULL;
    const UnechoStatus status =
        fault ? UNECHO_BAD_SETTING
              : (p->combines_mics ? unecho_create_combining : unecho_create)(&settings, &p->canceller, &fault);
    if (status) {
        spa_log_error(p->log, "unecho: %s", fault);
        return status == UNECHO_OUT_OF_MEMORY ? -ENOMEM : -EINVAL;
    }
    /* Any block would do, but with none named the module keeps to its first quantum, however long that was. */
    snprintf(p->block_duration, sizeof p->block_duration, "%u/%u", mic->rate / 100, mic->rate);
    p->aec.latency = p->block_duration;
    return 0;
}

/* Before 0.3.69, PipeWire has one layout for all three streams. */
static int init(void *object, const struct spa_dict *args, const struct spa_audio_info_raw *info) {
    struct spa_audio_info_raw all = *info;
    return init2(object, args, &all, &all, &all);
}

static void interleave(const float *planes[], uint32_t channels, uint32_t first, uint32_t count, float *to) {
    for (uint32_t c = 0; c < channels; c++)
        for (uint32_t n = 0; n < count; n++) to[n * channels + c] = planes[c][first + n];
}

static void average(const float *planes[], uint32_t channels, uint32_t first, uint32_t count, float *to) {
    const float share = 1.0f / (float)channels;
    memset(to, 0, count * sizeof *to);
    for (uint32_t c = 0; c < channels; c++)
        for (uint32_t n = 0; n < count; n++) to[n] += share * planes[c][first + n];
}

static int run(void *object, const float *mic[], const float *ref[], float *out[], uint32_t samples) {
    Plugin *p = object;
    if (!p->canceller) return -EINVAL;
    for (uint32_t first = 0; first < samples; first += PIECE) {
        const uint32_t count = SPA_MIN(samples - first, (uint32_t)PIECE),
                       stride = p->folds_mic || p->combines_mics ? 1 : p->mic_channels;
        interleave(ref, p->ref_channels, first, count, p->ref);
        (p->folds_mic ? average : interleave)(mic, p->mic_channels, first, count, p->mic);
        unecho_process(p->canceller, p->ref, UNECHO_FLOAT32, count, p->mic, p->mic, UNECHO_FLOAT32, count);
        for (uint32_t c = 0; c < p->out_channels; c++) {
            const float *clean = p->mic + c % stride;
            for (uint32_t n = 0; n < count; n++) out[c][first + n] = clean[n * stride];
        }
    }
    return 0;
}

static const struct spa_audio_aec_methods methods = {
    SPA_VERSION_AUDIO_AEC_METHODS,
    .init = init,
    .run = run,
#if SPA_VERSION_AUDIO_AEC_METHODS >= 3
    .init2 = init2,
#endif
};

/* ---- What every SPA plugin has: a handle, its factory, and the one exported name. ---- */

static int get_interface(struct spa_handle *handle, const char *type, void **interface) {
    if (!spa_streq(type, SPA_TYPE_INTERFACE_AUDIO_AEC)) return -ENOENT;
    *interface = &((Plugin *)handle)->aec;
    return 0;
}

static int clear_handle(struct spa_handle *handle) {
    unecho_destroy(((Plugin *)handle)->canceller);
    return 0;
}

static size_t handle_bytes(const struct spa_handle_factory *factory, const struct spa_dict *params) {
    return sizeof(Plugin);
}

static int init_handle(const struct spa_handle_factory *factory, struct spa_handle *handle, const struct spa_dict *info,
                       const struct spa_support *support, uint32_t support_count) {
    Plugin *p = memset(handle, 0, sizeof *p);
    p->handle = (struct spa_handle){SPA_VERSION_HANDLE, .get_interface = get_interface, .clear = clear_handle};
    p->aec.iface = SPA_INTERFACE_INIT(SPA_TYPE_INTERFACE_AUDIO_AEC, SPA_VERSION_AUDIO_AEC, &methods, p);
    p->aec.name = "unecho";
    p->log = spa_support_find(support, support_count, SPA_TYPE_INTERFACE_Log);
    return 0;
}

static int next_interface(const struct spa_handle_factory *factory, const struct spa_interface_info **info,
                          uint32_t *index) {
    static const struct spa_interface_info only = {SPA_TYPE_INTERFACE_AUDIO_AEC};
    *info = &only;
    return (*index)++ == 0;
}

SPA_EXPORT int spa_handle_factory_enum(const struct spa_handle_factory **factory, uint32_t *index) {
    static const struct spa_handle_factory only = {SPA_VERSION_HANDLE_FACTORY, SPA_NAME_AEC, .get_size = handle_bytes,
                                                   .init = init_handle, .enum_interface_info = next_interface};
    *factory = &only;
    return (*index)++ == 0;
}
