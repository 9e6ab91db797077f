"""The one list of chemical cleans, of a log or of a history."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from controller.history.series import FIRST_S, LAST_S, PERMEABILITY, UTC_S, Floats, Series
from controller.models.clean import Clean, Treatment, distinct, least_signalled_s
from controller.models.water import darcy_resistance_per_m, viscosity_pa_s
from controller.sensing.chemical_cleaning import CLEANING_PAUSE_S, FallWatch, Spell
from controller.settings.chemical_cleaning import ChemicalCleaningSettings
from controller.settings.control import ControlSettings
from controller.settings.units import DAY
from controller.signals import FILTER

if TYPE_CHECKING:
    from controller.history.reader import HistoryReader

_RAMP_SHARE = 0.25  # of the usual flux: below it the pump is starting
_ENDS = (0.1, 0.9)  # the quantiles that stand for the start and the end of a cycle


class Found(NamedTuple):
    clean: Clean
    known_s: float
    """When it could first be known: a backtest must not use it sooner."""


def cleans_in(series: Series, settings: ControlSettings | None = None) -> list[Found]:
    """Those that the series lists and, unless that list is complete, those that it shows."""
    recipes = settings.chemical_cleaning if settings else ChemicalCleaningSettings()
    if series.lists_every_cleaning or not len(series):
        return [Found(clean, clean.time_s) for clean in series.recorded_cleanings]
    told = [
        clean._replace(treatment=clean.treatment.by_recipe(recipes))
        for clean in (
            *series.recorded_cleanings,
            *(_clean(series, s, True) for s in series.cleanings_s),
        )
        if (clean.treatment.duration_s or math.inf) >= least_signalled_s(recipes)
    ]
    detected = [*_detected(series, [clean.time_s for clean in told])]
    known_s = {clean.time_s: known_s for clean, known_s in detected}
    cleans = distinct([*told, *(clean for clean, _ in detected)])
    return [Found(clean, known_s.get(clean.time_s, clean.time_s)) for clean in cleans]


def cleans_of_history(
    reader: "HistoryReader", settings: ControlSettings | None, hours: Floats | None = None
) -> list[Clean]:
    """Those on record, those that the rig file declares, and those made while mbrctl was off."""
    hours = reader.cycle_hours() if hours is None else hours
    cleans = reader.cleans()
    if settings:
        treatment = Treatment().by_recipe(settings.chemical_cleaning)
        for utc_s in settings.declared_cleans_utc_s:
            if (time_s := reader.place_of(utc_s)) is not None:
                cleans.append(Clean(time_s, utc_s, "declared", treatment))
    told_s = [clean.time_s for clean in cleans]
    for start_s in reader.starts_s():
        if fall := _fall_across(hours, start_s, told_s):
            cleans.append(fall)
    return distinct(cleans)


def _fall_across(hours: Floats, start_s: float, told_s: Sequence[float]) -> Clean | None:
    """The hours of cycles on both sides of one start of the service."""
    after = int(hours[:, FIRST_S].searchsorted(start_s))
    if not 0 < after < len(hours) or start_s - hours[after - 1, LAST_S] < CLEANING_PAUSE_S:
        return None
    since_s, watch = hours[after - 1, LAST_S], FallWatch()
    if any(since_s - DAY < time_s <= hours[after, LAST_S] for time_s in told_s):
        return None
    for row in range(max(after - 24, 0), min(after + 2, len(hours))):
        if (permeability := hours[row, PERMEABILITY]) > 0.0:
            pause_s = start_s - since_s if row == after else 0.0
            spell = Spell(hours[row, FIRST_S], 1 / permeability, 1 / permeability, 1.0, 1, pause_s)
            if watch.take(spell) is not None and row > after:
                return Clean(
                    start_s, hours[after, UTC_S] - hours[after, LAST_S] + start_s, "detected"
                )
    return None


def _clean(series: Series, time_s: float, is_declared: bool) -> Clean:
    row = min(int(series.time_s.searchsorted(time_s)), len(series) - 1)
    return Clean(time_s, float(series.utc_s[row]), "declared" if is_declared else "detected")


def _detected(series: Series, told_s: Sequence[float]) -> Iterator[Found]:
    watch, declared_s = FallWatch(), sorted(told_s, reverse=True)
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
