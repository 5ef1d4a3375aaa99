/* The Python binding of tapes, which are capsules. */
#pragma once

#include "../arguments.h"
#include "../denormals.h"
#include "nlms_backward.h"

#define TAPE_CAPSULE "unecho.tape"

static int to_tape(PyObject *object, void *tape) {
    return (*(NlmsTape **)tape = PyCapsule_GetPointer(object, TAPE_CAPSULE)) != NULL;
}

static void free_tape(NlmsTape *tape) {
    arena_free(&tape->arena);
    free(tape);
}

static void free_tape_capsule(PyObject *capsule) { free_tape(PyCapsule_GetPointer(capsule, TAPE_CAPSULE)); }

static bool build_tape(NlmsTape *tape) {
    if (setjmp(tape->arena.out_of_memory)) return false;
    nlms_tape_init(tape);
    return true;
}

static PyObject *create_tape(PyObject *self, PyObject *args) {
    PyObject *table;
    NlmsTape wanted = {0};
    const Settings *s = &wanted.settings;
    if (!PyArg_ParseTuple(args, "O!iii", &PyDict_Type, &table, &wanted.frames, &wanted.scenes, &wanted.bins))
        return NULL;
    if (!read_settings(table, &wanted.settings)) return PyErr_Occurred() ? NULL : refuse("a setting is missing");
    if (s->control != NETWORK_NLMS || wanted.frames < 1 || wanted.scenes < 1 || wanted.bins < 1 ||
        (s->broadband && wanted.bins != s->model_bins))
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
    const Settings *s = &tape->settings;
    const size_t plane = tape->plane, spectra = 2 * plane * tape->frames;
    const size_t levels = (size_t)LEVEL_KINDS * tape->scenes * tape->frames;
    const size_t weights = network_weight_count(s->inputs, s->units, s->layers, s->outputs);
    const size_t counts[ARRAYS] = {
        spectra, spectra, levels, plane, plane, forward ? weights : spectra, forward ? spectra : weights};
    bool fits = true;
    for (int n = 0; n < ARRAYS; n++) fits &= (size_t)arrays[n].len == counts[n] * sizeof(float);
    if (fits) {
        Py_BEGIN_ALLOW_THREADS const uint64_t mode = float_mode();
        set_float_mode(mode | FLUSH_TO_ZERO);
        tape->batch =
            (Batch){arrays[MICS].buf, arrays[REFS].buf, arrays[LEVELS].buf, arrays[SHARE].buf, arrays[BIN_NUMBERS].buf};
        (forward ? nlms_tape_forward : nlms_tape_backward)(tape, arrays[GIVEN].buf, arrays[WRITTEN].buf);
        set_float_mode(mode);
        Py_END_ALLOW_THREADS
    }
    for (int n = 0; n < ARRAYS; n++) PyBuffer_Release(arrays + n);
    if (!fits) return refuse("the arrays must be float32 and of the tape's sizes");
    Py_RETURN_NONE;
}

static PyObject *tape_forward(PyObject *self, PyObject *args) { return run_tape(args, true); }
static PyObject *tape_backward(PyObject *self, PyObject *args) { return run_tape(args, false); }
