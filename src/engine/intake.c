#include "intake.h"

#include "base/samples.h"
#include "dsp/fft.h"

#define BLOCK 512
/* The low-pass is measured in samples of the lower rate. It is flat to 0.91 of Nyquist and 70 dB down at Nyquist. */
#define SPAN 96
#define CUTOFF 0.955
#define KAISER_BETA 6.8
#define OVERSAMPLING 16 /* cubic interpolation is then good to -85 dB */
#define LOWPASS_LENGTH (SPAN * OVERSAMPLING + 1)
#define CEPSTRUM_SIZE 16384 /* long enough for it to die away */
/* Rates with no large common divisor round the time between samples to this many steps, an error below -60 dB. */
#define MAX_PHASES 2048

static double bessel_i0(double x) {
    double sum = 1, term = 1;
    for (int k = 1; k < 25; k++) sum += term *= x * x / (4 * k * k);
    return sum;
}

/* A Kaiser-windowed sinc, made minimum-phase by folding its cepstrum onto positive time. It is not to scale. */
static const float *minimum_phase_lowpass(Arena *arena) {
    RealFft fft;
    Complex *spectrum;
    float *signal;
    real_fft_init(&fft, arena, CEPSTRUM_SIZE);
    TAKE(arena, spectrum, fft.vecs);
    TAKE(arena, signal, CEPSTRUM_SIZE);
    for (int n = 0; n < LOWPASS_LENGTH; n++) {
        const double place = 2.0 * n / (LOWPASS_LENGTH - 1) - 1, angle = TAU / 4 * CUTOFF * SPAN * place;
        signal[n] = (float)((angle ? sin(angle) / angle : 1) * bessel_i0(KAISER_BETA * sqrt(1 - place * place)));
    }
    real_fft_forward(&fft, signal, NULL, spectrum);
    const float passband_power = *bin_of(spectrum, 0) * *bin_of(spectrum, 0);
    for (int v = 0; v < fft.vecs; v++)
        spectrum[v] =
            (Complex){0.5f * vec_log(vec_max(power(spectrum[v]) / passband_power, vec_of(1e-10f))), vec_of(0)};
    CLEAR(signal, CEPSTRUM_SIZE);
    real_fft_add_inverse(&fft, spectrum, NULL, signal);
    for (int n = 0; n < CEPSTRUM_SIZE; n++)
        signal[n] *= (n % (CEPSTRUM_SIZE / 2) == 0 ? 1.0f : n < CEPSTRUM_SIZE / 2 ? 2.0f : 0.0f) / CEPSTRUM_SIZE;
    real_fft_forward(&fft, signal, NULL, spectrum);
    for (int bin = 0; bin <= fft.half; bin++) {
        float *x = bin_of(spectrum, bin);
        const float magnitude = expf(x[0]), phase = x[WIDTH];
        x[0] = magnitude * cosf(phase), x[WIDTH] = magnitude * sinf(phase);
    }
    CLEAR(signal, CEPSTRUM_SIZE);
    real_fft_add_inverse(&fft, spectrum, NULL, signal);
    return signal;
}

static double lowpass_at(const float *lowpass, double place) {
    const int n = (int)place;
    if (n + 2 >= LOWPASS_LENGTH) return 0;
    const double t = place - n, before = n ? lowpass[n - 1] : 0, a = lowpass[n], b = lowpass[n + 1],
                 after = lowpass[n + 2];
    return (t + 1) * (t - 2) * ((t - 1) * a - t * b) / 2 + t * (t - 1) * ((t + 1) * after - (t - 2) * before) / 6;
}

static int input_step(const Intake *intake) { return intake->taps + BLOCK + LANES; }

void intake_init(Intake *intake, int from_rate_hz, int to_rate_hz, int channels) {
    Arena *arena = &intake->arena;
    int divisor = from_rate_hz;
    for (int rest = to_rate_hz, next; rest; divisor = rest, rest = next) next = divisor % rest;
    intake->rate_hz = from_rate_hz, intake->channels = channels;
    intake->up = to_rate_hz / divisor, intake->down = from_rate_hz / divisor;
    const double step = fmin(1, (double)intake->up / intake->down);
    const int taps = intake->taps = from_rate_hz == to_rate_hz ? 0 : padded((int)ceil(SPAN / step));
    TAKE(arena, intake->input, channels * input_step(intake));
    if (!taps) return;
    const int phases = intake->phases = SMALLER(intake->up, MAX_PHASES);
    TAKE(arena, intake->output, channels * BLOCK);
    TAKE(arena, intake->table, phases * taps);
    void *kept = arena->newest;
    const float *lowpass = minimum_phase_lowpass(arena);
    double sum = 0;
    for (int n = 0; n < phases * taps; n++) {
        const double age = taps - 1 - n % taps + (double)(n / taps) / phases;
        sum += intake->table[n] = (float)lowpass_at(lowpass, age * step * OVERSAMPLING);
    }
    for (int n = 0; n < phases * taps; n++) intake->table[n] *= (float)(phases / sum);
    arena_free_since(arena, kept);
}

static float dot(const float *samples, const float *weights, int count) {
    Vec sum[PARTS];
    UNROLLED for (int i = 0; i < PARTS; i++) sum[i] = vec_of(0);
    for (int n = 0; n < count; n += LANES) {
        UNROLLED for (int i = 0; i < PARTS; i++) sum[i] +=
            vec_load(samples + n + i * WIDTH) * vec_load(weights + n + i * WIDTH);
    }
    UNROLLED for (int i = 1; i < PARTS; i++) sum[0] += sum[i];
    return vec_sum(sum[0]);
}

/* Time starts at the newest past sample, which keeps one in hand for callers who round their chunk lengths down. */
static void resample(Intake *intake, Queue *queue, int count) {
    const int up = intake->up, taps = intake->taps, step = input_step(intake);
    const int whole_step = intake->down / up, fraction_step = intake->down % up;
    int whole = intake->time / up, fraction = intake->time % up;
    while (whole <= count) {
        int made = 0;
        for (; made < BLOCK && whole <= count; made++) {
            const int phase = up == intake->phases ? fraction : (int)((int64_t)fraction * MAX_PHASES / up);
            for (int c = 0; c < intake->channels; c++)
                intake->output[c * BLOCK + made] =
                    dot(intake->input + c * step + whole, intake->table + phase * taps, taps);
            whole += whole_step;
            if ((fraction += fraction_step) >= up) fraction -= up, whole++;
        }
        queue_put(queue, intake->output, BLOCK, made);
    }
    intake->time = (whole - count) * up + fraction;
    for (float *past = intake->input; past < intake->input + intake->channels * step; past += step)
        memmove(past, past + count, taps * sizeof(float));
}

void intake_put(Intake *intake, Queue *queue, const void *ref, UnechoSampleType type, size_t first, size_t count) {
    const int channels = intake->channels, step = input_step(intake);
    for (size_t done = 0; done < count; done += BLOCK) {
        const int run = (int)SMALLER(count - done, BLOCK);
        for (int c = 0; c < channels; c++)
            read_samples(ref, type, (first + done) * channels + c, channels, run,
                         intake->input + c * step + intake->taps);
        if (intake->taps) resample(intake, queue, run);
        else queue_put(queue, intake->input, step, run);
    }
}
