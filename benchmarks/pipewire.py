"""The plugin beside the stock WebRTC one, in a running PipeWire. The voices are the demo's, or two files of yours.

python benchmarks/pipewire.py [FAR NEAR] [--models default large]
"""

import argparse
import sys
from pathlib import Path

import soundfile
import soxr

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from platforms.call import call_through
from platforms.sound_server import RATE

DEMO = Path(__file__).parents[1] / "src/unecho/_demo"


def read_voice(path: Path):
    samples, rate_hz = soundfile.read(path, always_2d=True)
    return soxr.resample(samples[: 20 * rate_hz, 0], rate_hz, RATE)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("far", type=Path, nargs="?", default=DEMO / "far.ogg")
    parser.add_argument("near", type=Path, nargs="?", default=DEMO / "near_interruption.ogg")
    parser.add_argument("--models", nargs="+", default=["default"])
    args = parser.parse_args()
    far, near = read_voice(args.far), read_voice(args.near)
    print("| Plugin | Echo removed, dB | Once settled, dB | Talker's STOI | CPU time, % of a core |")
    print("|---|---|---|---|---|")
    for plugin, arguments in [*(("unecho", {"model": name}) for name in args.models), ("webrtc", {}), ("null", {})]:
        f = call_through(plugin, far, near, RATE, arguments)
        name = " ".join([plugin, *arguments.values()])
        cells = f"{f.echo_removed_db:.1f} | {f.settled_db:.1f} | {f.stoi:.3f} | {100 * f.share_of_core:.1f}"
        print(f"| {name} | {cells} |", flush=True)
