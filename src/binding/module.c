/* The engine for Python. unecho/_engine.pyi has the signatures.
 *
 * A lock for each side lets any number of threads call it. No thread waits for a lock while it holds the GIL.
 */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "unecho.h"

#define MODEL_CAPSULE "unecho.model"
#define SHORT_PLAYBACK_SAMPLES 4096 /* less work than handing the GIL over */

enum { PLAYBACK = 1, CAPTURE = 2, BOTH = PLAYBACK | CAPTURE };

typedef struct {
    PyObject ob_base;
    Unecho *canceller;
    PyObject *model;
    PyThread_type_lock playback_lock, capture_lock;
    int mic_channels, ref_channels; /* 0 until a chunk has set them; written with the GIL */
    int ref_rate_hz, combines_mics;
    Py_buffer trace;
    PyObject *on_late; /* or NULL */
} Canceller;

static void acquire(PyThread_type_lock lock) {
    if (PyThread_acquire_lock(lock, NOWAIT_LOCK)) return;
    PyThreadState *thread = PyEval_SaveThread();
    PyThread_acquire_lock(lock, WAIT_LOCK);
    PyEval_RestoreThread(thread);
}

static void lock(Canceller *self, int sides) {
    if (sides & PLAYBACK) acquire(self->playback_lock);
    if (sides & CAPTURE) acquire(self->capture_lock);
}

static void unlock(Canceller *self, int sides) {
    if (sides & CAPTURE) PyThread_release_lock(self->capture_lock);
    if (sides & PLAYBACK) PyThread_release_lock(self->playback_lock);
}

static PyObject *refuse(UnechoStatus status, const char *message) {
    PyErr_SetString(status == UNECHO_OUT_OF_MEMORY ? PyExc_MemoryError : PyExc_ValueError, message);
    return NULL;
}

typedef struct {
    Py_buffer view;
    UnechoSampleType type;
    size_t count;
} Chunk;

/* Whether `audio` can go in as it is: mono int16 bytes, or a C-contiguous float32 or int16 array of `channels`. While
 * that count is open the engine is mono, so a mono chunk fits, unless it is empty and so cannot settle the count. */
static bool open_chunk(PyObject *audio, int channels, int flags, Chunk *chunk) {
    Py_buffer *view = &chunk->view;
    if (PyObject_GetBuffer(audio, view, flags | PyBUF_C_CONTIGUOUS | PyBUF_FORMAT))
        return PyErr_Clear(), view->obj = NULL, false;
    const char *format = view->format + (view->format[0] == '=' || (PY_LITTLE_ENDIAN && view->format[0] == '<'));
    const bool is_float = !strcmp(format, "f"), is_pcm = PyBytes_Check(audio) || !strcmp(format, "h");
    const size_t size = is_float ? sizeof(float) : sizeof(int16_t);
    chunk->type = is_float ? UNECHO_FLOAT32 : UNECHO_INT16;
    if (!channels && !view->len) return false;
    channels = channels ? channels : 1;
    chunk->count = view->len / size / channels;
    return (is_float || is_pcm) && view->len % size == 0 && (uintptr_t)view->buf % size == 0 &&
           (view->ndim == 1 ? channels == 1 : view->ndim == 2 && view->shape[1] == channels);
}

static PyObject *playback(Canceller *self, PyObject *audio) {
    Chunk ref;
    lock(self, PLAYBACK);
    const bool fits = open_chunk(audio, self->ref_channels, 0, &ref);
    if (fits && !self->ref_channels) self->ref_channels = 1;
    PyThreadState *thread = fits && ref.count > SHORT_PLAYBACK_SAMPLES ? PyEval_SaveThread() : NULL;
    if (fits) unecho_playback(self->canceller, ref.view.buf, ref.type, ref.count);
    unlock(self, PLAYBACK);
    if (thread) PyEval_RestoreThread(thread);
    PyBuffer_Release(&ref.view);
    return PyBool_FromLong(fits);
}

/* While the reference is late, calls `on_late(late_ms, latency_samples)`, until that returns true. Returns whether it
 * raised nothing. */
static bool report_lateness(Canceller *self) {
    const double late_ms = self->on_late ? unecho_stats(self->canceller).ref_late_ms : NAN;
    if (isnan(late_ms)) return true;
    PyObject *callback = self->on_late;
    self->on_late = NULL; /* so that no other thread calls it meanwhile */
    PyObject *is_done = PyObject_CallFunction(callback, "di", late_ms, unecho_latency_samples(self->canceller));
    if (is_done == Py_False && !self->on_late) self->on_late = callback;
    else Py_DECREF(callback);
    Py_XDECREF(is_done);
    return is_done != NULL;
}

