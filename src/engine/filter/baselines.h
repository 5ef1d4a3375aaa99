/* The paper's untrained controls. */
#pragma once

#include "filter.h"

typedef struct {
    const UnechoModelConfig *config;
    int first_vec;                            /* it steers the filter from here up */
    Vec *ref_power, *error_power, *mic_power; /* [vec] */
    Vec *variance, *tap_power;                /* [vec][tap] */
    Complex *cross;                           /* [vec][tap] */
} Baseline;

void baseline_init(Baseline *control, Arena *arena, const Filter *filter, const UnechoModelConfig *config,
                   int first_vec);
void baseline_restart(Baseline *control, const Filter *filter, float uncertainty);
void baseline_update(Baseline *control, Filter *filter);
