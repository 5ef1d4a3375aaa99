#include "voice.h"

#include "../base/prefetch.h"

void voice_init(Voice *voice, Arena *arena, const UnechoModel *model) {
    const int units = model->config.voice_units, places = model->config.voice_bins / BINS_PER_PLACE;
    *voice = (Voice){&model->voice, units, model->config.voice_blocks, places, .step = places + LANES};
    size_t borrowed = 0;
    BORROW(arena, &borrowed, voice->inputs, BINS_PER_PLACE * VOICE_BIN_INPUTS * places / WIDTH);
    BORROW(arena, &borrowed, voice->signal, units * voice->step);
    TAKE_WITH_MARGIN(arena, voice->words, units / 2 * voice->step + LANES, LANES);
    BORROW(arena, &borrowed, voice->drawn, units * places / WIDTH);
    BORROW(arena, &borrowed, voice->gates, 2 * units * PARTS);
    TAKE(arena, voice->hidden, voice->blocks * units * places / WIDTH);
    BORROW(arena, &borrowed, voice->outputs, BINS_PER_PLACE * VOICE_BIN_OUTPUTS * places / WIDTH);
}

void voice_set_input(Voice *voice, int input, const Vec *bins) {
    const int vecs = voice->places / WIDTH;
    for (int v = 0; v < vecs; v++) {
        voice->inputs[input * vecs + v] = vec_evens(bins[2 * v], bins[2 * v + 1]);
        voice->inputs[(VOICE_BIN_INPUTS + input) * vecs + v] = vec_odds(bins[2 * v], bins[2 * v + 1]);
    }
}

static inline Vec *row_of(const Voice *voice, int unit) { return (Vec *)(voice->signal + unit * voice->step); }

static void add_nearby(Voice *voice, const VoiceBlockWeights *block, int distance) {
    const int units = voice->units, places = voice->places, vecs = places / WIDTH;
    const float worth = fixed_from_rows(voice->signal, units, places, voice->step, voice->words);
    for (int first = 0; first < places; first += LANES) {
        const FixedStrip sides = {voice->words + first - distance, voice->step, 3, distance, worth};
        fixed_dense_strip(&block->nearby, &sides, floats(voice->drawn) + first, places);
    }
    for (int unit = 0; unit < units; unit++) {
        Vec *row = row_of(voice, unit), *drawn = voice->drawn + unit * vecs;
        for (int v = 0; v < vecs; v++) row[v] += drawn[v] = vec_max(drawn[v], vec_of(0));
    }
}

/* A few units see the whole spectrum, which is how harmonics find each other. */
static void add_across(Voice *voice, const Dense *across) {
    const int places = voice->places;
    for (int first = 0; first < places; first += LANES)
        multiply_strip(&(Product){{floats(voice->drawn), places, 1},
                                  ACROSS_UNITS,
                                  places,
                                  across->weights + first,
                                  places,
                                  voice->signal + first,
                                  voice->step,
                                  NULL,
                                  across->bias + first,
                                  true});
}

/* h <- c + gate (h - c). Neither depends on h, so training needs no loop over frames for the products. */
static void add_memory(Voice *voice, const Dense *memory, Vec *hidden) {
    const int units = voice->units;
    const float worth = fixed_from_rows(voice->signal, units, voice->places, voice->step, voice->words);
    for (int first = 0; first < voice->places; first += LANES) {
        fixed_dense_strip(memory, &(FixedStrip){voice->words + first, voice->step, 1, 0, worth}, floats(voice->gates),
                          LANES);
        for (int n = 0; n < units * PARTS; n++, hidden++) {
            const Vec candidate = voice->gates[units * PARTS + n];
            *hidden = candidate + vec_gate(voice->gates[n]) * (*hidden - candidate);
            row_of(voice, n / PARTS)[first / WIDTH + n % PARTS] += *hidden;
        }
    }
}

void voice_step(Voice *voice) {
    const VoiceWeights *weights = voice->weights;
    const int places = voice->places, vecs = places / WIDTH;
    for (int first = 0; first < places; first += LANES)
        dense_strip(&weights->input, floats(voice->inputs) + first, places, voice->signal + first, voice->step);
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
    for (int first = 0; first < places; first += LANES)
        dense_strip(&weights->output, voice->signal + first, voice->step, floats(voice->outputs) + first, places);
}
