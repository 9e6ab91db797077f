"""The chemical cleans in a log."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from controller.history.series import Series
from controller.models.clean import Clean, distinct
from controller.models.water import darcy_resistance_per_m, viscosity_pa_s
from controller.sensing.chemical_cleaning import CLEANING_PAUSE_S, FallWatch, Spell
from controller.signals import FILTER

_RAMP_SHARE = 0.25  # of the usual flux: below it the pump is starting
_ENDS = (0.1, 0.9)  # the quantiles that stand for the start and the end of a cycle


class Found(NamedTuple):
    clean: Clean
    known_s: float
    """When it could first be known: a backtest must not use it sooner."""


def cleans_in(series: Series) -> list[Found]:
    """Those that the series lists and, unless that list is complete, those that it shows."""
    if not len(series):
        return []
    listed = [Found(_clean(series, time_s, True), time_s) for time_s in series.cleanings_s]
    if series.lists_every_cleaning:
        return listed
    found = {each.clean.time_s: each for each in (*_detected(series), *listed)}
    cleans = distinct(each.clean for each in found.values())
    return [Found(clean, found[clean.time_s].known_s) for clean in cleans]


def _clean(series: Series, time_s: float, is_declared: bool) -> Clean:
    row = min(int(series.time_s.searchsorted(time_s)), len(series) - 1)
    return Clean(time_s, float(series.utc_s[row]), "declared" if is_declared else "detected")


def _detected(series: Series) -> Iterator[Found]:
    watch, declared_s = FallWatch(), sorted(series.cleanings_s, reverse=True)
    for spell in _spells(series):
        while declared_s and declared_s[-1] <= spell.time_s:
            declared_s.pop()
            watch.forget()
        if (time_s := watch.take(spell)) is not None:
            yield Found(_clean(series, time_s, False), spell.time_s + CLEANING_PAUSE_S)


def _spells(series: Series) -> Iterator[Spell]:
    """The filtration of each quarter of an hour. A longer pause ends a spell by itself."""
    rows = (series.phase == FILTER) & (series.tmp_pa > 0) & (series.flux_m_s > 0)
    if not rows.any():
        return
    rows &= series.flux_m_s > _RAMP_SHARE * np.median(series.flux_m_s[rows])
    time_s, flux_m_s, celsius = (
        series.time_s[rows],
        series.flux_m_s[rows],
        series.temperature_c[rows],
    )
    known = np.isfinite(celsius)
    celsius = np.interp(time_s, time_s[known], celsius[known]) if known.any() else 0 * time_s + 20
    viscosity = viscosity_pa_s(celsius.clip(0.0, 100.0))
    resistances = darcy_resistance_per_m(series.tmp_pa[rows], flux_m_s, viscosity)
    pauses_s = np.diff(time_s, prepend=time_s[0])
    pauses_s[pauses_s < 3.0 * np.median(pauses_s)] = 0.0
    firsts = np.flatnonzero(np.diff(time_s // CLEANING_PAUSE_S, prepend=-np.inf)).tolist()
    for first, end in zip(firsts, [*firsts[1:], len(time_s)], strict=True):
        ordered = np.sort(resistances[first:end])
        low, high = (float(ordered[int(share * len(ordered))]) for share in _ENDS)
        flux = float(flux_m_s[first:end].mean())
        yield Spell(float(time_s[first]), low, high, flux, end - first, float(pauses_s[first]))