static PyObject *watch_lateness(Canceller *self, PyObject *callback) {
    PyObject *earlier = self->on_late;
    self->on_late = callback == Py_None ? NULL : Py_NewRef(callback);
    Py_XDECREF(earlier);
    Py_RETURN_NONE;
}

/* clean(mic, out, ref): `out` is None for new bytes, and `ref` None for a capture alone. */
static PyObject *clean(Canceller *self, PyObject *const *args, Py_ssize_t count) {
    if (count != 3) return PyErr_Format(PyExc_TypeError, "clean takes mic, out and ref");
    const int sides = args[2] == Py_None ? CAPTURE : BOTH;
    Chunk mic = {0}, out = {0}, ref = {0};
    PyObject *result = NULL;
    void *to = NULL;
    lock(self, sides);
    if (!open_chunk(args[0], self->mic_channels, 0, &mic) ||
        (sides == BOTH && !open_chunk(args[2], self->ref_channels, 0, &ref)))
        result = Py_NewRef(Py_None);
    else if (args[1] == Py_None)
        to = (result = PyBytes_FromStringAndSize(NULL, mic.view.len)) ? PyBytes_AsString(result) : NULL;
    else if (open_chunk(args[1], self->combines_mics ? 1 : self->mic_channels, PyBUF_WRITABLE, &out) &&
             out.type == mic.type && out.count == mic.count)
        result = Py_NewRef(args[1]), to = out.view.buf;
    else PyErr_SetString(PyExc_ValueError, "out must have the mic's type and length, and the output's channels");
    if (to && !self->mic_channels) self->mic_channels = 1;
    if (to && sides == BOTH && !self->ref_channels) self->ref_channels = 1;
    PyThreadState *thread = to ? PyEval_SaveThread() : NULL;
    if (to && sides == CAPTURE) unecho_capture(self->canceller, mic.view.buf, to, mic.type, mic.count);
    else if (to)
        unecho_process(self->canceller, ref.view.buf, ref.type, ref.count, mic.view.buf, to, mic.type, mic.count);
    unlock(self, sides);
    if (thread) PyEval_RestoreThread(thread);
    PyBuffer_Release(&mic.view), PyBuffer_Release(&out.view), PyBuffer_Release(&ref.view);
    if (to && !report_lateness(self)) Py_CLEAR(result);
    return result;
}

static PyObject *discard(Canceller *self, PyObject *unused) {
    lock(self, BOTH);
    unecho_discard(self->canceller);
    unecho_capture(self->canceller, NULL, NULL, UNECHO_FLOAT32, 0);
    unlock(self, BOTH);
    Py_RETURN_NONE;
}

/* Channel counts that are already set stay. Returns them. */
static PyObject *set_channels(Canceller *self, PyObject *args) {
    int mic, ref;
    const char *message;
    if (!PyArg_ParseTuple(args, "ii", &mic, &ref)) return NULL;
    UnechoStatus status = UNECHO_OK;
    if ((mic && !self->mic_channels) || (ref && !self->ref_channels)) {
        lock(self, BOTH);
        mic = self->mic_channels ? self->mic_channels : mic, ref = self->ref_channels ? self->ref_channels : ref;
        status = unecho_reformat(self->canceller, mic ? mic : 1, ref ? ref : 1, self->ref_rate_hz, &message);
        if (!status) self->mic_channels = mic, self->ref_channels = ref;
        unlock(self, BOTH);
    }
    return status ? refuse(status, message) : Py_BuildValue("(ii)", self->mic_channels, self->ref_channels);
}

static PyObject *channels(Canceller *self, PyObject *unused) {
    return Py_BuildValue("(ii)", self->mic_channels, self->ref_channels);
}

static PyObject *set_ref_rate(Canceller *self, PyObject *args) {
    int rate_hz;
    const char *message;
    if (!PyArg_ParseTuple(args, "i", &rate_hz)) return NULL;
    lock(self, PLAYBACK);
    const int mic = self->mic_channels, ref = self->ref_channels;
    const UnechoStatus status = unecho_reformat(self->canceller, mic ? mic : 1, ref ? ref : 1, rate_hz, &message);
    if (!status) self->ref_rate_hz = rate_hz;
    unlock(self, PLAYBACK);
    return status ? refuse(status, message) : Py_NewRef(Py_None);
}

