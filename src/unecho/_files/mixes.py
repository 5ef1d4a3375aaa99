"""Taking the echo out of the tracks that hold the mic too, such as a screen recorder's mix, which players use."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from unecho._files.reading import open_track, start_s
from unecho._files.source import Source
from unecho._files.track_choice import WINDOW_RATE_HZ, windows
from unecho._runtime.feed import Feed, Recording

_LEAST_SHARE = 0.05  # of a track's amplitude; unrelated sounds match by about 0.02 in a second
_GAIN_SLACK = 0.05
_BAND_BINS = 20


def find_mixes(mic: Source, ref: Source) -> list[tuple[Source, np.ndarray]]:
    """Each other track that has the mic by wire, and its gains, as `(seconds, mic channels, track channels)`."""
    parts = [mic, ref] if ref.container is mic.container else [mic]
    tracks = [track for track in mic.container.tracks if all(track != part.track for part in parts)]
    if not (tracks and mic.container.path):
        return []
    others = [open_track(mic.container, track) for track in tracks]
    gains: list[list[np.ndarray]] = [[] for _ in others]
    shown: list[list[float]] = [[] for _ in others]  # the whole gain in each second in which the mic stands out
    for window in windows([*parts, *others], 1, start_s(mic)):
        if len(window[0]) < WINDOW_RATE_HZ and gains[0]:
            break
        spectra = [np.fft.rfft(np.hanning(len(x))[:, None] * x, WINDOW_RATE_HZ, axis=0)[1:] for x in window]
        for index, spectrum in enumerate(spectra[len(parts) :]):
            gain, share = _fit(np.hstack(spectra[: len(parts)]), spectrum, mic.channels)
            gains[index].append(gain)
            shown[index] += [gain.sum()] * (share > _LEAST_SHARE)
    return [(other, np.array(gains[index])) for index, other in enumerate(others) if _is_steady(np.array(shown[index]))]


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


def without_echo(mix: Source, gains: np.ndarray, mic: Source, removed: Iterator[np.ndarray]) -> Source:
    """`mix`, less what was `removed` from `mic`."""

    def decode() -> Iterator[np.ndarray]:
        rate_hz, feed = mix.sample_rate_hz, Feed(mix.as_recording(), mix.sample_rate_hz)
        echo = Feed(Recording(lambda: removed, mic.sample_rate_hz, mic.channels), rate_hz)
        lead = round((start_s(mic) - start_s(mix)) * rate_hz)
        while feed.position < lead and len(block := feed.take(min(lead - feed.position, rate_hz))):
            yield block
        echo.skip_to(-lead)
        while len(block := feed.take(rate_hz - echo.position % rate_hz)):
            gain, part = gains[min(echo.position // rate_hz, len(gains) - 1)], echo.take(len(block))
            yield block - np.pad(part @ gain, ((0, len(block) - len(part)), (0, 0))).astype(np.float32)

    return replace(mix, decode=decode)
