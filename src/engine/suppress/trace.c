#include "trace.h"

void trace_write(Trace *trace, int64_t frame, const Evidence *evidence, const Bound *bound, const Mask *mask,
                 const Filter *filter) {
    const int inputs = padded(suppressor_inputs(&mask->model->config)), bins = evidence->vecs * WIDTH;
    const size_t size = LANES + inputs + (VOICE_BIN_FEATURES + 2 * TRACE_SPECTRA + 1) * bins;
    if (!trace->rows || trace->capacity - trace->used < size) return;
    float *row = trace->rows + trace->used;
    trace->used += size;
    CLEAR(row, LANES);
    row[TRACE_FRAME] = (float)frame;
    row[TRACE_MIC_SCALE] = filter->mic_scale;
    row[TRACE_ENGAGEMENT_LOGIT] = mask->engagement_logit;
    COPY(row += LANES, evidence->inputs, inputs);
    COPY(row += inputs, evidence->bins, VOICE_BIN_FEATURES * bins);
    row += VOICE_BIN_FEATURES * bins;
    const Complex *spectra[TRACE_SPECTRA] = {filter->error, filter->mic, mask->gains};
    for (int n = 0; n < TRACE_SPECTRA; n++, row += 2 * bins)
        for (int v = 0; v < evidence->vecs; v++) {
            const Complex x = v < filter->vecs ? spectra[n][v] : complex_of(0, 0);
            vec_store(row + v * WIDTH, x.re), vec_store(row + bins + v * WIDTH, x.im);
        }
    for (int v = 0; v < evidence->vecs; v++)
        vec_store(row + v * WIDTH, v < filter->vecs ? bound->own_share[v] : vec_of(0));
}
