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
} VoiceActivations;

/* Frames come first, then scenes. */
typedef struct {
    const float *rows;       /* of the trace */
    const float *from_bands; /* [FROM_BANDS][bin] */
    const float *states;     /* [scene][block], before the first frame */
} VoiceBatch;

/* The caller sets the sizes first. The flat weights are each layer's and its bias, and last the positions'. */
static void voice_activations_init(VoiceActivations *saved) {
    Arena *arena = &saved->arena;
    const int units = saved->units, places = saved->places = saved->bins / BINS_PER_PLACE,
              margin = MARGIN_PLACES * units;
    saved->size = places * units, saved->plane = saved->size + margin + LANES,
    saved->layer_count = 2 + BLOCK_LAYERS * saved->blocks;
    TAKE(arena, saved->layers, saved->layer_count);
    for (int n = 0; n < saved->layer_count; n++) {
        const bool is_last = n == saved->layer_count - 1, is_across = n && !is_last && (n - 1) % BLOCK_LAYERS == ACROSS;
        const int inputs = !n ? PLACE_INPUTS : is_across ? places : units;
        const int outputs = is_last ? PLACE_OUTPUTS : is_across ? places : units;
        layer_init(saved->layers + n, arena, inputs, outputs, saved->position_at,
                   saved->position_at + inputs * outputs);
        saved->position_at += (inputs + 1) * outputs;
    }
    saved->weight_count = saved->position_at + saved->size;
    TAKE_WITH_MARGIN(arena, saved->kept,
                     margin + (size_t)saved->scenes * saved->frames * (BLOCK_PLANES * saved->blocks + 1) * saved->plane,
                     margin);
    TAKE_WITH_MARGIN(arena, saved->d_drawn, saved->size + 2 * margin, margin);
    TAKE(arena, saved->inputs, PLACE_INPUTS * places);
    TAKE(arena, saved->d_inputs, padded(PLACE_INPUTS) * places);
    TAKE(arena, saved->outputs, PLACE_OUTPUTS * places);
    TAKE(arena, saved->spread, ACROSS_UNITS * places);
    TAKE(arena, saved->d_spread, ACROSS_UNITS * places);
    TAKE(arena, saved->offer, saved->size);
    TAKE(arena, saved->d_signal, saved->size);
    TAKE(arena, saved->d_gate, saved->size);
    TAKE(arena, saved->d_states, saved->blocks * saved->size);
}

static inline float *kept_at(const VoiceActivations *saved, int scene, int frame, int block, int which) {
    const size_t step = (size_t)scene * saved->frames + frame;
    return saved->kept + (step * (BLOCK_PLANES * saved->blocks + 1) + block * BLOCK_PLANES + which) * saved->plane;
}

static const float *earlier_state(const VoiceActivations *saved, const VoiceBatch *batch, int scene, int frame,
                                  int block) {
    return frame ? kept_at(saved, scene, frame - 1, block, KEPT_STATE)
                 : batch->states + (scene * saved->blocks + block) * saved->size;
}

static View gather_inputs(VoiceActivations *saved, const VoiceBatch *batch, size_t step) {
    for (int n = 0; n < VOICE_BIN_INPUTS; n++) {
        const float *bins =
            n < VOICE_BIN_FEATURES
                ? batch->rows + step * saved->row_floats + saved->first_feature + n * saved->feature_step
                : batch->from_bands + (step * FROM_BANDS + n - VOICE_BIN_FEATURES) * saved->bins;
        for (int p = 0; p < saved->places; p += WIDTH) {
            const Vec a = vec_load(bins + 2 * p), b = vec_load(bins + 2 * p + WIDTH);
            vec_store(saved->inputs + n * saved->places + p, vec_evens(a, b));
            vec_store(saved->inputs + (VOICE_BIN_INPUTS + n) * saved->places + p, vec_odds(a, b));
        }
    }
    return (View){saved->inputs, 1, saved->places};
}

#define EACH_VEC(v) for (int v = 0, vecs = saved->size / WIDTH; v < vecs; v++)

