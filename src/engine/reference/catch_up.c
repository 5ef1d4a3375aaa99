#include "catch_up.h"

#define SPARE_FRAMES 16 /* for running means to settle, and for a delay that is not known yet */

void catch_up_with_head(Channel *ch, const Tape *history) {
    const Framing *f = ch->framing;
    Complex *no_mic = ch->removed; /* like `ref`, it is free between two frames */
    CLEAR(no_mic, f->vecs);
    for (int age = SMALLER((int)ch->aligner.delay / f->hop + SPARE_FRAMES, f->lags) - 1; age >= 0; age--) {
        for (int c = 0; c < f->ref_channels; c++)
            stft_analyse(&ch->stft, &history->rings[c], history->head - age * f->hop, 0, ch->ref + c * f->vecs);
        level_update(&ch->ref_level, spectrum_power(ch->ref, f->vecs * f->ref_channels), f->hop_s);
        coherence_add(&ch->aligner.coherence, no_mic, ch->ref);
        for (Suppressor *s = ch->suppressors; s < ch->suppressors + ch->passes && s->evidence.is_unaligned; s++) {
            Vec *powers = s->evidence.powers;
            CLEAR(powers, s->evidence.heard_vecs);
            for (int c = 0; c < f->ref_channels; c++)
                for (int v = 0; v < s->evidence.heard_vecs; v++)
                    powers[v] += power(scaled(ch->ref[c * f->vecs + v], ch->ref_level.scale));
            likeness_add_ref(&s->evidence.likeness, powers);
        }
    }
}
