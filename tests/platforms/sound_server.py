"""A private PipeWire with WirePlumber and D-Bus: stereo loudspeakers, a room and a mono mic, all null devices."""

import json
import os
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import soundfile
from platforms.builds import installed

RATE = 48_000
QUANTUM = 7200  # 150 ms, which a busy machine still keeps up with
# The echo takes two quanta. The stock plugin expects it to take a quantum less 10 ms, so the module holds the reference
# back until the echo comes 30 ms after that, as it would with a sound card and a quantum of 10 ms.
REF_DELAY = QUANTUM - RATE // 50
PATIENCE_S = 90
# With PATH and PKG_CONFIG_PATH, these lead to another PipeWire than the system's.
_UNPACKED_PIPEWIRE = ("LD_LIBRARY_PATH", "PIPEWIRE_MODULE_DIR", "PIPEWIRE_CONFIG_DIR")


def module(name, args=None):
    return {"name": f"libpipewire-module-{name}", "args": args or {}}


def null_device(name, media_class, position):
    own = {"node.name": name, "media.class": media_class, "audio.position": position, "priority.session": 5000}
    return {"factory": "adapter", "args": {"factory.name": "support.null-audio-sink", **own}}


def room_module(paths_file):
    def convolver(name, channel):
        config = {"filename": str(paths_file), "channel": channel}
        return {"type": "builtin", "label": "convolver", "name": name, "config": config}

    graph = {
        "nodes": [convolver("left", 0), convolver("right", 1), {"type": "builtin", "label": "mixer", "name": "air"}],
        "links": [{"output": "left:Out", "input": "air:In 1"}, {"output": "right:Out", "input": "air:In 2"}],
        "inputs": ["left:In", "right:In"],
        "outputs": ["air:Out"],
    }
    ends = {
        "capture.props": {"node.name": "room-in", "audio.position": ["FL", "FR"], "node.autoconnect": False},
        "playback.props": {"node.name": "room-out", "audio.position": ["MONO"], "node.autoconnect": False},
    }
    return module("filter-chain", {"filter.graph": graph, **ends})


def installed_search_path():
    """What the installed drop-in gives PipeWire's service."""
    text = (installed() / "share/systemd/user/pipewire.service.d/unecho.conf").read_text()
    return text.split('"')[1].removeprefix("SPA_PLUGIN_DIR=")


