#include "level.h"

#include "../base/numbers.h"

#define UNIT_FRAME_POWER 52100.0 /* the sum of |x|^2 over the bins of a signal with unit variance */
#define LEVEL_MEMORY_S 4.0
#define LEVEL_WINDOW_S 2.0 /* long enough for speech to show both a syllable and a pause */
#define PAUSE_RATIO 0.03   /* frames 15 dB under the level count less and less */
#define SILENCE_RATIO 1e-3
#define LEVEL_FLOOR 1e-14
#define LEAP_RATIO 300.0  /* 25 dB: a voice's peaks stay under this */
#define LEAP_MEMORY_S 2.0 /* the longest delay, and a bang */
#define BANG_S 0.8        /* with its ringing, and the calm after it */
#define CALM_RATIO 0.01
#define CALM_S 0.15
#define QUIETEST_LEVEL 1e-9
#define RECOVERY_S 1.5
#define RECOVERY_RATIO 0.7 /* per frame, which the filter's taps can follow */

static bool has_just_leapt(const Level *level) { return level->leap_left_s > LEAP_MEMORY_S - BANG_S; }

void level_update(Level *level, float frame_power, float hop_s) {
    const double power = frame_power / UNIT_FRAME_POWER;
    level->leap_left_s = fmax(level->leap_left_s - hop_s, 0);
    if (power > LEAP_RATIO * level->level + LEVEL_FLOOR && !has_just_leapt(level))
        level->level_before_leap = level->level, level->leap_left_s = LEAP_MEMORY_S;
    const double loud = level->quieter_level > 0 ? fmin(level->level, level->quieter_level) : level->level;
    const double weight = fmin(1, power / (PAUSE_RATIO * loud + LEVEL_FLOOR));
    level->total_weight = level->total_weight * (1 - weight * hop_s / LEVEL_MEMORY_S) + weight;
    level->level += (power - level->level) * weight / (level->total_weight + 1e-9);
    level->scale = (float)(1 / sqrt(level->level + LEVEL_FLOOR));
    level->activity = (float)fmin(1, power / (SILENCE_RATIO * fmin(loud, level->level) + LEVEL_FLOOR));

    /* Sound that comes and goes far under the level is no pause: the volume was turned down, or a bang raised it. */
    level->window_peak = level->window_frames ? fmax(level->window_peak, power) : power;
    level->window_trough = level->window_frames ? fmin(level->window_trough, power) : power;
    if (++level->window_frames >= (int)(LEVEL_WINDOW_S / hop_s + 0.5)) {
        bool quieter = level->window_peak < 0.1 * level->level && level->window_peak > 30 * level->window_trough;
        level->quieter_level = quieter ? level->window_peak : 0;
        level->window_frames = 0;
    }
}

void level_forget_bang(Level *mic, const Level *ref, float frame_power, float hop_s) {
    const double power = frame_power / UNIT_FRAME_POWER;
    mic->calm_s = power < CALM_RATIO * mic->level ? mic->calm_s + hop_s : 0;
    const bool was_bang = mic->calm_s > CALM_S && has_just_leapt(mic) && ref->leap_left_s == 0;
    mic->recovery_left_s = was_bang ? RECOVERY_S : fmax(mic->recovery_left_s - hop_s, 0);
    const double wanted = fmax(fmax(mic->level_before_leap, power / PAUSE_RATIO), QUIETEST_LEVEL);
    if (mic->recovery_left_s == 0 || RECOVERY_RATIO * mic->level < wanted) return;
    mic->level *= RECOVERY_RATIO;
    mic->scale = (float)(1 / sqrt(mic->level + LEVEL_FLOOR));
}
