/* Recursive averages decay into denormals in long silences, which are up to a hundred times slower. Most
 * processors can be told to flush them to zero. WebAssembly cannot, so there whatever decays goes through `flushed` or
 * `vec_flushed`. UNECHO_KEEPS_DENORMALS makes x86 do the same, where a test can read the processor's flags. */
#pragma once

#include <math.h>
#include <stdint.h>

#if (defined(__SSE2__) || defined(_M_X64)) && !defined(UNECHO_KEEPS_DENORMALS)
#include <xmmintrin.h>
#define FLUSH_TO_ZERO 0x8040
static inline uint64_t float_mode(void) { return _mm_getcsr(); }
static inline void set_float_mode(uint64_t mode) { _mm_setcsr((unsigned)mode); }
#elif defined(__aarch64__) && !defined(_MSC_VER)
#define FLUSH_TO_ZERO (1 << 24)
static inline uint64_t float_mode(void) {
    uint64_t mode;
    __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
    return mode;
}
static inline void set_float_mode(uint64_t mode) { __asm__ volatile("msr fpcr, %0" : : "r"(mode) : "memory"); }
#elif defined(__arm__) && defined(__ARM_FP)
#define FLUSH_TO_ZERO (1 << 24)
static inline uint64_t float_mode(void) {
    uint32_t mode;
    __asm__ volatile("vmrs %0, fpscr" : "=r"(mode));
    return mode;
}
static inline void set_float_mode(uint64_t mode) {
    __asm__ volatile("vmsr fpscr, %0" : : "r"((uint32_t)mode) : "memory");
}
#else
#define FLUSH_TO_ZERO 0
static inline uint64_t float_mode(void) { return 0; }
static inline void set_float_mode(uint64_t mode) { (void)mode; }
#endif

#define NEGLIGIBLE 1e-15f /* far under any sound or its power, and the product of two is still normal */

static inline float flushed(float x) { return !FLUSH_TO_ZERO && fabsf(x) < NEGLIGIBLE ? 0 : x; }

#define WITHOUT_DENORMALS(statement)                                                                                   \
    do {                                                                                                               \
        const uint64_t mode_before = float_mode();                                                                     \
        set_float_mode(mode_before | FLUSH_TO_ZERO);                                                                   \
        statement;                                                                                                     \
        set_float_mode(mode_before);                                                                                   \
    } while (0)
