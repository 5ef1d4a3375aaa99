"""Seeded audio and small drivers for the tests of streams, live devices and adapters."""

from importlib import resources

import numpy as np
import soundfile

import unecho

RATE = 16_000
CHUNK = 160


def talk(seconds, seed, rate=RATE):
    """Noise with the tilt and the syllables of speech."""
    rng = np.random.default_rng(seed)
    count = round(seconds * rate)
    noise = np.convolve(rng.standard_normal(count + 15), 0.6 ** np.arange(16), "valid")
    levels = rng.uniform(0.1, 1, int(seconds * 8) + 2)
    return (0.08 * noise * np.interp(np.arange(count) * 8 / rate, np.arange(len(levels)), levels)).astype(np.float32)


def voice(name, seconds):
    """One of the demo's voices, looped. The suppressor knows speech, and takes `talk` at the mic for noise."""
    samples, _ = soundfile.read(resources.files("unecho") / f"_demo/{name}.ogg", dtype="float32")
    return np.resize(samples, round(seconds * RATE))


def room(delay_s=0.04, seed=0, rate=RATE):
    """An echo path: a direct sound after `delay_s`, and 20 ms of reflections."""
    taps = rate // 50
    path = 0.04 * np.random.default_rng(seed).standard_normal(taps) * np.exp(-5 * np.arange(taps) / taps)
    path[0] = 0.5
    return np.concatenate((np.zeros(round(delay_s * rate)), path))


def heard(played, delay_s=0.04, seed=0, rate=RATE):
    """What a mic with a faint hiss hears of `played`."""
    path = room(delay_s, seed, rate)
    size = 1 << (len(played) + len(path)).bit_length()
    echo = np.fft.irfft(np.fft.rfft(played, size) * np.fft.rfft(path, size))[: len(played)]
    return (echo + 1e-4 * np.random.default_rng(seed).standard_normal(len(played))).astype(np.float32)


def silence(seconds, rate=RATE):
    return np.zeros(round(seconds * rate), np.float32)


def to_int16(audio):
    return np.rint(audio * 32768).astype(np.int16)


def linear_canceller(rate=RATE, **options):
    """With no suppressor to hide it, what is left of the echo shows whether the reference is in step."""
    return unecho.EchoCanceller(rate, "kalman", suppress=False, **options)


def chunks(audio, size=CHUNK):
    return [audio[start : start + size] for start in range(0, len(audio), size)]


def capture_all(canceller, mic, size=CHUNK):
    return np.concatenate([canceller.capture(chunk) for chunk in chunks(mic, size)])


def stream_with_delays(mic, ref, model="default", rate=RATE, suppress=False):
    """The output, and the delay that was reported after each tenth of a second."""
    canceller, outputs, delays_ms = unecho.EchoCanceller(rate, model, suppress=suppress), [], []
    for start in range(0, len(mic), rate // 10):
        outputs.append(canceller.process(mic[start:][: rate // 10], ref[start:][: rate // 10]))
        delays_ms.append(canceller.stats.delay_ms)
    return np.pad(np.concatenate(outputs)[canceller.latency_samples :], (0, canceller.latency_samples)), delays_ms


def quieter_db(mic, output, start_s, stop_s=None, rate=RATE):
    span = slice(round(start_s * rate), None if stop_s is None else round(stop_s * rate))
    before, after = (np.mean(np.square(x[span], dtype=float)) for x in (mic, output))
    return 10 * np.log10(before / (after + 1e-30))
