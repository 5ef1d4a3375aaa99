#include "capture.h"

#include "base/samples.h"

#define LATEST_REPLY_S 0.6 /* a reply that is skipped into further was not merely handed over late */
#define GAP_EDGE_S 0.001f
#define QUIET_RATIO 0.03f

void capture_follow_move(Engine *e, Move move) {
    if (!move.slip && !move.recall) return;
    hold_interrupt(&e->cleaning->hold);
    for (int c = 0; c < e->settings.mic_channels; c++) {
        Channel *ch = &e->cleaning->channels[c];
        if (move.recall) aligner_recall_room(&ch->aligner);
        if (move.slip) aligner_reference_moved(&ch->aligner, move.slip);
        coherence_forget(&ch->aligner.coherence, true);
        if (move.is_jump) channel_catch_up(ch, e->history);
    }
}

/* Makes the echo's delay `samples` longer: with reference that is at hand if there is some, and else with the hold. */
static void lengthen_delay(Engine *e, int samples) {
    const bool steers = e->settings.follow == UNECHO_FOLLOW_PLAYER;
    const int moved = steers ? steering_use_backlog(&e->cleaning->steering, e->history, samples) : 0;
    capture_follow_move(e, (Move){.slip = moved, .is_jump = true});
    e->wanted_hold = SMALLER(e->hold + samples - moved, longest_hold(e));
}

/* The hold has reached its new length, and the head has gone on by as much. */
static void end_gap(Engine *e) {
    steering_interrupt(&e->cleaning->steering);
    capture_follow_move(e, (Move){.slip = e->gap, .is_jump = true});
    for (int c = 0; c < e->settings.mic_channels; c++) e->cleaning->channels[c].aligner.ref_lateness = NAN;
    e->gap = 0;
}

/* The output pauses while the hold grows, so nothing is lost or repeated. The gap's edges are ramps, against clicks. */
static void fill_gap(Engine *e, const void *mic, void *out, UnechoSampleType type, size_t first, int count) {
    Cleaning *cleaning = e->cleaning;
    const int channels = e->settings.mic_channels, left = e->wanted_hold - e->hold;
    const float edge = minimum(GAP_EDGE_S * e->settings.sample_rate_hz, 0.5f * (e->gap + left));
    float *samples = cleaning->samples;
    for (int c = 0; c < channels; c++) {
        Ring *ring = &e->mics->rings[c];
        read_samples(mic, type, first * channels + c, channels, count, samples);
        ring_write(ring, e->mics->position + e->hold, samples, count);
        const float next = ring->samples[ring_index(ring, e->mics->position - cleaning->framing.latency)] -
                           cleaning->channels[c].stft.ready[0];
        for (int n = 0; n < count; n++)
            samples[n] = e->mics->last_outputs[c] * maximum(0, 1 - (e->gap + n + 1) / edge) +
                         next * maximum(0, 1 - (left - n) / edge);
        write_samples(samples, count, out, type, first * channels + c, channels);
    }
    e->hold += count, e->gap += count;
    if (count == left) end_gap(e);
}

/* `count` samples from the `first` on, which lie within one hop. */
static void exchange_samples(Engine *e, const void *mic, void *out, UnechoSampleType type, size_t first, int count) {
    Cleaning *cleaning = e->cleaning;
    const int channels = e->settings.mic_channels, latency = cleaning->framing.latency;
    const int64_t position = e->mics->position;
    float *samples = cleaning->samples;
    for (int c = 0; c < channels; c++) {
        Ring *ring = &e->mics->rings[c];
        read_samples(mic, type, first * channels + c, channels, count, samples);
        ring_write(ring, position + e->hold, samples, count);
        const float *late = ring_read(ring, position - latency, count, cleaning->spare);
        const float *removed = cleaning->channels[c].stft.ready + position % cleaning->framing.hop;
        for (int n = 0; n < count; n++) samples[n] = late[n] - removed[n];
        e->mics->last_outputs[c] = samples[count - 1];
        write_samples(samples, count, out, type, first * channels + c, channels);
    }
    e->mics->position += count;
}

static bool is_output_quiet(const Engine *e, const Channel *ch, const Ring *mic) {
    const Framing *f = ch->framing;
    const float *heard = ring_read(mic, e->mics->position - f->latency, f->hop, e->cleaning->spare);
    float power = 0;
    for (int n = 0; n < f->hop; n++) power += (heard[n] - ch->stft.ready[n]) * (heard[n] - ch->stft.ready[n]);
    return power < QUIET_RATIO * ch->mic_power;
}

static void process_frame(Engine *e, bool is_paired) {
    Cleaning *cleaning = e->cleaning;
    Mics *mics = e->mics;
    for (int c = 0; c < e->settings.mic_channels; c++)
        channel_process_frame(&cleaning->channels[c], &mics->rings[c], mics->position, e->history, e->strength);
    const int lead = first_with_echo(e);
    Channel *ch = &cleaning->channels[lead];
    const Listener mic = {&ch->aligner, &mics->rings[lead], mics->position, ch->mic};
    Move move = {0};
    if (e->settings.follow == UNECHO_FOLLOW_PLAYER)
        move = steering_after_frame(&cleaning->steering, e->history, &mic, is_paired);
    capture_follow_move(e, move);
    if (!has_auto_hold(e)) return;
    /* One such reply may be a mic that started late. From the second on, the hold takes the place of the skip. */
    if (move.late && move.late < LATEST_REPLY_S * e->settings.sample_rate_hz && e->late_replies++) {
        const int growth = SMALLER(move.late, longest_hold(e) - e->hold);
        capture_follow_move(e, (Move){.slip = (int)history_move(e->history, -growth)});
        e->history->dropped -= growth, e->wanted_hold += growth, e->late_replies = 1;
    } else if (!move.slip && !move.recall && !ch->frames_since_review) {
        const HoldEvidence evidence = {&ch->aligner, ch->ref, ch->ref_level.activity == 1,
                                       is_output_quiet(e, ch, mic.ring)};
        const int growth = hold_review(&cleaning->hold, &mic, &evidence);
        if (growth > 0) lengthen_delay(e, growth);
    }
    PUBLISH(e->latency, cleaning->framing.latency + e->wanted_hold);
}

/* Everything but the exchange of samples falls on fixed frames, which is why chunking cannot change the output. */
void capture_samples(Engine *e, const void *mic, void *out, UnechoSampleType type, size_t first, size_t end,
                     bool is_paired) {
    Steering *steering = &e->cleaning->steering;
    Mics *mics = e->mics;
    const int hop = e->cleaning->framing.hop;
    const bool steers = !is_paired && e->settings.follow == UNECHO_FOLLOW_PLAYER;
    if (history_obey_discard(e->history)) steering_interrupt(steering);
    while (first < end) {
        const int growth = e->wanted_hold - e->hold;
        const int count =
            (int)SMALLER(end - first, (size_t)(growth ? SMALLER(growth, hop) : hop - mics->position % hop));
        const Aligner *aligner = &e->cleaning->channels[first_with_echo(e)].aligner;
        if (steers && !growth)
            capture_follow_move(e, steering_before_take(steering, e->history, aligner, mics->position));
        history_take(e->history, count);
        (growth ? fill_gap : exchange_samples)(e, mic, out, type, first, count);
        first += count;
        if (steers) steering_note_backlog(steering, history_queued(e->history));
        if (!growth && mics->position % hop == 0) process_frame(e, is_paired);
    }
}
