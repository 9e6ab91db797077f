"""Which column is which signal, to judge by its name, its unit and its values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from controller.history.series import Floats
from drivers.logs import headers
from drivers.logs.flows import FLOW_KEYS, TOTAL_KEYS
from drivers.logs.phases import has_no_value
from drivers.logs.settings import SIGNAL_UNITS, is_unit_of
from drivers.logs.totals import is_running_total

MOST_CODES = 12
_AIR = r"\b(air|gas|biogas|luft)|aerat|scour|sparg|blow"
_FLOW = r"flow|durchfluss|debit|caudal|\b(q|fi?t)\b"
_PRESSURE = r"press|\bpres\b|druck|suction|vacuum|\bpi?t\b"
_PERMEATE = r"perm(?!eab)|filtra|effluent"
_ELSEWHERE = r"\b(ras|was|feed|influent|inflow|inlet|sewage|raw|recirc\w*|sludge|waste|dos\w+)\b"
_BACKWASH = r"backwash|backflush|backpulse|\bbw\b|\bbp\b"
_NOT_MEASURED = (
    r"\b(sp|set ?point|setpt|target|limit|alarm|cmd|command|mode|status|state|flag|max|min|enable"
    r"|valve|speed|timer|count)\b"
)


class _Words(NamedTuple):
    """Patterns for a name: one of the first two must occur, unless the unit tells."""

    sure: str
    likely: str = r"(?!)"
    better: str = r"(?!)"
    worse: str = r"(?!)"


# Earlier keys choose first.
_WORDS = {
    "tmp": _Words(
        r"\btmp\b|trans ?(membran|pres)|\bptm\b",
        _PRESSURE,
        rf"{_PERMEATE}|suction|diff|membran",
        rf"{_AIR}|{_ELSEWHERE}|baro|atmos|ambient",
    ),
    "gas": _Words(r"scour|sparg", _AIR, r"flow|rate|membran|mbr", rf"\bbio\b|{_PRESSURE}|temp"),
    "backwash_flow": _Words(rf"({_BACKWASH}).*({_FLOW})"),
    "flux": _Words(r"\bflux\b|\bj\b", worse=rf"{_BACKWASH}|specific|\bnet\b|normal|critical"),
    "flow": _Words(
        rf"({_PERMEATE}).*({_FLOW})", _FLOW, worse=rf"{_AIR}|{_ELSEWHERE}|{_BACKWASH}|total"
    ),
    "permeate_mass": _Words(r"weight|\bmass\b|balance|gewicht", better=_PERMEATE),
    "permeate_volume": _Words(
        r"(total|cumul)(?!.*(solid|tss|nitro|phos|carb))",
        r"\bvol(ume)?\b",
        _PERMEATE,
        rf"{_AIR}|{_ELSEWHERE}|{_BACKWASH}|tank",
    ),
    "temperature": _Words(
        r"temp(?!s|o)",
        r"\b(t|ti?t)\b",
        rf"tank|water|liquor|sludge|reactor|mbr|\bras\b|{_PERMEATE}",
        rf"ambient|outside|outdoor|room|cabinet|panel|motor|cpu|{_AIR}",
    ),
    "solids": _Words(r"\b(mlss|mlvss|tss|vss)\b|solids|biomass", "(?!)", r"mlss|mbr", _PERMEATE),
    "cod": _Words(r"\b(s?cod|csb|dco|dqo)\b"),
    "phase": _Words(r"phase|\bmode|modus|\bstep\b", r"\bstat(e|us)\b|zustand", "mbr", r"\bbio\b"),
}
_KNOWN_BY_UNIT = ("tmp", "flux", "flow", "temperature")

_LETTER = re.compile(r"(?<![^ _])([a-f])(?![^ _])")
_TRAIN = re.compile(
    r"(?:mbr|train|line|unit|rack|skid|uf|mf|cassette|module|membrane)"
    r"[ _.-]?(?:[a-z](?=\d))?(\d+|[a-f](?![a-z]))"
)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A column, or a tag of a long table."""

    name: str
    key: str | int
    """What `[log]` calls it."""
    unit: str | None
    cells: pl.Series

    @cached_property
    def words(self) -> str:
        return re.sub(r"(?<=[a-z])(?=[A-Z])|[\W\d_]+", " ", self.name).lower()

    @cached_property
    def numbers(self) -> Floats:
        text = self.cells.str.strip_chars().str.replace(",", ".", literal=True)
        values = text.cast(pl.Float64, strict=False).to_numpy()
        return np.where(np.isfinite(values) & (values != -9999), values, np.nan)

    @cached_property
    def codes(self) -> dict[str, int]:
        """The commonest first."""
        counts = self.cells.str.strip_chars().drop_nulls().rename("code").value_counts()
        counts = counts.sort("count", "code", descending=[True, False]).head(10 * MOST_CODES)
        return {code: count for code, count in counts.rows() if code and not has_no_value(code)}

    @cached_property
    def train(self) -> str | None:
        """The number or letter that would tell it from its like in another train."""
        name = re.sub(r"\S+/\S+", "", headers.bare(self.name)).strip()
        found = _TRAIN.search(name) or re.search(r"(\d)", name) or _LETTER.search(name)
        return found[1].lstrip("0") if found else None

    def has_unit_of(self, key: str) -> bool:
        return key in SIGNAL_UNITS and is_unit_of(key, self.unit_as(key) or "?")

    def unit_as(self, key: str) -> str | None:
        """A pressure in centimetres is one of water."""
        is_gauge = key == "tmp" and re.search("|".join(_WORDS[key][:2]), self.words)
        is_head = is_gauge and self.unit in ("mm", "cm", "m")
        return f"{self.unit}H2O" if is_head else self.unit


