"""A stored scene made new for each use, so that the suppressor learns none by heart."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.ndimage import maximum_filter1d

from unecho._lab.scenes.effects import knock
from unecho._lab.scenes.noises import rumble
from unecho._lab.scenes.scene import (
    BLOCK_SAMPLES,
    RATE_HZ,
    Scene,
    active_rms,
    amplitude,
    as_loud_as,
    at_level,
    block_power,
    excerpt,
    log_uniform,
    looped,
    ramp,
)
from unecho._lab.scenes.voice_processing import cut_up
from unecho._lab.scenes.voices import close_to_the_mic, varied

_OTHER_TALKER_SHARE, _OTHER_NOISE_SHARE, _NO_ECHO_SHARE = 0.5, 0.4, 0.05
_LOUDER_SHARE, _LOUDER_DB = 0.3, (3.0, 12.0)  # Or a sudden loud talker would be taken for a knock, or for new echo.
_CLOSE_SHARE = 0.25  # Or a voice that is nearly all fundamental would be taken for a hum or a thump.
# A stream's first seconds are the hardest, so most scenes are cut short. They start before any reply, or anywhere.
_BEFORE_A_REPLY_SHARE, _SHORT_S, _LEAD_S = 0.42, (2.0, 4.5), 1.2
_ANYWHERE_SHARE, _JOINED_S = 0.42, (1.3, 2.6)
# Few people are in the middle of a word when a call begins. They wait for this part of the scene.
_WAITING_SHARE, _WAITING_PART = 0.7, (0.08, 0.6)
# Some references lose a piece that was played all the same, as when the thread that hands them over stalls or ends.
_GAPS_SHARE, _GAPS_PER_S, _GAP_S = 0.18, 0.3, (0.02, 0.25)
# A noise gate or a mute button lets a talker in at full strength in mid-word, which must not pass for a thump.
_GATED_SHARE, _GATED_PER_S, _GATED_S = 0.35, 0.6, (0.2, 1.0)
_CLICK_SHARE, _CLICK_DELAY_S = 0.2, 0.06  # Of a mic that is switched on.
_CUT_UP_SHARE = 0.14  # By a device's own processing, which is never twice the same.
_LOUD_NOISE_SHARE, _NOISE_UNDER_DB = 0.55, (-2.0, 16.0)
_NOTHING_PLAYS_SHARE = 0.45  # Of those, for background "remove".
_QUIET_ROOM_SHARE, _QUIETER_DB = 0.3, (0.0, 40.0)  # Of the others, or a clear voice would be treated as a noisy one.
# On headphones, harmonics that happen to match the reference's must not pass for its echo.
_SAME_VOICE_SHARE = 0.5
_PHRASE_BLOCKS = 15  # A shorter silence is no pause.
# After seconds in which a reply plays unheard, either a loudspeaker is switched on or a person on headphones speaks.
_SUDDEN_SHARE, _SWITCHED_ON_SHARE, _TALKS_MEANWHILE_SHARE = 0.16, 0.5, 0.3
_UNHEARD_S, _HEARD_S = (1.5, 8.0), (0.4, 1.2)
# Or most sudden sounds beside an echo that is well cancelled would be knocks, and a first syllable would go with them.
_BARGE_IN_SHARE, _BEFORE_BARGE_IN_S, _AFTER_BARGE_IN_S, _BARGE_IN_DB = 0.3, (1.5, 5.0), (0.5, 2.0), (-12.0, 6.0)
_JUMP_SHARE, _JUMP_S = 0.25, (0.005, 0.06)
_SECOND_LOUDSPEAKER_SHARE, _SECOND_DELAY_S, _SECOND_DB = 0.1, (0.02, 0.3), (-10.0, 0.0)
_RUMBLE_SHARE, _RUMBLE_DB = 0.08, (-10.0, 12.0)
_BLEED_SHARE, _BLEED_DB = 0.08, (-40.0, -12.0)  # As from headphones: the echo and the noise far under the person.

Level = Callable[[np.ndarray], float]


def remixed(rng: np.random.Generator, scene: Scene, other: Scene, piece_samples: int) -> Scene:
    """Whole pieces of `scene`, perhaps with the talker or the noise of `other` at about the same level."""
    assert scene.near is not None and other.near is not None
    if scene.echo.any() and rng.random() < _SUDDEN_SHARE:
        return _sudden_sound(rng, scene, other, piece_samples)
    if scene.echo.any() and other.near.any() and rng.random() < _BARGE_IN_SHARE:
        return _barge_in(rng, scene, other.near, piece_samples)
    part, is_joined = _choose_part(rng, scene, piece_samples)
    length = part.stop - part.start

    def in_place_of(own: np.ndarray, others: np.ndarray, share: float, *levels: Level) -> np.ndarray:
        if rng.random() >= share or not own.any() or not others.any():
            return own[part]
        gain = min(level(own) / (level(others) + 1e-12) for level in levels) * amplitude(rng.uniform(-4, 4))
        return excerpt(rng, others, length) * np.float32(gain)

    near = in_place_of(scene.near, other.near, _OTHER_TALKER_SHARE, active_rms)
    if rng.random() < _CLOSE_SHARE:
        near = close_to_the_mic(rng, near)
    if rng.random() < _LOUDER_SHARE:
        near = near * np.float32(amplitude(rng.uniform(*_LOUDER_DB)))
    if rng.random() < _GATED_SHARE:
        near = _with_gaps(rng, near, _GATED_PER_S, _GATED_S)
    other_noise = _noise_of(other)
    if near.any() and rng.random() < _LOUD_NOISE_SHARE:
        level = active_rms(near) * amplitude(-rng.uniform(*_NOISE_UNDER_DB))
        noise = varied(rng, partial(excerpt, rng, other_noise), length) * np.float32(level)
        if rng.random() < _NOTHING_PLAYS_SHARE:
            return Scene(np.zeros_like(near), near + noise, np.zeros_like(near), near)
    else:  # No louder by either measure, since one knock sets a noise's active level, and a gate its usual one.
        noise = in_place_of(_noise_of(scene), other_noise, _OTHER_NOISE_SHARE, active_rms, _usual_rms)
        if rng.random() < _QUIET_ROOM_SHARE:
            noise = _quieter(rng, noise)
    if not is_joined and scene.echo.any() and rng.random() < _WAITING_SHARE:
        near = near * ramp(length, log_uniform(rng, *_WAITING_PART) * length / RATE_HZ, 0.003)
    echo = np.zeros_like(near) if near.any() and rng.random() < _NO_ECHO_SHARE else scene.echo[part]
    if echo.any() and rng.random() < _CUT_UP_SHARE:
        echo = as_loud_as(cut_up(rng, at_level(echo)), echo).astype(np.float32)
    if rng.random() < _SECOND_LOUDSPEAKER_SHARE:
        later = np.pad(echo, (round(rng.uniform(*_SECOND_DELAY_S) * RATE_HZ), 0))[:length]
        echo = echo + later * np.float32(amplitude(rng.uniform(*_SECOND_DB)))
    bleed = np.float32(amplitude(rng.uniform(*_BLEED_DB)) if echo.any() and rng.random() < _BLEED_SHARE else 1)
    echo = echo * bleed
    mic = echo + near + noise * bleed
    if echo.any():
        _add_mishaps(rng, mic, active_rms(scene.echo) * float(bleed))
    ref = scene.ref[part] if echo.any() else _on_headphones(rng, scene.ref[part], scene.near)
    if rng.random() < _GAPS_SHARE:
        ref = _with_gaps(rng, ref, _GAPS_PER_S, _GAP_S)
    return Scene(ref, mic, echo, near)


def _sudden_sound(rng: np.random.Generator, scene: Scene, other: Scene, piece_samples: int) -> Scene:
    """The two kinds are alike in all but whether the sound matches the reference, so only that tells them apart."""
    assert scene.near is not None and other.near is not None
    heard_s = rng.uniform(*_HEARD_S)
    length = _in_whole_pieces(log_uniform(rng, *_UNHEARD_S) + heard_s, piece_samples, len(scene.mic))
    unheard = max(0, length - round(heard_s * RATE_HZ))
    onset = ramp(length, unheard / RATE_HZ, log_uniform(rng, 0.001, 0.05))

    def sounding_at_onset(signal: np.ndarray) -> slice:
        return _one_of(rng, BLOCK_SAMPLES * np.flatnonzero(_sounds(signal)) - unheard, length, len(signal))

    part = sounding_at_onset(scene.echo)
    ref, noise = scene.ref[part], _quieter(rng, _noise_of(scene)[part])
    if rng.random() < _SWITCHED_ON_SHARE:
        echo, near = scene.echo[part] * onset, scene.near[part] * (rng.random() < _TALKS_MEANWHILE_SHARE)
    else:
        talker = as_loud_as(other.near if other.near.any() else scene.near, scene.echo)
        echo, near = np.zeros_like(noise), np.resize(talker[sounding_at_onset(talker)], length) * onset
        ref = _on_headphones(rng, ref, talker)
    return Scene(ref, echo + near + noise, echo, near)


def _barge_in(rng: np.random.Generator, scene: Scene, talker: np.ndarray, piece_samples: int) -> Scene:
    """Once the filter has learned the echo, a person says their first word, or the delay jumps and sounds like one."""
    after_s = rng.uniform(*_AFTER_BARGE_IN_S)
    length = _in_whole_pieces(log_uniform(rng, *_BEFORE_BARGE_IN_S) + after_s, piece_samples, len(scene.mic))
    part, at = _before_a_reply(rng, scene, length), max(0, length - round(after_s * RATE_HZ))
    echo, near = scene.echo[part].copy(), np.zeros(length, np.float32)
    if rng.random() < _JUMP_SHARE:
        jump = rng.choice([-1, 1]) * round(log_uniform(rng, *_JUMP_S) * RATE_HZ)
        echo[at:] = looped(scene.echo, max(0, part.start + at + jump), length - at)
    else:
        near[at:] = looped(talker, BLOCK_SAMPLES * int(rng.choice(np.flatnonzero(_sounds(talker)))), length - at)
        gain = active_rms(scene.echo) / active_rms(talker) * amplitude(rng.uniform(*_BARGE_IN_DB))
        near *= gain * ramp(length, at / RATE_HZ, log_uniform(rng, 0.001, 0.05))
    return Scene(scene.ref[part], echo + near + _quieter(rng, _noise_of(scene)[part]), echo, near)


def _on_headphones(rng: np.random.Generator, ref: np.ndarray, talker: np.ndarray) -> np.ndarray:
    """`ref`, or the talker's own voice with the same pauses. It runs backwards, so that no word is its echo."""
    if not talker.any() or rng.random() >= _SAME_VOICE_SHARE:
        return ref
    talks, plays = (maximum_filter1d(_sounds(x), _PHRASE_BLOCKS).repeat(BLOCK_SAMPLES) for x in (talker, ref))
    voice = excerpt(rng, talker[: len(talks)][talks][::-1], len(ref))
    return as_loud_as(voice * np.resize(plays, len(ref)), ref)


