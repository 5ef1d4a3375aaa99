/* Reading and refusing what Python passes in. */
#pragma once

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdbool.h>

#include "settings.h"

static PyObject *refuse(const char *why) {
    PyErr_SetString(PyExc_ValueError, why);
    return NULL;
}

/* Arrays are bytes objects that the dictionary keeps alive; whatever outlives it is copied. */
static bool read_settings(PyObject *table, Settings *s) {
    PyObject *item;
#define NEXT(name)                                                                                                     \
    if (PyErr_Occurred() || !(item = PyDict_GetItemString(table, #name))) return false;
#define X(name) NEXT(name) s->name = (int)PyLong_AsLong(item);
    INTEGER_SETTINGS(X)
#undef X
#define X(name) NEXT(name) s->name = (float)PyFloat_AsDouble(item);
    REAL_SETTINGS(X)
#undef X
#define X(name) NEXT(name) s->name = (Array){(const float *)PyBytes_AsString(item), PyBytes_Size(item) / sizeof(float)};
    ARRAY_SETTINGS(X)
#undef X
    return !PyErr_Occurred();
}
