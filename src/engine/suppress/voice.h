/* The voice network, which works bin by bin and with phase. Two neighbouring bins share a place. Each block adds to
 * every place what it draws from the places nearby, from all places, and from its own past. */
#pragma once

#include "../dsp/dense.h"
#include "../dsp/fixed.h"

#define VOICE_LEAK 0.25f

/* How many places away a block looks. */
static inline int nearby_distance(int block) { return 1 << block % 3; }

typedef struct {
    const VoiceWeights *weights;
    int units, blocks, places;
    int step;       /* from one row of `signal` or `words` to the next: a strip of zeros lies between */
    Vec *inputs;    /* [bin of the pair][input][place] */
    float *signal;  /* [unit][place] */
    int32_t *words; /* [pair of units][place]: the signal in 16 bits */
    Vec *drawn;     /* [unit][place] */
    Vec *gates;     /* [2 units][place], of the strips at hand */
    Vec *hidden;    /* [block][strips at once][unit][place] */
    Vec *outputs;   /* [bin of the pair][output][place] */
} Voice;

void voice_init(Voice *voice, Arena *arena, const UnechoModel *model, size_t borrowed);
void voice_set_input(Voice *voice, int input, const Vec *bins);
void voice_step(Voice *voice);

/* Vector `v` of the bins. */
static inline Vec voice_output(const Voice *voice, int output, int v) {
    const int vecs = voice->places / WIDTH;
    const Vec even = voice->outputs[output * vecs + v / 2],
              odd = voice->outputs[(VOICE_BIN_OUTPUTS + output) * vecs + v / 2];
    return v % 2 ? vec_zip_high(even, odd) : vec_zip_low(even, odd);
}
