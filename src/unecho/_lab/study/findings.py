"""What the paper concludes from its tables, as comparisons that a study can confirm or refute."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from unecho._lab.study.tables import TABLES, Variant

Verdict = Literal["held", "failed", "cannot tell"]

# Each row is one training run, and an interval over scenes does not cover its luck.
_LUCK_DB = 0.1
# The paper calls gaps of up to a quarter of a decibel minor.
_ALIKE_DB = 0.3
_PAPER_ERLE_DB = {row.name: row.paper_erle_db for rows in TABLES.values() for row in rows}

_Rows = Iterable[Variant | str]


@dataclass(frozen=True)
class Finding:
    """That the mean ERLE of the `first` rows is above that of the `second`, or else like it."""

    claim: str
    first: tuple[str, ...]
    second: tuple[str, ...]
    alike: bool

    @property
    def paper_gap_db(self) -> float:
        first, second = (sum(_PAPER_ERLE_DB[name] for name in rows) / len(rows) for rows in (self.first, self.second))
        return first - second

    def verdict(self, low_db: float, high_db: float) -> Verdict:
        """From the ends of the gap's confidence interval."""
        if self.alike:
            held, failed = max(-low_db, high_db) < _ALIKE_DB, max(low_db, -high_db) > _ALIKE_DB
        else:
            held, failed = low_db > _LUCK_DB, high_db < -_LUCK_DB
        return "held" if held else "failed" if failed else "cannot tell"


def _finding(claim: str, first: _Rows, second: _Rows, alike: bool = False) -> Finding:
    names = [tuple(row if isinstance(row, str) else row.name for row in rows) for rows in (first, second)]
    return Finding(claim, names[0], names[1], alike)


def _losses(structures: str, losses: str = "fd-mse td-mse fd-erle td-erle") -> list[Variant]:
    return [Variant(structure, loss=loss) for structure in structures.split() for loss in losses.split()]


def _transforms(structures: str, transform: str) -> list[Variant]:
    return [Variant(structure, transform=transform) for structure in structures.split()]


def _signals(choices: str) -> list[Variant]:
    return [Variant(structure, signals) for structure in _ALL.split() for signals in choices.split()]


def _masks(structures: str, masks: str, selective: bool = True) -> list[Variant]:
    bases = [Variant(structure, "uye", selective=selective) for structure in structures.split()]
    return [replace(base, error_mask=mask) for base in bases for mask in masks.split()]


_ALL, _EVERY_MASK = "BB NB HB", "learned zero one"
_VARIANTS = dict.fromkeys(row.system for rows in TABLES.values() for row in rows if isinstance(row.system, Variant))
_HYBRIDS = [variant for variant in _VARIANTS if variant.structure == "HB"]

FINDINGS = [
    _finding("II: broadband beats EA-NLMS", _losses("BB"), ["ea-nlms"]),
    _finding("II: broadband beats Kalman", _losses("BB"), ["kalman"]),
    _finding("II: narrowband and hybrid beat Kalman", _losses("NB HB"), ["kalman"]),
    _finding("II: narrowband and hybrid beat broadband", _losses("NB HB"), _losses("BB")),
    _finding(
        "II: ERLE and MSE losses are alike", _losses(_ALL, "fd-erle td-erle"), _losses(_ALL, "fd-mse td-mse"), True
    ),
    _finding("II: TD and FD losses are alike", _losses(_ALL, "td-mse td-erle"), _losses(_ALL, "fd-mse fd-erle"), True),
    _finding("II: TD-ERLE beats the other losses", _losses(_ALL, "td-erle"), _losses(_ALL, "fd-mse td-mse fd-erle")),
    _finding("II, IV, V: hybrid beats narrowband", _HYBRIDS, [replace(row, structure="NB") for row in _HYBRIDS]),
    _finding("III, broadband: magnitudes beat complex parts", [Variant("BB")], _transforms("BB", "complex")),
    _finding(
        "III, narrowband: magnitudes and complex parts are alike", [Variant("NB")], _transforms("NB", "complex"), True
    ),
    _finding(
        "III, narrowband: magnitudes and their logs are alike",
        [Variant("NB")],
        _transforms("NB", "log-magnitude"),
        True,
    ),
    _finding(
        "III: magnitudes beat their logs", _transforms("BB NB", "magnitude"), _transforms("BB NB", "log-magnitude")
    ),
    _finding("IV: four signals beat two", _signals("uyed"), _signals("uy ue")),
    _finding("IV: mic and error together beat either alone", _signals("uye"), _signals("uy ue")),
    _finding("IV: the best network beats Oracle-Grad-NLMS", [Variant("HB", "uyed")], ["oracle-grad-nlms"]),
    _finding(
        "V, broadband: selective masks beat flat ones", _masks("BB", _EVERY_MASK), _masks("BB", _EVERY_MASK, False)
    ),
    _finding(
        "V, broadband: normalising by the error beats not doing so", _masks("BB", "learned one"), _masks("BB", "zero")
    ),
    _finding("V, broadband: a learned error mask and 1 are alike", _masks("BB", "learned"), _masks("BB", "one"), True),
    _finding(
        "V, per bin: a learned error mask and 0 are alike", _masks("NB HB", "learned"), _masks("NB HB", "zero"), True
    ),
]
