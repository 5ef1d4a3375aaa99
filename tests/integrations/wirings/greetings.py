"""A LiveKit agent greets a caller whose mic comes and goes, while the session's own voice detector listens."""

import asyncio
from dataclasses import dataclass

import numpy as np
from integrations.wirings import virtual_time
from integrations.wirings.caller import Caller
from integrations.wirings.conversation import excerpt
from integrations.wirings.livekit_agents import ROOM_RATE, Bot, sound_of
from integrations.wirings.livekit_server import serving
from livekit.agents import Agent, BackgroundAudioPlayer, BuiltinAudioClip, inference
from stream.signals import to_int16, voice

from unecho.integrations.livekit import attach

BACKGROUNDS = (BuiltinAudioClip.HOLD_MUSIC, BuiltinAudioClip.KEYBOARD_TYPING, BuiltinAudioClip.CROWDED_ROOM)


async def mic_is_open(bot, rng, greet):
    bot.room.publish_mic("ann")
    await asyncio.sleep(rng.uniform(0.3, 1))
    await greet()


async def mic_opens_late(bot, rng, greet):
    await greet()
    await asyncio.sleep(rng.uniform(0.1, 1))
    bot.room.publish_mic("ann")


async def mic_is_enabled_again(bot, rng, greet):
    bot.room.publish_mic("ann")
    await asyncio.sleep(0.5)
    off_s = rng.uniform(-1, 1.5)  # Before the greeting, or in it.
    if off_s > 0:
        await greet()
        await asyncio.sleep(off_s)
    bot.session.input.set_audio_enabled(False)
    if off_s <= 0:
        await asyncio.sleep(-off_s)
        await greet()
    await asyncio.sleep(rng.uniform(0.2, 2))
    bot.session.input.set_audio_enabled(True)


async def mic_is_published_again(bot, rng, greet):
    await mic_is_open(bot, rng, greet)
    await asyncio.sleep(rng.uniform(0.3, 2))
    bot.room.unpublish_mic("ann")
    await asyncio.sleep(rng.uniform(0, 1.2))
    bot.room.publish_mic("ann")


async def pre_connect_audio(bot, rng, greet):
    """The live mic is held for up to 2 s, until the old audio comes: before the greeting, with it, or in it."""

    async def connect():
        await asyncio.sleep(rng.uniform(0, 1.5))
        bot.room.publish_mic("ann", has_pre_connect_audio=True)
        await asyncio.sleep(rng.uniform(0.05, 2))
        hiss = 2e-4 * rng.standard_normal(round(rng.uniform(1, 4) * ROOM_RATE))
        bot.room.send_pre_connect_audio("ann", to_int16(hiss).tobytes(), ROOM_RATE)

    connecting = asyncio.create_task(connect())
    await asyncio.sleep(1)
    await greet()
    await connecting


async def background_track(bot, rng, greet):
    """One of LiveKit's own sounds starts before the greeting, or in it."""

    player = BackgroundAudioPlayer()
    await player.start(room=bot.room, agent_session=bot.session)
    bot.closing.append(player.aclose)
    asyncio.get_running_loop().call_later(rng.uniform(0, 2.5), player.play, sound_of(BACKGROUNDS[rng.integers(3)]))
    await mic_is_open(bot, rng, greet)
    await asyncio.sleep(2)


MIC_CASES = (mic_is_open, mic_opens_late, mic_is_enabled_again, mic_is_published_again, pre_connect_audio)


@dataclass
class Greeting:
    stopped_itself: bool
    heard_after_s: float | None  # From the person's first word until the agent stopped.


def greet(case, seed, speech=None, person=None, quiet_s=2.5, attaches=True):
    """The person interrupts `quiet_s` after the mic has settled."""
    rng = np.random.default_rng(seed)
    person = voice("near_interruption", 4) if person is None else person

    async def call():
        bot = Bot(Caller(rng, ROOM_RATE), inference.VAD(), aec_warmup_duration=None)
        bot.speech, bot.closing, stops_s = voice("far", 14) if speech is None else speech, [], []
        clock = asyncio.get_running_loop().time
        bot.session.on("agent_state_changed", lambda event: event.old_state == "speaking" and stops_s.append(clock()))
        with serving(rng) as bot.room:
            bot.room.join("ann", bot.callers[0], with_mic=False)
            async with bot.session:
                if attaches:
                    attach(bot.session)
                await bot.session.start(Agent(instructions=""), room=bot.room)
                await case(bot, rng, lambda: bot.say(excerpt(rng, bot.speech, 14)))
                await asyncio.sleep(quiet_s)
                said_at_s = clock()
                if not stops_s:
                    bot.callers[0].say(excerpt(rng, person, 2, 0.04))
                while not stops_s and clock() < said_at_s + 2.2:
                    await asyncio.sleep(0.1)
                after_s = stops_s[0] - said_at_s if stops_s else None
                for close in bot.closing:
                    await close()
        # The detector needs half a second of speech, so a sooner stop was not for the person.
        stopped_itself = after_s is not None and after_s < 0.4
        return Greeting(stopped_itself, None if stopped_itself else after_s)

    return virtual_time.run(call())
