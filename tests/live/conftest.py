"""A private PulseAudio server whose null devices stand in for a loudspeaker, a room and a microphone."""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

# The mic is the loudspeaker's monitor, so it hears what is played. So does `loopback`, as a stream of its own.
ALSA_DEVICES = {"speaker": "room", "mic": "room.monitor", "loopback": "room.monitor", "cable": "cable"}
SINKS = ("room", "cable")


class SoundSystem:
    def __init__(self, home):
        self._socket = home / "socket"
        self._processes = []
        self.env = {name: value for name, value in os.environ.items() if not name.startswith(("PULSE_", "XDG_"))}
        self.env |= {
            "HOME": str(home),
            "XDG_RUNTIME_DIR": str(home),
            "PULSE_SERVER": f"unix:{self._socket}",
            "DBUS_SESSION_BUS_ADDRESS": "disabled:",
            "DBUS_SYSTEM_BUS_ADDRESS": "disabled:",
            "ALSA_CONFIG_PATH": str(home / "alsa.conf"),  # In place of the system's, so no real device is touched.
        }
        definitions = [f'pcm.{name} {{ type pulse device "{device}" }}' for name, device in ALSA_DEVICES.items()]
        definitions.append("pcm.broken { type broken }")  # PortAudio 19.6 fails an assertion if every device opens.
        (home / "alsa.conf").write_text("\n".join(definitions))

    def start(self):
        modules = [f"module-native-protocol-unix socket={self._socket} auth-anonymous=1"]
        # Without `norewinds`, a null sink takes two seconds to notice a new stream, and its monitor loses audio.
        modules += [f"module-null-sink sink_name={name} rate=16000 channels=1 norewinds=1" for name in SINKS]
        options = ["-n", "--daemonize=no", "--exit-idle-time=-1", "--use-pid-file=no", "--realtime=no", "--disable-shm"]
        self.server = self.spawn("pulseaudio", *options, "--high-priority=no", *(f"--load={line}" for line in modules))
        deadline = time.monotonic() + 60
        while subprocess.run(["pactl", "info"], env=self.env, capture_output=True).returncode:
            assert self.server.poll() is None, self.server.stderr.read()
            assert time.monotonic() < deadline, "PulseAudio did not start"
            time.sleep(0.05)

    def spawn(self, *command):
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self._processes.append(subprocess.Popen([str(word) for word in command], env=self.env, **pipes))
        return self._processes[-1]

    def live(self, *arguments):
        return self.spawn(sys.executable, "-m", "unecho", "live", *arguments)

    def stop(self):
        for process in reversed(self._processes):
            with process:
                process.kill()


@pytest.fixture
def sound():
    if not all(map(shutil.which, ("pulseaudio", "pactl", "paplay", "parec"))):
        pytest.skip("needs PulseAudio: apt install pulseaudio pulseaudio-utils libasound2-plugins libportaudio2")
    if not importlib.util.find_spec("sounddevice"):
        pytest.skip("needs the live extra")
    with tempfile.TemporaryDirectory() as home:  # Not tmp_path: a socket's path must be short.
        system = SoundSystem(Path(home))
        try:
            system.start()
            yield system
        finally:
            system.stop()
