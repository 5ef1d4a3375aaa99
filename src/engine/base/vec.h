/* Explicit vectors: `Vec` is one register of floats, for SSE2, AVX2, AVX-512, NEON or WebAssembly.
 *
 * Arithmetic, comparisons and mixing with scalars are C's own operators, through the vector types of GCC and Clang.
 * With any other compiler a Vec is one float, and the same source builds.
 */
#pragma once

#include <math.h>
#include <stdint.h>
#include <string.h>

#include "numbers.h"
#include "variant.h"

#if !(defined(__GNUC__) || defined(__clang__)) || defined(UNECHO_NO_VECTORS)
#define WIDTH 1
#elif defined(__AVX512BW__)
#include <immintrin.h>
#define WIDTH 16
#define X86(name) _mm512_##name##_ps
#define X86_PAIR_PRODUCTS(a, b) _mm512_madd_epi16((__m512i)(a), _mm512_set1_epi32(b))
#elif defined(__AVX2__)
#include <immintrin.h>
#define WIDTH 8
#define X86(name) _mm256_##name##_ps
#define X86_PAIR_PRODUCTS(a, b) _mm256_madd_epi16((__m256i)(a), _mm256_set1_epi32(b))
#elif defined(__SSE2__)
#include <emmintrin.h>
#define WIDTH 4
#define X86(name) _mm_##name##_ps
#define X86_PAIR_PRODUCTS(a, b) _mm_madd_epi16((__m128i)(a), _mm_set1_epi32(b))
#elif defined(__aarch64__) || defined(__ARM_NEON)
#include <arm_neon.h>
#define WIDTH 4
#elif defined(__wasm_simd128__)
#include <wasm_simd128.h>
#define WIDTH 4
#else
#define WIDTH 1
#endif

#define PARTS (LANES / WIDTH) /* vectors in a strip */

/* How many of `count` strips a matrix product takes at once: so many that a factor is used for more than one vector. */
#define MOST_STRIPS (WIDTH == 16 ? 3 : 1)
static inline int strips_at_once(int count) { return MOST_STRIPS > 1 && count == 4 ? 2 : SMALLER(count, MOST_STRIPS); }

#if WIDTH == 1
typedef float Vec;
typedef int32_t IntVec;
typedef uint32_t BitVec;
#define UNROLLED
#define ALWAYS_INLINE inline
static inline Vec vec_min(Vec a, Vec b) { return minimum(a, b); }
static inline Vec vec_max(Vec a, Vec b) { return maximum(a, b); }
static inline Vec vec_sqrt(Vec x) { return sqrtf(x); }
static inline Vec vec_where(IntVec condition, Vec yes, Vec no) { return condition ? yes : no; }
static inline Vec vec_from_ints(IntVec x) { return (float)x; }
static inline IntVec ints_from_vec(Vec x) { return (int32_t)x; }
static inline Vec vec_load(const float *from) { return *from; }
static inline void vec_store(float *to, Vec x) { *to = x; }
static inline Vec vec_reversed(Vec x) { return x; }
static inline Vec vec_zip_low(Vec a, Vec b) { return (void)b, a; }
static inline Vec vec_zip_high(Vec a, Vec b) { return (void)a, b; }
static inline Vec vec_evens(Vec a, Vec b) { return (void)b, a; }
static inline Vec vec_odds(Vec a, Vec b) { return (void)a, b; }
static inline float vec_sum(Vec x) { return x; }
#else
typedef float Vec __attribute__((vector_size(4 * WIDTH), may_alias));
typedef int32_t IntVec __attribute__((vector_size(4 * WIDTH), may_alias));
typedef uint32_t BitVec __attribute__((vector_size(4 * WIDTH), may_alias));
typedef float UnalignedVec __attribute__((vector_size(4 * WIDTH), may_alias, aligned(4)));
#ifdef __clang__ /* so that a small array of vectors lives in registers */
/* A plain "unroll" would unroll a loop in part, for good, before inlining makes its length known. */
#define UNROLLED _Pragma("clang loop unroll(full)")
#else
#define UNROLLED _Pragma("GCC unroll 16")
#endif
#define ALWAYS_INLINE inline __attribute__((always_inline))

#ifdef X86
static inline Vec vec_min(Vec a, Vec b) { return X86(min)(a, b); }
static inline Vec vec_max(Vec a, Vec b) { return X86(max)(a, b); }
static inline Vec vec_sqrt(Vec x) { return X86(sqrt)(x); }
#elif defined(__wasm_simd128__) /* In this order they treat NaN as x86 does, and are one instruction there. */
static inline Vec vec_min(Vec a, Vec b) { return (Vec)wasm_f32x4_pmin((v128_t)b, (v128_t)a); }
static inline Vec vec_max(Vec a, Vec b) { return (Vec)wasm_f32x4_pmax((v128_t)b, (v128_t)a); }
static inline Vec vec_sqrt(Vec x) { return (Vec)wasm_f32x4_sqrt((v128_t)x); }
#elif defined(__arm__)          /* Its own minimum passes NaN on, and it has no vector root. */
static inline Vec vec_min(Vec a, Vec b) { return vbslq_f32(vcltq_f32(a, b), a, b); }
static inline Vec vec_max(Vec a, Vec b) { return vbslq_f32(vcgtq_f32(a, b), a, b); }
static inline Vec vec_sqrt(Vec x) { return (Vec){sqrtf(x[0]), sqrtf(x[1]), sqrtf(x[2]), sqrtf(x[3])}; }
#else
static inline Vec vec_min(Vec a, Vec b) { return vminnmq_f32(a, b); }
static inline Vec vec_max(Vec a, Vec b) { return vmaxnmq_f32(a, b); }
static inline Vec vec_sqrt(Vec x) { return vsqrtq_f32(x); }
#endif

