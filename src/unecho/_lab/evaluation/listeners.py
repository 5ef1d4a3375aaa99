"""What a voice agent runs behind its canceller: Silero's voice detector, and a Whisper recogniser."""

import importlib.util
import re
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from unecho._errors import UnechoError, require_extra
from unecho._lab.scenes.scene import RATE_HZ

_WINDOW_SAMPLES, _CONTEXT_SAMPLES = 512, 64  # What Silero's model takes at 16 kHz.
_SPEECH_PROBABILITY = 0.5
_TURN_WINDOWS = 6  # An agent stops talking after about 0.2 s of speech.

DEFAULT_RECOGNISER = "openai/whisper-base"
_WHISPER_S, _WHISPER_FRAME_SAMPLES, _WHISPER_HOP_SAMPLES, _WHISPER_RANGE_DB = 30, 400, 160, 80
_NO_SPEECH_PROBABILITY = 0.6
_MOST_TOKENS_PER_S = 15  # Faster than anyone talks: Whisper can loop on noise.
_TOKEN_SPACE = "\u0120"
_NOT_SPEECH = re.compile(r"<\|.*?\|>|[\[(*].*?[\])*]")  # Special tokens, and captions such as "[music]".


@dataclass(frozen=True)
class VoiceDetector:
    path: Path

    @classmethod
    def find(cls, path: Path | None = None) -> "VoiceDetector":
        require_extra("benchmark", "onnxruntime")
        detector = cls(path.resolve() if path else _published_detector())
        try:
            detector.count_turns(np.zeros(_WINDOW_SAMPLES, np.float32))
        except Exception as error:  # onnxruntime's errors share no other base.
            raise UnechoError(f"{str(detector.path)!r} is not Silero's ONNX model: {_first_line(error)}") from None
        return detector

    def count_turns(self, audio: np.ndarray) -> int:
        """How often it hears speech for long enough to interrupt an agent."""
        session, state = _session(self.path), np.zeros((2, 1, 128), np.float32)
        with_context = np.concatenate([np.zeros(_CONTEXT_SAMPLES), audio]).astype(np.float32)
        is_speech = np.zeros(len(audio) // _WINDOW_SAMPLES, bool)
        for window in range(len(is_speech)):
            samples = with_context[window * _WINDOW_SAMPLES :][None, : _CONTEXT_SAMPLES + _WINDOW_SAMPLES]
            probability, state = session.run(None, {"input": samples, "state": state, "sr": np.array(RATE_HZ, "int64")})
            is_speech[window] = probability.item() >= _SPEECH_PROBABILITY
        runs, _ = ndimage.label(is_speech)
        return int(np.sum(np.bincount(runs)[1:] >= _TURN_WINDOWS))


@dataclass(frozen=True)
class Recogniser:
    source: str
    """A model's name on Hugging Face, or a folder in the format of Transformers or of CTranslate2."""

    @classmethod
    def find(cls, name_or_folder: str | Path | None = None) -> "Recogniser":
        require_extra("benchmark", "ctranslate2", "librosa")
        path = Path(name_or_folder or DEFAULT_RECOGNISER)
        source = str(path.resolve()) if path.exists() else path.as_posix()
        _whisper(source)
        return cls(source)

    def words(self, audio: np.ndarray) -> list[str]:
        """In lower case, of up to 30 s."""
        import ctranslate2

        model = _whisper(self.source)
        english = ["<|en|>", "<|transcribe|>"] if model.is_multilingual else []
        (heard,) = model.generate(
            ctranslate2.StorageView.from_array(_log_mel(audio, model.n_mels)[None]),
            [["<|startoftranscript|>", *english, "<|notimestamps|>"]],
            beam_size=1,
            max_length=round(_MOST_TOKENS_PER_S * (2 + min(_WHISPER_S, len(audio) / RATE_HZ))),
            return_no_speech_prob=True,
        )
        if heard.no_speech_prob > _NO_SPEECH_PROBABILITY:
            return []
        text = _NOT_SPEECH.sub(" ", "".join(heard.sequences[0]).replace(_TOKEN_SPACE, " "))
        return re.findall(r"\w+", text.lower().replace("'", ""), re.ASCII)


def _log_mel(audio: np.ndarray, bands: int) -> np.ndarray:
    """Whisper's input: (bands, 3000), with 40 dB to a unit."""
    import librosa

    padded = librosa.util.fix_length(audio.astype(np.float32), size=_WHISPER_S * RATE_HZ)
    power = librosa.feature.melspectrogram(
        y=padded,
        sr=RATE_HZ,
        n_fft=_WHISPER_FRAME_SAMPLES,
        hop_length=_WHISPER_HOP_SAMPLES,
        n_mels=bands,
        pad_mode="reflect",
    )
    return np.ascontiguousarray(1 + librosa.power_to_db(power[:, :-1], top_db=_WHISPER_RANGE_DB) / 40, np.float32)


def _published_detector() -> Path:
    """In Silero's own package. Only the weights are read, so it is not imported."""
    spec = importlib.util.find_spec("silero_vad")
    if spec is None or spec.origin is None:
        raise UnechoError("this needs a model: pip install --no-deps silero-vad, or give --detector")
    return Path(spec.origin).parent / "data/silero_vad.onnx"


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]


@cache
def _session(path: Path) -> Any:
    import onnxruntime

    one_thread = onnxruntime.SessionOptions()
    one_thread.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(path, one_thread, providers=["CPUExecutionProvider"])


@cache
def _whisper(source: str) -> Any:
    """Every model runs in CTranslate2 with 8-bit weights, so that its words do not depend on the format it came in."""
    from ctranslate2.models import Whisper

    with tempfile.TemporaryDirectory() as scratch:
        is_converted = Path(source, "model.bin").is_file()
        folder = source if is_converted else _convert(source, Path(scratch, "model"))
        try:
            return Whisper(folder, compute_type="int8", intra_threads=1)
        except (RuntimeError, ValueError) as error:
            raise UnechoError(f"{source!r} is not a CTranslate2 Whisper model: {_first_line(error)}") from None


def _convert(source: str, output: Path) -> str:
    """From Transformers' format. A name is downloaded once, into Hugging Face's cache."""
    is_local = Path(source).exists()
    if is_local and not Path(source, "config.json").is_file():
        raise UnechoError(f"{source!r} is not a Whisper model's folder: it has neither config.json nor model.bin")
    require_extra("benchmark", "transformers")
    import transformers
    from ctranslate2.converters import TransformersConverter

    transformers.logging.disable_progress_bar()  # It would break up the command's own.
    try:
        if (kind := transformers.AutoConfig.from_pretrained(source, trust_remote_code=False).model_type) != "whisper":
            raise ValueError(f"it is a {kind} model")
        return TransformersConverter(source).convert(str(output), quantization="int8")
    except Exception as error:  # Those of the hub, the network and the file formats share no other base.
        where = "the folder" if is_local else "Hugging Face, and there is no such folder"
        raise UnechoError(f"cannot load Whisper {source!r} from {where}: {_first_line(error)}") from None
