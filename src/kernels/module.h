/* The Python binding. A channel is a capsule, and arrays are C-contiguous float32 buffers. unecho/_kernels has
 * the signatures. Each variant_*.c includes this with its own MODULE name, and is compiled for one instruction set. */
#include "arguments.h"
#include "channel.h"
#include "denormals.h"
#include "gradient/binding.h"

#define CAPSULE "unecho.channel"

static int to_channel(PyObject *object, void *channel) {
    return (*(Channel **)channel = PyCapsule_GetPointer(object, CAPSULE)) != NULL;
}

static void free_channel(Channel *channel) {
    arena_free(&channel->arena);
    free(channel);
}

static void free_capsule(PyObject *capsule) { free_channel(PyCapsule_GetPointer(capsule, CAPSULE)); }

static bool weights_fit(const Settings *s) {
    const size_t control =
        s->control < NETWORK_NLMS ? 0 : network_weight_count(s->inputs, s->units, s->layers, s->outputs);
    const size_t suppressor = network_weight_count(BAND_FEATURES * s->bands + SUPPRESSOR_CUES, s->suppressor_units,
                                                   s->suppressor_layers, BAND_OUTPUTS * s->bands + 1);
    return s->control_weights.count == control && (!s->bands || s->suppressor_weights.count == suppressor) &&
           (s->control != NETWORK_KALMAN ||
            (s->inputs == BIN_FEATURES + MEAN_FEATURES && s->outputs == KALMAN_OUTPUTS));
}

static bool build(Channel *channel) {
    if (setjmp(channel->arena.out_of_memory)) return false;
    channel_init(channel);
    return true;
}

static PyObject *create(PyObject *self, PyObject *args) {
    PyObject *table;
    Settings settings;
    if (!PyArg_ParseTuple(args, "O!", &PyDict_Type, &table)) return NULL;
    if (!read_settings(table, &settings)) return PyErr_Occurred() ? NULL : refuse("a setting is missing");
    if (!weights_fit(&settings)) return refuse("the settings do not fit the kernels");
    Channel *channel = calloc(1, sizeof *channel);
    if (!channel) return PyErr_NoMemory();
    channel->settings = settings;
    PyObject *capsule = build(channel) ? PyCapsule_New(channel, CAPSULE, free_capsule) : PyErr_NoMemory();
    if (!capsule) free_channel(channel);
    return capsule;
}

static PyObject *take_review(Channel *ch) {
    const Totals t = ch->totals;
    const float *score = ch->coherence.score;
    ch->totals = (Totals){0};
    return Py_BuildValue("(difffffif)", ch->delay, ch->coherence.best_lag, score[ch->coherence.best_lag],
                         score[ch->coherence.covered_lag], t.mic_power, t.error_power, t.output_power,
                         t.clipped_samples, t.ref_activity);
}

static PyObject *process(PyObject *self, PyObject *args) {
    Channel *ch;
    Py_buffer mic, ref, out, trace = {0};
    Py_ssize_t start;
    if (!PyArg_ParseTuple(args, "O&y*y*w*n|w*", to_channel, &ch, &mic, &ref, &out, &start, &trace)) return NULL;
    const Py_ssize_t count = mic.len / (Py_ssize_t)sizeof(float), channels = ch->settings.ref_channels;
    const bool fits = ref.len == mic.len * channels && out.len == mic.len && start >= 0 && start <= count;
    bool review = false;
    if (fits) {
        Py_BEGIN_ALLOW_THREADS const uint64_t mode = float_mode();
        set_float_mode(mode | FLUSH_TO_ZERO);
        ch->trace = trace.buf;
        ch->trace_end = trace.buf ? ch->trace + trace.len / sizeof(float) : NULL;
        start += channel_process(ch, (float *)mic.buf + start, (float *)ref.buf + start * channels,
                                 (float *)out.buf + start, count - start, &review);
        set_float_mode(mode);
        Py_END_ALLOW_THREADS
    }
    PyBuffer_Release(&mic);
    PyBuffer_Release(&ref);
    PyBuffer_Release(&out);
    PyBuffer_Release(&trace);
    if (!fits) return refuse("mic, ref and out must be float32 and equally long");
    return review ? Py_BuildValue("(nN)", start, take_review(ch)) : Py_BuildValue("(nO)", start, Py_None);
}

static PyObject *steer(PyObject *self, PyObject *args) {
    Channel *ch;
    double drift;
    int echo_detected;
    if (!PyArg_ParseTuple(args, "O&dp", to_channel, &ch, &drift, &echo_detected)) return NULL;
    ch->drift = drift;
    ch->echo_detected = echo_detected;
    Py_RETURN_NONE;
}

/* Taps cross the boundary as complex64 [tap][bin], in the signals' own units. */
static void copy_taps(Filter *filter, float *pairs, bool into_filter) {
    const int bins = filter->settings->frame / 2 + 1;
    const float scale = into_filter ? filter->mic_scale / filter->ref_scale : filter->ref_scale / filter->mic_scale;
    for (int tap = 0; tap < filter->taps; tap++)
        for (int first = 0; first < bins; first += LANES) {
            ComplexLanes *h = &filter->h[first / LANES * filter->taps + tap];
            float *pair = pairs + 2 * ((size_t)tap * bins + first);
            const int count = bins - first < LANES ? bins - first : LANES;
            if (into_filter)
                SIMD for (int i = 0; i < count; i++) h->re[i] = pair[2 * i] * scale, h->im[i] = pair[2 * i + 1] * scale;
            else
                SIMD for (int i = 0; i < count; i++) pair[2 * i] = h->re[i] * scale, pair[2 * i + 1] = h->im[i] * scale;
        }
}