class SoundServer:
    def __init__(self, home):
        self.home, self._processes = home, []
        self._env = {
            "PATH": os.environ["PATH"],
            "HOME": str(home),
            "XDG_RUNTIME_DIR": str(home),
            "DBUS_SESSION_BUS_ADDRESS": f"unix:path={home}/bus",
            "DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={home}/bus",
            "SPA_PLUGIN_DIR": installed_search_path(),
        } | {name: os.environ[name] for name in _UNPACKED_PIPEWIRE if name in os.environ}

    def start(self, echo_paths):
        """`echo_paths` is (samples, 2): from each loudspeaker to the mic."""
        self.spawn("dbus-daemon", "--session", "--nofork", f"--address=unix:path={self.home}/bus")
        self.wait_for((self.home / "bus").exists, "D-Bus")
        quanta = {f"default.clock.{kind}quantum": QUANTUM for kind in ("", "min-", "max-")}
        quanta["clock.power-of-two-quantum"] = False
        driver = {"factory.name": "support.node.driver", "node.name": "clock", "priority.driver": 20000}
        self.pipewire(
            "server",
            [module(name) for name in ("metadata", "spa-node-factory", "access", "link-factory", "session-manager")],
            {"core.daemon": True, "core.name": "pipewire-0", "default.clock.rate": RATE, **quanta},
            [
                {"factory": "spa-node-factory", "args": driver},
                null_device("speakers", "Audio/Sink", ["FL", "FR"]),
                null_device("mic", "Audio/Source/Virtual", ["MONO"]),
            ],
        )
        self.wait_for((self.home / "pipewire-0").exists, "PipeWire")
        scripts = self.home / ".config/wireplumber"
        for folder, text in (("main", 'load_module("metadata") device_defaults.enable()'), ("bluetooth", "")):
            (scripts / f"{folder}.lua.d").mkdir(parents=True)  # In place of the system's, so no real device is touched.
            (scripts / f"{folder}.lua.d/90-enable-all.lua").write_text(text)
        self.spawn("wireplumber")
        soundfile.write(self.home / "paths.wav", echo_paths, RATE, "FLOAT")
        self.pipewire("room", [room_module(self.home / "paths.wav")])
        self.link("speakers:monitor_FL", "room-in:input_FL")
        self.link("speakers:monitor_FR", "room-in:input_FR")
        self.link("room-out:output_MONO", "mic:input_MONO")

    def pipewire(self, name, modules, properties=None, objects=()):
        basics = [*map(module, ("rt", "protocol-native", "client-node", "adapter"))]
        libraries = {"audio.convert.*": "audioconvert/libspa-audioconvert", "support.*": "support/libspa-support"}
        config = {
            "context.properties": properties or {},
            "context.spa-libs": libraries,
            "context.modules": basics + modules,
            "context.objects": objects,
        }
        (self.home / f"{name}.conf").write_text(json.dumps(config, indent=1))  # Its parser needs the spaces.
        return self.spawn("pipewire", "-c", self.home / f"{name}.conf")

    def canceller(self, plugin, arguments, sink_layout=None):
        """module-echo-cancel in a process of its own. WirePlumber joins it to the devices.

        With a `sink_layout`, the mic and the source are mono.
        """
        settings = {"library.name": f"aec/libspa-aec-{plugin}", "aec.args": arguments}
        settings["node.latency"] = f"{QUANTUM}/{RATE}"  # The module loses audio if its block is under the quantum.
        settings |= {"buffer.play_delay": f"{REF_DELAY}/{RATE}", "buffer.max_size": 1000}
        names = {f"{end}.props": {"node.name": f"echo-cancel-{end}"} for end in ("capture", "source", "sink")}
        for end in ("capture", "source", "sink", "playback") if sink_layout else ():
            layout = sink_layout if end in ("sink", "playback") else ["MONO"]
            names.setdefault(f"{end}.props", {}).update({"audio.channels": len(layout), "audio.position": layout})
        return self.pipewire("canceller", [module("echo-cancel", settings | names)])

    def source_ports(self):
        self.wait_for(lambda: "echo-cancel-source:" in self.ask("pw-link", "--output"), "the canceller's source")
        return [port for port in self.ask("pw-link", "--output").split() if port.startswith("echo-cancel-source:")]

    def play_and_record(self, script, canceller, right="FR"):
        """`script` is left, right, and the sound at the mic. Returns the mic, both outputs, and its CPU share."""
        played, recorded = self.home / "script.wav", self.home / "recording.wav"
        soundfile.write(played, script, RATE, "FLOAT")
        self.wait_for(
            lambda: "echo-cancel-capture" in self.ask("pw-link", "--links"), "the canceller's link to the mic"
        )
        cat = ["pw-cat", "--target=0", f"--latency={QUANTUM}", "--channel-map=surround-21"]
        recorder = self.spawn(*cat, "-r", "-P", "{node.name=recorder}", "--channels=3", "--format=f32", recorded)
        make_real_time(recorder)
        ports = self.source_ports()
        self.link(ports[0], "recorder:input_FR")
        self.link(ports[-1], "recorder:input_LFE")
        self.link("mic:capture_MONO", "recorder:input_FL")
        player = self.spawn(*cat, "-p", "-P", "{node.name=player}", played)
        make_real_time(player)
        self.link("player:output_LFE", "mic:input_MONO")  # It starts to play at its first link.
        self.link("player:output_FL", "echo-cancel-sink:playback_FL")
        self.link("player:output_FR", f"echo-cancel-sink:playback_{right}")
        started_s, cpu_before_s = time.monotonic(), cpu_s(canceller)
        assert player.wait(len(script) / RATE + PATIENCE_S) == 0, self.log()
        share_of_core = (cpu_s(canceller) - cpu_before_s) / (time.monotonic() - started_s)
        stop(recorder)
        recording = soundfile.read(recorded)[0]
        return recording[:, 0], recording[:, 1:], share_of_core

    def link(self, output, input):
        self.wait_for(lambda: not self.ask("pw-link", output, input), f"the link from {output} to {input}")

    def ask(self, *command):
        """What it prints, with its errors."""
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        return subprocess.run(command, env=self._env, text=True, timeout=PATIENCE_S, **pipes).stdout

    def wait_for(self, condition, what):
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline, f"{what} did not come:\n{self.ask('pw-link', '-iol')}{self.log()}"
            time.sleep(0.2)

    def spawn(self, *command):
        with (self.home / "log").open("a") as log:
            pipes = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self._processes.append(subprocess.Popen([str(word) for word in command], env=self._env, **pipes))
        return self._processes[-1]

    def log(self):
        return (self.home / "log").read_text()

    def close(self):
        for process in reversed(self._processes):
            stop(process)


def make_real_time(process):
    """pw-cat moves its audio in its main thread, which a busy machine would keep waiting."""
    with suppress(PermissionError):
        os.sched_setscheduler(process.pid, os.SCHED_FIFO, os.sched_param(1))


def cpu_s(process):
    return sum(psutil.Process(process.pid).cpu_times()[:2])


def stop(process):
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(10)
    process.kill()
    process.wait()


@contextmanager
def sound_server(echo_paths):
    with tempfile.TemporaryDirectory() as home:  # A socket's path must be short.
        server = SoundServer(Path(home))
        try:
            server.start(echo_paths)
            yield server
        finally:
            server.close()
