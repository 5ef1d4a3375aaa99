"""The rows of the paper's tables II to V, with the figures that it reports."""

from dataclasses import dataclass, replace
from typing import Any

from unecho._lab.training.config import RunConfig

_STRUCTURES = {"BB": "broadband", "NB": "narrowband", "HB": "hybrid"}
_SIGNALS = {"u": "ref", "y": "mic", "e": "error", "d": "echo_estimate"}
_BROADBAND_UNITS, _BROADBAND_BATCH = (
    2,
    8,
)  # The paper's broadband network has 128 units for 64, and batches of 32 for 4.


@dataclass(frozen=True)
class Variant:
    """A trained network, in the paper's letters: signals u, y, e and d for the echo estimate."""

    structure: str
    signals: str = "uy"
    loss: str = "td-erle"
    transform: str = "magnitude"
    selective: bool = True
    error_mask: str = "learned"

    @property
    def name(self) -> str:
        output = ("" if self.selective else "-flat") + ("" if self.error_mask == "learned" else f"-{self.error_mask}")
        return f"{self.structure}-{self.signals}-{self.transform}-{self.loss}{output}"

    def run_config(self, base: RunConfig) -> RunConfig:
        """`base` gives the data, budget and optimiser, and the sizes of the per-bin networks."""
        assert base.network
        is_broadband, signals = self.structure == "BB", [_SIGNALS[letter] for letter in self.signals]
        choices: dict[str, Any] = {
            "structure": _STRUCTURES[self.structure],
            "signals": tuple(signals),
            "means": tuple(name for name in signals if name != "ref" and self.structure == "HB"),
            "transform": self.transform,
            "selective": self.selective,
            "error_mask": self.error_mask,
        }
        units = base.network.state_units * (_BROADBAND_UNITS if is_broadband else 1)
        network = replace(base.network, units=units, full_rate_bins=0, **choices)
        batch_scenes = base.training.batch_scenes * (_BROADBAND_BATCH if is_broadband else 1)
        training = replace(base.training, loss=self.loss, batch_scenes=batch_scenes)  # type: ignore[arg-type]
        return replace(base, description=self.name, network=network, training=training)


@dataclass(frozen=True)
class Row:
    system: Variant | str
    """A network to train, or a baseline's name."""
    paper_erle_db: float
    paper_pesq: float

    @property
    def name(self) -> str:
        return self.system if isinstance(self.system, str) else self.system.name


_BASELINES = [
    Row("ea-nlms", 10.16, 1.81),
    Row("kalman", 11.99, 1.96),
    Row("oracle-ip-kf", 14.90, 2.16),
    Row("oracle-grad-nlms", 15.17, 2.20),
]
_BB, _NB, _HB = Row(Variant("BB"), 12.99, 1.94), Row(Variant("NB"), 14.71, 2.12), Row(Variant("HB"), 14.85, 2.12)
_BB_UYE = Row(Variant("BB", "uye"), 13.71, 2.00)
_NB_UYE = Row(Variant("NB", "uye"), 15.10, 2.15)
_HB_UYE = Row(Variant("HB", "uye"), 15.35, 2.16)

TITLES = {1: "Size and time", 2: "Loss functions", 3: "Feature transforms", 4: "Feature signals", 5: "Output layers"}
TABLES = {
    1: [*_BASELINES[:2], _BB, _NB, _HB],
    2: [
        Row(Variant("BB", loss="fd-mse"), 12.79, 1.93),
        Row(Variant("NB", loss="fd-mse"), 14.54, 2.11),
        Row(Variant("HB", loss="fd-mse"), 14.66, 2.11),
        Row(Variant("BB", loss="td-mse"), 12.84, 1.92),
        Row(Variant("NB", loss="td-mse"), 14.48, 2.10),
        Row(Variant("HB", loss="td-mse"), 14.61, 2.11),
        Row(Variant("BB", loss="fd-erle"), 12.78, 1.94),
        Row(Variant("NB", loss="fd-erle"), 14.51, 2.10),
        Row(Variant("HB", loss="fd-erle"), 14.70, 2.12),
        _BB,
        _NB,
        _HB,
        *_BASELINES,
    ],
    3: [
        Row(Variant("BB", transform="complex"), 11.59, 1.85),
        _BB,
        Row(Variant("BB", transform="log-magnitude"), 12.88, 1.94),
        Row(Variant("NB", transform="complex"), 14.67, 2.12),
        _NB,
        Row(Variant("NB", transform="log-magnitude"), 14.66, 2.12),
    ],
    4: [
        _BB,
        Row(Variant("BB", "ue"), 13.49, 1.99),
        Row(Variant("BB", "yd"), 13.35, 1.98),
        _BB_UYE,
        Row(Variant("BB", "uyed"), 14.04, 2.03),
        _NB,
        Row(Variant("NB", "ue"), 14.60, 2.13),
        Row(Variant("NB", "yd"), 14.71, 2.12),
        _NB_UYE,
        Row(Variant("NB", "uyed"), 15.17, 2.16),
        _HB,
        Row(Variant("HB", "ue"), 14.80, 2.13),
        _HB_UYE,
        Row(Variant("HB", "uyed"), 15.60, 2.18),
        *_BASELINES,
    ],
    5: [
        _BB_UYE,
        Row(Variant("BB", "uye", error_mask="zero"), 13.03, 1.95),
        Row(Variant("BB", "uye", error_mask="one"), 13.70, 2.01),
        Row(Variant("BB", "uye", selective=False), 12.97, 1.90),
        Row(Variant("BB", "uye", selective=False, error_mask="zero"), 11.45, 1.76),
        Row(Variant("BB", "uye", selective=False, error_mask="one"), 12.87, 1.89),
        _NB_UYE,
        Row(Variant("NB", "uye", error_mask="zero"), 15.07, 2.15),
        Row(Variant("NB", "uye", error_mask="one"), 14.92, 2.14),
        _HB_UYE,
        Row(Variant("HB", "uye", error_mask="zero"), 15.30, 2.16),
        Row(Variant("HB", "uye", error_mask="one"), 15.13, 2.16),
    ],
}
PAPER_FRAME_TIME_MS = dict(zip((row.name for row in TABLES[1]), (0.11, 0.15, 0.59, 0.79, 0.83), strict=True))
