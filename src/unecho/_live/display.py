"""What `unecho live` shows."""

from unecho._live.devices import default_index, list_devices
from unecho._runtime.stream.stats import Stats


def device_lines() -> list[str]:
    """A table of the sound devices, or no lines if there are none."""
    lines = []
    for device in list_devices():
        roles = [direction for direction in ("input", "output") if default_index(direction) == device.index]
        note = f"  (default {' and '.join(roles)})" if roles else ""
        lines.append(
            f"{device.index:3} {device.input_channels:3} {device.output_channels:4} {device.sample_rate_hz:7}"
            f"  {device.name}, {device.host_api}{note}"
        )
    return ["  #  in  out      Hz  name", *lines] if lines else []


def status_line(elapsed_s: float, stats: Stats, dropouts: int) -> str:
    delay = "unknown" if stats.delay_ms is None else f"{round(stats.delay_ms)} ms"
    parts = [
        f"{elapsed_s:.1f} s",
        f"delay {delay}",
        f"attenuation {stats.attenuation_db:.1f} dB",
        f"dropouts {dropouts}",
    ]
    if not stats.ref_active:
        parts.append("reference silent")
    elif not stats.echo_detected:
        parts.append("no echo found")
    if stats.mic_clipping:
        parts.append("mic clipping")
    return " | ".join(parts)