static inline Vec vec_where(IntVec condition, Vec yes, Vec no) {
    return (Vec)((condition & (IntVec)yes) | (~condition & (IntVec)no));
}
static inline Vec vec_from_ints(IntVec x) { return __builtin_convertvector(x, Vec); }
static inline IntVec ints_from_vec(Vec x) { return __builtin_convertvector(x, IntVec); }
static inline Vec vec_load(const float *from) { return *(const UnalignedVec *)from; }
static inline void vec_store(float *to, Vec x) { *(UnalignedVec *)to = x; }

/* SHUFFLE(a, b, pick) has in lane i the lane pick(i) of a and b laid end to end. */
#define FOUR(pick, i) pick((i)), pick((i + 1)), pick((i + 2)), pick((i + 3))
#if WIDTH == 4
#define PICKS(pick) FOUR(pick, 0)
#elif WIDTH == 8
#define PICKS(pick) FOUR(pick, 0), FOUR(pick, 4)
#else
#define PICKS(pick) FOUR(pick, 0), FOUR(pick, 4), FOUR(pick, 8), FOUR(pick, 12)
#endif
#ifdef __clang__
#define SHUFFLE(a, b, pick) __builtin_shufflevector(a, b, PICKS(pick))
#else
#define SHUFFLE(a, b, pick) __builtin_shuffle(a, b, (IntVec){PICKS(pick)})
#endif
#define PICK_REVERSED(i) (WIDTH - 1 - i)
#define PICK_ZIP_LOW(i) (i / 2 + i % 2 * WIDTH)
#define PICK_ZIP_HIGH(i) (PICK_ZIP_LOW(i) + WIDTH / 2)
#define PICK_EVEN(i) (2 * i)
#define PICK_ODD(i) (2 * i + 1)
#define PICK_1_AWAY(i) (i ^ 1)
#define PICK_2_AWAY(i) (i ^ 2)
#define PICK_4_AWAY(i) (i ^ 4)
#define PICK_8_AWAY(i) (i ^ 8)
static inline Vec vec_reversed(Vec x) { return SHUFFLE(x, x, PICK_REVERSED); }
static inline Vec vec_zip_low(Vec a, Vec b) { return SHUFFLE(a, b, PICK_ZIP_LOW); }
static inline Vec vec_zip_high(Vec a, Vec b) { return SHUFFLE(a, b, PICK_ZIP_HIGH); }
static inline Vec vec_evens(Vec a, Vec b) { return SHUFFLE(a, b, PICK_EVEN); }
static inline Vec vec_odds(Vec a, Vec b) { return SHUFFLE(a, b, PICK_ODD); }

static inline float vec_sum(Vec x) {
#if WIDTH > 8
    x += SHUFFLE(x, x, PICK_8_AWAY);
#endif
#if WIDTH > 4
    x += SHUFFLE(x, x, PICK_4_AWAY);
#endif
    x += SHUFFLE(x, x, PICK_2_AWAY);
    return (x + SHUFFLE(x, x, PICK_1_AWAY))[0];
}
#endif

static inline float *floats(const Vec *vectors) { return (float *)vectors; }
static inline Vec vec_of(float x) { return x - (Vec){0}; }
static inline Vec vec_abs(Vec x) { return vec_max(x, -x); }
static inline Vec vec_clamped(Vec x, float low, float high) { return vec_min(vec_max(x, vec_of(low)), vec_of(high)); }
static inline Vec vec_flushed(Vec x) { return FLUSH_TO_ZERO ? x : vec_where(vec_abs(x) < NEGLIGIBLE, vec_of(0), x); }
static inline Vec vec_smoothed(Vec previous, Vec value, float factor) {
    return vec_flushed(value + factor * (previous - value));
}

typedef union {
    Vec value;
    BitVec bits;
} VecBits;
static inline BitVec bits_of(Vec x) { return (VecBits){.value = x}.bits; }
static inline Vec vec_from_bits(BitVec bits) { return (VecBits){.bits = bits}.value; }

/* Four 8-bit numbers in a word, each on the scale of the whole word. Each is read with the earlier ones under it, and
 * is rounded to suit. */
