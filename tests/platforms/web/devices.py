"""A private PulseAudio server whose loudspeaker plays through the simulated room into its microphone."""

import os
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import soundfile
from platforms.web.room import echo_path

RATE = 48_000


def modules(home):
    soundfile.write(home / "room.wav", 0.15 * np.column_stack([echo_path(RATE)[: RATE // 4]] * 2), RATE, "FLOAT")
    null_sink = f"module-null-sink rate={RATE} format=float32le norewinds=1"
    return [
        f"module-native-protocol-unix socket={home}/socket auth-anonymous=1",
        f"{null_sink} sink_name=air",
        f"{null_sink} sink_name=headphones",
        f"module-virtual-surround-sink sink_name=loudspeaker sink_master=air hrir={home}/room.wav",
        "module-remap-source source_name=mic master=air.monitor channels=1 channel_map=mono",  # Browsers hide monitors.
    ]


@contextmanager
def sound_devices(output="loudspeaker"):
    """Yields the environment for a browser, and a function that plays a sound in the room, which has a faint hiss."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
        env = os.environ | {"HOME": home, "XDG_RUNTIME_DIR": home, "PULSE_SERVER": f"unix:{home}/socket"}
        env |= {"DBUS_SESSION_BUS_ADDRESS": "disabled:", "DBUS_SYSTEM_BUS_ADDRESS": "disabled:"}
        options = ["-n", "--daemonize=no", "--exit-idle-time=-1", "--use-pid-file=no", "--disable-shm"]
        loads = [f"--load={line}" for line in modules(Path(home))]
        processes = [subprocess.Popen(["pulseaudio", *options, *loads], env=env, stderr=subprocess.DEVNULL)]

        def play(samples):
            path = f"{home}/{len(processes)}.wav"
            soundfile.write(path, samples, RATE, "FLOAT")
            processes.append(subprocess.Popen(["paplay", "--device=air", "--latency-msec=200", path], env=env))

        try:
            deadline = time.monotonic() + 30
            while subprocess.run(["pactl", "set-default-source", "mic"], env=env, capture_output=True).returncode:
                assert time.monotonic() < deadline, "PulseAudio did not start"
                time.sleep(0.1)
            subprocess.run(["pactl", "set-default-sink", output], env=env, check=True)
            play(3e-4 * np.random.default_rng(0).standard_normal(60 * RATE))
            yield env, play
        finally:
            for process in reversed(processes):
                process.kill()
                process.wait()
