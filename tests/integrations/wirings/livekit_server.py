"""What stands in for a LiveKit server, and for the native classes that talk to it in real time."""

import asyncio
from contextlib import contextmanager
from unittest import mock

import numpy as np
from integrations.wirings.virtual_time import ticks
from livekit import rtc

TICK_S = 0.01


class AudioSource:
    """As the native source: it sends 10 ms on each tick, and a capture queues at once, then waits while it is full."""

    def __init__(self, sample_rate, num_channels, queue_size_ms=1000):
        self.sample_rate, self.num_channels = sample_rate, num_channels
        self._bytes_per_s = 2 * sample_rate * num_channels
        self._queue_size_s = queue_size_ms / 1000
        self._queue = bytearray()
        self._ticked = asyncio.Event()

    @property
    def queued_duration(self):
        return len(self._queue) / self._bytes_per_s

    async def capture_frame(self, frame):
        self._queue += frame.data.cast("B")
        await self._drain_to(self._queue_size_s)

    async def wait_for_playout(self):
        await self._drain_to(TICK_S * 0.99)

    def clear_queue(self):
        self._queue.clear()

    async def aclose(self):
        self.clear_queue()

    def tick(self):
        size = round(TICK_S * self._bytes_per_s)
        self._ticked.set()
        if len(self._queue) < size:
            return bytes(size)
        sent, self._queue = self._queue[:size], self._queue[size:]
        return bytes(sent)

    async def _drain_to(self, seconds):
        while self.queued_duration > seconds:
            self._ticked.clear()
            await self._ticked.wait()


class AudioStream:
    """A participant's mic, as `rtc.AudioStream` hands it over."""

    def __init__(self, track, sample_rate=48_000, frame_size_ms=10, **_):
        self._rate, self._size = sample_rate, sample_rate * frame_size_ms // 1000
        self._samples = np.zeros(0, np.int16)
        self._events = asyncio.Queue()
        track.stream = self

    @classmethod
    def from_track(cls, **options):
        return cls(**options)

    def deliver(self, samples, rate):
        self._samples = np.concatenate((self._samples, np.repeat(samples, self._rate // rate)))
        if len(self._samples) >= self._size:
            frame, self._samples = np.split(self._samples, [self._size])
            self._events.put_nowait(rtc.AudioFrameEvent(rtc.AudioFrame(frame.tobytes(), self._rate, 1, self._size)))

    async def __aiter__(self):
        while event := await self._events.get():
            yield event

    async def aclose(self):
        self._events.put_nowait(None)


class Room(rtc.EventEmitter):
    """Plays the published track to every caller, and delivers each one's mic after a few milliseconds of jitter."""

    name = "room"

    def __init__(self, rng):
        super().__init__()
        self.remote_participants, self.muted = {}, set()
        self.local_participant = mock.create_autospec(rtc.LocalParticipant, instance=True)
        self.local_participant.configure_mock(identity="bot", publish_track=self._publish, track_publications={})
        self._rng, self._callers, self._source = rng, [], None

    def __getattr__(self, name):
        if name.endswith("_handler"):
            return mock.Mock()
        raise AttributeError(name)

    def isconnected(self):
        return True

    async def connect(self, *_, **__):
        pass

    disconnect = connect

    def join(self, identity, caller):
        track = mock.Mock(kind=rtc.TrackKind.KIND_AUDIO, sid=f"track of {identity}")
        publication = mock.Mock(track=track, sid=track.sid, source=rtc.TrackSource.SOURCE_MICROPHONE, audio_features=[])
        kind = rtc.ParticipantKind.PARTICIPANT_KIND_STANDARD
        participant = mock.Mock(identity=identity, sid=identity, kind=kind, attributes={}, metadata="")
        participant.name, participant.track_publications = identity, {track.sid: publication}
        participant._info.client_protocol = 1000
        self.remote_participants[identity] = participant
        self._callers.append((caller, track))
        self.emit("participant_connected", participant)
        self.emit("track_subscribed", track, publication, participant)

    async def run(self):
        async for _ in ticks(TICK_S, self._rng.uniform(0, TICK_S)):
            sent = self._source.tick() if self._source else None
            for caller, track in self._callers:
                if isinstance(track.stream, AudioStream):
                    mic = caller.exchange(sent or bytes(round(2 * TICK_S * caller.rate)))
                    if caller not in self.muted:
                        jitter_s = self._rng.uniform(0, 0.004)
                        asyncio.get_running_loop().call_later(jitter_s, track.stream.deliver, mic, caller.rate)

    async def _publish(self, source, _options):
        self._source = source
        return mock.AsyncMock(sid="track of the bot")


@contextmanager
def serving(rng):
    """Yield the room that `livekit.rtc` now leads to."""
    room = Room(rng)
    with (
        mock.patch.multiple(rtc, AudioSource=AudioSource, AudioStream=AudioStream),
        mock.patch.object(rtc.LocalAudioTrack, "create_audio_track", lambda _name, source: source),
    ):
        running = asyncio.create_task(room.run())
        try:
            yield room
        finally:
            running.cancel()