static Py_ssize_t taps_bytes(const Channel *ch) { return 2 * sizeof(float) * ch->filter.taps * (ch->stft.half + 1); }

static PyObject *taps(PyObject *self, PyObject *args) {
    Channel *ch;
    if (!PyArg_ParseTuple(args, "O&", to_channel, &ch)) return NULL;
    PyObject *bytes = PyBytes_FromStringAndSize(NULL, taps_bytes(ch));
    if (bytes) copy_taps(&ch->filter, (float *)PyBytes_AsString(bytes), false);
    return bytes;
}

static PyObject *realign(PyObject *self, PyObject *args) {
    Channel *ch;
    double delay;
    const char *pairs;
    Py_ssize_t size;
    float uncertainty;
    int frames;
    if (!PyArg_ParseTuple(args, "O&dy#fi", to_channel, &ch, &delay, &pairs, &size, &uncertainty, &frames)) return NULL;
    if (size != taps_bytes(ch)) return refuse("the taps have the wrong size");
    if (frames < 0 || (frames + ch->settings.taps) * ch->stft.hop + ch->stft.frame > ch->mic.capacity)
        return refuse("the history is too short to replay");
    Py_BEGIN_ALLOW_THREADS const uint64_t mode = float_mode();
    set_float_mode(mode | FLUSH_TO_ZERO);
    channel_set_delay(ch, delay);
    copy_taps(&ch->filter, (float *)pairs, true);
    control_restart(&ch->control, &ch->filter, uncertainty);
    channel_replay(ch, frames);
    set_float_mode(mode);
    Py_END_ALLOW_THREADS Py_RETURN_NONE;
}

static PyObject *cross_spectrum(PyObject *self, PyObject *args) {
    Channel *ch;
    int lag;
    if (!PyArg_ParseTuple(args, "O&i", to_channel, &ch, &lag)) return NULL;
    const Coherence *c = &ch->coherence;
    if (lag < 0 || lag >= c->lags) return refuse("no such lag");
    PyObject *bytes = PyBytes_FromStringAndSize(NULL, c->width * sizeof(ComplexLanes));
    if (!bytes) return NULL;
    float *pair = (float *)PyBytes_AsString(bytes);
    for (const ComplexLanes *x = c->cross + lag * c->width; x < c->cross + (lag + 1) * c->width; x++, pair += 2 * LANES)
        EACH_LANE(i) pair[2 * i] = x->re[i], pair[2 * i + 1] = x->im[i];
    return bytes;
}

static PyObject *slip_reference(PyObject *self, PyObject *args) {
    Channel *ch;
    const char *samples;
    Py_ssize_t size;
    int taken_back;
    if (!PyArg_ParseTuple(args, "O&y#i", to_channel, &ch, &samples, &size, &taken_back)) return NULL;
    if (taken_back < 0 || taken_back > ch->max_delay) return refuse("the history is too short to take back");
    const int channels = ch->settings.ref_channels;
    const size_t added = size / sizeof(float) / channels;
    for (int c = 0; c < channels; c++) {
        History *ref = &ch->ref[c];
        if (added) history_append(ref, (const float *)samples + c, added, channels);
        ref->next = (ref->next + ref->capacity - taken_back) % ref->capacity;
    }
    channel_set_delay(ch, ch->delay + (double)added - taken_back);
    coherence_forget(&ch->coherence);
    return PyFloat_FromDouble(ch->delay);
}

static PyObject *rewind_channel(PyObject *self, PyObject *args) {
    Channel *ch;
    double delay;
    if (!PyArg_ParseTuple(args, "O&d", to_channel, &ch, &delay)) return NULL;
    channel_rewind(ch);
    channel_set_delay(ch, delay);
    Py_RETURN_NONE;
}

#if defined(_M_X64)
__declspec(dllimport) int __stdcall IsProcessorFeaturePresent(unsigned long feature);
#endif

static PyObject *supported_variants(PyObject *self, PyObject *args) {
    bool avx2 = false, avx512 = false;
#if defined(_M_X64)
    avx2 = IsProcessorFeaturePresent(40);
    avx512 = IsProcessorFeaturePresent(41);
#elif defined(__x86_64__)
    avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    avx512 =
        __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq");
#endif
    if (avx2 && avx512) return Py_BuildValue("(sss)", "avx512", "avx2", "baseline");
    return avx2 ? Py_BuildValue("(ss)", "avx2", "baseline") : Py_BuildValue("(s)", "baseline");
}

static PyMethodDef methods[] = {
    {"create", create, METH_VARARGS, NULL},
    {"process", process, METH_VARARGS, NULL},
    {"steer", steer, METH_VARARGS, NULL},
    {"taps", taps, METH_VARARGS, NULL},
    {"realign", realign, METH_VARARGS, NULL},
    {"cross_spectrum", cross_spectrum, METH_VARARGS, NULL},
    {"slip_reference", slip_reference, METH_VARARGS, NULL},
    {"rewind", rewind_channel, METH_VARARGS, NULL},
    {"create_tape", create_tape, METH_VARARGS, NULL},
    {"tape_forward", tape_forward, METH_VARARGS, NULL},
    {"tape_backward", tape_backward, METH_VARARGS, NULL},
    {"supported_variants", supported_variants, METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "unecho._kernels." MODULE,
                                        .m_methods = methods};

PyMODINIT_FUNC MODULE_INIT(void) { return PyModule_Create(&definition); }
