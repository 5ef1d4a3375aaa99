#include "fft.h"

#define MAX_RADIX 7

static inline int vecs_for(int count) { return (count + WIDTH - 1) / WIDTH; }
static inline Complex get(Planes x, int v) { return (Complex){x.re[v], x.im[v]}; }
static inline void put(Planes x, int v, Complex value) { x.re[v] = value.re, x.im[v] = value.im; }
static inline Complex root(const ColumnFft *fft, int n) { return complex_of(fft->roots[n][0], fft->roots[n][1]); }

/* Bin n becomes exp(i n angle). */
static void fill_turns(Complex *spectrum, int count, double angle) {
    const double step_re = cos(angle), step_im = sin(angle);
    double re = 1, im = 0;
    for (int n = 0; n < count; n++) {
        bin_of(spectrum, n)[0] = (float)re;
        bin_of(spectrum, n)[WIDTH] = (float)im;
        const double next_re = re * step_re - im * step_im;
        im = re * step_im + im * step_re;
        re = next_re;
    }
}

static void column_fft_init(ColumnFft *fft, Arena *arena, int length, int columns) {
    *fft = (ColumnFft){.length = length, .row_vecs = vecs_for(columns)};
    TAKE(arena, fft->roots, length);
    for (int n = 0; n < length; n++) {
        fft->roots[n][0] = (float)cos(TAU * n / length);
        fft->roots[n][1] = (float)-sin(TAU * n / length);
    }
}

void fft_init(Fft *fft, Arena *arena, int size, size_t *borrowed) {
    int columns = 1; /* whichever split wastes the fewest lanes, and of those the squarest */
    double least = INFINITY;
    for (int c = 1; c <= size; c++) {
        if (size % c) continue;
        const double cost = (double)vecs_for(c) * vecs_for(size / c) + 1e-6 * (c + size / c);
        if (cost < least) least = cost, columns = c;
    }
    const int rows = size / columns;
    fft->size = size;
    column_fft_init(&fft->first, arena, rows, columns);
    column_fft_init(&fft->second, arena, columns, rows);
    TAKE(arena, fft->twiddles, rows * fft->first.row_vecs);
    for (int row = 0; row < rows; row++)
        fill_turns(fft->twiddles + row * fft->first.row_vecs, columns, -TAU * row / size);
    Vec **planes[] = {&fft->data.re, &fft->data.im, &fft->spare.re, &fft->spare.im};
    for (int n = 0; n < 4; n++) /* an odd stagger keeps the planes out of each other's cache sets */
        BORROW(arena, borrowed, *planes[n], vecs_for(rows) * vecs_for(columns) * WIDTH + (3 + 5 * n) * PARTS),
            *planes[n] += (1 + 5 * n) * PARTS;
}

/* A Stockham stage: `count` butterflies with their own twiddles, each over `stride` neighbouring vectors. */
static void radix_4_stage(const ColumnFft *fft, int count, int stride, Planes x, Planes y) {
    const int gap = count * stride, step = fft->length / (4 * count);
    for (int p = 0; p < count; p++) {
        const Complex w1 = root(fft, p * step), w2 = root(fft, 2 * p * step), w3 = root(fft, 3 * p * step);
        for (int from = p * stride, to = 4 * from; from < (p + 1) * stride; from++, to++) {
            const Complex a = get(x, from), b = get(x, from + gap), c = get(x, from + 2 * gap),
                          d = get(x, from + 3 * gap);
            const Complex sum = plus(a, c), difference = minus(a, c), odd = plus(b, d);
            const Complex turned = {b.im - d.im, d.re - b.re};
            put(y, to, plus(sum, odd));
            put(y, to + stride, times(plus(difference, turned), w1));
            put(y, to + 2 * stride, times(minus(sum, odd), w2));
            put(y, to + 3 * stride, times(minus(difference, turned), w3));
        }
    }
}

static ALWAYS_INLINE void prime_stage(const ColumnFft *fft, const int radix, int count, int stride, Planes x,
                                      Planes y) {
    const int gap = count * stride, step = fft->length / (radix * count), turn = fft->length / radix;
    for (int p = 0; p < count; p++)
        for (int from = p * stride, to = radix * from; from < (p + 1) * stride; from++, to++) {
            Complex in[MAX_RADIX];
            UNROLLED for (int j = 0; j < radix; j++) in[j] = get(x, from + j * gap);
            UNROLLED for (int k = 0; k < radix; k++) {
                Complex sum = in[0];
                UNROLLED for (int j = 1; j < radix; j++) sum =
                    k ? add_product(sum, in[j], root(fft, j * k % radix * turn)) : plus(sum, in[j]);
                put(y, to + k * stride, k ? times(sum, root(fft, k * p * step)) : sum);
            }
        }
}

static void swap_planes(Fft *fft) {
    const Planes data = fft->data;
    fft->data = fft->spare;
    fft->spare = data;
}

static void transform_columns(Fft *fft, const ColumnFft *columns) {
    for (int left = columns->length, stride = columns->row_vecs; left > 1; swap_planes(fft)) {
        int radix = left % 4 == 0 ? 4 : 2;
        while (left % radix) radix++;
        left /= radix;
        switch (radix) {
        case 4: radix_4_stage(columns, left, stride, fft->data, fft->spare); break;
        case 2: prime_stage(columns, 2, left, stride, fft->data, fft->spare); break;
        case 3: prime_stage(columns, 3, left, stride, fft->data, fft->spare); break;
        case 5: prime_stage(columns, 5, left, stride, fft->data, fft->spare); break;
        default: prime_stage(columns, 7, left, stride, fft->data, fft->spare);
        }
        stride *= radix;
    }
}

