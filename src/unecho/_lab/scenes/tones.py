"""Chimes, beeps, jingles and a telephone's tones."""

import numpy as np

from unecho._lab.scenes import effects
from unecho._lab.scenes.scene import RATE_HZ, amplitude, at_level, log_uniform

_DTMF_ROWS_HZ, _DTMF_COLUMNS_HZ = (697, 770, 852, 941), (1209, 1336, 1477, 1633)
_LINE_TONES_HZ = ((440, 480), (350, 440), (480, 620), (400, 450), (425,))
_SCALE_SEMITONES = (-12, -5, 0, 2, 4, 5, 7, 9, 12)
# Partials over the fundamental: a sine, a string, a square wave, a chord, a struck bar, a bell.
_TIMBRES = ((1,), (1, 2, 3, 4, 5, 6), (1, 3, 5, 7, 9), (1, 1.26, 1.5, 2), (1, 2.76, 5.4), (0.5, 1, 1.2, 1.5, 2, 2.7))


def tone(rng: np.random.Generator) -> np.ndarray:
    """One signal of up to a few seconds, at unit level."""
    kinds = [_chime, _beeps, _jingle, _dialling, _ringing, _sweep]
    notes = kinds[rng.choice(len(kinds), p=[0.33, 0.17, 0.2, 0.1, 0.1, 0.1])](rng)
    track = np.zeros(max(int(start_s * RATE_HZ) + len(note) for start_s, note in notes), np.float32)
    for start_s, note in notes:
        track[int(start_s * RATE_HZ) :][: len(note)] += effects.faded(note, log_uniform(rng, 1e-4, 0.01), 0.004)
    return at_level(track)


def signals(rng: np.random.Generator, samples: int) -> np.ndarray:
    """One after another."""
    parts: list[np.ndarray] = []
    while sum(map(len, parts)) < samples:
        parts.append(np.pad(tone(rng), (0, int(log_uniform(rng, 0.02, 0.5) * RATE_HZ))))
    return np.concatenate(parts)[:samples]


def keypad(rng: np.random.Generator, samples: int) -> np.ndarray:
    """Keys that a hand or an autodialler presses. A telephone sends the upper tone up to 4 dB louder."""
    track, start = np.zeros(samples, np.float32), 0
    note_s, gap_s, twist = log_uniform(rng, 0.05, 0.35), log_uniform(rng, 0.05, 0.5), amplitude(rng.uniform(-2, 4))
    while start < samples:
        held_s = note_s * rng.uniform(0.8, 1.3)
        row, column = (_sines((rng.choice(hz),), held_s) for hz in (_DTMF_ROWS_HZ, _DTMF_COLUMNS_HZ))
        track[start : start + len(row)] = (row + twist * column)[: samples - start]
        start += len(row) + int(gap_s * rng.uniform(0.7, 1.6) * RATE_HZ)
    return track


_Notes = list[tuple[float, np.ndarray]]


def _time_s(duration_s: float) -> np.ndarray:
    return np.arange(int(duration_s * RATE_HZ), dtype=np.float32) / RATE_HZ


def _sines(frequencies_hz: tuple[float, ...], duration_s: float) -> np.ndarray:
    return np.sin(np.outer(np.array(frequencies_hz, np.float32), 2 * np.pi * _time_s(duration_s))).sum(axis=0)


def _melody(rng: np.random.Generator, pitches_hz: np.ndarray, step_s: float, note_s: float, decay_s: float) -> _Notes:
    """Notes of one random instrument, whose upper partials are weaker and may die sooner."""
    ratios = _TIMBRES[rng.integers(len(_TIMBRES))] if rng.random() < 0.75 else (1, *rng.uniform(1.1, 5, 3))
    partials = [(float(ratio), amplitude(rng.normal(0, 4))) for ratio in ratios]
    rolloff, damping, time_s = rng.uniform(0.3, 2), rng.random(), _time_s(note_s)
    notes = []
    for index, pitch_hz in enumerate(pitches_hz.tolist()):
        note = np.zeros_like(time_s)
        for ratio, gain in partials:
            if pitch_hz * ratio < 0.48 * RATE_HZ:
                envelope = np.exp(-time_s * (ratio**damping / decay_s)) * (gain / ratio**rolloff)
                note += np.sin(2 * np.pi * pitch_hz * ratio * time_s) * envelope
        notes.append((index * step_s, note))
    return notes


def _pitches_hz(rng: np.random.Generator, count: int) -> np.ndarray:
    return log_uniform(rng, 300, 2200) * 2 ** (rng.choice(_SCALE_SEMITONES, count) / 12)


def _chime(rng: np.random.Generator) -> _Notes:
    decay_s = log_uniform(rng, 0.04, 0.5)
    pitches_hz = _pitches_hz(rng, rng.choice([1, 1, 2, 3]))
    return _melody(rng, pitches_hz, rng.uniform(0.06, 0.35), decay_s * rng.uniform(3, 5), decay_s)


def _beeps(rng: np.random.Generator) -> _Notes:
    note_s = log_uniform(rng, 0.04, 0.6)
    pitches_hz = np.resize(_pitches_hz(rng, int(rng.integers(1, 3))), rng.integers(1, 5))
    return _melody(rng, pitches_hz, note_s * rng.uniform(1, 2.5), note_s, np.inf)


def _jingle(rng: np.random.Generator) -> _Notes:
    step_s = log_uniform(rng, 0.07, 0.3)
    note_s = step_s * rng.uniform(0.8, 3)
    return _melody(rng, _pitches_hz(rng, int(rng.integers(4, 13))), step_s, note_s, note_s * log_uniform(rng, 0.2, 2))


def _dialling(rng: np.random.Generator) -> _Notes:
    note_s, gap_s = rng.uniform(0.05, 0.25), rng.uniform(0.04, 0.25)
    keys = [(rng.choice(_DTMF_ROWS_HZ), rng.choice(_DTMF_COLUMNS_HZ)) for _ in range(rng.integers(1, 11))]
    return [(index * (note_s + gap_s), _sines(key, note_s)) for index, key in enumerate(keys)]


def _ringing(rng: np.random.Generator) -> _Notes:
    """A line's ring, dial or busy tone, or a handset's warble."""
    note_s = log_uniform(rng, 0.25, 2)
    note = _sines(_LINE_TONES_HZ[rng.integers(len(_LINE_TONES_HZ))], note_s)
    if rng.random() < 0.35:
        pitch_hz, upper = log_uniform(rng, 600, 2500), _sines((rng.uniform(8, 25),), note_s) > 0
        note = np.where(upper, _sines((1.25 * pitch_hz,), note_s), _sines((pitch_hz,), note_s))
    return [(index * note_s * 1.6, note) for index in range(int(2 / note_s) if note_s < 1 else 1)]


def _sweep(rng: np.random.Generator) -> _Notes:
    """A pop, swoosh or siren, whose gliding pitch is the nearest that a tone comes to a voice."""
    time_s = _time_s(log_uniform(rng, 0.06, 1.2))
    octaves = rng.uniform(-1.3, 1.3) * time_s / time_s[-1] + rng.uniform(0, 0.1) * np.sin(rng.uniform(20, 60) * time_s)
    phase = 2 * np.pi * np.cumsum(log_uniform(rng, 250, 1400) * 2**octaves, dtype=float) / RATE_HZ
    return [(0, (np.sin(phase) + rng.random() ** 2 * np.sin(2 * phase)) * np.exp(-rng.uniform(0, 5) * time_s))]
