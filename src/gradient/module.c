/* The lab's extension: the paper's control with a hand-written gradient. A tape is a capsule. It is built once for
 * each instruction set, and unecho/_lab/gradient has the signatures. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "base/denormals.h"
#include "nlms_backward.h"

#define TAPE_CAPSULE "unecho.tape"

static PyObject *refuse(const char *why) {
    PyErr_SetString(PyExc_ValueError, why);
    return NULL;
}

static int to_tape(PyObject *object, void *tape) {
    return (*(NlmsTape **)tape = PyCapsule_GetPointer(object, TAPE_CAPSULE)) != NULL;
}

static void free_tape(NlmsTape *tape) {
    arena_free(&tape->arena);
    free(tape);
}

static void free_tape_capsule(PyObject *capsule) { free_tape(PyCapsule_GetPointer(capsule, TAPE_CAPSULE)); }

static bool build_tape(NlmsTape *tape) {
    jmp_buf failed;
    tape->arena.out_of_memory = &failed;
    if (setjmp(failed)) return false;
    nlms_tape_init(tape);
    return true;
}

static PyObject *create_tape(PyObject *self, PyObject *args) {
    const char *config;
    Py_ssize_t size;
    NlmsTape wanted = {0};
    const UnechoModelConfig *s = &wanted.config;
    if (!PyArg_ParseTuple(args, "y#iii", &config, &size, &wanted.frames, &wanted.scenes, &wanted.bins)) return NULL;
    if (size == sizeof *s) memcpy(&wanted.config, config, sizeof *s);
    if (s->control != UNECHO_NETWORK_NLMS || wanted.frames < 1 || wanted.scenes < 1 || wanted.bins < 1 ||
        (s->broadband && wanted.bins != s->frame_ms * 8 + 1))
        return refuse("the settings do not fit a tape");
    NlmsTape *tape = malloc(sizeof *tape);
    if (!tape) return PyErr_NoMemory();
    *tape = wanted;
    PyObject *capsule = build_tape(tape) ? PyCapsule_New(tape, TAPE_CAPSULE, free_tape_capsule) : PyErr_NoMemory();
    if (!capsule) free_tape(tape);
    return capsule;
}

/* Both directions take the same arrays. They differ in which of the weights and the estimate is written. */
static PyObject *run_tape(PyObject *args, bool forward) {
    enum { MICS, REFS, LEVELS, SHARE, BIN_NUMBERS, GIVEN, WRITTEN, ARRAYS };
    NlmsTape *tape;
    Py_buffer arrays[ARRAYS];
    if (!PyArg_ParseTuple(args, "O&y*y*y*y*y*y*w*", to_tape, &tape, arrays + MICS, arrays + REFS, arrays + LEVELS,
                          arrays + SHARE, arrays + BIN_NUMBERS, arrays + GIVEN, arrays + WRITTEN))
        return NULL;
    const size_t plane = tape->plane, spectra = 2 * plane * tape->frames;
    const size_t levels = (size_t)LEVEL_KINDS * tape->scenes * tape->frames;
    const Layer *last = tape->network.layers + tape->network.layer_count - 1;
    const size_t weights = last->bias_at + last->outputs;
    const size_t counts[ARRAYS] = {
        spectra, spectra, levels, plane, plane, forward ? weights : spectra, forward ? spectra : weights};
    bool fits = true;
    for (int n = 0; n < ARRAYS; n++) fits &= (size_t)arrays[n].len == counts[n] * sizeof(float);
    if (fits) {
        PyThreadState *thread = PyEval_SaveThread();
        tape->batch =
            (Batch){arrays[MICS].buf, arrays[REFS].buf, arrays[LEVELS].buf, arrays[SHARE].buf, arrays[BIN_NUMBERS].buf};
        WITHOUT_DENORMALS(
            (forward ? nlms_tape_forward : nlms_tape_backward)(tape, arrays[GIVEN].buf, arrays[WRITTEN].buf));
        PyEval_RestoreThread(thread);
    }
    for (int n = 0; n < ARRAYS; n++) PyBuffer_Release(arrays + n);
    if (!fits) return refuse("the arrays must be float32 and of the tape's sizes");
    Py_RETURN_NONE;
}

static PyObject *tape_forward(PyObject *self, PyObject *args) { return run_tape(args, true); }
static PyObject *tape_backward(PyObject *self, PyObject *args) { return run_tape(args, false); }

static PyMethodDef functions[] = {
    {"create_tape", create_tape, METH_VARARGS, NULL},
    {"tape_forward", tape_forward, METH_VARARGS, NULL},
    {"tape_backward", tape_backward, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "unecho._lab.gradient",
                                        .m_methods = functions};

PyMODINIT_FUNC OWN(PyInit)(void) { return PyModule_Create(&definition); }