/* With no lock: `set_channels`, which alone frees what this reads, keeps the GIL while it does. */
static PyObject *stats(Canceller *self, PyObject *unused) {
    const UnechoStats s = unecho_stats(self->canceller);
    return Py_BuildValue("(dddNNNddd)", s.delay_ms, s.drift_ppm, s.attenuation_db, PyBool_FromLong(s.echo_detected),
                         PyBool_FromLong(s.ref_active), PyBool_FromLong(s.mic_clipping), s.ref_queued_ms,
                         s.ref_dropped_ms, s.ref_late_ms);
}

static PyObject *latency_samples(Canceller *self, PyObject *unused) {
    return PyLong_FromLong(unecho_latency_samples(self->canceller));
}

static PyObject *first_working_mic(Canceller *self, PyObject *unused) {
    return PyLong_FromLong(unecho_first_working_mic(self->canceller));
}

static PyObject *set_strength(Canceller *self, PyObject *args) {
    float strength;
    if (!PyArg_ParseTuple(args, "f", &strength)) return NULL;
    const UnechoStatus status = unecho_set_strength(self->canceller, strength);
    return status ? refuse(status, "strength must be from 0 to 1") : Py_NewRef(Py_None);
}

static PyObject *start_hold(Canceller *self, PyObject *args) {
    double hold_ms;
    if (!PyArg_ParseTuple(args, "d", &hold_ms)) return NULL;
    lock(self, CAPTURE);
    unecho_start_hold(self->canceller, hold_ms);
    unlock(self, CAPTURE);
    Py_RETURN_NONE;
}

static PyObject *stamp(Canceller *self, PyObject *args) {
    int event;
    double time_s;
    Py_ssize_t samples;
    if (!PyArg_ParseTuple(args, "idn", &event, &time_s, &samples)) return NULL;
    lock(self, BOTH);
    const UnechoTiming timing = unecho_stamp(self->canceller, event, time_s, samples > 0 ? samples : 0);
    unlock(self, BOTH);
    return Py_BuildValue("(dN)", timing.unplayed_s, PyBool_FromLong(timing.mic_flows));
}

static PyObject *slip(Canceller *self, PyObject *args) {
    int samples;
    if (!PyArg_ParseTuple(args, "i", &samples)) return NULL;
    lock(self, CAPTURE);
    unecho_slip(self->canceller, samples);
    unlock(self, CAPTURE);
    Py_RETURN_NONE;
}

static PyObject *rewind_canceller(Canceller *self, PyObject *args) {
    Py_ssize_t samples;
    if (!PyArg_ParseTuple(args, "n", &samples)) return NULL;
    lock(self, BOTH);
    unecho_rewind(self->canceller, samples > 0 ? samples : 0);
    unlock(self, BOTH);
    Py_RETURN_NONE;
}

static PyObject *trace(Canceller *self, PyObject *args) {
    Py_buffer rows = {0};
    if (!PyArg_ParseTuple(args, "|w*", &rows)) return NULL;
    lock(self, CAPTURE);
    const size_t used = unecho_trace(self->canceller, rows.buf, rows.len / sizeof(float));
    Py_buffer earlier = self->trace;
    self->trace = rows;
    unlock(self, CAPTURE);
    PyBuffer_Release(&earlier);
    return PyLong_FromSize_t(used);
}

static void canceller_free(Canceller *self) {
    PyTypeObject *type = Py_TYPE((PyObject *)self);
    unecho_destroy(self->canceller);
    PyBuffer_Release(&self->trace);
    if (self->playback_lock) PyThread_free_lock(self->playback_lock);
    if (self->capture_lock) PyThread_free_lock(self->capture_lock);
    Py_XDECREF(self->model);
    Py_XDECREF(self->on_late);
    PyObject_Free(self);
    Py_DECREF(type);
}

