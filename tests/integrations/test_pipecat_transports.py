"""Pipecat's own LiveKit transport, and its WebSocket transport behind its Twilio serializer."""

import asyncio
from functools import partial

import numpy as np
import pytest
from stream.signals import voice

for module in ("pipecat", "livekit.rtc", "tenacity", "fastapi"):
    pytest.importorskip(module, reason="needs pipecat-ai[livekit,websocket]")
from integrations.wirings import virtual_time  # noqa: E402
from integrations.wirings.caller import Caller  # noqa: E402
from integrations.wirings.conversation import assert_in_step, converse, excerpt, recordings  # noqa: E402
from integrations.wirings.pipecat_bots import OUT_RATE, on_livekit, on_livekit_with_two, on_twilio  # noqa: E402
from pipecat.audio.mixers.base_audio_mixer import BaseAudioMixer  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.mark.parametrize(
    ("wiring", "seed"), [(on_livekit, 1), (on_livekit_with_two, 1), (on_twilio, 0), (on_twilio, 1), (on_twilio, 2)]
)
def test_the_reference_stays_in_step_through_six_replies_and_an_interruption(wiring, seed, caplog):
    for outcome in converse(wiring, seed, suppress=False):
        assert_in_step(outcome)
    assert "unecho:" not in caplog.text


@pytest.mark.parametrize("wiring", [on_livekit, on_twilio])
def test_the_replies_are_removed_and_the_person_is_heard(wiring):
    outcomes = [outcome for seed in range(3) for outcome in converse(wiring, seed)]
    assert min(min(outcome.replies_db) for outcome in outcomes) >= 30
    assert min(outcome.voice_db for outcome in outcomes) > -3


def test_the_person_is_heard_although_the_delay_keeps_jumping():
    no_jitter_buffer = partial(on_twilio, cushion_s=0)
    assert min(converse(no_jitter_buffer, seed)[0].voice_db for seed in range(6)) > -3


def run(wiring, script):
    async def call():
        async with wiring(np.random.default_rng(0)) as bot:
            await asyncio.sleep(0.5)
            await script(bot)
        return bot

    return virtual_time.run(call())


def test_several_tracks_through_one_filter_are_warned_of_once(caplog):
    run(partial(on_livekit, names=("ann", "bob")), lambda bot: asyncio.sleep(0.5))
    assert caplog.text.count("put an UnechoProcessor after transport.input()") == 1


def test_a_participant_who_joins_in_the_middle_of_a_reply_gets_what_is_still_queued():
    async def script(bot):
        await bot.say(excerpt(np.random.default_rng(0), voice("far", 14), 6))
        await asyncio.sleep(1.5)
        bot.named_callers["cy"] = Caller(np.random.default_rng(1), OUT_RATE)
        bot.room.join("cy", bot.named_callers["cy"])
        await asyncio.sleep(0.2)
        assert bot.canceller.stats_of("cy").ref_queued_ms == pytest.approx(1000, abs=100)
        await asyncio.sleep(4)

    assert recordings(run(partial(on_livekit_with_two, suppress=False), script), suppress=False)[-1].reply_db(2) > 15


def test_an_interruption_drops_all_that_the_transport_clears_and_nothing_that_was_played():
    async def script(bot):
        await bot.say(excerpt(np.random.default_rng(0), voice("far", 14), 8))
        await asyncio.sleep(5)
        await bot.interrupt()
        await asyncio.sleep(0.1)
        assert bot.canceller.stats.ref_queued_ms == 0
        await asyncio.sleep(0.9)

    recording = recordings(run(partial(on_livekit, suppress=False), script), suppress=False)[0]
    assert recording.reply_db(5.4, seconds=0.6) > 15


class SilentMixer(BaseAudioMixer):
    """With any mixer the transport writes without pause, and refills its queue right after an interruption."""

    async def mix(self, audio):
        return audio

    async def start(self, *_):
        pass

    stop = process_frame = start


def test_the_write_that_an_interruption_clears_does_not_shift_what_follows():
    async def script(bot):
        delays_ms = []
        for _ in range(3):
            await bot.say(excerpt(np.random.default_rng(len(delays_ms)), voice("far", 14), 6))
            await asyncio.sleep(3.5)
            delays_ms.append(bot.canceller.stats.delay_ms)
            await bot.interrupt()
            await asyncio.sleep(0.3)
        assert delays_ms[2] == pytest.approx(delays_ms[1], abs=1)

    run(partial(on_livekit, mixer=SilentMixer(), suppress=False), script)
