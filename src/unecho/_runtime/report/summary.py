"""The report on one recording, with its warnings. The command prints them, and `unecho.cancel` logs them."""

from dataclasses import dataclass

from unecho._runtime.feed import Recording
from unecho._runtime.recording.findings import Findings, KeptVoice
from unecho._runtime.report.meter import Meter
from unecho._runtime.report.wording import describe_spans
from unecho._runtime.report.wrong_rate import WrongRate, find_wrong_rate, has_sound


@dataclass(frozen=True)
class Names:
    """What the user calls the inputs, and what they do to have the two the other way round."""

    mic: str
    ref: str
    swapping: str
    assuming_echo: str = "--assume-echo"


@dataclass(frozen=True)
class Report:
    duration_s: float
    findings: Findings
    echo_quieter_db: float | None
    warnings: tuple[str, ...]


def make_report(
    findings: Findings, meter: Meter, mic: Recording, ref: Recording, names: Names, is_pipe: bool = False
) -> Report:
    """`mic` and `ref` are read only if no echo was found. Of a pipe they are excerpts."""
    warnings = [_likeliest_mistake(findings, meter, mic, ref, names, is_pipe)]
    if meter.lost_nearly_all:
        warnings.append(
            f"nearly all the sound of {names.mic} was removed: that is right if nobody spoke; otherwise the reference "
            "holds the person's own voice, or the two inputs are swapped, so listen before you discard the original"
        )
    echo_quieter_db = meter.echo_quieter_db if findings.stretches else None
    return Report(meter.duration_s, findings, echo_quieter_db, tuple(filter(None, warnings)))


def describe_one_signal(names: Names) -> str:
    return (
        f"{names.mic} and {names.ref} are the same audio, not a mic and its reference "
        "(one file given twice, or one signal on both channels)"
    )


def describe_no_loudspeaker(findings: Findings, names: Names) -> str:
    """Why a file that nobody said holds a reference is left alone."""
    found = "they may be two mics in one room" if findings.stretches or findings.kept else "no echo was found"
    return (
        f"nothing shows that a loudspeaker played {names.ref} into {names.mic} ({found}); "
        "if the file does hold a reference, name it with --ref-channel"
    )


def _likeliest_mistake(
    findings: Findings, meter: Meter, mic: Recording, ref: Recording, names: Names, is_pipe: bool
) -> str | None:
    if findings.kept:
        return _describe_kept(findings.kept, bool(findings.stretches), names)
    if findings.levels_offset_s is not None:
        return (
            f"the echo in {names.mic} follows the levels of {names.ref} but not its waveform, so part of it may stay: "
            "turn off the device's own echo cancellation and noise suppression"
        )
    if findings.unmatched_s:
        return (
            f"sound in the reference {names.ref} matched nothing in the mic, at "
            f"{describe_spans(findings.unmatched_s)}: the mic was not recording then, or heard little of it"
        )
    if findings.stretches:
        return None
    if not any(map(has_sound, ref.read())):
        return f"the reference {names.ref} is silent, so there is no echo to remove"
    if meter.mic.is_silent:
        return f"the mic {names.mic} is silent"
    if wrong_rate := find_wrong_rate(mic, ref):
        return _describe_wrong_rate(wrong_rate, mic, ref, names)
    advice = "is it the right reference?"
    if is_pipe:
        advice = "from a pipe, the echo must come 0 to 3 s after its reference; files may have any offset"
    return f"found no echo of {names.ref} in {names.mic}; {advice}"


def _describe_kept(kept: KeptVoice, has_echo: bool, names: Names) -> str:
    lag_ms = round(1000 * kept.lag_s)
    when = f"{abs(lag_ms)} ms {'later' if lag_ms > 0 else 'earlier'}" if lag_ms else "at the same time"
    if kept.route == "same":
        said = f"{describe_one_signal(names)}, so the mic was left as it is"
    elif kept.route == "room" and not has_echo:
        said = (
            f"the sound of {names.mic} is also in {names.ref}, {when}, as if the reference were the microphone, so "
            f"nothing was removed: either it holds the person's own voice, or the two are swapped, and {names.swapping}"
        )
    else:
        said = (
            f"sound in {names.mic} is also in {names.ref}, {when}, and was kept: nothing shows that a loudspeaker "
            "played it, so it may be the person's own voice"
        )
    return f"{said}; if it is all echo, {names.assuming_echo} removes it"


def _describe_wrong_rate(wrong: WrongRate, mic: Recording, ref: Recording, names: Names) -> str:
    rates = (names.ref, wrong.ref_rate_hz, ref.sample_rate_hz), (names.mic, wrong.mic_rate_hz, mic.sample_rate_hz)
    causes = [f"{name} is really at {real} Hz, not {declared} Hz" for name, real, declared in rates if real]
    return f"the echo stays because a sample rate is declared wrongly: {', or '.join(causes)}"
