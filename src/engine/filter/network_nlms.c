#include "network_nlms.h"

void network_nlms_init(NetworkNlms *control, Arena *arena, const Filter *filter, const NetworkWeights *weights) {
    const UnechoModelConfig *config = filter->config;
    const Framing *framing = filter->framing;
    network_init(&control->network, arena, weights, config->broadband ? 1 : filter->vecs / PARTS, NULL);
    TAKE(arena, control->features, (signal_features(config) + config->mean_count) * filter->vecs);
    TAKE(arena, control->logits, 2 * filter->vecs);
    TAKE(arena, control->ref_power, filter->vecs);
    TAKE(arena, control->share, filter->vecs);
    TAKE(arena, control->broadband_input, padded(weights->input.inputs));
    TAKE(arena, control->broadband_output, padded(weights->output.outputs));
    for (int bin = 0; bin < framing->model_bins && bin < framing->bins; bin++)
        floats(control->share)[bin] = 1.0f / framing->model_bins;
}

/* One signal's magnitude and value. The channels of the reference are summed: in power, and as they are. */
static Vec read_signal(const Filter *filter, int signal, int v, Complex *value) {
    const Complex *sources[] = {filter->ref_taps + v * filter->taps, filter->mic + v, filter->error + v,
                                filter->echo_estimate + v};
    const int channels = signal == UNECHO_REF ? filter->framing->ref_channels : 1;
    *value = sources[signal][0];
    for (int c = 1; c < channels; c++) *value = plus(*value, sources[signal][c]);
    return vec_sqrt(power_of_taps(sources[signal], channels) + MAGNITUDE_FLOOR_SQUARED);
}

static void gather_features(NetworkNlms *control, const Filter *filter) {
    const UnechoModelConfig *config = filter->config;
    const int vecs = filter->vecs;
    Vec *row = control->features;
    Complex value;
    for (int n = 0; n < config->signal_count; n++) {
        for (int v = 0; v < vecs; v++) {
            const Vec magnitude = read_signal(filter, config->signals[n], v, &value);
            if (config->transform == UNECHO_COMPLEX_PARTS) row[v] = value.re, row[vecs + v] = value.im;
            else if (config->transform == UNECHO_MAGNITUDE) row[v] = magnitude;
            else row[v] = vec_log(magnitude) * LOG10_E;
        }
        row += config->transform == UNECHO_COMPLEX_PARTS ? 2 * vecs : vecs;
    }
    for (int n = 0; n < config->mean_count; n++, row += vecs) {
        Vec sum = {0};
        for (int v = 0; v < vecs; v++) sum += read_signal(filter, config->means[n], v, &value) * control->share[v];
        const Vec mean = vec_of(vec_sum(sum));
        for (int v = 0; v < vecs; v++) row[v] = mean;
    }
}

/* Bins that the audio lacks stay zero, and bins above the network's last take that one's masks. */
static void infer_broadband(NetworkNlms *control, const Filter *filter) {
    const int masks = learned_masks(filter->config), mask_bins = control_outputs(filter->config) / masks;
    const int bins = filter->framing->bins, model_bins = filter->framing->model_bins;
    for (int n = 0; n < signal_features(filter->config); n++)
        COPY(control->broadband_input + n * model_bins, control->features + n * filter->vecs,
             SMALLER(bins, model_bins));
    network_step(&control->network, 1, control->broadband_input, control->broadband_output, 0);
    for (int mask = 0; mask < masks; mask++)
        for (int bin = 0; bin < bins; bin++)
            floats(control->logits + mask * filter->vecs)[bin] =
                control->broadband_output[mask * mask_bins + SMALLER(bin, mask_bins - 1)];
}

/* mu = m_mu / (psi_uu + |m_e e|^2 + delta) */
void network_nlms_update(NetworkNlms *control, Filter *filter, int inferred_vecs) {
    const UnechoModelConfig *config = filter->config;
    const int vecs = filter->vecs;
    if (inferred_vecs) gather_features(control, filter);
    if (inferred_vecs && config->broadband) infer_broadband(control, filter);
    else
        network_step(&control->network, inferred_vecs / PARTS, floats(control->features), floats(control->logits),
                     vecs * WIDTH);
    for (int v = 0; v < vecs; v++) {
        const Vec error_mask = config->error_mask == UNECHO_MASK_LEARNED
                                   ? vec_sigmoid(control->logits[vecs + v])
                                   : vec_of(config->error_mask == UNECHO_MASK_ONE);
        nlms_update(filter, v, &control->ref_power[v], vec_sigmoid(control->logits[v]),
                    error_mask * error_mask * power(filter->error[v]));
    }
}
