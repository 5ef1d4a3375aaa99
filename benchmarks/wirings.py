"""Six replies through each voice-agent wiring: how much of each one's first 1.5 s of echo is removed?

python benchmarks/wirings.py [--calls 5] [--linear] [--model NAME] [--speech FILE] [--each] [--greetings]

It needs the dev extra, and prints the tables of docs/voice-agents.md. The calls are the tests', on a virtual clock.
"""

import argparse
import logging
import sys
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
import soxr
from livekit.agents.voice.room_io import AudioInputOptions, RoomOptions
from loguru import logger

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from integrations.wirings import greetings, livekit_agents, pipecat_bots
from integrations.wirings.conversation import INTERRUPTED, RATE, Outcome, converse

WIRINGS = {
    "Pipecat, LiveKit": pipecat_bots.on_livekit,
    "Pipecat, LiveKit, two participants": pipecat_bots.on_livekit_with_two,
    "Pipecat, Twilio": pipecat_bots.on_twilio,
    "Pipecat, Twilio, no jitter buffer": partial(pipecat_bots.on_twilio, cushion_s=0),
    "Pipecat, Twilio, no jitter buffer, 8 kHz out": partial(pipecat_bots.on_twilio, cushion_s=0, out_rate=8000),
    "LiveKit Agents, room": livekit_agents.in_room,
    "LiveKit Agents, room, no gain control": partial(
        livekit_agents.in_room, room_options=RoomOptions(audio_input=AudioInputOptions(auto_gain_control=False))
    ),
    "LiveKit Agents, own input and output": livekit_agents.on_own_io,
}
GREETINGS = {
    "is open before the greeting": greetings.mic_is_open,
    "opens 0.1 to 1 s into it": greetings.mic_opens_late,
    "is enabled again in it": greetings.mic_is_enabled_again,
    "is published again in it": greetings.mic_is_published_again,
    "waits for pre-connect audio": greetings.pre_connect_audio,
    "also hears a background track": greetings.background_track,
}
COLUMNS = ("Wiring", "First reply", "Just after the interruption", "Other replies", "The person", "Delay moved")


def row(name: str, outcomes: list[Outcome]) -> list[str]:
    replies_db = np.array([outcome.replies_db for outcome in outcomes])
    after = INTERRUPTED + 1
    voices_db = np.array([outcome.voice_db for outcome in outcomes if outcome.voice_db is not None])
    figures = replies_db[:, 0], replies_db[:, after], np.delete(replies_db, [0, after], axis=1), voices_db
    steady = np.abs(np.diff(np.array([outcome.delays_ms for outcome in outcomes], float))) < 1
    cells = [f"{round(np.median(values_db))} / {round(values_db.min())}" for values_db in figures]
    return [name, *cells, f"{np.sum(~steady)} of {steady.size}"]


def print_greetings(calls: int, speech: np.ndarray | None) -> None:
    print("| The mic | The agent stopped itself | It stopped for the person | After, median |\n|---|---|---|---|")
    for name, case in GREETINGS.items():
        outcomes = [greetings.greet(case, seed, speech) for seed in range(calls)]
        stops = sum(outcome.stopped_itself for outcome in outcomes)
        heard_s = [outcome.heard_after_s for outcome in outcomes if outcome.heard_after_s]
        print(f"| {name} | {stops} of {calls} | {len(heard_s)} of {calls - stops} | {np.median(heard_s):.1f} s |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--calls", type=int, default=5, help="for each wiring, each with its own seed")
    parser.add_argument("--linear", action="store_true", help="no suppressor: is the reference in step?")
    parser.add_argument("--model", default="default")
    parser.add_argument("--speech", type=Path, help="the bot's voice, in place of the demo's")
    parser.add_argument("--each", action="store_true", help="also print every call, on stderr")
    parser.add_argument("--greetings", action="store_true", help="count a LiveKit agent's stops instead")
    args = parser.parse_args()
    logger.disable("pipecat")
    logging.getLogger("livekit.agents").setLevel(logging.ERROR)
    speech = None
    if args.speech:
        samples, rate_hz = soundfile.read(args.speech, always_2d=True)
        speech = soxr.resample(samples[:, 0], rate_hz, RATE)

    if args.greetings:
        print_greetings(args.calls, speech)
        return
    print("| " + " | ".join(COLUMNS) + " |\n" + "|---" * len(COLUMNS) + "|")
    for name, wiring in WIRINGS.items():
        calls = (
            converse(wiring, seed, speech, model=args.model, suppress=not args.linear) for seed in range(args.calls)
        )
        outcomes = [outcome for call in calls for outcome in call]
        for outcome in outcomes if args.each else ():
            print(np.round(outcome.replies_db), np.array(outcome.delays_ms, float).round(1), file=sys.stderr)
        print("| " + " | ".join(row(name, outcomes)) + " |", flush=True)


if __name__ == "__main__":
    main()
