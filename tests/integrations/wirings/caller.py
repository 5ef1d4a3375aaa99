"""The far end of a call: a person at a speakerphone, behind a network."""

import numpy as np
import soxr
from stream.signals import RATE, quieter_db, room

SCORED_S = 1.5


class Caller:
    """Keeps what its mic picked up, and what the bot was given of that, at `RATE`."""

    def __init__(self, rng, rate):
        self.rate = rate
        self._rng = rng
        self._path = room(0, int(rng.integers(1000)), rate)
        self._coming = np.zeros(round(rng.uniform(0.1, 0.3) * rate))  # Both ways through the network.
        self._played = np.zeros(len(self._path) - 1)
        self._to_say = np.zeros(0)
        self._mic, self._echo, self._near, self._received = [], [], [], []

    @property
    def now_s(self):
        return sum(map(len, self._mic)) / self.rate

    def say(self, voice):
        self._to_say = soxr.resample(voice, RATE, self.rate)

    def exchange(self, pcm):
        """Play int16 audio through a loudspeaker that compresses its peaks. Return as much of the mic."""
        sent = np.frombuffer(pcm, np.int16) / 32768
        count = len(sent)
        arrived, self._coming = np.split(np.concatenate((self._coming, sent)), [count])
        played = np.concatenate((self._played, np.tanh(2 * arrived) / 2))
        self._played = played[count:]
        echo = np.convolve(played, self._path, "valid") if played.any() else np.zeros(count)
        near, self._to_say = np.zeros(count), self._to_say
        near[: len(self._to_say)] = self._to_say[:count]
        self._to_say = self._to_say[count:]
        mic = echo + near + 2e-4 * self._rng.standard_normal(count)
        self._mic.append(mic), self._echo.append(echo), self._near.append(near)
        return np.rint(32767 * mic.clip(-1, 1)).astype(np.int16)

    def note_received(self, pcm, rate):
        self._received.append(np.frombuffer(pcm, np.int16) / 32768)
        self._received_rate = rate

    def recording(self, latency_s):
        mic, echo, near = (
            soxr.resample(np.concatenate(x), self.rate, RATE) for x in (self._mic, self._echo, self._near)
        )
        received = soxr.resample(np.concatenate(self._received), self._received_rate, RATE)
        return Recording(mic, echo, near, received[round(latency_s * RATE) :])


class Recording:
    def __init__(self, mic, echo, near, received):
        self.mic, self.echo, self.near, self.received = mic, echo, near, received

    def reply_db(self, after_s, seconds=SCORED_S):
        """How much quieter the start of the first echo after a moment became, 60 at most."""
        start_s = after_s + np.argmax(np.abs(self.echo[round(after_s * RATE) :]) > 1e-3) / RATE
        return min(60, quieter_db(self.mic, self.received + 1e-9, start_s, start_s + seconds))

    def voice_db(self):
        """The level at which the person's own waveform came through. Echo that is left does not count."""
        start, stop = np.flatnonzero(np.abs(self.near) > 1e-3)[[0, -1]]
        near, slack = self.near[start:stop], RATE // 100  # A framework's resampler or gain control may shift it.
        gain = np.correlate(self.received[start - slack : stop + slack], near).max() / (near @ near)
        return 20 * np.log10(max(gain, 1e-3))
