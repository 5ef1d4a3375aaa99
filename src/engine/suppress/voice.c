#include "voice.h"

#include "../base/prefetch.h"

void voice_init(Voice *voice, Arena *arena, const UnechoModel *model, size_t borrowed) {
    const int units = model->config.voice_units, places = model->config.voice_bins / BINS_PER_PLACE;
    *voice = (Voice){&model->voice, units, model->config.voice_blocks, places, .step = places + LANES};
    BORROW(arena, &borrowed, voice->signal, units * voice->step);
    /* The next four are needed one after another. */
    BORROW(arena, &(size_t){borrowed}, voice->inputs, BINS_PER_PLACE * VOICE_BIN_INPUTS * places / WIDTH);
    BORROW(arena, &(size_t){borrowed}, voice->outputs, BINS_PER_PLACE * VOICE_BIN_OUTPUTS * places / WIDTH);
    BORROW(arena, &(size_t){borrowed}, voice->drawn, units * places / WIDTH);
    BORROW(arena, &(size_t){borrowed}, voice->gates, 2 * units * MOST_STRIPS * PARTS);
    TAKE_WITH_MARGIN(arena, voice->words, units / 2 * voice->step + LANES, LANES);
    TAKE(arena, voice->hidden, voice->blocks * units * places / WIDTH);
}

void voice_set_input(Voice *voice, int input, const Vec *bins) {
    const int vecs = voice->places / WIDTH;
    for (int v = 0; v < vecs; v++) {
        voice->inputs[input * vecs + v] = vec_evens(bins[2 * v], bins[2 * v + 1]);
        voice->inputs[(VOICE_BIN_INPUTS + input) * vecs + v] = vec_odds(bins[2 * v], bins[2 * v + 1]);
    }
}

static inline Vec *row_of(const Voice *voice, int unit) { return (Vec *)(voice->signal + unit * voice->step); }

static inline Strips all_strips(const Voice *voice) { return (Strips){voice->places / LANES, LANES, LANES}; }

static void add_nearby(Voice *voice, const VoiceBlockWeights *block, int distance) {
    const int units = voice->units, places = voice->places, vecs = places / WIDTH;
    const float worth = fixed_from_rows(voice->signal, units, places, voice->step, voice->words);
    const FixedStrip sides = {voice->words - distance, voice->step, 3, distance, worth};
    fixed_dense_strips(&block->nearby, &sides, places / LANES, floats(voice->drawn), places);
    for (int unit = 0; unit < units; unit++) {
        Vec *row = row_of(voice, unit), *drawn = voice->drawn + unit * vecs;
        for (int v = 0; v < vecs; v++) row[v] += drawn[v] = vec_max(drawn[v], vec_of(0));
    }
}

/* A few units see the whole spectrum, which is how harmonics find each other. */
static void add_across(Voice *voice, const Dense *across) {
    const int places = voice->places;
    multiply_strips(&(Product){{floats(voice->drawn), places, 1},
                               ACROSS_UNITS,
                               places,
                               across->weights,
                               places,
                               voice->signal,
                               voice->step,
                               NULL,
                               across->bias,
                               true},
                    all_strips(voice));
}

/* h <- c + gate (h - c). Neither depends on h, so training needs no loop over frames for the products. */
static void add_memory(Voice *voice, const Dense *memory, Vec *hidden) {
    const int units = voice->units;
    const float worth = fixed_from_rows(voice->signal, units, voice->places, voice->step, voice->words);
    for (int first = 0, strips; first < voice->places; first += strips * LANES) {
        const int vecs = PARTS * (strips = strips_at_once((voice->places - first) / LANES));
        fixed_dense_strips(memory, &(FixedStrip){voice->words + first, voice->step, 1, 0, worth}, strips,
                           floats(voice->gates), strips * LANES);
        const Vec *gate = voice->gates;
        for (int unit = 0; unit < units; unit++)
            for (int v = 0; v < vecs; v++, gate++, hidden++) {
                const Vec candidate = gate[units * vecs];
                *hidden = candidate + vec_gate(*gate) * (*hidden - candidate);
                row_of(voice, unit)[first / WIDTH + v] += *hidden;
            }
    }
}

void voice_step(Voice *voice) {
    const VoiceWeights *weights = voice->weights;
    const int places = voice->places, vecs = places / WIDTH;
    dense_strips(&weights->input, floats(voice->inputs), places, voice->signal, voice->step, all_strips(voice));
    for (int unit = 0; unit < voice->units; unit++)
        for (int v = 0; v < vecs; v++) {
            const Vec x = row_of(voice, unit)[v] + vec_load(weights->position + unit * places + v * WIDTH);
            row_of(voice, unit)[v] = vec_max(x, VOICE_LEAK * x);
        }
    for (int block = 0; block < voice->blocks; block++) {
        PREFETCH(voice->hidden + block * voice->units * vecs, voice->units * vecs);
        add_nearby(voice, &weights->blocks[block], nearby_distance(block));
        add_across(voice, &weights->blocks[block].across);
        add_memory(voice, &weights->blocks[block].memory, voice->hidden + block * voice->units * vecs);
    }
    dense_strips(&weights->output, voice->signal, voice->step, floats(voice->outputs), places, all_strips(voice));
}
