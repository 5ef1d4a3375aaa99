#include "built_in.h"

#include <stdatomic.h>
#include <string.h>

static UnechoStatus refuse(const char *fault, const char **message) {
    if (message) *message = fault;
    return UNECHO_BAD_SETTING;
}

UnechoStatus unecho_built_in_model(const char *name, const UnechoModel **model, const char **message) {
    if (model) *model = NULL;
    if (message) *message = NULL;
    if (!name || !model) return refuse("name and model must not be NULL", message);
    BuiltIn *entry = built_ins;
    while (entry->name && strcmp(entry->name, name)) entry++;
    if (!entry->name) return refuse(unknown_name_message, message);
    if (!atomic_load(&entry->made)) {
        UnechoModel *made, *none = NULL;
        const UnechoStatus status = unecho_model_create(entry->config, entry->weights, entry->count, &made, message);
        if (status) return status;
        /* Another thread may have come first. */
        if (!atomic_compare_exchange_strong(&entry->made, &none, made)) unecho_model_destroy(made);
    }
    *model = atomic_load(&entry->made);
    return UNECHO_OK;
}