static PyObject *canceller_new(PyTypeObject *type, PyObject *args, PyObject *keywords) {
    static char *names[] = {"model",
                            "sample_rate_hz",
                            "ref_sample_rate_hz",
                            "mic_channels",
                            "ref_channels",
                            "suppress",
                            "strength",
                            "background",
                            "hold_ms",
                            "follow",
                            "instruction_set",
                            "combine_mics",
                            NULL};
    UnechoSettings s = unecho_default_settings();
    PyObject *model;
    int mic, ref, suppress, background, follow, combines_mics;
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "Oiiiipfidizp", names, &model, &s.sample_rate_hz,
                                     &s.ref_sample_rate_hz, &mic, &ref, &suppress, &s.strength, &background, &s.hold_ms,
                                     &follow, &s.instruction_set, &combines_mics) ||
        !(s.model = PyCapsule_GetPointer(model, MODEL_CAPSULE)))
        return NULL;
    s.mic_channels = mic ? mic : 1, s.ref_channels = ref ? ref : 1;
    s.suppress = suppress, s.background = background, s.follow = follow;
    Canceller *self = (Canceller *)PyType_GenericAlloc(type, 0);
    if (!self) return NULL;
    self->model = Py_NewRef(model);
    self->mic_channels = mic, self->ref_channels = ref, self->ref_rate_hz = s.ref_sample_rate_hz;
    self->combines_mics = combines_mics;
    self->playback_lock = PyThread_allocate_lock(), self->capture_lock = PyThread_allocate_lock();
    const char *message = "out of memory";
    const bool has_locks = self->playback_lock && self->capture_lock;
    const UnechoStatus status =
        has_locks ? (combines_mics ? unecho_create_combining : unecho_create)(&s, &self->canceller, &message)
                  : UNECHO_OUT_OF_MEMORY;
    if (!status) return (PyObject *)self;
    Py_DECREF(self);
    return refuse(status, message);
}

static void model_free(PyObject *capsule) { unecho_model_destroy(PyCapsule_GetPointer(capsule, MODEL_CAPSULE)); }

static PyObject *create_model(PyObject *module, PyObject *args) {
    const char *config_bytes, *weights, *message = "config is not an UnechoModelConfig";
    Py_ssize_t config_size, size;
    if (!PyArg_ParseTuple(args, "y#y#", &config_bytes, &config_size, &weights, &size)) return NULL;
    UnechoModelConfig config;
    if (config_size != sizeof config) return refuse(UNECHO_BAD_SETTING, message);
    memcpy(&config, config_bytes, sizeof config);
    UnechoModel *model;
    const UnechoStatus status =
        unecho_model_create(&config, (const float *)weights, size / sizeof(float), &model, &message);
    if (status) return refuse(status, message);
    PyObject *capsule = PyCapsule_New(model, MODEL_CAPSULE, model_free);
    if (!capsule) unecho_model_destroy(model);
    return capsule;
}

static PyObject *instruction_set(PyObject *module, PyObject *args) {
    int index;
    return PyArg_ParseTuple(args, "i", &index) ? Py_BuildValue("z", unecho_instruction_set(index)) : NULL;
}

#define METHOD(name, function, flags)                                                                                  \
    { name, (PyCFunction)(void (*)(void))function, flags, NULL }
static PyMethodDef methods[] = {
    METHOD("playback", playback, METH_O),
    METHOD("clean", clean, METH_FASTCALL),
    METHOD("discard", discard, METH_NOARGS),
    METHOD("channels", channels, METH_NOARGS),
    METHOD("set_channels", set_channels, METH_VARARGS),
    METHOD("set_ref_rate", set_ref_rate, METH_VARARGS),
    METHOD("stats", stats, METH_NOARGS),
    METHOD("latency_samples", latency_samples, METH_NOARGS),
    METHOD("first_working_mic", first_working_mic, METH_NOARGS),
    METHOD("set_strength", set_strength, METH_VARARGS),
    METHOD("watch_lateness", watch_lateness, METH_O),
    METHOD("start_hold", start_hold, METH_VARARGS),
    METHOD("stamp", stamp, METH_VARARGS),
    METHOD("slip", slip, METH_VARARGS),
    METHOD("rewind", rewind_canceller, METH_VARARGS),
    METHOD("trace", trace, METH_VARARGS),
    {NULL, NULL, 0, NULL},
};
static PyType_Slot slots[] = {
    {Py_tp_new, canceller_new}, {Py_tp_dealloc, canceller_free}, {Py_tp_methods, methods}, {0, NULL}};
static PyType_Spec canceller_spec = {"unecho._engine.Canceller", sizeof(Canceller), 0, Py_TPFLAGS_DEFAULT, slots};
static PyMethodDef functions[] = {
    METHOD("create_model", create_model, METH_VARARGS),
    METHOD("instruction_set", instruction_set, METH_VARARGS),
    {NULL, NULL, 0, NULL},
};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "unecho._engine", .m_methods = functions};

PyMODINIT_FUNC PyInit__engine(void) {
    PyObject *module = PyModule_Create(&definition), *type = module ? PyType_FromSpec(&canceller_spec) : NULL;
    if (!type || PyModule_AddObjectRef(module, "Canceller", type)) Py_CLEAR(module);
    Py_XDECREF(type);
    return module;
}