/* Pads rows to whole vectors, or packs them again. What spills over a row's end is never used. */
static void respace_rows(Fft *fft, int rows, int from_step, int to_step) {
    if (from_step == to_step) return;
    for (int row = 0; row < rows; row++)
        for (int n = 0; n < SMALLER(from_step, to_step); n += WIDTH) {
            vec_store(floats(fft->spare.re) + row * to_step + n, vec_load(floats(fft->data.re) + row * from_step + n));
            vec_store(floats(fft->spare.im) + row * to_step + n, vec_load(floats(fft->data.im) + row * from_step + n));
        }
    swap_planes(fft);
}

void fft_run(Fft *fft) {
    const int rows = fft->first.length, columns = fft->second.length;
    const int across = fft->first.row_vecs, down = fft->second.row_vecs;
    respace_rows(fft, rows, columns, across * WIDTH);
    transform_columns(fft, &fft->first);
    const Planes x = fft->data;
    const Complex *twiddles = fft->twiddles;
    for (int v = 0; v < rows * across; v++) put(x, v, times(get(x, v), twiddles[v]));
    for (int v = rows * across; v < down * WIDTH * across; v++) put(x, v, complex_of(0, 0));
    transpose(x.re, across, fft->spare.re, down, down * WIDTH, across * WIDTH);
    transpose(x.im, across, fft->spare.im, down, down * WIDTH, across * WIDTH);
    swap_planes(fft);
    transform_columns(fft, &fft->second);
    respace_rows(fft, columns, down * WIDTH, rows);
}

void real_fft_init(RealFft *fft, Arena *arena, int size) {
    fft->half = size / 2;
    fft->vecs = padded(fft->half + 1) / WIDTH;
    fft_init(&fft->fft, arena, fft->half, NULL);
    fill_turns(TAKE(arena, fft->twiddles, fft->vecs), fft->half + 1, -TAU / size);
}

/* Elements `last`, `last` - 1 and so on. */
static inline Complex backwards_from(Planes x, int last) {
    return (Complex){vec_reversed(vec_load(floats(x.re) + last - (WIDTH - 1))),
                     vec_reversed(vec_load(floats(x.im) + last - (WIDTH - 1)))};
}

void real_fft_forward(RealFft *fft, const float *samples, const float *window, Complex *spectrum) {
    const int half = fft->half, whole_vecs = half / WIDTH;
    Planes z = fft->fft.data;
    for (int v = 0, n = 0; v < whole_vecs; v++, n += 2 * WIDTH) {
        Vec a = vec_load(samples + n), b = vec_load(samples + n + WIDTH);
        if (window) a *= vec_load(window + n), b *= vec_load(window + n + WIDTH);
        put(z, v, (Complex){vec_evens(a, b), vec_odds(a, b)});
    }
    if (half % WIDTH) put(z, whole_vecs, complex_of(0, 0));
    for (int n = 2 * whole_vecs * WIDTH; n < 2 * half; n++)
        floats(n % 2 ? z.im : z.re)[n / 2] = samples[n] * (window ? window[n] : 1);
    fft_run(&fft->fft);
    z = fft->fft.data;
    floats(z.re)[half] = floats(z.re)[0];
    floats(z.im)[half] = floats(z.im)[0];
    const Complex *twiddles = fft->twiddles;
    for (int v = 0; v <= whole_vecs; v++) {
        const Complex a = get(z, v), b = conjugate(backwards_from(z, half - v * WIDTH));
        spectrum[v] = scaled(add_product(plus(a, b), (Complex){a.im - b.im, b.re - a.re}, twiddles[v]), 0.5f);
    }
    const IntVec is_bin = power(twiddles[whole_vecs]) > 0.0f;
    const Complex last = spectrum[whole_vecs];
    spectrum[whole_vecs] = (Complex){vec_where(is_bin, last.re, vec_of(0)), vec_where(is_bin, last.im, vec_of(0))};
    for (int v = whole_vecs + 1; v < fft->vecs; v++) spectrum[v] = complex_of(0, 0);
}

void real_fft_add_inverse(RealFft *fft, const Complex *spectrum, const float *window, float *samples) {
    const int half = fft->half, whole_vecs = half / WIDTH;
    const Planes x = fft->fft.spare;
    Planes z = fft->fft.data;
    for (int v = 0; v <= whole_vecs; v++) put(x, v, spectrum[v]);
    floats(x.im)[0] = floats(x.im)[half] = 0;
    const Complex *twiddles = fft->twiddles;
    for (int v = 0; v < vecs_for(half); v++) { /* conjugated, so that the forward transform inverts it */
        const Complex a = get(x, v), b = conjugate(backwards_from(x, half - v * WIDTH));
        const Complex odd = times_conjugate(minus(a, b), twiddles[v]);
        put(z, v, (Complex){a.re + b.re - odd.im, -(a.im + b.im + odd.re)});
    }
    fft_run(&fft->fft);
    z = fft->fft.data;
    for (int v = 0, n = 0; v < whole_vecs; v++, n += 2 * WIDTH) {
        Vec a = vec_zip_low(z.re[v], -z.im[v]), b = vec_zip_high(z.re[v], -z.im[v]);
        if (window) a *= vec_load(window + n), b *= vec_load(window + n + WIDTH);
        vec_store(samples + n, vec_load(samples + n) + a);
        vec_store(samples + n + WIDTH, vec_load(samples + n + WIDTH) + b);
    }
    for (int n = 2 * whole_vecs * WIDTH; n < 2 * half; n++)
        samples[n] += (n % 2 ? -floats(z.im)[n / 2] : floats(z.re)[n / 2]) * (window ? window[n] : 1);
}