static void block_forward(VoiceActivations *saved, int block, float *kept, const Vec *earlier) {
    const Layer *layers = saved->layers + 1 + block * BLOCK_LAYERS;
    const int units = saved->units, places = saved->places, distance = nearby_distance(block) * units;
    Vec *input = (Vec *)kept, *drawn = (Vec *)(kept + KEPT_DRAWN * saved->plane),
        *middle = (Vec *)(kept + KEPT_MIDDLE * saved->plane);
    Vec *gate = (Vec *)(kept + KEPT_GATE * saved->plane), *state = (Vec *)(kept + KEPT_STATE * saved->plane);
    Vec *output = (Vec *)(kept + BLOCK_PLANES * saved->plane), *offer = (Vec *)saved->offer;
    for (int side = BELOW; side <= ABOVE; side++)
        layer_apply(layers + side, rows_of(kept + (side - HERE) * distance, units), floats(drawn), places,
                    side != BELOW);
    EACH_VEC(v) middle[v] = input[v] + (drawn[v] = vec_max(drawn[v], vec_of(0)));
    layer_apply(layers + ACROSS, (View){floats(drawn), 1, units}, saved->spread, ACROSS_UNITS, false);
    for (int p = 0; p < places; p++)
        for (int unit = 0; unit < ACROSS_UNITS; unit++)
            floats(middle)[p * units + unit] += saved->spread[unit * places + p];
    layer_apply(layers + GATE, rows_of(floats(middle), units), floats(gate), places, false);
    layer_apply(layers + OFFER, rows_of(floats(middle), units), saved->offer, places, false);
    EACH_VEC(v) {
        gate[v] = vec_gate(gate[v]);
        state[v] = offer[v] + gate[v] * (earlier[v] - offer[v]);
        output[v] = middle[v] + state[v];
    }
}

/* `outputs` is [VOICE_BIN_OUTPUTS][bin] for each frame and scene. */
static void voice_forward(VoiceActivations *saved, const VoiceBatch *batch, const float *weights, float *outputs,
                          float *states) {
    for (int n = 0; n < saved->layer_count; n++) layer_load(saved->layers + n, weights);
    for (int scene = 0; scene < saved->scenes; scene++) {
        for (int frame = 0; frame < saved->frames; frame++) {
            const size_t step = (size_t)frame * saved->scenes + scene;
            Vec *signal = (Vec *)kept_at(saved, scene, frame, 0, KEPT_INPUT);
            layer_apply(saved->layers, gather_inputs(saved, batch, step), floats(signal), saved->places, false);
            EACH_VEC(v) {
                const Vec x = signal[v] + vec_load(weights + saved->position_at + v * WIDTH);
                signal[v] = vec_max(x, VOICE_LEAK * x);
            }
            for (int block = 0; block < saved->blocks; block++) {
                const float *earlier = earlier_state(saved, batch, scene, frame, block);
                if (!frame) earlier = COPY(saved->d_states, earlier, saved->size); /* the caller's may not be aligned */
                block_forward(saved, block, kept_at(saved, scene, frame, block, KEPT_INPUT), (const Vec *)earlier);
            }
            const View last = rows_of(kept_at(saved, scene, frame, saved->blocks, KEPT_INPUT), saved->units);
            layer_apply(saved->layers + saved->layer_count - 1, last, saved->outputs, saved->places, false);
            for (int n = 0; n < VOICE_BIN_OUTPUTS; n++)
                for (int bin = 0; bin < saved->bins; bin++)
                    outputs[(step * VOICE_BIN_OUTPUTS + n) * saved->bins + bin] =
                        saved->outputs[bin * VOICE_BIN_OUTPUTS + n];
        }
        for (int block = 0; block < saved->blocks; block++)
            COPY(states + (scene * saved->blocks + block) * saved->size,
                 earlier_state(saved, batch, scene, saved->frames, block), saved->size);
    }
}

