/* The suppressor's voice network (suppress/voice.h) over pieces of scenes, forward and back. Signals are
 * [place][unit], and a name with `d_` is the loss's gradient with respect to the rest of the name. */
#pragma once

#include "layer.h"
#include "suppress/voice.h"

enum { FROM_BANDS = VOICE_BIN_INPUTS - VOICE_BIN_FEATURES, PLACE_INPUTS = BINS_PER_PLACE * VOICE_BIN_INPUTS };
enum { PLACE_OUTPUTS = BINS_PER_PLACE * VOICE_BIN_OUTPUTS, MARGIN_PLACES = 4 };
enum { BELOW, HERE, ABOVE, ACROSS, GATE, OFFER, BLOCK_LAYERS };
enum { KEPT_INPUT, KEPT_DRAWN, KEPT_MIDDLE, KEPT_GATE, KEPT_STATE, BLOCK_PLANES };

typedef struct {
    Arena arena;
    int frames, scenes, bins, units, blocks;
    size_t row_floats, first_feature, feature_step; /* where the features lie in the trace's rows */
    int places, size, plane, layer_count;           /* a plane holds `size` floats, and then a margin of zeros */
    size_t position_at, weight_count;
    Layer *layers; /* input, each block's, output */
    float *kept;   /* [scene][frame][each block's planes, then the last signal] */
    float *inputs, *outputs, *spread, *d_spread, *offer;
    float *d_signal, *d_drawn, *d_gate, *d_states, *d_inputs;
} VoiceTape;

/* Frames come first, then scenes. */
typedef struct {
    const float *rows;       /* of the trace */
    const float *from_bands; /* [FROM_BANDS][bin] */
    const float *states;     /* [scene][block], before the first frame */
} VoiceBatch;

/* The caller sets the sizes first. The flat weights are each layer's and its bias, and last the positions'. */
static void voice_tape_init(VoiceTape *t) {
    Arena *arena = &t->arena;
    const int units = t->units, places = t->places = t->bins / BINS_PER_PLACE, margin = MARGIN_PLACES * units;
    t->size = places * units, t->plane = t->size + margin + LANES, t->layer_count = 2 + BLOCK_LAYERS * t->blocks;
    TAKE(arena, t->layers, t->layer_count);
    for (int n = 0; n < t->layer_count; n++) {
        const bool is_last = n == t->layer_count - 1, is_across = n && !is_last && (n - 1) % BLOCK_LAYERS == ACROSS;
        const int inputs = !n ? PLACE_INPUTS : is_across ? places : units;
        const int outputs = is_last ? PLACE_OUTPUTS : is_across ? places : units;
        layer_init(t->layers + n, arena, inputs, outputs, t->position_at, t->position_at + inputs * outputs);
        t->position_at += (inputs + 1) * outputs;
    }
    t->weight_count = t->position_at + t->size;
    TAKE_WITH_MARGIN(arena, t->kept, margin + (size_t)t->scenes * t->frames * (BLOCK_PLANES * t->blocks + 1) * t->plane,
                     margin);
    TAKE_WITH_MARGIN(arena, t->d_drawn, t->size + 2 * margin, margin);
    TAKE(arena, t->inputs, PLACE_INPUTS * places);
    TAKE(arena, t->d_inputs, padded(PLACE_INPUTS) * places);
    TAKE(arena, t->outputs, PLACE_OUTPUTS * places);
    TAKE(arena, t->spread, ACROSS_UNITS * places);
    TAKE(arena, t->d_spread, ACROSS_UNITS * places);
    TAKE(arena, t->offer, t->size);
    TAKE(arena, t->d_signal, t->size);
    TAKE(arena, t->d_gate, t->size);
    TAKE(arena, t->d_states, t->blocks * t->size);
}

static inline float *kept_at(const VoiceTape *t, int scene, int frame, int block, int which) {
    const size_t step = (size_t)scene * t->frames + frame;
    return t->kept + (step * (BLOCK_PLANES * t->blocks + 1) + block * BLOCK_PLANES + which) * t->plane;
}

static const float *earlier_state(const VoiceTape *t, const VoiceBatch *batch, int scene, int frame, int block) {
    return frame ? kept_at(t, scene, frame - 1, block, KEPT_STATE)
                 : batch->states + (scene * t->blocks + block) * t->size;
}