def _noise_of(scene: Scene) -> np.ndarray:
    assert scene.near is not None
    return scene.mic - scene.echo - scene.near


def _quieter(rng: np.random.Generator, noise: np.ndarray) -> np.ndarray:
    return noise * np.float32(amplitude(-rng.uniform(*_QUIETER_DB)))


def _choose_part(rng: np.random.Generator, scene: Scene, piece_samples: int) -> tuple[slice, bool]:
    """The samples to use, and whether they join the call at any moment."""
    samples, chance = len(scene.mic), rng.random()
    if chance > _BEFORE_A_REPLY_SHARE + _ANYWHERE_SHARE:
        return slice(0, samples), False
    wanted_s = log_uniform(rng, *(_JOINED_S if chance < _ANYWHERE_SHARE else _SHORT_S))
    length = _in_whole_pieces(wanted_s, piece_samples, samples)
    if chance < _ANYWHERE_SHARE:
        start = int(rng.integers(samples - length + 1))
        return slice(start, start + length), True
    return _before_a_reply(rng, scene, length), False


def _before_a_reply(rng: np.random.Generator, scene: Scene, length: int) -> slice:
    plays, is_heard = _sounds(scene.ref), _sounds(scene.echo)
    lead = round(_LEAD_S * RATE_HZ / BLOCK_SAMPLES) | 1
    will_play = maximum_filter1d(plays, lead, origin=-(lead // 2), mode="constant")
    has_played = maximum_filter1d(plays | is_heard, _PHRASE_BLOCKS, origin=_PHRASE_BLOCKS // 2, mode="constant")
    return _one_of(rng, BLOCK_SAMPLES * np.flatnonzero(will_play & ~has_played), length, len(scene.mic))


def _one_of(rng: np.random.Generator, starts: np.ndarray, length: int, samples: int) -> slice:
    """From one of the starts that leave room for `length`, or else from the first sample."""
    starts = starts[(starts >= 0) & (starts <= samples - length)]
    start = int(rng.choice(starts)) if len(starts) else 0
    return slice(start, start + length)


def _in_whole_pieces(wanted_s: float, piece_samples: int, most_samples: int) -> int:
    return min(most_samples, max(1, round(wanted_s * RATE_HZ / piece_samples)) * piece_samples)


def _usual_rms(signal: np.ndarray) -> float:
    return float(np.sqrt(np.quantile(block_power(signal), 0.7)))


def _sounds(signal: np.ndarray) -> np.ndarray:
    power = block_power(signal)
    return power > 0.01 * power.mean()


def _add_mishaps(rng: np.random.Generator, mic: np.ndarray, rms: float) -> None:
    if rng.random() < _CLICK_SHARE:
        at, click = round(rng.exponential(_CLICK_DELAY_S) * RATE_HZ), knock(rng, log_uniform(rng, 20, 3000))
        mic[at:][: len(click)] += click[: len(mic[at:])] * rms * amplitude(rng.uniform(-5, 25))
    if rng.random() < _RUMBLE_SHARE:
        mic += rumble(rng, len(mic)) * rms * amplitude(rng.uniform(*_RUMBLE_DB))


def _with_gaps(rng: np.random.Generator, signal: np.ndarray, per_s: float, gap_s: tuple[float, float]) -> np.ndarray:
    signal = signal.copy()
    for gap in rng.integers(len(signal), size=rng.poisson(per_s * len(signal) / RATE_HZ)):
        signal[gap : gap + round(rng.uniform(*gap_s) * RATE_HZ)] = 0
    return signal