#define WORD_SCALE 2.1e9f /* for numbers up to 1 */
static inline BitVec with_next_byte(BitVec words, Vec x) {
    return (words >> 8) + (((BitVec)ints_from_vec(x) - (words >> 8) + 0x800000u) & 0xff000000u);
}
static inline Vec byte_of(BitVec words, int n) { return vec_from_ints((IntVec)(words << (24 - 8 * n))); }

/* Each pair of signed bytes as the halves of a word. */
static inline IntVec widened_pairs(const int8_t *bytes) {
#if WIDTH == 1
    return (IntVec)((uint16_t)bytes[0] | (uint32_t)bytes[1] << 16);
#elif WIDTH == 16 /* GCC would widen each half on its own. */
    return (IntVec)_mm512_cvtepi8_epi16(_mm256_loadu_si256((const void *)bytes));
#elif WIDTH == 8
    return (IntVec)_mm256_cvtepi8_epi16(_mm_loadu_si128((const void *)bytes));
#else
    typedef int8_t Bytes __attribute__((vector_size(2 * WIDTH), may_alias));
    typedef int16_t Shorts __attribute__((vector_size(4 * WIDTH)));
    return (IntVec) __builtin_convertvector(*(const Bytes *)bytes, Shorts);
#endif
}

/* Adds the product of the words' lower halves and that of their upper halves, as signed numbers. */
static inline IntVec add_pair_products(IntVec sum, IntVec pairs, int32_t factors) {
#if WIDTH == 1
    return sum + (int16_t)pairs * (int16_t)factors + (pairs >> 16) * (factors >> 16);
#elif defined(X86)
    return sum + (IntVec)X86_PAIR_PRODUCTS(pairs, factors);
#elif defined(__wasm_simd128__)
    return sum + wasm_i32x4_dot_i16x8(pairs, wasm_i32x4_splat(factors));
#else
    const int16x4_t halves = vreinterpret_s16_s32(vdup_n_s32(factors));
    return vmlal_lane_s16(vmlal_lane_s16(sum, vmovn_s32(pairs), halves, 0), vshrn_n_s32(pairs, 16), halves, 1);
#endif
}

/* For |x| < 80. Like the logarithm, good to about 1e-5. */
static inline Vec vec_exp(Vec x) {
    const Vec shifted = x * 1.44269504f + ROUNDER, r = x - (shifted - ROUNDER) * 0.693147181f;
    const Vec series = 1.0f + r * (0.99996290f + r * (0.49999368f + r * (0.16792143f + r * 0.04187564f)));
    return vec_from_bits(bits_of(series) + (bits_of(shifted) << 23));
}

/* For normal, positive x. */
static inline Vec vec_log(Vec x) {
    const uint32_t root_half = 0x3f3504f3;
    const BitVec biased = bits_of(x) + (0x3f800000 - root_half);
    const Vec mantissa = vec_from_bits((biased & 0x007fffff) + root_half);
    const Vec s = (mantissa - 1.0f) / (mantissa + 1.0f), s2 = s * s;
    const Vec exponent = vec_from_ints((IntVec)(biased >> 23) - 127);
    return exponent * 0.693147181f + s * (2.0f + s2 * (0.666666667f + s2 * 0.41f));
}

static inline Vec vec_sigmoid(Vec x) { return 1.0f / (1.0f + vec_exp(vec_clamped(-x, -40, 40))); }

/* A Pade approximant, good to 1e-4 and half the work of an exponential. It reaches 1 at the clamp. */
static inline Vec vec_tanh(Vec x) {
    const Vec t = vec_clamped(x, -4.97f, 4.97f), t2 = t * t;
    return t * (135135.0f + t2 * (17325.0f + t2 * (378.0f + t2))) /
           (135135.0f + t2 * (62370.0f + t2 * (3150.0f + t2 * 28.0f)));
}

/* A sigmoid for gates, where an error of 1e-4 does not matter. */
static inline Vec vec_gate(Vec x) { return 0.5f + 0.5f * vec_tanh(0.5f * x); }

/* `rows` by `columns` floats, both multiples of WIDTH, become `columns` by `rows`. Strides are in vectors. */
static inline void transpose(const Vec *from, int from_stride, Vec *to, int to_stride, int rows, int columns) {
    for (int row = 0; row < rows; row += WIDTH)
        for (int column = 0; column < columns; column += WIDTH) {
            Vec tile[WIDTH], next[WIDTH];
            UNROLLED for (int i = 0; i < WIDTH; i++) tile[i] = from[(row + i) * from_stride + column / WIDTH];
            UNROLLED for (int round = 0; round < (WIDTH > 8) + (WIDTH > 4) + 2 * (WIDTH > 1); round++) {
                UNROLLED for (int i = 0; i < WIDTH / 2; i++) {
                    next[2 * i] = vec_zip_low(tile[i], tile[i + WIDTH / 2]);
                    next[2 * i + 1] = vec_zip_high(tile[i], tile[i + WIDTH / 2]);
                }
                UNROLLED for (int i = 0; i < WIDTH; i++) tile[i] = next[i];
            }
            UNROLLED for (int i = 0; i < WIDTH; i++) to[(column + i) * to_stride + row / WIDTH] = tile[i];
        }
}
