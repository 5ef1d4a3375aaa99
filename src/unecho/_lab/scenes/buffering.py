"""When a player, a jitter buffer and a drifting clock get the reference to the loudspeaker."""

from dataclasses import dataclass, replace

import numpy as np
import soxr

from unecho._lab.scenes.scene import RATE_HZ, convolve, log_uniform

_LONGEST_S = 0.99
_SINC_REACH = 16
_RUNS_DRY_SHARE, _DRY_AFTER_S, _DRY_FOR_S = 0.25, (0.04, 0.6), (0.002, 0.06)


@dataclass(frozen=True)
class Leg:
    """From the reference's sample `start` on, it plays `delay_s` late. A buffer that grows may repeat samples."""

    start: int
    delay_s: float
    repeated: int = 0


@dataclass(frozen=True)
class Buffering:
    legs: list[Leg]
    drift_ppm: float = 0.0

    @classmethod
    def draw(cls, rng: np.random.Generator, reply_starts: list[int], samples: int) -> "Buffering":
        """Delays that stay between 0 and 1 s, drift included."""
        duration_s = samples / RATE_HZ
        drift_ppm = rng.choice([0, rng.uniform(-170, 170), rng.uniform(-1000, 1000)], p=[0.57, 0.38, 0.05])
        drift_s = float(np.clip(drift_ppm * 1e-6 * duration_s, -0.2, 0.2))
        least_s = max(0, -drift_s / (1 + drift_s / duration_s))  # A fast clock shortens the delay itself too.
        most_s = min(_LONGEST_S - max(0, drift_s), duration_s / 2)
        usual_s = rng.choice(
            [rng.uniform(0, 0.012), log_uniform(rng, 0.01, 0.4), rng.uniform(0.02, 0.4), rng.uniform(0.4, 1)],
            p=[0.07, 0.53, 0.31, 0.09],
        )
        restarts = set(reply_starts[1:] if rng.random() < 0.55 else [])
        reach_s = log_uniform(rng, 0.0005, 0.5) if rng.random() < 0.6 else rng.uniform(0.02, 0.12)
        jumps = rng.poisson(duration_s / log_uniform(rng, 2, 15)) if rng.random() < 0.2 else 0
        packet_s = rng.choice([0.01, 0.02, 0.04, 0.06, log_uniform(rng, 0.001, 0.3)], p=[0.2, 0.4, 0.1, 0.05, 0.25])
        repeats, whole_samples = rng.random() < 0.6, rng.random() < 0.5
        legs: list[Leg] = []
        for start in sorted({0, *restarts, *rng.integers(samples, size=jumps).tolist()}):
            is_jump = bool(legs) and start not in restarts
            if is_jump:
                delay_s = legs[-1].delay_s + rng.choice([-1, 1]) * packet_s
            else:
                delay_s = usual_s + (rng.uniform(-min(reach_s, usual_s), reach_s) if legs else 0)
            delay_s = float(np.clip(delay_s, least_s, most_s))
            if whole_samples or not legs:
                delay_s = np.ceil(delay_s * RATE_HZ - 1e-6) / RATE_HZ
            grown = round((delay_s - legs[-1].delay_s) * RATE_HZ) if is_jump and repeats else 0
            legs.append(Leg(start, delay_s, min(max(grown, 0), start)))
        if rng.random() < _RUNS_DRY_SHARE:
            legs = _running_dry(rng, legs, reply_starts, samples, most_s)
        return cls(legs, drift_s / duration_s * 1e6)

    def heard_at(self, sample: int) -> int:
        """When a sample of the reference leaves the loudspeaker."""
        delay_s = [leg.delay_s for leg in self.legs if leg.start <= sample][-1]
        return round((sample + delay_s * RATE_HZ) * (1 + self.drift_ppm * 1e-6))

    def played(self, ref: np.ndarray) -> np.ndarray:
        played = np.zeros(len(ref) + 2 * RATE_HZ, np.float32)
        for leg, stop in zip(self.legs, [leg.start for leg in self.legs[1:]] + [len(ref)], strict=True):
            start, whole = leg.start - leg.repeated, round(leg.delay_s * RATE_HZ)
            played[start + whole : stop + whole] = _nudged(ref[start:stop], leg.delay_s * RATE_HZ - whole)
            played[stop + whole : stop + whole + RATE_HZ] = 0
        if self.drift_ppm:
            played = soxr.resample(played, 1, 1 + self.drift_ppm * 1e-6)
        return played[: len(ref)]


def _running_dry(
    rng: np.random.Generator, legs: list[Leg], reply_starts: list[int], samples: int, most_s: float
) -> list[Leg]:
    """A player with no buffer stalls early in each reply, until the stalls have given it one."""
    count = rng.integers(1, 4)
    after_s, for_s = log_uniform(rng, *_DRY_AFTER_S), log_uniform(rng, *_DRY_FOR_S)
    stalls = {start + round(n * after_s * RATE_HZ) for start in reply_starts for n in range(1, count + 1)}
    given, stalled_s = {leg.start: leg for leg in legs}, 0.0
    result, leg = [], legs[0]
    for start in sorted(at for at in {*given, *reply_starts, *stalls} if at < samples):
        leg = given.get(start, Leg(start, leg.delay_s))
        stalled_s = 0 if start in reply_starts else stalled_s + for_s * (start in stalls)
        result.append(replace(leg, delay_s=max(leg.delay_s, min(leg.delay_s + stalled_s, most_s))))
    return result


def _nudged(signal: np.ndarray, fraction: float) -> np.ndarray:
    """The signal late by less than a sample."""
    if abs(fraction) < 1e-3:
        return signal
    taps = np.arange(-_SINC_REACH, _SINC_REACH + 1) - fraction
    kernel = np.sinc(taps) * np.cos(np.pi * taps / (2 * _SINC_REACH + 2)) ** 2
    return convolve(np.pad(signal, (0, _SINC_REACH)), kernel)[_SINC_REACH:]
