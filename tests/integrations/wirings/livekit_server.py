"""What stands in for a LiveKit server, and for the native classes that talk to it in real time."""

import asyncio
import time
from contextlib import contextmanager
from unittest import mock

import numpy as np
from integrations.wirings.virtual_time import ticks
from livekit import rtc
from livekit.rtc._proto.track_pb2 import AudioTrackFeature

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
    """Plays the published tracks to every caller, and delivers each one's mic after a few milliseconds of jitter."""

    name = "room"

    def __init__(self, rng):
        super().__init__()
        self.remote_participants, self.muted = {}, set()
        self.local_participant = mock.create_autospec(rtc.LocalParticipant, instance=True)
        self.local_participant.configure_mock(identity="bot", publish_track=self._publish, track_publications={})
        self._rng, self._callers, self._sources = rng, {}, []
        self._stream_handlers, self._background_buffer = {}, None

    def __getattr__(self, name):
        if name.endswith("_handler"):
            return mock.Mock()
        raise AttributeError(name)

    def isconnected(self):
        return True

    async def connect(self, *_, **__):
        pass

    disconnect = connect

    def register_byte_stream_handler(self, topic, handler):
        self._stream_handlers[topic] = handler

    def join(self, identity, caller, with_mic=True):
        kind = rtc.ParticipantKind.PARTICIPANT_KIND_STANDARD
        participant = mock.Mock(identity=identity, sid=identity, kind=kind, attributes={}, metadata="")
        participant.name, participant.track_publications = identity, {}
        participant._info.client_protocol = 1000
        self.remote_participants[identity] = participant
        self._callers[identity] = caller
        self.emit("participant_connected", participant)
        if with_mic:
            self.publish_mic(identity)

    def publish_mic(self, identity, has_pre_connect_audio=False):
        participant = self.remote_participants[identity]
        track = mock.Mock(kind=rtc.TrackKind.KIND_AUDIO, sid=f"track of {identity} at {time.monotonic()}")
        publication = mock.Mock(track=track, sid=track.sid, source=rtc.TrackSource.SOURCE_MICROPHONE)
        publication.audio_features = [AudioTrackFeature.TF_PRECONNECT_BUFFER] * has_pre_connect_audio
        participant.track_publications[track.sid] = publication
        self.emit("track_subscribed", track, publication, participant)

    def unpublish_mic(self, identity):
        participant = self.remote_participants[identity]
        self.emit("track_unpublished", participant.track_publications.popitem()[1], participant)

    def send_pre_connect_audio(self, identity, pcm, rate):
        (sid,) = self.remote_participants[identity].track_publications
        reader = mock.MagicMock()
        reader.info.configure_mock(attributes={"trackId": sid, "sampleRate": rate, "channels": 1}, mime_type="")
        reader.__aiter__.return_value = [pcm]
        self._stream_handlers["lk.agent.pre-connect-audio-buffer"](reader, identity)

    async def run(self):
        async for _ in ticks(TICK_S, self._rng.uniform(0, TICK_S)):
            sent = self._mix()
            for identity, caller in self._callers.items():
                mic = caller.exchange(sent or bytes(round(2 * TICK_S * caller.rate)))
                for publication in self.remote_participants[identity].track_publications.values():
                    if isinstance(stream := publication.track.stream, AudioStream) and caller not in self.muted:
                        jitter_s = self._rng.uniform(0, 0.004)
                        asyncio.get_running_loop().call_later(jitter_s, stream.deliver, mic, caller.rate)

    def _mix(self):
        """A second track, at twice the rate, has a jitter buffer of its own at the caller's."""
        tracks = [np.frombuffer(source.tick(), np.int16) for source in self._sources]
        if len(tracks) < 2:
            return tracks[0].tobytes() if tracks else None
        voice, background = sorted(tracks, key=len)
        if self._background_buffer is None:
            self._background_buffer = np.zeros(self._rng.integers(8 * len(voice)))
        waiting = np.concatenate((self._background_buffer, background.reshape(-1, 2).mean(axis=1)))
        due, self._background_buffer = np.split(waiting, [len(voice)])
        return (voice + due).clip(-32768, 32767).astype(np.int16).tobytes()

    async def _publish(self, source, _options):
        self._sources.append(source)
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
