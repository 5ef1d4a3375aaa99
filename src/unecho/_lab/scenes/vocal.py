"""Made-up sounds of a mouth, of which a corpus has few: held notes, laughter, whispers and whistling."""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from unecho._lab.scenes import effects
from unecho._lab.scenes.scene import RATE_HZ, amplitude, at_level, log_uniform
from unecho._lab.scenes.voice_processing import signal_of, spectra_of

_FORMANTS_HZ = ((280, 900), (850, 2500), (2300, 3300), (3300, 4500))
_ENVELOPE_BINS = 5  # 310 Hz, which smooths the harmonics away and leaves the formants.


def singing(rng: np.random.Generator, samples: int) -> np.ndarray:
    """From a bass to a soprano or a crying child."""
    pitch_hz, loudness = _melody(rng, samples, log_uniform(rng, 100, 900))
    return _on_vowels(rng, _buzz(pitch_hz), amplitude(rng.uniform(-45, -10))) * loudness


def whistling(rng: np.random.Generator, samples: int) -> np.ndarray:
    pitch_hz, loudness = _melody(rng, samples, log_uniform(rng, 800, 2800))
    breath = effects.coloured(rng, effects.hiss(rng, samples, 0), 4, 0) * amplitude(rng.uniform(-50, -22))
    return (np.sin(_phase(pitch_hz)) + breath) * loudness


def laughter(rng: np.random.Generator, samples: int) -> np.ndarray:
    """Bouts of short, breathy calls, each lower and fainter than the one before."""
    voiced, breathed, octaves = np.zeros((3, samples + 4 * RATE_HZ))
    start, period_s, voiced_share = 0, rng.uniform(0.13, 0.28), rng.uniform(0.3, 0.8)
    while start < samples:
        height, fall = rng.uniform(-0.3, 0.6), rng.uniform(0, 0.12)
        for call in range(rng.integers(2, 11)):
            time = np.linspace(0, 1, int(period_s * rng.uniform(0.85, 1.2) * RATE_HZ))
            now, gain = slice(start, start + len(time)), amplitude(rng.normal(-10 * fall * call, 2))
            voiced[now] = gain * np.sin(np.pi * np.clip((time - 1) / voiced_share + 1, 0, 1) ** 0.7)
            breathed[now] = gain * np.sin(np.pi * time)
            octaves[now] = height - fall * call + rng.uniform(-0.5, 0.2) * time
            start = now.stop
        start += int(log_uniform(rng, 0.05, 0.7) * RATE_HZ)
    jitter = rng.uniform(0, 0.06) * effects.wander(rng, samples, 0.008)
    buzz = _buzz(log_uniform(rng, 130, 600) * 2 ** (octaves[:samples] + jitter)) * voiced[:samples]
    breath = effects.hiss(rng, samples, rng.uniform(-28, -2)) * breathed[:samples]
    return _on_vowels(rng, buzz + breath, 0)


def whispered(rng: np.random.Generator, speech: np.ndarray) -> np.ndarray:
    """Noise with the speech's formants."""
    envelope = np.sqrt(uniform_filter1d(np.abs(spectra_of(speech)) ** 2, _ENVELOPE_BINS).clip(min=0))
    breath = signal_of(envelope * spectra_of(effects.hiss(rng, len(speech), 0)), len(speech))
    return effects.band_limited(breath, "highpass", rng.uniform(400, 1200), 2)


def _melody(rng: np.random.Generator, samples: int, centre_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """The pitch and the loudness of notes that glide into each other, with vibrato, and rests between some."""
    lengths = (log_uniform(rng, 0.15, 1.5) * rng.uniform(0.4, 2, samples // 900 + 1) * RATE_HZ).astype(int)
    note = np.searchsorted(np.cumsum(lengths), np.arange(samples))
    semitones = uniform_filter1d(rng.integers(-6, 7, len(lengths))[note] * 1.0, int(log_uniform(rng, 300, 4000)))
    semitones += rng.uniform(0, 1.1) ** 2 * np.sin(_phase(np.full(samples, rng.uniform(4.5, 7))))
    semitones += rng.uniform(0, 0.25) * effects.wander(rng, samples, log_uniform(rng, 0.02, 0.3))
    sounds = (rng.random(len(lengths)) < 0.85) | (np.arange(len(lengths)) == 0)
    gains = sounds * 10 ** (rng.normal(0, 3, len(lengths)) / 20)
    return centre_hz * 2 ** (semitones / 12), uniform_filter1d(gains[note], int(log_uniform(rng, 150, 2500)))


def _phase(pitch_hz: np.ndarray) -> np.ndarray:
    return np.cumsum(pitch_hz) * (2 * np.pi / RATE_HZ)


def _buzz(pitch_hz: np.ndarray) -> np.ndarray:
    """Every harmonic under the Nyquist frequency at one level, in closed form."""
    phase, harmonics = _phase(pitch_hz) % (2 * np.pi) + 1e-9, np.maximum(1, RATE_HZ / 2 // pitch_hz)
    return at_level(np.sin((harmonics + 0.5) * phase) / np.sin(phase / 2) - 1)


def _on_vowels(rng: np.random.Generator, source: np.ndarray, breath: float) -> np.ndarray:
    """Through two vocal tracts, between which the sound wanders."""
    source = source + breath * effects.hiss(rng, len(source), 0)
    vowels = []
    for _ in range(2):
        poles = [np.exp((2j * rng.uniform(*hz) - rng.uniform(60, 250)) * np.pi / RATE_HZ) for hz in _FORMANTS_HZ]
        tract = np.poly([*poles, *np.conj(poles)]).real
        # Without the formants above these, the treble would fall far faster than a voice's.
        treble = 1 / np.abs(fft.rfft(tract, 64)).min() * amplitude(rng.uniform(-55, -25))
        vowels.append(at_level(lfilter([1], tract, source) + treble * source))
    share = np.clip(0.5 + effects.wander(rng, len(source), log_uniform(rng, 0.2, 2)), 0, 1)
    return vowels[0] * share + vowels[1] * (1 - share)
