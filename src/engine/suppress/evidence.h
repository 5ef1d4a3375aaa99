/* What the suppressor's networks see. Powers are on the filter's scale, and come as logarithms. */
#pragma once

#include "../model.h"
#include "bands.h"
#include "first_sound.h"
#include "likeness.h"
#include "noise.h"
#include "overhang.h"

enum { /* a band's, in the network's order: these, then ALIGNED_CUES */
       BAND_ERROR,
       BAND_RESIDUAL, /* the echo that the filter is expected to leave */
       BAND_ESTIMATE,
       BAND_MIC,
       BAND_REF,
       BAND_STEP,
       BAND_CORRELATION,
       BAND_COHERENCE,
       BAND_SWINGS_ALIKE, /* do the error's levels rise and fall with the reference's? */
       BAND_ERROR_SWING,  /* this and the next only serve the one before */
       BAND_REF_SWING,
       BAND_MATCHED_REF, /* these need no alignment, and UNALIGNED_CUES and ROOM_CUES follow them */
       BAND_RECENT_REF,
       BAND_NOISE,
       BAND_QUANTITIES
};

enum { /* a bin's. The first three are those that its gain follows. */
       BIN_ERROR,
       BIN_RESIDUAL,
       BIN_STEP,
       BIN_ESTIMATE,
       BIN_MIC,
       BIN_DIRECT_REF,
       BIN_MATCHED_REF,
       BIN_NOISE,
       /* Pairs: x / sqrt(|x|^2 + |e|^2), turned back by the error's phase, for x the echo estimate, the error of one
        * and of two frames ago, and that of the next bin. */
       BIN_ESTIMATE_PHASOR,
       BIN_LAST_PHASOR = BIN_ESTIMATE_PHASOR + 2,
       BIN_OLDER_PHASOR = BIN_LAST_PHASOR + 2,
       BIN_NEIGHBOUR_PHASOR = BIN_OLDER_PHASOR + 2
};

typedef struct {
    Vec error_power, tail_power, error_trend, ref_trend, recent_ref;
    Complex cross, errors[3], hop_turn; /* `errors` are the newest first, turned on as a bin's centre would be */
} EvidenceBins;

typedef struct {
    bool knows_room;
    int vecs, heard_vecs; /* of a plane; and of those, how many the audio has */
    size_t borrowed;      /* of the arena's scratch, for `quantities` */
    Bands bands;
    Likeness likeness;
    FirstSound first_sound;
    Overhang overhang;
    EvidenceBins *state;
    Vec *swings;               /* [3][band vec] */
    Vec *quantities, *by_band; /* [LANES][vec], [LANES][band vec] */
    Vec *powers;               /* [vec] */
    Complex *matched;
    float ref_age_s, stream_age_s; /* since the reference began after a pause, and since the first frame */
    float ref_pause_s;
    float *inputs; /* of the band network */
    Vec *bins;     /* [VOICE_BIN_FEATURES][vec] */
} Evidence;

void evidence_init(Evidence *evidence, Arena *arena, const Framing *framing, const UnechoModelConfig *config);
/* In every frame; while the suppressor sleeps, only time passes. */
void evidence_follow(Evidence *evidence, const Upstream *upstream, bool is_awake);
void evidence_gather_bands(Evidence *evidence, const Upstream *upstream, const Noise *noise);
/* The first three in all bins, and the rest in `voice_vecs`, after `evidence_gather_bands`. */
void evidence_gather_bins(Evidence *evidence, const Filter *filter, int voice_vecs);
/* BAND_RESIDUAL bin by bin, as a power. */
void evidence_measure_residual(const Evidence *evidence, const Filter *filter, Vec *powers);
