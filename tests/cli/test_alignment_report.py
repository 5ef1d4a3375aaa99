"""What `unecho cancel` says of where it found the reference."""

import numpy as np
import soundfile
from stream.signals import RATE, heard, silence, talk

KALMAN = ("--model", "kalman", "--linear")


def save(mic, ref):
    soundfile.write("mic.wav", mic, RATE)
    soundfile.write("ref.wav", ref, RATE)


def test_each_stretch_is_listed(run):
    first, second = talk(3, 2), talk(3, 1)
    save(heard(np.concatenate([silence(61), first, silence(2), second])), np.concatenate([first, second]))
    *stretches, result = run("cancel", "mic.wav", "ref.wav", "-o", "out.wav", *KALMAN).lines
    assert result.startswith("wrote out.wav (69.0 s, echo ") and stretches == [
        "mic 1:01.1 to 1:04.0 has the echo of the reference from 0:00.0 (offset +61.040 s)",
        "mic 1:06.0 to 1:09.0 has the echo of the reference from 0:03.0 (offset +63.040 s)",
    ]


def test_sound_that_matched_nothing_gets_a_warning(run):
    played = talk(9, 2)
    save(heard(played, 0)[5 * RATE :], played)
    result = run("cancel", "mic.wav", "ref.wav", "-o", "out.wav", *KALMAN)
    assert result.status == 0 and "(offset -5.000 s)" in result.stderr
    assert "warning: sound in the reference ref.wav matched nothing in the mic, at 0:00.0 to 0:05.0" in result.stderr


def test_a_pipe_states_its_limit(run):
    played = talk(6, 2)
    save(heard(played)[3 * RATE :], played)
    with open("mic.wav", "rb") as mic:
        result = run("cancel", "-", "ref.wav", "-o", "out.wav", *KALMAN, stdin=mic.read())
    assert "from a pipe, the echo must come 0 to 3 s after its reference" in result.stderr
