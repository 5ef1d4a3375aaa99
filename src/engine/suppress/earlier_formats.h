/* The suppressors of model formats 1 to 3, which sound as they always did. Version 1 has the band network alone, behind
 * a hand-set gate. Versions 2 and 3 also count a mask that takes a whole sound towards applying it. Version 3 may have
 * a floor under the mask, and any later model with one runs here too. */
#pragma once

#include "suppressor.h"

static inline bool has_earlier_suppressor(const UnechoModelConfig *config) {
    return !has_room_suppressor(config) || config->voice_floor > 0;
}

static inline float floor_at_strength(const UnechoModelConfig *config, float strength) {
    return minimum(config->voice_floor * 2 * (1 - strength), 1);
}

static inline float strength_as_trained(const UnechoModelConfig *config) { return config->voice_bins ? 0.5f : 0.4f; }
/* As `suppressor_update`. */
bool earlier_suppressor_update(Suppressor *s, const Upstream *upstream, Complex *removed);
