"""Taking the echo out of the tracks that hold the mic too, such as a screen recorder's mix, which players use."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, repeat

import numpy as np

from unecho._runtime.feed import Feed, Recording
from unecho._runtime.multitrack.windows import WINDOW_RATE_HZ, windows

_LEAST_SHARE = 0.05  # of a track's amplitude; unrelated sounds match by about 0.02 in a second
_GAIN_SLACK = 0.05
_BAND_BINS = 20


def find_mixes(parts: list[Recording], others: list[Recording]) -> dict[int, np.ndarray]:
    """For each of `others` that has the mic by wire, its gains, as `(seconds, mic channels, track channels)`.

    `parts` are the mic, and then what else a mix may hold. All start when the mic does.
    """
    gains: list[list[np.ndarray]] = [[] for _ in others]
    shown: list[list[float]] = [[] for _ in others]  # the whole gain in each second in which the mic stands out
    for window in windows([*parts, *others], 1):
        if len(window[0]) < WINDOW_RATE_HZ and gains[0]:
            break
        spectra = [np.fft.rfft(np.hanning(len(x))[:, None] * x, WINDOW_RATE_HZ, axis=0)[1:] for x in window]
        for index, spectrum in enumerate(spectra[len(parts) :]):
            gain, share = _fit(np.hstack(spectra[: len(parts)]), spectrum, parts[0].channels)
            gains[index].append(gain)
            shown[index] += [gain.sum()] * (share > _LEAST_SHARE)
    return {index: np.array(gains[index]) for index in range(len(others)) if _is_steady(np.array(shown[index]))}


def _fit(parts: np.ndarray, track: np.ndarray, mic_channels: int) -> tuple[np.ndarray, float]:
    """The mic's gains in a spectrum, and its share of it. Bands count alike, so no other sound's notes sway them."""
    levels = np.linalg.norm(track.reshape(-1, _BAND_BINS * track.shape[1]), axis=1)
    weights = np.repeat(1 / (levels + 1e-3 * levels.max() + 1e-9), _BAND_BINS)[:, None]
    parts, track = (np.vstack([weights * each.real, weights * each.imag]) for each in (parts, track))
    gain = np.linalg.lstsq(parts, track, rcond=1e-4)[0][:mic_channels]
    return gain, float(np.linalg.norm(parts[:, :mic_channels] @ gain) / (np.linalg.norm(track) + 1e-9))


def _is_steady(gains: np.ndarray) -> bool:
    """A wire has one gain. A second mic, or a sound that the loudspeaker played, has another each second."""
    usual = np.quantile(gains, 0.75, method="lower") if len(gains) else 0
    return int(np.sum(np.abs(gains - usual) < _GAIN_SLACK * usual)) >= max(3, len(gains) / 3)


def without_echo(mix: Recording, gains: np.ndarray, removed: Recording, lead_s: float) -> Iterator[np.ndarray]:
    """`mix`, less what was `removed` from the mic, which starts `lead_s` after it."""
    rate_hz = mix.sample_rate_hz

    def as_in_mix() -> Iterator[np.ndarray]:
        feed = Feed(removed, rate_hz)
        for gain in chain(gains, repeat(gains[-1])):
            yield (feed.take_padded(rate_hz) @ gain).astype(np.float32)

    echo = Feed(replace(mix, read=as_in_mix).delayed(lead_s), rate_hz)
    return (block - echo.take(len(block)) for block in mix.read())
