/* Small Hermitian matrices, one in each lane. A matrix is its lower triangle, row by row. */
#pragma once

#include "../base/complex.h"

#define MAX_MICS 8

static inline int entry(int row, int column) { return row * (row + 1) / 2 + column; }
static inline int entries(int size) { return entry(size, 0); }
enum { MAX_ENTRIES = MAX_MICS * (MAX_MICS + 1) / 2 };

/* A <- kept A + added x x^H */
static inline void hermitian_update(Complex *a, int size, Vec kept, Vec added, const Complex *x) {
    for (int row = 0; row < size; row++) {
        const Complex scaled_x = weighted(x[row], added);
        for (int column = 0; column <= row; column++, a++) {
            const Complex sum = add_product(weighted(*a, kept), scaled_x, conjugate(x[column]));
            *a = (Complex){vec_flushed(sum.re), vec_flushed(sum.im)};
        }
    }
}

/* x^H A x */
static inline Vec hermitian_form(const Complex *a, int size, const Complex *x) {
    Vec sum = {0};
    for (int row = 0; row < size; row++) {
        for (int column = 0; column < row; column++) sum += 2.0f * times_conjugate(times(*a++, x[column]), x[row]).re;
        sum += a++->re * power(x[row]);
    }
    return sum;
}

/* x <- A^-1 x, by A = L D L^H, which overwrites A. Its diagonal is first raised by the share `loading`, so that the
 * result does not depend on the scale of any row, and by `least`, which no pivot then falls under. */
static inline void hermitian_solve(Complex *a, int size, float loading, float least, Complex *x) {
    Vec inverse_pivots[MAX_MICS];
    for (int row = 0; row < size; row++) {
        Complex *lower = a + entry(row, 0), undivided[MAX_MICS];
        const Vec added = loading * lower[row].re + least;
        Vec pivot = lower[row].re + added;
        for (int column = 0; column < row; column++) {
            Complex rest = lower[column];
            for (int k = 0; k < column; k++) rest = minus(rest, times_conjugate(undivided[k], a[entry(column, k)]));
            lower[column] = weighted(undivided[column] = rest, inverse_pivots[column]);
            pivot -= times_conjugate(rest, lower[column]).re;
            x[row] = minus(x[row], times(lower[column], x[column]));
        }
        inverse_pivots[row] = 1.0f / vec_max(pivot, added);
    }
    for (int row = size - 1; row >= 0; row--) {
        x[row] = weighted(x[row], inverse_pivots[row]);
        for (int k = row + 1; k < size; k++) x[row] = minus(x[row], times_conjugate(x[k], a[entry(k, row)]));
    }
}
