/* The lab's extension: hand-written gradients of the paper's control, the long Kalman filter and the suppressor's
 * networks. Python holds the saved activations in a capsule. It is built once for each instruction set, and
 * unecho/_lab/gradient has the signatures. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "band_network.h"
#include "base/denormals.h"
#include "kalman_backward.h"
#include "nlms_backward.h"
#include "voice_network.h"

#define MAX_ARRAYS 7

typedef enum { CONTROL, KALMAN, BANDS, VOICE } Kind;

typedef struct {
    union {
        Arena arena; /* each begins with one */
        NlmsActivations control;
        KalmanActivations kalman;
        BandActivations bands;
        VoiceActivations voice;
    };
    Kind kind;
} Activations;

static PyObject *refuse(const char *why) {
    PyErr_SetString(PyExc_ValueError, why);
    return NULL;
}

static void free_activations(Activations *saved) {
    arena_free(&saved->arena);
    free(saved);
}

static void free_capsule(PyObject *capsule) { free_activations(PyCapsule_GetPointer(capsule, "unecho.activations")); }

static bool build(Activations *saved) {
    jmp_buf failed;
    saved->arena.out_of_memory = &failed;
    if (setjmp(failed)) return false;
    if (saved->kind == CONTROL) nlms_activations_init(&saved->control);
    else if (saved->kind == KALMAN) kalman_activations_init(&saved->kalman);
    else if (saved->kind == BANDS) band_activations_init(&saved->bands);
    else voice_activations_init(&saved->voice);
    return true;
}

static PyObject *create(const Activations *wanted, bool sizes_fit) {
    if (!sizes_fit) return refuse("the sizes do not fit the network");
    Activations *saved = malloc(sizeof *saved);
    if (!saved) return PyErr_NoMemory();
    *saved = *wanted;
    PyObject *capsule = build(saved) ? PyCapsule_New(saved, "unecho.activations", free_capsule) : PyErr_NoMemory();
    if (!capsule) free_activations(saved);
    return capsule;
}

static PyObject *create_control_activations(PyObject *self, PyObject *args) {
    const char *config;
    Py_ssize_t size;
    UnechoModelConfig c = {0};
    int frames, scenes, bins;
    if (!PyArg_ParseTuple(args, "y#iii", &config, &size, &frames, &scenes, &bins)) return NULL;
    if (size == sizeof c) memcpy(&c, config, sizeof c);
    const bool has_sizes = frames > 0 && scenes > 0 && bins > 0;
    if (is_long(&c))
        return create(
            &(Activations){.kalman = {.config = c, .frames = frames, .scenes = scenes, .bins = bins}, .kind = KALMAN},
            has_sizes && bins % LANES == 0);
    return create(
        &(Activations){.control = {.config = c, .frames = frames, .scenes = scenes, .bins = bins}, .kind = CONTROL},
        has_sizes && c.control == UNECHO_NETWORK_NLMS && (!c.broadband || bins == c.frame_ms * 8 + 1));
}

static PyObject *create_band_activations(PyObject *self, PyObject *args) {
    Activations wanted = {.bands = {0}, .kind = BANDS};
    BandActivations *saved = &wanted.bands;
    if (!PyArg_ParseTuple(args, "iiiiii", &saved->frames, &saved->scenes, &saved->inputs, &saved->units, &saved->layers,
                          &saved->outputs))
        return NULL;
    return create(&wanted, saved->frames > 0 && saved->scenes > 0 && saved->inputs > 0 && saved->units > 0 &&
                               saved->layers > 0 && saved->outputs > 0);
}

static PyObject *create_voice_activations(PyObject *self, PyObject *args) {
    Activations wanted = {.voice = {0}, .kind = VOICE};
    VoiceActivations *saved = &wanted.voice;
    int row, first, step;
    if (!PyArg_ParseTuple(args, "iiiiiiii", &saved->frames, &saved->scenes, &saved->bins, &saved->units, &saved->blocks,
                          &row, &first, &step))
        return NULL;
    saved->row_floats = row, saved->first_feature = first, saved->feature_step = step;
    return create(&wanted, saved->frames > 0 && saved->scenes > 0 && saved->bins > 0 &&
                               saved->bins % (BINS_PER_PLACE * LANES) == 0 && saved->units > 0 &&
                               saved->units % LANES == 0 && saved->blocks > 0 && first >= 0 && step >= saved->bins &&
                               first + VOICE_BIN_FEATURES * step <= row);
}

static size_t weight_count(const NetworkActivations *net) {
    const Layer *last = net->layers + net->layer_count - 1;
    return last->bias_at + last->outputs;
}

