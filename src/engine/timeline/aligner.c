#include "aligner.h"

enum { JUMP_REVIEWS = 4, NUDGE_REVIEWS = 12, EARLIER_REVIEWS = 4 };
#define HELPING_RATIO 0.7f

/* Goes to `delay`, and on by whole hops until the best lag sits where it is wanted. The taps move the other way. */
static Move jump(const Listener *l, const Map *map, double delay, Refit refit) {
    const int hop = map->framing->hop, wanted = l->coherence.best_lag - WANTED_LAG - rounded(delay / hop);
    refit.hops = LARGER(wanted, (int)ceil(LOWEST_DELAY_HOPS - delay / hop));
    return (Move){JUMP, .earlier = map->delay - delay - refit.hops * hop, .refit = refit};
}

/* If the echo at the best lag is the remembered room, the exact delay at which the remembered filter fits it. */
static double remembered_delay(Listener *l, const Map *map) {
    Coherence *c = &l->coherence;
    double shift;
    if (!l->room.exists || coherence_match(c, cross_at(c, c->best_lag), l->room.cross, &shift) < SAME_ROOM_LIKENESS)
        return NAN;
    return c->best_lag * map->framing->hop + l->room.delay_past_lag + shift;
}

/* A loudspeaker that the filter misses, because it comes before the one that the filter is aligned to. */
static Move follow_earlier_arrival(Listener *l, const Map *map) {
    Coherence *c = &l->coherence;
    const int lag = l->arrivals.candidate;
    if (l->missed_reviews < EARLIER_REVIEWS || lag > first_lag(map)) return (Move){STAY};
    /* Unless the filter still removes something, the echo may have jumped there instead. */
    const float left = score_at(c, lag) > score_at(c, c->covered_lag) ? CANCELLING_RATIO : HELPING_RATIO;
    if (l->error_power > left * l->mic_power || c->covered_lag + c->spacing - lag > l->arrivals.span)
        return (Move){STAY};
    c->spacing = c->covered_lag - lag;
    c->best_lag = c->covered_lag = lag;
    return jump(l, map, map->delay, (Refit){KEEP_TAPS, 0, map->framing->replay_frames / 2, 1});
}

/* An echo that has left the filter's first taps: at a stroke, or by creeping, which the taps have followed. */
static Move follow_delay(Listener *l, const Map *map) {
    const int hop = map->framing->hop, lag_in_filter = l->coherence.best_lag - rounded(map->delay / hop);
    if (lag_in_filter <= COVERED_LAGS && (lag_in_filter > 0 || map->delay < (1 + LOWEST_DELAY_HOPS) * hop))
        return (Move){STAY};
    const bool has_jumped = best_score(l) > JUMP_RATIO * covered_score(l) && !has_stayed(l);
    if (has_jumped && l->candidate_reviews >= (l->room.exists ? JUMP_REVIEWS : FIRST_JUMP_REVIEWS)) {
        const double delay = remembered_delay(l, map);
        if (!isnan(delay))
            return jump(l, map, delay, (Refit){RECALL_TAPS, 0, map->framing->replay_frames / 2, RECALLED_UNCERTAINTY});
        return jump(l, map, map->delay, (Refit){CLEAR_TAPS, 0, map->framing->replay_frames, 1});
    }
    const UnechoModelConfig *config = l->filter->config;
    const int last_lag = LARGER(3 * COVERED_LAGS, is_long(config) ? config->taps - EARLY_TAPS : 0);
    const bool is_later_arrival =
        is_settled(l) && lag_in_filter > 0 && !arrivals_first_is_gone(&l->coherence, l->filter, l->coherence.best_lag);
    if (l->candidate_reviews < NUDGE_REVIEWS || !l->echo_detected || lag_in_filter < -2 || lag_in_filter > last_lag ||
        is_later_arrival)
        return (Move){STAY};
    return jump(l, map, map->delay, (Refit){KEEP_TAPS, .uncertainty = KEPT_UNCERTAINTY});
}

Move aligner_propose(Listener *l, const Map *map) {
    if (l->room.exists && mic_leads(l)) return (Move){STAY}; /* what shows at other lags is only its shadow */
    const Move move = follow_earlier_arrival(l, map);
    return move.kind || !l->candidate_reviews ? move : follow_delay(l, map);
}
