"""`attach` in a real `AgentSession`: on a room's own input and output, and on an application's."""

import asyncio
from functools import partial

import numpy as np
import pytest
from stream.signals import RATE, voice

import unecho

agents = pytest.importorskip("livekit.agents", reason="needs livekit-agents")
from integrations.wirings import virtual_time  # noqa: E402
from integrations.wirings.conversation import assert_in_step, converse, excerpt, recordings  # noqa: E402
from integrations.wirings.livekit_agents import Mic, Player, in_room, on_own_io, sound_of  # noqa: E402

from unecho.integrations.livekit import attach  # noqa: E402

SPEECH = excerpt(np.random.default_rng(0), voice("far", 14), 9)
WIRINGS = {"room": in_room, "attached after the start": partial(in_room, attach_first=False), "own": on_own_io}


def run(wiring, script, **settings):
    async def call():
        async with wiring(np.random.default_rng(0), **settings) as bot:
            await script(bot)
        return bot

    return virtual_time.run(call())


@pytest.mark.parametrize("name", WIRINGS)
def test_the_reference_stays_in_step_through_six_replies_and_an_interruption(name):
    assert_in_step(*converse(WIRINGS[name], seed=1, suppress=False))


def test_the_replies_are_removed_and_the_person_is_heard():
    (outcome,) = converse(in_room, seed=2)
    assert min(outcome.replies_db) >= 30
    assert outcome.voice_db > -3


@pytest.mark.parametrize("wiring", [in_room, on_own_io])
def test_a_reply_that_was_paused_is_cancelled_when_it_resumes(wiring):
    async def script(bot):
        await asyncio.sleep(0.5)
        await bot.say(SPEECH)
        await asyncio.sleep(4)
        bot.session.output.audio.pause()
        await asyncio.sleep(1.234)
        bot.session.output.audio.resume()
        await asyncio.sleep(2)

    assert recordings(run(wiring, script, suppress=False), suppress=False)[0].reply_db(5.5, seconds=0.5) > 15


@pytest.mark.parametrize("stall_s", [0.225, 0.3])
def test_the_silence_of_a_room_whose_queue_ran_dry_is_in_the_reference(stall_s):
    async def script(bot):
        await asyncio.sleep(0.5)
        await (await bot.say(SPEECH[: 4 * RATE]))
        await asyncio.sleep(1)
        await bot.say(SPEECH[4 * RATE :], stall_s)
        await asyncio.sleep(2)

    assert recordings(run(in_room, script, suppress=False), suppress=False)[0].reply_db(5.3, seconds=0.8) > 20


@pytest.mark.parametrize("muted_s", [0.5, 2])
def test_the_reference_goes_on_while_the_input_is_switched_off(muted_s):
    async def script(bot):
        await bot.say(SPEECH)  # Before the mic's first frame, as a greeting may be.
        await asyncio.sleep(4)
        delay_ms = bot.canceller.stats.delay_ms
        bot.session.input.set_audio_enabled(False)
        await asyncio.sleep(muted_s)
        bot.session.input.set_audio_enabled(True)
        await asyncio.sleep(0.06)
        assert bot.canceller.stats.ref_queued_ms < 300  # No more than the room's output holds.
        await asyncio.sleep(2)
        assert bot.canceller.stats.delay_ms == pytest.approx(delay_ms, abs=60)
        assert bot.canceller.stats.attenuation_db > 10

    run(in_room, script, suppress=False)


@pytest.mark.parametrize("mic_starts_s", [0.123, 0.777])
def test_a_greeting_that_starts_before_the_mic_has_the_delay_of_later_replies(mic_starts_s):
    async def script(bot):
        bot.room.muted.add(bot.callers[0])
        await asyncio.sleep(0.1)
        greeting = await bot.say(SPEECH[: 3 * RATE])
        await asyncio.sleep(mic_starts_s)
        bot.room.muted.clear()
        await greeting
        delay_ms = bot.canceller.stats.delay_ms
        await asyncio.sleep(0.777)
        await (await bot.say(SPEECH[3 * RATE : 5 * RATE]))
        await asyncio.sleep(0.5)
        assert bot.canceller.stats.delay_ms == pytest.approx(delay_ms, abs=1)

    run(in_room, script, suppress=False)


@pytest.mark.parametrize("names_its_session", [True, False])
def test_a_background_players_track_is_cancelled_alone_and_under_a_reply(names_its_session):
    async def script(bot):
        player = agents.BackgroundAudioPlayer()
        await player.start(room=bot.room, **({"agent_session": bot.session} if names_its_session else {}))
        if not names_its_session:
            bot.canceller.add_background(player)
        player.play(sound_of(agents.BuiltinAudioClip.HOLD_MUSIC))
        await asyncio.sleep(3)
        await bot.say(SPEECH)
        await asyncio.sleep(3.2)
        await player.aclose()

    (recording,) = recordings(run(in_room, script))
    assert min(recording.reply_db(1.5), recording.reply_db(4.5)) > 25


def test_a_new_input_and_output_are_followed():
    async def script(bot):
        await asyncio.sleep(0.5)
        bot.session.output.audio = player = Player()
        bot.session.input.audio = Mic(bot.callers[0], player)
        await bot.say(SPEECH)
        await asyncio.sleep(5)

    assert recordings(run(on_own_io, script, suppress=False), suppress=False)[0].reply_db(3) > 15


def test_livekits_voice_detector_stops_the_agent_for_the_person_and_not_for_its_own_voice():
    async def script(bot):
        await (await bot.say(SPEECH[: 4 * RATE], allow_interruptions=False))  # LiveKit ignores the first 3 s anyway.
        await bot.say(SPEECH)
        await asyncio.sleep(4)
        assert bot.session.agent_state == "speaking"
        bot.callers[0].say(excerpt(np.random.default_rng(0), voice("near_interruption", 4), 2, 0.04))
        await asyncio.sleep(1.5)
        assert (bot.session.user_state, bot.session.agent_state) == ("speaking", "listening")

    run(on_own_io, script, detector=pytest.importorskip("livekit.agents.inference.vad").VAD())


def test_what_cannot_work_is_refused():
    async def script(bot):
        with pytest.raises(unecho.UnechoError, match="already attached"):
            attach(bot.session)
        with pytest.raises(unecho.UnechoError, match="AgentSession, not Agent"):
            attach(agents.Agent(instructions=""))

    run(on_own_io, script)
