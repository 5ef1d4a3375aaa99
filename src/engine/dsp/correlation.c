#include "correlation.h"

#include "../base/arena.h"

#define WHITE_FLOOR 1e-3 /* of the signal's power: no valley is raised by more */
enum { ORDER = WHITENER_TAPS - 2, AT_ONCE = CORRELATION_SLACK / LANES };

/* The pattern is taken a vector's width apart, so that each load of the signal serves all the sums at hand. */
void correlation_add(const float *signal, const float *pattern, int length, float *sums, int count) {
    for (int n = 0; n < count; n += AT_ONCE * WIDTH) {
        Vec sum[AT_ONCE], x[AT_ONCE];
        UNROLLED for (int j = 0; j < AT_ONCE; j++) sum[j] = vec_load(sums + n + j * WIDTH);
        for (int first = 0; first < SMALLER(WIDTH, length); first++) {
            UNROLLED for (int j = 1; j < AT_ONCE; j++) x[j] = vec_load(signal + n + first + (j - 1) * WIDTH);
            for (int k = first; k < length; k += WIDTH) {
                UNROLLED for (int j = 1; j < AT_ONCE; j++) x[j - 1] = x[j];
                x[AT_ONCE - 1] = vec_load(signal + n + k + (AT_ONCE - 1) * WIDTH);
                UNROLLED for (int j = 0; j < AT_ONCE; j++) sum[j] += pattern[k] * x[j];
            }
        }
        UNROLLED for (int j = 0; j < AT_ONCE; j++) vec_store(sums + n + j * WIDTH, sum[j]);
    }
}

/* Linear prediction by Levinson's recursion, and then a zero at half the rate. */
bool find_whitener(const float *signal, int length, float *whitener) {
    double r[ORDER + 1], a[WHITENER_TAPS] = {1}, earlier[WHITENER_TAPS];
    for (int k = 0; k <= ORDER; k++) {
        Vec sum = {0};
        for (int n = 0; n < length; n += WIDTH) sum += vec_load(signal + n) * vec_load(signal + n + k);
        r[k] = vec_sum(sum);
    }
    double error = r[0] * (1 + WHITE_FLOOR);
    for (int m = 1; m <= ORDER && error > 1e-20; m++) {
        double reflection = 0;
        for (int k = 0; k < m; k++) reflection -= a[k] * r[m - k] / error;
        COPY(earlier, a, m + 1);
        for (int k = 1; k <= m; k++) a[k] += reflection * earlier[m - k];
        error *= 1 - reflection * reflection;
    }
    for (int k = 0; k < WHITENER_TAPS; k++) whitener[WHITENER_TAPS - 1 - k] = (float)(a[k] + (k ? a[k - 1] : 0));
    return r[0] > 1e-12;
}
