/* The models in the library. embed_models.py writes their definitions when it is built. */
#pragma once

#include "unecho.h"

typedef struct {
    const char *name;
    const UnechoModelConfig *config;
    const float *weights;
    size_t count;
    _Atomic(UnechoModel *) made; /* NULL until it is first wanted */
} BuiltIn;

extern BuiltIn built_ins[]; /* the last has no name */
extern const char unknown_name_message[];
