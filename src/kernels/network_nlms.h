/* The paper's control: a broadband, narrowband or hybrid network gives two masks for an NLMS step. */
#pragma once

#include "filter.h"
#include "network.h"

#define MAGNITUDE_FLOOR_SQUARED 1e-24f

typedef struct {
    Network network;
    int signals[SIGNAL_KINDS], signal_count, means[SIGNAL_KINDS], mean_count;
    int bin_features, features; /* of one bin; and with the all-bin means */
    Lanes *feature_blocks;      /* [block][feature] */
    Lanes *logits;              /* [block][2], before the sigmoids */
    Lanes *ref_power, *share;   /* [block]; `share` is a bin's weight in the means */
    float *broadband_input, *broadband_output;
} NetworkNlms;

static void network_nlms_init(NetworkNlms *control, Arena *arena, const Filter *filter) {
    const Settings *s = filter->settings;
    control->signal_count = (int)s->signals.count;
    control->mean_count = (int)s->mean_signals.count;
    for (int n = 0; n < control->signal_count; n++) control->signals[n] = (int)s->signals.values[n];
    for (int n = 0; n < control->mean_count; n++) control->means[n] = (int)s->mean_signals.values[n];
    control->bin_features = control->signal_count * (s->transform == COMPLEX_PARTS ? 2 : 1);
    control->features = control->bin_features + control->mean_count;
    control->network = (Network){.inputs = s->inputs,
                                 .units = s->units,
                                 .layers = s->layers,
                                 .outputs = s->outputs,
                                 .width = s->broadband ? 1 : LANES};
    network_init(&control->network, arena, s->control_weights, s->broadband ? 1 : filter->blocks);
    TAKE(arena, control->feature_blocks, filter->blocks * control->features);
    TAKE(arena, control->logits, filter->blocks * 2);
    TAKE(arena, control->ref_power, filter->blocks);
    TAKE(arena, control->share, filter->blocks);
    TAKE(arena, control->broadband_input, s->inputs);
    TAKE(arena, control->broadband_output, s->outputs);
    for (int bin = 0; bin < s->model_bins && bin <= s->frame / 2; bin++)
        control->share[bin / LANES][bin % LANES] = 1.0f / s->model_bins;
}

/* One signal in one block. The channels of the reference are summed: as they are, and in power. */
static void read_signal(const Filter *filter, int signal, int block, ComplexLanes *value, Lanes magnitude) {
    const ComplexLanes *sources[] = {filter->ref_taps + block * filter->taps, filter->mic + block,
                                     filter->error + block, filter->echo_estimate + block};
    const int channels = signal == REF ? filter->settings->ref_channels : 1;
    *value = sources[signal][0];
    for (int c = 1; c < channels; c++)
        EACH_LANE(i) {
            value->re[i] += sources[signal][c].re[i];
            value->im[i] += sources[signal][c].im[i];
        }
    power_of_taps(sources[signal], channels, magnitude);
    EACH_LANE(i) magnitude[i] = sqrtf(magnitude[i] + MAGNITUDE_FLOOR_SQUARED);
}

static void gather_nlms_features(NetworkNlms *control, const Filter *filter) {
    const int transform = filter->settings->transform;
    Lanes sums[SIGNAL_KINDS] = {{0}}, magnitude;
    ComplexLanes value;
    for (int block = 0; block < filter->blocks; block++) {
        Lanes *features = control->feature_blocks + block * control->features;
        for (int n = 0; n < control->signal_count; n++) {
            read_signal(filter, control->signals[n], block, &value, magnitude);
            if (transform == COMPLEX_PARTS) memcpy(features + 2 * n, &value, sizeof value);
            else if (transform == MAGNITUDE) memcpy(features + n, magnitude, sizeof magnitude);
            else
                EACH_LANE(i) features[n][i] = fast_log(magnitude[i]) * 0.434294482f;
        }
        for (int n = 0; n < control->mean_count; n++) {
            read_signal(filter, control->means[n], block, &value, magnitude);
            EACH_LANE(i) sums[n][i] += magnitude[i] * control->share[block][i];
        }
    }
    for (int n = 0; n < control->mean_count; n++) {
        const float mean = sum_of_lanes(sums[n]);
        for (int block = 0; block < filter->blocks; block++)
            EACH_LANE(i) control->feature_blocks[block * control->features + control->bin_features + n][i] = mean;
    }
}

/* Bins that the audio lacks stay zero, and bins above the network's last take that one's masks. */
static void infer_broadband(NetworkNlms *control, const Filter *filter) {
    const Settings *s = filter->settings;
    const int masks = s->error_mask == MASK_LEARNED ? 2 : 1, mask_bins = s->outputs / masks, bins = s->frame / 2 + 1;
    for (int n = 0; n < control->features; n++)
        for (int bin = 0; bin < bins && bin < s->model_bins; bin++)
            control->broadband_input[n * s->model_bins + bin] =
                control->feature_blocks[bin / LANES * control->features + n][bin % LANES];
    network_step(&control->network, 0, control->broadband_input, control->broadband_output);
    for (int mask = 0; mask < masks; mask++)
        for (int bin = 0; bin < bins; bin++)
            control->logits[bin / LANES * 2 + mask][bin % LANES] =
                control->broadband_output[mask * mask_bins + (bin < mask_bins ? bin : mask_bins - 1)];
}

/* mu = m_mu / (psi_uu + |m_e e|^2 + delta) */
static void network_nlms_update(NetworkNlms *control, Filter *filter, int inferred_blocks) {
    const Settings *s = filter->settings;
    if (inferred_blocks) gather_nlms_features(control, filter);
    if (inferred_blocks && s->broadband) infer_broadband(control, filter);
    for (int block = 0; block < filter->blocks; block++) {
        Lanes *logits = control->logits + 2 * block, step_mask, error_mask, error_power;
        if (block < inferred_blocks && !s->broadband)
            network_step(&control->network, block, (float *)(control->feature_blocks + block * control->features),
                         (float *)logits);
        if (s->error_mask == MASK_LEARNED)
            EACH_LANE(i) error_mask[i] = sigmoid(logits[1][i]);
        else
            EACH_LANE(i) error_mask[i] = s->error_mask == MASK_ONE;
        EACH_LANE(i) {
            step_mask[i] = sigmoid(logits[0][i]);
            error_power[i] = error_mask[i] * error_mask[i] * power_at(&filter->error[block], i);
        }
        nlms_update(filter, block, control->ref_power[block], step_mask, error_power);
    }
}
