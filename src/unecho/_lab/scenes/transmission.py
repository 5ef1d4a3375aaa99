"""Telephone lines and codecs. None of them delays the signal."""

import io

import numpy as np
import soundfile
import soxr

from unecho._lab.scenes import effects
from unecho._lab.scenes.scene import RATE_HZ, active_rms, amplitude

_TELEPHONE_RATE_HZ = 8000
# Container, codec and rate, with their shares: the dear ones are drawn less often.
CODECS = {
    ("OGG", "OPUS", RATE_HZ): 0.1,
    ("OGG", "VORBIS", RATE_HZ): 0.15,
    ("MP3", "MPEG_LAYER_III", RATE_HZ): 0.08,
    ("WAV", "IMA_ADPCM", RATE_HZ): 0.2,
    ("WAV", "MS_ADPCM", _TELEPHONE_RATE_HZ): 0.1,
    ("WAV", "GSM610", _TELEPHONE_RATE_HZ): 0.3,
    ("AU", "G721_32", _TELEPHONE_RATE_HZ): 0.03,
    ("AU", "G723_24", _TELEPHONE_RATE_HZ): 0.04,
}


def over_telephone(rng: np.random.Generator, parts: np.ndarray) -> np.ndarray:
    """Rows that add up to one signal, after 8 kHz µ-law or A-law. The last row takes the rounding's error."""
    narrow = np.stack([soxr.resample(part, RATE_HZ, _TELEPHONE_RATE_HZ) for part in parts])
    if rng.random() < 0.75:  # The filter takes these samples for the full rate, which doubles its corner.
        narrow = effects.band_limited(narrow, "highpass", 2 * rng.uniform(150, 350), int(rng.integers(2, 5)))
    whole = narrow.sum(axis=0)
    law = "ULAW" if rng.random() < 0.6 else "ALAW"
    error = _round_trip(whole, "WAV", law, _TELEPHONE_RATE_HZ, rng.uniform(-45, -15)) - whole
    narrow[-1] += error - whole * (error @ whole) / (whole @ whole + 1e-20)  # The codec's slight gain is no noise.
    return np.stack([_at_full_rate(part, _TELEPHONE_RATE_HZ, parts.shape[1]) for part in narrow])


def over_any_codec(rng: np.random.Generator, signal: np.ndarray) -> np.ndarray:
    codecs = [codec for codec in CODECS if codec[1] in soundfile.available_subtypes(codec[0])]
    shares = np.array([CODECS[codec] for codec in codecs])
    return over_codec(signal, *codecs[rng.choice(len(codecs), p=shares / shares.sum())], rng.uniform(-32, -18))


def over_codec(signal: np.ndarray, container: str, codec: str, rate_hz: int, level_db: float) -> np.ndarray:
    """Silent packets are not sent, as in a call, which also saves coding them."""
    packet = RATE_HZ // 50
    packets = np.pad(signal, (0, -len(signal) % packet)).reshape(-1, packet)
    sent = np.abs(packets).max(axis=1) >= 1e-3 * active_rms(signal)
    sound = packets[sent].ravel()
    decoded = _round_trip(soxr.resample(sound, RATE_HZ, rate_hz), container, codec, rate_hz, level_db)
    received = np.zeros_like(packets)
    received[sent] = _at_full_rate(decoded, rate_hz, len(sound)).reshape(-1, packet)
    return received.ravel()[: len(signal)]


def _round_trip(signal: np.ndarray, container: str, codec: str, rate_hz: int, level_db: float) -> np.ndarray:
    """Coded at `level_db` of full scale, or as near as fits, and returned at its own level."""
    if not signal.any():
        return signal
    gain = min(amplitude(level_db) / (float(signal.std()) + 1e-12), 0.9 / float(np.abs(signal).max()))
    padded, stored = np.pad(signal * gain, (0, rate_hz // 4)), io.BytesIO()
    with soundfile.SoundFile(stored, "w", rate_hz, 1, codec, format=container) as file:
        for start in range(0, len(padded), rate_hz):  # Vorbis overflows the stack on a long write.
            file.write(padded[start : start + rate_hz])
    stored.seek(0)
    return soundfile.read(stored, dtype="float32")[0][: len(signal)] / gain


def _at_full_rate(signal: np.ndarray, rate_hz: int, samples: int) -> np.ndarray:
    return soxr.resample(np.pad(signal, (0, 1)), rate_hz, RATE_HZ)[:samples]
