#include "combiner.h"

static void choose(Combiner *c, unsigned working) {
    const Filter *filters[MAX_MICS];
    int count = 0, first = 0;
    for (int m = 0; m < c->mics; m++) {
        if (!(working >> m & 1)) continue;
        if (!count) first = m;
        filters[count++] = &c->channels[m].filter;
    }
    for (int pass = 0; pass < c->channels->passes && first != c->first; pass++)
        suppressor_change_mic(&c->channels->suppressors[pass]);
    c->working = working, c->first = first;
    beamformer_choose(&c->beamformer, filters, count);
}

void combiner_init(Combiner *c, Arena *arena, Channel *channels, int mics) {
    const Framing *f = channels->framing;
    c->channels = channels, c->mics = mics;
    beamformer_init(&c->beamformer, arena, f, mics, f->hop_s * suppressor_stride(f) / LARGER(channels->passes, 1));
    choose(c, (1u << mics) - 1);
}

/* Those that are not deaf, or failing that those that sound at all. In silence nothing changes. */
static unsigned find_working(Combiner *c) {
    const Framing *f = c->channels->framing;
    float highest_rise_db = 0;
    bool has_echo = false;
    for (int m = 0; m < c->mics; m++) {
        hearing_measure(&c->hearings[m], f, c->channels[m].mic, c->channels[m].frame_power);
        highest_rise_db = maximum(highest_rise_db, c->hearings[m].rise_db);
        has_echo |= c->channels[m].listener->echo_detected;
    }
    unsigned sounding = 0, hearing = 0;
    for (int m = 0; m < c->mics; m++) {
        hearing_judge(&c->hearings[m], f, highest_rise_db, has_echo && !c->channels[m].listener->echo_detected);
        sounding |= (unsigned)!is_silent(&c->hearings[m]) << m;
        hearing |= (unsigned)!c->hearings[m].is_deaf << m;
    }
    return sounding & hearing ? sounding & hearing : sounding ? sounding : c->working;
}

void combiner_suppress(Combiner *c, const Ring *rings, const Timeline *timeline, float strength) {
    const unsigned working = find_working(c);
    if (working != c->working) choose(c, working);
    const Source source = {&c->channels[c->first], &rings[c->first], &c->beamformer};
    channel_suppress(c->channels, rings, &source, timeline, strength);
}
