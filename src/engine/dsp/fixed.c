#include "fixed.h"

#include "../base/prefetch.h"

#define BYTES_AHEAD 4096
#define SUMS (WIDTH == 16 ? 8 : PARTS)
#define TILE_ROWS (WIDTH == 16 ? 8 : WIDTH == 8 ? 4 : 2) /* as many rows of sums as the registers hold */

/* Most processors with AVX-512 can multiply and add in one instruction, with the same result. It is written out, so
 * that the compiler uses it nowhere else. */
#if WIDTH == 16 && !defined(_WIN32)
#define CAN_FUSE __builtin_cpu_supports("avx512vnni")
#else
#define CAN_FUSE false
#endif

static ALWAYS_INLINE IntVec accumulated(IntVec sum, IntVec pairs, int32_t factors, bool fuses) {
    if (!fuses) return add_pair_products(sum, pairs, factors);
#if WIDTH == 16
    __asm__("vpdpwssd %2, %1, %0" : "+v"(sum) : "v"(pairs), "v"(_mm512_set1_epi32(factors)));
#endif
    return sum;
}

static inline float unit_for(float squared_length) { return sqrtf(squared_length + 1e-20f) / FIXED_LENGTH; }

static inline BitVec words_of(Vec low, Vec high, float scale) {
    return (bits_of(low * scale + ROUNDER) & 0xffff) | bits_of(high * scale + ROUNDER) << 16;
}

float fixed_from_rows(const float *x, int rows, int columns, size_t step, int32_t *words) {
    float longest = 0;
    Vec longest_by_lane = {0};
    for (int column = 0; column < columns; column += WIDTH) {
        Vec even = {0}, odd = {0};
        for (const float *row = x + column; row < x + rows * step; row += 2 * step)
            even += vec_load(row) * vec_load(row), odd += vec_load(row + step) * vec_load(row + step);
        longest_by_lane = vec_max(longest_by_lane, even + odd);
    }
    for (int lane = 0; lane < WIDTH; lane++) longest = maximum(floats(&longest_by_lane)[lane], longest);
    const float unit = unit_for(longest), scale = 1 / unit;
    for (int row = 0; row < rows; row += 2, x += 2 * step, words += step)
        for (int column = 0; column < columns; column += WIDTH)
            *(BitVec *)(words + column) = words_of(vec_load(x + column), vec_load(x + step + column), scale);
    return unit;
}

static ALWAYS_INLINE void multiply_at_once(const Dense *layer, const FixedStrip *x, const int strips, float *y,
                                           size_t y_step, bool fuses) {
    const int pairs = layer->inputs / 2, side_pairs = pairs / x->sides, vecs = strips * PARTS;
    const size_t step = x->step;
    const float unit = x->unit;
    for (int first = 0; first < layer->outputs; first += TILE_ROWS) {
        const int32_t *weights = layer->packed + first / LANES * pairs * LANES + first % LANES;
        IntVec sum[TILE_ROWS][MOST_STRIPS * PARTS];
        UNROLLED for (int row = 0; row < TILE_ROWS; row++) {
            UNROLLED for (int i = 0; i < vecs; i++) sum[row][i] = (IntVec){0};
        }
        for (int side = 0; side < x->sides; side++) {
            const int32_t *words = x->words + side * x->side_step;
            for (int left = side_pairs; left; left--, words += step, weights += LANES) {
                IntVec inputs[MOST_STRIPS * PARTS];
                UNROLLED for (int i = 0; i < vecs; i++) memcpy(&inputs[i], words + i * WIDTH, sizeof *inputs);
                UNROLLED for (int row = 0; row < TILE_ROWS; row++) {
                    UNROLLED for (int i = 0; i < vecs; i++) sum[row][i] =
                        accumulated(sum[row][i], inputs[i], weights[row], fuses);
                }
            }
        }
        UNROLLED for (int row = 0; row < TILE_ROWS; row++) {
            const float worth = unit * layer->units[first + row], bias = layer->bias[first + row];
            UNROLLED for (int i = 0; i < vecs; i++)
                vec_store(y + (first + row) * y_step + i * WIDTH, vec_from_ints(sum[row][i]) * worth + bias);
        }
    }
}

void fixed_dense_strips(const Dense *layer, const FixedStrip *given, int strips, float *y, size_t y_step) {
    FixedStrip x = *given;
    for (int count; strips; strips -= count, x.words += count * LANES, y += count * LANES) {
        count = CAN_FUSE ? strips_at_once(strips) : 1;
        if (count == 1) multiply_at_once(layer, &x, 1, y, y_step, false);
        else if (count == MOST_STRIPS) multiply_at_once(layer, &x, MOST_STRIPS, y, y_step, true);
        else multiply_at_once(layer, &x, SMALLER(2, MOST_STRIPS), y, y_step, true);
    }
}

static inline Vec normalised(const Dense *layer, const float *x, int at) {
    return (vec_load(x + at) - vec_load(layer->mean + at)) * vec_load(layer->inverse_deviation + at);
}

static ALWAYS_INLINE void multiply_vector(const Dense *layer, const int32_t *words, float unit, float *y, bool in_bytes,
                                          bool fuses) {
    const int pairs = padded(layer->inputs) / 2, size = (in_bytes ? 2 : 4) * WIDTH;
    const int8_t *weights = in_bytes ? layer->bytes : (const int8_t *)layer->packed;
    for (int first = 0; first < layer->outputs; first += LANES) {
        IntVec sum[SUMS]; /* more than a strip's, since a fused product waits for the one before */
        UNROLLED for (int i = 0; i < SUMS; i++) sum[i] = (IntVec){0};
        for (int pair = 0; pair < pairs; pair += LANES / 2) {
            PREFETCH((const char *)((uintptr_t)weights + BYTES_AHEAD), LANES / 2 * PARTS * size);
            UNROLLED for (int n = 0; n < LANES / 2; n++) {
                UNROLLED for (int i = n * PARTS; i < (n + 1) * PARTS; i++, weights += size) sum[i % SUMS] =
                    accumulated(sum[i % SUMS], in_bytes ? widened_pairs(weights) : *(const IntVec *)weights,
                                words[pair + n], fuses);
            }
        }
        UNROLLED for (int i = PARTS; i < SUMS; i++) sum[i % PARTS] += sum[i];
        UNROLLED for (int i = 0; i < PARTS; i++) {
            const int at = first + i * WIDTH;
            vec_store(y + at,
                      vec_from_ints(sum[i]) * (unit * vec_load(layer->units + at)) + vec_load(layer->bias + at));
        }
    }
}

void fixed_dense_vector(const Dense *layer, const float *x, float *y, int32_t *words) {
    const int inputs = padded(layer->inputs);
    Vec squares = {0};
    for (int k = 0; k < inputs; k += WIDTH) squares += normalised(layer, x, k) * normalised(layer, x, k);
    const float unit = unit_for(vec_sum(squares)), scale = 1 / unit;
    for (int k = 0; k < inputs; k += 2 * WIDTH) {
        const Vec a = normalised(layer, x, k), b = k + WIDTH < inputs ? normalised(layer, x, k + WIDTH) : vec_of(0);
        *(BitVec *)(words + k / 2) = words_of(vec_evens(a, b), vec_odds(a, b), scale);
    }
    if (!layer->bytes) multiply_vector(layer, words, unit, y, false, false);
    else if (CAN_FUSE) multiply_vector(layer, words, unit, y, true, true);
    else multiply_vector(layer, words, unit, y, true, false);
}
