/* Where a curve peaks, between its points. */
#pragma once

#include "../base/vec.h"

/* From a parabola through the highest point and its neighbours. The curve is circular, and `count` whole vectors. */
static inline double peak_of(const float *curve, int count, float *height) {
    Vec highest = vec_load(curve);
    for (int n = WIDTH; n < count; n += WIDTH) highest = vec_max(highest, vec_load(curve + n));
    int best = 0;
    for (int lane = 1; lane < WIDTH; lane++)
        if (floats(&highest)[lane] > floats(&highest)[best]) best = lane;
    for (int n = best; n < count; n += WIDTH)
        if (curve[n] > curve[best]) best = n;
    const float before = curve[(best + count - 1) % count], after = curve[(best + 1) % count];
    const float between = clamped(0.5f * (after - before) / (2 * curve[best] - before - after + 1e-30f), -0.5f, 0.5f);
    *height = curve[best] + 0.25f * (after - before) * between;
    return best + between;
}