class Choice(NamedTuple):
    ranked: dict[str, list[Candidate]]
    """For each key that has any: the chosen one, and then the runners-up."""
    trains: list[str]
    """The chosen one first. Empty if the log shows only one."""


def choose(candidates: Sequence[Candidate], train: str | None = None) -> Choice:
    gauges = _ranked("tmp", candidates)
    alike = [each for each in gauges if _shape(each) == _shape(gauges[0])]
    trains = sorted({each.train for each in alike if each.train})
    trains = sorted(trains, key=lambda each: each != train) if len(trains) > 1 else []
    free, ranked = list(candidates), dict[str, list[Candidate]]()
    for key in _WORDS:
        is_shared = key in ("temperature", "solids", "cod")
        found = _ranked(key, free)
        own = [each for each in found if each.train not in trains[1:]]
        found = own or (found if is_shared else [])
        if found and not (key in FLOW_KEYS and ranked.keys() & set(FLOW_KEYS)):
            ranked[key] = found
            free.remove(found[0])
    chosen = [found[0] for found in ranked.values()]
    ranked = {key: [c[0], *(o for o in c[1:] if o not in chosen)] for key, c in ranked.items()}
    return Choice(ranked, trains)


def _shape(candidate: Candidate) -> str:
    return re.sub(r"\b[a-f]\b|\s", "", candidate.words)


def _ranked(key: str, candidates: Sequence[Candidate]) -> list[Candidate]:
    scores = {each: score for each in candidates if (score := _score(key, each)) > 0.0}
    return sorted(scores, key=lambda each: -scores[each])


def _score(key: str, candidate: Candidate) -> float:
    """Zero or less where it cannot be that signal."""
    sure, likely, better, worse = (bool(re.search(p, candidate.words)) for p in _WORDS[key])
    fits, unit = candidate.has_unit_of(key), candidate.unit or ""
    is_other = bool(unit.strip("-")) and headers.is_unit(unit) and not fits
    if is_other or not (sure or likely or (fits and key in _KNOWN_BY_UNIT)):
        return 0.0
    score = (4.0 if sure else 2.0 if likely else 1.0) + better + 0.5 * fits - 3.5 * worse
    if key == "phase":
        return score + 0.5 * (len(candidate.codes) > 2) if len(candidate.codes) > 1 else 0.0
    if re.search(_NOT_MEASURED, re.sub(r"\b(l|ml|per) min\b", "", candidate.words)):
        score -= 3.0
    return score + _by_values(key, candidate.numbers[np.isfinite(candidate.numbers)], fits)


def _by_values(key: str, values: Floats, has_unit: bool) -> float:
    if not len(values):
        return -2.5
    if not has_unit and np.isin(values, (0.0, 1.0)).all():  # a flag
        return -np.inf
    if key in TOTAL_KEYS:
        steps = np.diff(values)
        return 0.0 if (steps > 0).sum() >= (steps < 0).sum() and np.ptp(values) else -np.inf
    if key in ("flux", "flow") and not has_unit and is_running_total(values):
        return -np.inf
    if key == "temperature" and not 0.0 <= np.median(values) <= 375.0:
        return -np.inf
    return -2.0 * (not values.any()) - 0.25 * (not np.ptp(values))