/* Turns `d_signal` from that of the block's output into that of its input. */
static void block_backward(VoiceActivations *saved, int block, const float *kept, const float *earlier) {
    Layer *layers = saved->layers + 1 + block * BLOCK_LAYERS;
    const int units = saved->units, places = saved->places, distance = nearby_distance(block) * units;
    const Vec *drawn = (const Vec *)(kept + KEPT_DRAWN * saved->plane),
              *gate = (const Vec *)(kept + KEPT_GATE * saved->plane);
    const Vec *state = (const Vec *)(kept + KEPT_STATE * saved->plane);
    const View middle = rows_of(kept + KEPT_MIDDLE * saved->plane, units);
    Vec *d_signal = (Vec *)saved->d_signal, *d_state = (Vec *)(saved->d_states + block * saved->size),
        *d_drawn = (Vec *)saved->d_drawn;
    Vec *d_gate = (Vec *)saved->d_gate, *d_offer = (Vec *)saved->offer;
    EACH_VEC(v) { /* state - earlier = (1 - gate) (offer - earlier), so the offer need not be kept */
        const Vec total = d_state[v] + d_signal[v];
        d_offer[v] = total * (1.0f - gate[v]);
        d_state[v] = total * gate[v];
        d_gate[v] = d_state[v] * (vec_load(earlier + v * WIDTH) - state[v]);
    }
    layer_learn(layers + GATE, middle, saved->d_gate, places);
    layer_learn(layers + OFFER, middle, saved->offer, places);
    layer_pass_back(layers + GATE, saved->d_gate, saved->d_signal, places, true);
    layer_pass_back(layers + OFFER, saved->offer, saved->d_signal, places, true);
    for (int p = 0; p < places; p++)
        for (int unit = 0; unit < ACROSS_UNITS; unit++)
            saved->d_spread[unit * places + p] = saved->d_signal[p * units + unit];
    layer_learn(layers + ACROSS, (View){floats(drawn), 1, units}, saved->d_spread, ACROSS_UNITS);
    layer_pass_back(layers + ACROSS, saved->d_spread, saved->spread, ACROSS_UNITS, false);
    COPY(saved->d_drawn, saved->d_signal, saved->size);
    for (int p = 0; p < places; p++)
        for (int unit = 0; unit < ACROSS_UNITS; unit++)
            saved->d_drawn[p * units + unit] += saved->spread[unit * places + p];
    EACH_VEC(v) d_drawn[v] = vec_where(drawn[v] > 0.0f, d_drawn[v], vec_of(0));
    for (int side = BELOW; side <= ABOVE; side++) {
        layer_learn(layers + side, rows_of(kept + (side - HERE) * distance, units), saved->d_drawn, places);
        layer_pass_back(layers + side, saved->d_drawn - (side - HERE) * distance, saved->d_signal, places, true);
    }
}

static void voice_backward(VoiceActivations *saved, const VoiceBatch *batch, const float *d_outputs, float *d_weights,
                           float *d_from_bands) {
    Layer *output = saved->layers + saved->layer_count - 1;
    float *d_position = CLEAR(d_weights + saved->position_at, saved->size);
    Vec *d_signal = (Vec *)saved->d_signal;
    for (int scene = 0; scene < saved->scenes; scene++) {
        CLEAR(saved->d_states, saved->blocks * saved->size);
        for (int frame = saved->frames - 1; frame >= 0; frame--) {
            const size_t step = (size_t)frame * saved->scenes + scene;
            for (int bin = 0; bin < saved->bins; bin++)
                for (int n = 0; n < VOICE_BIN_OUTPUTS; n++)
                    saved->outputs[bin * VOICE_BIN_OUTPUTS + n] =
                        d_outputs[(step * VOICE_BIN_OUTPUTS + n) * saved->bins + bin];
            layer_learn(output, rows_of(kept_at(saved, scene, frame, saved->blocks, KEPT_INPUT), saved->units),
                        saved->outputs, saved->places);
            layer_pass_back(output, saved->outputs, saved->d_signal, saved->places, false);
            for (int block = saved->blocks - 1; block >= 0; block--)
                block_backward(saved, block, kept_at(saved, scene, frame, block, KEPT_INPUT),
                               earlier_state(saved, batch, scene, frame, block));
            const Vec *signal = (const Vec *)kept_at(saved, scene, frame, 0, KEPT_INPUT);
            EACH_VEC(v) {
                d_signal[v] *= vec_where(signal[v] > 0.0f, vec_of(1), vec_of(VOICE_LEAK));
                vec_store(d_position + v * WIDTH, vec_load(d_position + v * WIDTH) + d_signal[v]);
            }
            layer_learn(saved->layers, gather_inputs(saved, batch, step), saved->d_signal, saved->places);
            layer_pass_back(saved->layers, saved->d_signal, saved->d_inputs, saved->places, false);
            for (int n = 0; n < FROM_BANDS; n++)
                for (int bin = 0; bin < saved->bins; bin++)
                    d_from_bands[(step * FROM_BANDS + n) * saved->bins + bin] =
                        saved->d_inputs[bin / 2 * padded(PLACE_INPUTS) + bin % 2 * VOICE_BIN_INPUTS +
                                        VOICE_BIN_FEATURES + n];
        }
    }
    for (int n = 0; n < saved->layer_count; n++) layer_take_gradient(saved->layers + n, d_weights);
}
