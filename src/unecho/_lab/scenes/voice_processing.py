"""What a device's own echo canceller and noise suppressor leave of the echo."""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from unecho._lab.scenes import effects
from unecho._lab.scenes.scene import RATE_HZ, amplitude, log_uniform

_HOP = 128
_WINDOW = np.sqrt(np.hanning(2 * _HOP + 1)[:-1]).astype(np.float32)
_BINS_HZ = fft.rfftfreq(2 * _HOP, 1 / RATE_HZ).astype(np.float32)


def half_cancelled(rng: np.random.Generator, echo: np.ndarray) -> np.ndarray:
    """What a device's own canceller and noise gate leave: patches of echo that no fixed path explains."""
    spectra = spectra_of(echo)

    def field(period_frames: float, period_bins: float) -> np.ndarray:
        noise = rng.standard_normal(spectra.shape, dtype=np.float32)
        for axis, size in enumerate([period_frames, period_bins] * 2):
            noise = uniform_filter1d(noise, int(size), axis % 2)
        return noise / noise.std()

    period = log_uniform(rng, 4, 50), log_uniform(rng, 2, 10)
    spectra *= max(0, rng.uniform(-0.4, 1.2)) + field(*period) + 1j * field(*period)
    spectra *= 10 ** (field(log_uniform(rng, 3, 40), log_uniform(rng, 4, 80)) * rng.uniform(1, 9) / 20)
    if rng.random() < 0.5:
        power = np.abs(spectra) ** 2
        spectra *= power / (power + power.mean() * amplitude(rng.uniform(-30, -3)) ** 2 + 1e-20)
    return effects.coloured(rng, signal_of(spectra, len(echo)), rng.uniform(2, 10), rng.uniform(-1, 6))


def cut_up(rng: np.random.Generator, echo: np.ndarray) -> np.ndarray:
    """Any mix of a canceller's misfit, a suppressor's patches and lapses, and a spectral gate."""
    if rng.random() < 0.1:
        return half_cancelled(rng, echo)
    spectra = spectra_of(echo)
    frames = len(spectra)
    if rng.random() < 0.7:  # An adapting filter leaves the echo through a path that never holds still.
        period = log_uniform(rng, 3, 60), log_uniform(rng, 1.5, 12)
        spectra *= max(0, rng.uniform(-0.5, 2)) + _field(rng, frames, *period) + 1j * _field(rng, frames, *period)
    gain_db = _field(rng, frames, log_uniform(rng, 3, 40), log_uniform(rng, 3, 60)) * rng.uniform(2, 9)
    if rng.random() < 0.25:  # Half duplex: the whole band opens and shuts.
        shut = np.clip(4 * _field(rng, frames, log_uniform(rng, 5, 60), np.inf) + rng.uniform(-2, 3), 0, 1)
        gain_db -= shut * rng.uniform(10, 45)
    if rng.random() < 0.6:
        # Many cancellers work on the telephone band alone, and leave the sibilants.
        edge_hz = rng.uniform(2500, 5000) if rng.random() < 0.5 else 2.0 * RATE_HZ
        band = np.clip((edge_hz - _BINS_HZ) / rng.uniform(200, 2000), 0, 1)
        gain_db -= _convergence(rng, frames)[:, None] * band * rng.uniform(8, 35)
    spectra *= np.exp(gain_db * float(np.log(10) / 20))
    spectra *= (np.maximum(_BINS_HZ, 100) / 1000) ** (rng.uniform(-1, 5) / 6)
    if rng.random() < 0.6:
        power = np.abs(spectra) ** 2
        passed = power / (power + power.mean() * amplitude(rng.uniform(-28, -3)) ** 2 + 1e-20)
        spectra *= np.maximum(passed - rng.uniform(-0.1, 0.2), 0)
    return signal_of(spectra, len(echo))


def _convergence(rng: np.random.Generator, frames: int) -> np.ndarray:
    """From 0 to 1, how well a canceller works at each frame: it starts cold, and now and then starts over."""
    frame_s = _HOP / RATE_HZ
    restarts = (rng.random(frames) < frame_s / log_uniform(rng, 3, 30)) * np.arange(frames)
    since_s = (np.arange(frames) - np.maximum.accumulate(restarts)) * frame_s
    return (1 - np.exp(-since_s / log_uniform(rng, 0.2, 2.5))).astype(np.float32)


def _field(rng: np.random.Generator, frames: int, period_frames: float, period_bins: float) -> np.ndarray:
    """Smooth random values of about unit deviation, frames by bins."""
    field = rng.standard_normal((int(frames / period_frames) + 2, int(_HOP / period_bins) + 2), dtype=np.float32)
    for size, period in ((_HOP + 1, period_bins), (frames, period_frames)):
        fraction, index = np.modf(np.arange(size) / period)
        field, knot, weight = np.ascontiguousarray(field.T), index.astype(np.intp), fraction.astype(np.float32)[:, None]
        field = field[knot] + np.diff(field, axis=0)[knot] * weight
    return field * 1.4  # Interpolation takes a third of the variance in each direction.


def spectra_of(signal: np.ndarray) -> np.ndarray:
    padded = np.pad(signal.astype(np.float32), (_HOP, 2 * _HOP - len(signal) % _HOP))
    return fft.rfft(np.lib.stride_tricks.sliding_window_view(padded, 2 * _HOP)[::_HOP] * _WINDOW)


def signal_of(spectra: np.ndarray, samples: int) -> np.ndarray:
    frames = fft.irfft(spectra) * _WINDOW
    return (frames[1:, :_HOP] + frames[:-1, _HOP:]).ravel()[:samples]