static View gather_inputs(VoiceTape *t, const VoiceBatch *batch, size_t step) {
    for (int n = 0; n < VOICE_BIN_INPUTS; n++) {
        const float *bins = n < VOICE_BIN_FEATURES
                                ? batch->rows + step * t->row_floats + t->first_feature + n * t->feature_step
                                : batch->from_bands + (step * FROM_BANDS + n - VOICE_BIN_FEATURES) * t->bins;
        for (int p = 0; p < t->places; p += WIDTH) {
            const Vec a = vec_load(bins + 2 * p), b = vec_load(bins + 2 * p + WIDTH);
            vec_store(t->inputs + n * t->places + p, vec_evens(a, b));
            vec_store(t->inputs + (VOICE_BIN_INPUTS + n) * t->places + p, vec_odds(a, b));
        }
    }
    return (View){t->inputs, 1, t->places};
}

#define EACH_VEC(v) for (int v = 0, vecs = t->size / WIDTH; v < vecs; v++)

static void block_forward(VoiceTape *t, int block, float *kept, const Vec *earlier) {
    const Layer *layers = t->layers + 1 + block * BLOCK_LAYERS;
    const int units = t->units, places = t->places, distance = nearby_distance(block) * units;
    Vec *input = (Vec *)kept, *drawn = (Vec *)(kept + KEPT_DRAWN * t->plane),
        *middle = (Vec *)(kept + KEPT_MIDDLE * t->plane);
    Vec *gate = (Vec *)(kept + KEPT_GATE * t->plane), *state = (Vec *)(kept + KEPT_STATE * t->plane);
    Vec *output = (Vec *)(kept + BLOCK_PLANES * t->plane), *offer = (Vec *)t->offer;
    for (int side = BELOW; side <= ABOVE; side++)
        layer_apply(layers + side, rows_of(kept + (side - HERE) * distance, units), floats(drawn), places,
                    side != BELOW);
    EACH_VEC(v) middle[v] = input[v] + (drawn[v] = vec_max(drawn[v], vec_of(0)));
    layer_apply(layers + ACROSS, (View){floats(drawn), 1, units}, t->spread, ACROSS_UNITS, false);
    for (int p = 0; p < places; p++)
        for (int unit = 0; unit < ACROSS_UNITS; unit++)
            floats(middle)[p * units + unit] += t->spread[unit * places + p];
    layer_apply(layers + GATE, rows_of(floats(middle), units), floats(gate), places, false);
    layer_apply(layers + OFFER, rows_of(floats(middle), units), t->offer, places, false);
    EACH_VEC(v) {
        gate[v] = vec_gate(gate[v]);
        state[v] = offer[v] + gate[v] * (earlier[v] - offer[v]);
        output[v] = middle[v] + state[v];
    }
}

/* `outputs` is [VOICE_BIN_OUTPUTS][bin] for each frame and scene. */
static void voice_tape_forward(VoiceTape *t, const VoiceBatch *batch, const float *weights, float *outputs,
                               float *states) {
    for (int n = 0; n < t->layer_count; n++) layer_load(t->layers + n, weights);
    for (int scene = 0; scene < t->scenes; scene++) {
        for (int frame = 0; frame < t->frames; frame++) {
            const size_t step = (size_t)frame * t->scenes + scene;
            Vec *signal = (Vec *)kept_at(t, scene, frame, 0, KEPT_INPUT);
            layer_apply(t->layers, gather_inputs(t, batch, step), floats(signal), t->places, false);
            EACH_VEC(v) {
                const Vec x = signal[v] + vec_load(weights + t->position_at + v * WIDTH);
                signal[v] = vec_max(x, VOICE_LEAK * x);
            }
            for (int block = 0; block < t->blocks; block++) {
                const float *earlier = earlier_state(t, batch, scene, frame, block);
                if (!frame) earlier = COPY(t->d_states, earlier, t->size); /* the caller's may not be aligned */
                block_forward(t, block, kept_at(t, scene, frame, block, KEPT_INPUT), (const Vec *)earlier);
            }
            const View last = rows_of(kept_at(t, scene, frame, t->blocks, KEPT_INPUT), t->units);
            layer_apply(t->layers + t->layer_count - 1, last, t->outputs, t->places, false);
            for (int n = 0; n < VOICE_BIN_OUTPUTS; n++)
                for (int bin = 0; bin < t->bins; bin++)
                    outputs[(step * VOICE_BIN_OUTPUTS + n) * t->bins + bin] = t->outputs[bin * VOICE_BIN_OUTPUTS + n];
        }
        for (int block = 0; block < t->blocks; block++)
            COPY(states + (scene * t->blocks + block) * t->size, earlier_state(t, batch, scene, t->frames, block),
                 t->size);
    }
}