/* The floats that each array must have, ending with 0. Returns the index of the first that is written. */
static int array_sizes(const Activations *any, bool forward, size_t *sizes) {
#define SIZES(...) memcpy(sizes, (size_t[MAX_ARRAYS + 1]){__VA_ARGS__}, sizeof(size_t[MAX_ARRAYS + 1]))
    if (any->kind == CONTROL) {
        const NlmsActivations *saved = &any->control;
        const size_t spectra = 2 * saved->plane * saved->frames, weights = weight_count(&saved->network);
        SIZES(spectra, spectra, (size_t)LEVEL_KINDS * saved->scenes * saved->frames, saved->plane, saved->plane,
              forward ? weights : spectra, forward ? spectra : weights);
        return 6;
    }
    if (any->kind == KALMAN) {
        const KalmanActivations *saved = &any->kalman;
        const size_t steps = (size_t)saved->frames * saved->scenes, spectra = 2 * steps * saved->bins;
        const size_t weights = saved->network_weights + 2 * saved->taps;
        SIZES(spectra, spectra, KALMAN_LEVELS * steps, (size_t)saved->scenes * BIN_FACTS * saved->bins, weights,
              spectra, forward ? 0 : saved->scenes * weights);
        return forward ? 5 : 6;
    }
    if (any->kind == BANDS) {
        const BandActivations *saved = &any->bands;
        const size_t steps = (size_t)saved->frames * saved->scenes, outputs = steps * padded(saved->outputs),
                     weights = weight_count(&saved->network);
        SIZES(steps * saved->inputs, forward ? weights : outputs, forward ? outputs : weights,
              forward ? (size_t)saved->scenes * saved->layers * saved->units : 0);
        return 2;
    }
    const VoiceActivations *saved = &any->voice;
    const size_t steps = (size_t)saved->frames * saved->scenes,
                 states = (size_t)saved->scenes * saved->blocks * saved->size;
    const size_t from_bands = steps * FROM_BANDS * saved->bins, outputs = steps * VOICE_BIN_OUTPUTS * saved->bins;
    SIZES(steps * saved->row_floats, from_bands, states, forward ? saved->weight_count : outputs,
          forward ? outputs : saved->weight_count, forward ? states : from_bands);
    return 4;
}

static void run(Activations *saved, bool forward, float *const *a) {
    if (saved->kind == CONTROL) {
        saved->control.batch = (Batch){a[0], a[1], a[2], a[3], a[4]};
        (forward ? nlms_forward : nlms_backward)(&saved->control, a[5], a[6]);
    } else if (saved->kind == KALMAN) {
        saved->kalman.batch = (KalmanBatch){a[0], a[1], a[2], a[3], a[4]};
        if (forward) kalman_forward(&saved->kalman, a[5]);
        else kalman_backward(&saved->kalman, a[5], a[6]);
    } else if (saved->kind == VOICE)
        (forward ? voice_forward : voice_backward)(&saved->voice, &(VoiceBatch){a[0], a[1], a[2]}, a[3], a[4], a[5]);
    else if (forward) band_forward(&saved->bands, a[0], a[1], a[2], a[3]);
    else band_backward(&saved->bands, a[0], a[1], a[2]);
}

static PyObject *run_on_arrays(PyObject *const *args, Py_ssize_t count, bool forward) {
    Activations *saved = count ? PyCapsule_GetPointer(args[0], "unecho.activations") : NULL;
    if (!saved) return refuse("the first argument must be saved activations");
    size_t sizes[MAX_ARRAYS + 1];
    Py_buffer views[MAX_ARRAYS];
    float *arrays[MAX_ARRAYS];
    const int first_written = array_sizes(saved, forward, sizes);
    int opened = 0;
    bool fits = true;
    for (; fits && sizes[opened] && opened + 1 < count; opened++) {
        if (PyObject_GetBuffer(args[opened + 1], views + opened,
                               opened < first_written ? PyBUF_SIMPLE : PyBUF_WRITABLE))
            break;
        arrays[opened] = views[opened].buf;
        fits = (size_t)views[opened].len == sizes[opened] * sizeof(float);
    }
    if ((fits = fits && !sizes[opened] && opened + 1 == count)) {
        PyThreadState *thread = PyEval_SaveThread();
        WITHOUT_DENORMALS(run(saved, forward, arrays));
        PyEval_RestoreThread(thread);
    }
    while (opened--) PyBuffer_Release(views + opened);
    return fits ? Py_NewRef(Py_None)
                : refuse("the arrays must be contiguous, float32 and of the sizes given at creation");
}

static PyObject *forward(PyObject *self, PyObject *const *args, Py_ssize_t count) {
    return run_on_arrays(args, count, true);
}
static PyObject *backward(PyObject *self, PyObject *const *args, Py_ssize_t count) {
    return run_on_arrays(args, count, false);
}

static PyMethodDef functions[] = {
    {"create_control_activations", create_control_activations, METH_VARARGS, NULL},
    {"create_band_activations", create_band_activations, METH_VARARGS, NULL},
    {"create_voice_activations", create_voice_activations, METH_VARARGS, NULL},
    {"forward", (PyCFunction)(void (*)(void))forward, METH_FASTCALL, NULL},
    {"backward", (PyCFunction)(void (*)(void))backward, METH_FASTCALL, NULL},
    {NULL, NULL, 0, NULL},
};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "unecho._lab.gradient",
                                        .m_methods = functions};

PyMODINIT_FUNC OWN(PyInit)(void) { return PyModule_Create(&definition); }
