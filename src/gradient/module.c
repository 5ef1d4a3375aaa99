/* The lab's extension: hand-written gradients of the paper's control, the long Kalman filter and the suppressor's
 * networks. A tape is the saved activations, in a capsule. It is built once for each instruction set, and
 * unecho/_lab/gradient has the signatures. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "band_tape.h"
#include "base/denormals.h"
#include "kalman_backward.h"
#include "nlms_backward.h"
#include "voice_tape.h"

#define MAX_ARRAYS 7

typedef enum { CONTROL, KALMAN, BANDS, VOICE } Kind;

typedef struct {
    union {
        Arena arena; /* each begins with one */
        NlmsTape control;
        KalmanTape kalman;
        BandTape bands;
        VoiceTape voice;
    };
    Kind kind;
} Tape;

static PyObject *refuse(const char *why) {
    PyErr_SetString(PyExc_ValueError, why);
    return NULL;
}

static void free_tape(Tape *tape) {
    arena_free(&tape->arena);
    free(tape);
}

static void free_capsule(PyObject *capsule) { free_tape(PyCapsule_GetPointer(capsule, "unecho.tape")); }

static bool build(Tape *tape) {
    jmp_buf failed;
    tape->arena.out_of_memory = &failed;
    if (setjmp(failed)) return false;
    if (tape->kind == CONTROL) nlms_tape_init(&tape->control);
    else if (tape->kind == KALMAN) kalman_tape_init(&tape->kalman);
    else if (tape->kind == BANDS) band_tape_init(&tape->bands);
    else voice_tape_init(&tape->voice);
    return true;
}

static PyObject *create(const Tape *wanted, bool sizes_fit) {
    if (!sizes_fit) return refuse("the sizes do not fit a tape");
    Tape *tape = malloc(sizeof *tape);
    if (!tape) return PyErr_NoMemory();
    *tape = *wanted;
    PyObject *capsule = build(tape) ? PyCapsule_New(tape, "unecho.tape", free_capsule) : PyErr_NoMemory();
    if (!capsule) free_tape(tape);
    return capsule;
}

static PyObject *create_control_tape(PyObject *self, PyObject *args) {
    const char *config;
    Py_ssize_t size;
    UnechoModelConfig c = {0};
    int frames, scenes, bins;
    if (!PyArg_ParseTuple(args, "y#iii", &config, &size, &frames, &scenes, &bins)) return NULL;
    if (size == sizeof c) memcpy(&c, config, sizeof c);
    const bool has_sizes = frames > 0 && scenes > 0 && bins > 0;
    if (is_long(&c))
        return create(
            &(Tape){.kalman = {.config = c, .frames = frames, .scenes = scenes, .bins = bins}, .kind = KALMAN},
            has_sizes && bins % LANES == 0);
    return create(&(Tape){.control = {.config = c, .frames = frames, .scenes = scenes, .bins = bins}, .kind = CONTROL},
                  has_sizes && c.control == UNECHO_NETWORK_NLMS && (!c.broadband || bins == c.frame_ms * 8 + 1));
}

static PyObject *create_band_tape(PyObject *self, PyObject *args) {
    Tape wanted = {.bands = {0}, .kind = BANDS};
    BandTape *t = &wanted.bands;
    if (!PyArg_ParseTuple(args, "iiiiii", &t->frames, &t->scenes, &t->inputs, &t->units, &t->layers, &t->outputs))
        return NULL;
    return create(&wanted,
                  t->frames > 0 && t->scenes > 0 && t->inputs > 0 && t->units > 0 && t->layers > 0 && t->outputs > 0);
}

static PyObject *create_voice_tape(PyObject *self, PyObject *args) {
    Tape wanted = {.voice = {0}, .kind = VOICE};
    VoiceTape *t = &wanted.voice;
    int row, first, step;
    if (!PyArg_ParseTuple(args, "iiiiiiii", &t->frames, &t->scenes, &t->bins, &t->units, &t->blocks, &row, &first,
                          &step))
        return NULL;
    t->row_floats = row, t->first_feature = first, t->feature_step = step;
    return create(&wanted, t->frames > 0 && t->scenes > 0 && t->bins > 0 && t->bins % (BINS_PER_PLACE * LANES) == 0 &&
                               t->units > 0 && t->units % LANES == 0 && t->blocks > 0 && first >= 0 &&
                               step >= t->bins && first + VOICE_BIN_FEATURES * step <= row);
}

static size_t weight_count(const NetworkTape *net) {
    const Layer *last = net->layers + net->layer_count - 1;
    return last->bias_at + last->outputs;
}

