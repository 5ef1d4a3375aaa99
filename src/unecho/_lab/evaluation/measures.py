"""The paper's ERLE and PESQ where the truth is known, and AECMOS where it is not."""

import importlib.util
from functools import cache
from typing import Any

import numpy as np

from unecho._decibels import ratio_db
from unecho._lab.scenes.scene import RATE_HZ

CURVE_STEP_S = 0.1
CURVE_BEFORE_S, CURVE_AFTER_S = 2.0, 3.0
_AECMOS_LONGEST_S = 19
# The AEC Challenge names its clips for who talks in them, and AECMOS is better when it is told.
_AECMOS_TALK = {"farend_singletalk": "st", "nearend_singletalk": "nst", "doubletalk": "dt"}


def erle_db(echo: np.ndarray, residual: np.ndarray) -> float | None:
    """10 log₁₀(Σ d² / Σ (d - d̂)²), or None for a scene with no echo."""
    return ratio_db(echo, residual) if echo.any() else None


def pesq(near: np.ndarray, residual: np.ndarray) -> float | None:
    """Wideband PESQ of s + d - d̂ against s, or None if it finds no speech."""
    import pesq as itu

    if not near.any():
        return None
    try:
        return float(itu.pesq(RATE_HZ, near, near + residual, "wb"))
    except itu.PesqError:
        return None


def powers_around(time_s: float, echo: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """(2, steps): the echo's and the residual's power around a moment, relative to the echo's mean; 0 off the ends."""
    step, before = round(CURVE_STEP_S * RATE_HZ), round(CURVE_BEFORE_S * RATE_HZ)
    span = before + round(CURVE_AFTER_S * RATE_HZ)
    padded = np.pad(np.stack([echo, residual]), ((0, 0), (before, span)))
    start = min(max(round(time_s * RATE_HZ), 0), len(echo))
    return np.square(padded[:, start : start + span]).reshape(2, -1, step).mean(-1) / (np.mean(echo**2) + 1e-20)


def has_aecmos() -> bool:
    return all(importlib.util.find_spec(name) for name in ("speechmos", "librosa", "onnxruntime"))


def talk_in(clip_name: str) -> str | None:
    return next((situation for situation in _AECMOS_TALK if situation in clip_name), None)


def aecmos(clip_name: str, mic: np.ndarray, ref: np.ndarray, output: np.ndarray) -> tuple[float, float]:
    """Predicted opinion of the echo and of other damage, over the clip's end. Silence scores well on both."""
    talk = _AECMOS_TALK.get(talk_in(clip_name) or "")
    signals = {"lpb": ref, "mic": mic, "enh": output}
    ends = {key: signal[-_AECMOS_LONGEST_S * RATE_HZ :].clip(-1, 1) for key, signal in signals.items()}
    scores = _aecmos_model("aecmos_16kHz" if talk else "aecmos_scenarioless_16kHz")(ends, talk)
    return float(scores["echo_mos"]), float(scores["deg_mos"])


@cache
def _aecmos_model(name: str) -> Any:
    from speechmos.aecmos import AECMOS

    return AECMOS(name)