/* Turns `d_signal` from that of the block's output into that of its input. */
static void block_backward(VoiceTape *t, int block, const float *kept, const float *earlier) {
    Layer *layers = t->layers + 1 + block * BLOCK_LAYERS;
    const int units = t->units, places = t->places, distance = nearby_distance(block) * units;
    const Vec *drawn = (const Vec *)(kept + KEPT_DRAWN * t->plane), *gate = (const Vec *)(kept + KEPT_GATE * t->plane);
    const Vec *state = (const Vec *)(kept + KEPT_STATE * t->plane);
    const View middle = rows_of(kept + KEPT_MIDDLE * t->plane, units);
    Vec *d_signal = (Vec *)t->d_signal, *d_state = (Vec *)(t->d_states + block * t->size), *d_drawn = (Vec *)t->d_drawn;
    Vec *d_gate = (Vec *)t->d_gate, *d_offer = (Vec *)t->offer;
    EACH_VEC(v) { /* state - earlier = (1 - gate) (offer - earlier), so the offer need not be kept */
        const Vec total = d_state[v] + d_signal[v];
        d_offer[v] = total * (1.0f - gate[v]);
        d_state[v] = total * gate[v];
        d_gate[v] = d_state[v] * (vec_load(earlier + v * WIDTH) - state[v]);
    }
    layer_learn(layers + GATE, middle, t->d_gate, places);
    layer_learn(layers + OFFER, middle, t->offer, places);
    layer_pass_back(layers + GATE, t->d_gate, t->d_signal, places, true);
    layer_pass_back(layers + OFFER, t->offer, t->d_signal, places, true);
    for (int p = 0; p < places; p++)
        for (int unit = 0; unit < ACROSS_UNITS; unit++) t->d_spread[unit * places + p] = t->d_signal[p * units + unit];
    layer_learn(layers + ACROSS, (View){floats(drawn), 1, units}, t->d_spread, ACROSS_UNITS);
    layer_pass_back(layers + ACROSS, t->d_spread, t->spread, ACROSS_UNITS, false);
    COPY(t->d_drawn, t->d_signal, t->size);
    for (int p = 0; p < places; p++)
        for (int unit = 0; unit < ACROSS_UNITS; unit++) t->d_drawn[p * units + unit] += t->spread[unit * places + p];
    EACH_VEC(v) d_drawn[v] = vec_where(drawn[v] > 0.0f, d_drawn[v], vec_of(0));
    for (int side = BELOW; side <= ABOVE; side++) {
        layer_learn(layers + side, rows_of(kept + (side - HERE) * distance, units), t->d_drawn, places);
        layer_pass_back(layers + side, t->d_drawn - (side - HERE) * distance, t->d_signal, places, true);
    }
}

static void voice_tape_backward(VoiceTape *t, const VoiceBatch *batch, const float *d_outputs, float *d_weights,
                                float *d_from_bands) {
    Layer *output = t->layers + t->layer_count - 1;
    float *d_position = CLEAR(d_weights + t->position_at, t->size);
    Vec *d_signal = (Vec *)t->d_signal;
    for (int scene = 0; scene < t->scenes; scene++) {
        CLEAR(t->d_states, t->blocks * t->size);
        for (int frame = t->frames - 1; frame >= 0; frame--) {
            const size_t step = (size_t)frame * t->scenes + scene;
            for (int bin = 0; bin < t->bins; bin++)
                for (int n = 0; n < VOICE_BIN_OUTPUTS; n++)
                    t->outputs[bin * VOICE_BIN_OUTPUTS + n] = d_outputs[(step * VOICE_BIN_OUTPUTS + n) * t->bins + bin];
            layer_learn(output, rows_of(kept_at(t, scene, frame, t->blocks, KEPT_INPUT), t->units), t->outputs,
                        t->places);
            layer_pass_back(output, t->outputs, t->d_signal, t->places, false);
            for (int block = t->blocks - 1; block >= 0; block--)
                block_backward(t, block, kept_at(t, scene, frame, block, KEPT_INPUT),
                               earlier_state(t, batch, scene, frame, block));
            const Vec *signal = (const Vec *)kept_at(t, scene, frame, 0, KEPT_INPUT);
            EACH_VEC(v) {
                d_signal[v] *= vec_where(signal[v] > 0.0f, vec_of(1), vec_of(VOICE_LEAK));
                vec_store(d_position + v * WIDTH, vec_load(d_position + v * WIDTH) + d_signal[v]);
            }
            layer_learn(t->layers, gather_inputs(t, batch, step), t->d_signal, t->places);
            layer_pass_back(t->layers, t->d_signal, t->d_inputs, t->places, false);
            for (int n = 0; n < FROM_BANDS; n++)
                for (int bin = 0; bin < t->bins; bin++)
                    d_from_bands[(step * FROM_BANDS + n) * t->bins + bin] =
                        t->d_inputs[bin / 2 * padded(PLACE_INPUTS) + bin % 2 * VOICE_BIN_INPUTS + VOICE_BIN_FEATURES +
                                    n];
        }
    }
    for (int n = 0; n < t->layer_count; n++) layer_take_gradient(t->layers + n, d_weights);
}