/* The floats that each array must have, ending with 0. Returns the index of the first that is written. */
static int array_sizes(const Tape *tape, bool forward, size_t *sizes) {
#define SIZES(...) memcpy(sizes, (size_t[MAX_ARRAYS + 1]){__VA_ARGS__}, sizeof(size_t[MAX_ARRAYS + 1]))
    if (tape->kind == CONTROL) {
        const NlmsTape *t = &tape->control;
        const size_t spectra = 2 * t->plane * t->frames, weights = weight_count(&t->network);
        SIZES(spectra, spectra, (size_t)LEVEL_KINDS * t->scenes * t->frames, t->plane, t->plane,
              forward ? weights : spectra, forward ? spectra : weights);
        return 6;
    }
    if (tape->kind == KALMAN) {
        const KalmanTape *t = &tape->kalman;
        const size_t steps = (size_t)t->frames * t->scenes, spectra = 2 * steps * t->bins;
        const size_t weights = t->network_weights + 2 * t->taps;
        SIZES(spectra, spectra, KALMAN_LEVELS * steps, (size_t)t->scenes * BIN_FACTS * t->bins, weights, spectra,
              forward ? 0 : t->scenes * weights);
        return forward ? 5 : 6;
    }
    if (tape->kind == BANDS) {
        const BandTape *t = &tape->bands;
        const size_t steps = (size_t)t->frames * t->scenes, outputs = steps * padded(t->outputs),
                     weights = weight_count(&t->network);
        SIZES(steps * t->inputs, forward ? weights : outputs, forward ? outputs : weights,
              forward ? (size_t)t->scenes * t->layers * t->units : 0);
        return 2;
    }
    const VoiceTape *t = &tape->voice;
    const size_t steps = (size_t)t->frames * t->scenes, states = (size_t)t->scenes * t->blocks * t->size;
    const size_t from_bands = steps * FROM_BANDS * t->bins, outputs = steps * VOICE_BIN_OUTPUTS * t->bins;
    SIZES(steps * t->row_floats, from_bands, states, forward ? t->weight_count : outputs,
          forward ? outputs : t->weight_count, forward ? states : from_bands);
    return 4;
}

static void run(Tape *tape, bool forward, float *const *a) {
    if (tape->kind == CONTROL) {
        tape->control.batch = (Batch){a[0], a[1], a[2], a[3], a[4]};
        (forward ? nlms_tape_forward : nlms_tape_backward)(&tape->control, a[5], a[6]);
    } else if (tape->kind == KALMAN) {
        tape->kalman.batch = (KalmanBatch){a[0], a[1], a[2], a[3], a[4]};
        if (forward) kalman_tape_forward(&tape->kalman, a[5]);
        else kalman_tape_backward(&tape->kalman, a[5], a[6]);
    } else if (tape->kind == VOICE)
        (forward ? voice_tape_forward : voice_tape_backward)(&tape->voice, &(VoiceBatch){a[0], a[1], a[2]}, a[3], a[4],
                                                             a[5]);
    else if (forward) band_tape_forward(&tape->bands, a[0], a[1], a[2], a[3]);
    else band_tape_backward(&tape->bands, a[0], a[1], a[2]);
}

static PyObject *run_on_arrays(PyObject *const *args, Py_ssize_t count, bool forward) {
    Tape *tape = count ? PyCapsule_GetPointer(args[0], "unecho.tape") : NULL;
    if (!tape) return refuse("the first argument must be a tape");
    size_t sizes[MAX_ARRAYS + 1];
    Py_buffer views[MAX_ARRAYS];
    float *arrays[MAX_ARRAYS];
    const int first_written = array_sizes(tape, forward, sizes);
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
        WITHOUT_DENORMALS(run(tape, forward, arrays));
        PyEval_RestoreThread(thread);
    }
    while (opened--) PyBuffer_Release(views + opened);
    return fits ? Py_NewRef(Py_None) : refuse("the arrays must be contiguous, float32 and of the tape's sizes");
}

static PyObject *forward(PyObject *self, PyObject *const *args, Py_ssize_t count) {
    return run_on_arrays(args, count, true);
}
static PyObject *backward(PyObject *self, PyObject *const *args, Py_ssize_t count) {
    return run_on_arrays(args, count, false);
}

static PyMethodDef functions[] = {
    {"create_control_tape", create_control_tape, METH_VARARGS, NULL},
    {"create_band_tape", create_band_tape, METH_VARARGS, NULL},
    {"create_voice_tape", create_voice_tape, METH_VARARGS, NULL},
    {"forward", (PyCFunction)(void (*)(void))forward, METH_FASTCALL, NULL},
    {"backward", (PyCFunction)(void (*)(void))backward, METH_FASTCALL, NULL},
    {NULL, NULL, 0, NULL},
};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "unecho._lab.gradient",
                                        .m_methods = functions};

PyMODINIT_FUNC OWN(PyInit)(void) { return PyModule_Create(&definition); }
