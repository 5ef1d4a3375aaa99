"""Running the C example, and holding its output to Python's."""

import numpy as np
import soundfile
import soxr
from platforms.builds import output_of
from stream.signals import RATE, heard, to_int16, voice

import unecho
from unecho._decibels import ratio_db


def assert_cleans_as_python_does(command, folder, rate=RATE, ref_channels=1, seconds=3.003, env=None):
    far, near = (soxr.resample(voice(name, seconds), RATE, rate) / 4 for name in ("far", "near_interruption"))
    near[: len(near) * 2 // 3] = 0
    mic, ref = to_int16(heard(far, rate=rate) + near), to_int16(far[:, None] * [1, 0.5][:ref_channels])
    soundfile.write(folder / "mic.wav", mic, rate)
    soundfile.write(folder / "ref.wav", ref, rate)
    output_of(*command, "mic.wav", "ref.wav", "clean.wav", cwd=folder, env=env)
    output, output_rate = soundfile.read(folder / "clean.wav", dtype="int16")

    canceller = unecho.EchoCanceller(rate)
    latency = canceller.latency_samples
    expected = canceller.process(np.pad(mic, (0, latency)), np.pad(ref, ((0, latency), (0, 0))))[latency:]
    assert (output_rate, output.shape) == (rate, mic.shape)
    mic, difference, echo_alone = mic.astype(float), output.astype(float) - expected, slice(rate, 2 * rate)
    print(f"at most {np.abs(difference).max():.0f} steps of 16 bits from Python's")
    assert ratio_db(mic[echo_alone], output[echo_alone].astype(float)) > 15
    assert np.abs(difference).max() <= 2
