"""Six replies through a wiring. The third is interrupted, and the fourth follows 0.6 s later."""

import asyncio
from dataclasses import dataclass

import numpy as np
from integrations.wirings import virtual_time
from stream.signals import RATE, voice

import unecho

REPLY_S = 2.0
INTERRUPTED = 2
_LEVEL = 0.08


@dataclass
class Outcome:
    """What became of one caller's mic."""

    replies_db: list[float]  # How much quieter the first 1.5 s of each reply's echo became.
    delays_ms: list[float | None]  # `stats.delay_ms` at each reply's end.
    voice_db: float | None  # The level of the person who interrupts, where 0 is unchanged.


def excerpt(rng, speech, seconds, level=_LEVEL):
    """It starts on a syllable, as synthesised speech does."""
    speech = np.roll(speech, -rng.integers(len(speech))) * level / np.std(speech)
    speech = np.resize(np.roll(speech, -np.argmax(np.abs(speech) > 1.25 * level)), round(seconds * RATE))
    return (speech * np.minimum(1, np.arange(len(speech)) / 80)).clip(-0.99, 0.99)


def recordings(bot, suppress=True):
    latency_s = unecho.EchoCanceller(RATE, suppress=suppress).latency_samples / RATE + bot.hold_s
    return [caller.recording(latency_s) for caller in bot.callers]


def converse(wiring, seed, speech=None, **settings):
    """The outcome for each caller. `wiring` makes the bot, with the adapter's `settings`."""
    rng = np.random.default_rng(seed)
    speech = voice("far", 14) if speech is None else speech
    starts_s, delays_ms = [], []

    async def call():
        async with wiring(rng, **settings) as bot:
            await asyncio.sleep(rng.uniform(0.5, 1))
            for index in range(6):
                # The echo of an interrupted reply is over by now, since the network takes 0.3 s at most.
                starts_s.append([caller.now_s for caller in bot.callers])
                await bot.say(excerpt(rng, speech, 3 * REPLY_S if index == INTERRUPTED else REPLY_S))
                await asyncio.sleep(REPLY_S)
                delays_ms.append([stats.delay_ms for stats in bot.stats])
                if index == INTERRUPTED:
                    bot.callers[0].say(excerpt(rng, voice("near_interruption", 4), 1.0, _LEVEL / 2))
                    await asyncio.sleep(0.4)
                    await bot.interrupt()
                await asyncio.sleep(0.6 if index == INTERRUPTED else rng.uniform(0.7, 1.3))
        return bot

    return [
        Outcome(
            [recording.reply_db(start_s[index]) for start_s in starts_s],
            [delay_ms[index] for delay_ms in delays_ms],
            None if index else recording.voice_db(),
        )
        for index, recording in enumerate(recordings(virtual_time.run(call()), settings.get("suppress", True)))
    ]


def assert_in_step(outcome):
    """For the linear filter alone, which cancels a reply's start only if that has the delay of the last reply."""
    assert np.abs(np.diff(outcome.delays_ms)).max() < 1
    assert min(outcome.replies_db[1:]) > 15
    assert outcome.voice_db is None or outcome.voice_db > -1
