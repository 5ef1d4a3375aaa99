"""An hour through one stream, with clock drift and a new echo path every 100 s: does it age?

python benchmarks/long_stream.py
"""

import resource
from importlib import resources

import numpy as np
import soundfile
import soxr
from scipy.signal import oaconvolve

import unecho

RATE_HZ = 16_000
DRIFT_PPM = 150
PATH_S, REPORT_S, TOTAL_S = 100, 600, 3600


def random_path(rng: np.random.Generator) -> np.ndarray:
    path = 0.02 * rng.standard_normal(RATE_HZ // 5) * np.exp(-np.arange(RATE_HZ // 5) / (0.025 * RATE_HZ))
    path[0] = 0.5
    return path


def main() -> None:
    rng = np.random.default_rng(0)
    voice = np.resize(soundfile.read(str(resources.files("unecho") / "_demo/far.ogg"))[0], PATH_S * RATE_HZ)
    cancellers = [unecho.EchoCanceller(RATE_HZ, suppress=suppress) for suppress in (False, True)]
    slow_clock = soxr.ResampleStream(1, 1 + DRIFT_PPM * 1e-6, 1, dtype="float64")
    in_flight, energies = np.zeros(RATE_HZ // 5), np.zeros(3)
    print("minute  linear dB  suppressed dB  delay ms  drift ppm  peak MB")
    for elapsed_s in range(PATH_S, TOTAL_S + 1, PATH_S):
        echo = slow_clock.resample_chunk(oaconvolve(voice, random_path(rng))[: len(voice)])
        mic, in_flight = np.split(np.concatenate([in_flight, echo]), [len(voice)])
        mic = mic + 1e-4 * rng.standard_normal(len(mic))
        energies += [np.sum(x**2) for x in (mic, *(canceller.process(mic, voice) for canceller in cancellers))]
        if elapsed_s % REPORT_S == 0:
            linear_db, suppressed_db = 10 * np.log10(energies[0] / energies[1:])
            stats, peak_mb = cancellers[1].stats, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            figures = f"{linear_db:10.1f} {suppressed_db:14.1f} {stats.delay_ms:9.0f} {stats.drift_ppm:10.1f}"
            print(f"{elapsed_s // 60:6} {figures} {peak_mb:8.0f}", flush=True)
            energies[:] = 0


if __name__ == "__main__":
    main()
