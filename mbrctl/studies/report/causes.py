"""How fast the membrane fouled at each flux, gas rate, temperature and solids level.

Within a cycle that is the rise of TMP. Over days it is the rise of resistance that cleanings leave.
"""

import math
from collections.abc import Sequence
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from controller.history.series import Floats
from controller.settings.units import DAY, LMH, M_PER_H
from mbrctl.studies.replay import Replay
from mbrctl.studies.report.days import Totals
from mbrctl.studies.report.numbers import number
from mbrctl.studies.report.samples import Rate, Samples, means_between, median

DOUBLING_DAYS = 30
SUSTAINABLE_PER_S = math.log(2.0) / (DOUBLING_DAYS * DAY)
_BAD_PER_S = 3.0 * SUSTAINABLE_PER_S
_MOST_CLASSES = 6
_LEAST_CYCLES, _LEAST_DAYS = 5, 2
LIKE_FLUX = 0.1
_BATCHES = 8
_SURE_SDS = 3.0


class Condition(NamedTuple):
    field: str
    """Its name in a series, and in a day's totals."""
    unit: str
    scale: float
    share: float
    """The least width of a class, as a share of the usual value."""


CONDITIONS = {
    "flux": Condition("flux_m_s", "LMH", LMH, 0.12),
    "gas": Condition("gas_m_s", "m/h", M_PER_H, 0.15),
    "temperature": Condition("temperature_c", "°C", 1.0, 0.1),
    "solids": Condition("solids_kg_m3", "g/L", 1.0, 0.15),
}


class Level(NamedTuple):
    """One class of a condition. NaN marks what too few cycles or days show."""

    value: float
    cycles: int
    rate_pa_s: float
    rate_sd_pa_s: float
    days: int
    growth_per_s: float
    """The median, from one day to the next, of the rise in the logarithm of resistance."""
    permeability_m_s_pa: float
    bad_days: int
    """Those on which resistance rose three times as fast as is sustainable."""

    @property
    def is_safe(self) -> bool:
        return self.is_sustained and self.bad_days < _LEAST_DAYS

    @property
    def is_sustained(self) -> bool:
        return self.growth_per_s <= SUSTAINABLE_PER_S


def levels_by_condition(
    samples: Samples, replay: Replay, days: Sequence[Totals]
) -> dict[str, list[Level]]:
    """Beside flux itself, only what ran near the usual flux counts, where the flux is held."""
    series = samples.series
    edges = np.append(0, series.time_s.searchsorted(replay.cycle_ends_s)).astype(np.intp)
    rates = np.array([cycle.fouling_rate_pa_s for cycle in replay.cycles], dtype=float)
    pairs = [
        (day, later)
        for day, later in pairwise(days)
        if later.start_s - day.end_s < DAY / 2
        and not any(day.start_s <= clean.time_s <= later.end_s for clean in replay.cleans)
    ]
    usual_m_s = median(samples.steady(series.flux_m_s))
    reach_m_s = LIKE_FLUX * usual_m_s if samples.rig.rig.operation == "constant-flux" else math.inf
    fluxes_m_s = means_between(samples.steady(series.flux_m_s), edges)
    found = {}
    for name, condition in CONDITIONS.items():
        if name == "flux" and reach_m_s == math.inf:  # it is a result there, and no cause
            continue
        values = getattr(series, condition.field)
        values = samples.steady(values) if name in ("flux", "gas") else _filled(samples, values)
        near_m_s = math.inf if name == "flux" else reach_m_s
        of_cycles = np.where(
            abs(fluxes_m_s - usual_m_s) <= near_m_s, means_between(values, edges), np.nan
        )
        alike = [pair for pair in pairs if abs(pair[0].flux_m_s - usual_m_s) <= near_m_s]
        if levels := _levels(condition, values, of_cycles, rates, alike):
            found[name] = levels
    return found


def _filled(samples: Samples, values: Floats) -> Floats:
    """Straight lines between laboratory values."""
    time_s, known = samples.series.time_s, np.isfinite(values)
    return np.interp(time_s, time_s[known], values[known]) if known.any() else values


def _levels(
    condition: Condition,
    values: Floats,
    of_cycles: Floats,
    rates_pa_s: Floats,
    pairs: Sequence[tuple[Totals, Totals]],
) -> list[Level]:
    if not np.isfinite(values).any():
        return []
    typical = of_cycles if np.isfinite(of_cycles).any() else values
    low, usual, high = np.nanquantile(typical, [0.01, 0.5, 0.99])
    width = max(condition.share * abs(usual), (high - low) / _MOST_CLASSES, 1e-12)
    of_days = np.array([[getattr(day, condition.field) for day in pair] for pair in pairs]).reshape(
        -1, 2
    )
    of_days = np.where(abs(of_days[:, 0] - of_days[:, 1]) < width / 2, of_days.mean(axis=1), np.nan)
    growths = np.array([_growth_per_s(*pair) for pair in pairs])
    permeabilities = np.array([later.permeability_m_s_pa for _, later in pairs])
    cycle_class, day_class = (np.round((each - usual) / width) for each in (of_cycles, of_days))
    levels, least_cycles = [], max(_LEAST_CYCLES, 0.01 * len(rates_pa_s))
    for place in np.unique(np.append(cycle_class, day_class)):
        own, days = (cycle_class == place) & np.isfinite(rates_pa_s), day_class == place
        has_cycles, has_days = own.sum() >= least_cycles, days.sum() >= _LEAST_DAYS
        if has_cycles or has_days:
            rate = _mean_and_sd(rates_pa_s[own]) if has_cycles else (math.nan, math.nan)
            value = median(of_days[days] if has_days else of_cycles[own])
            growth, permeability = (median(v[days & has_days]) for v in (growths, permeabilities))
            count = len({day.start_s for pair in compress(pairs, days) for day in pair})
            bad = int((growths[days] > _BAD_PER_S).sum())
            levels.append(Level(value, int(own.sum()), *rate, count, growth, permeability, bad))
    return levels


def _growth_per_s(day: Totals, later: Totals) -> float:
    apart_s = (later.start_s + later.end_s - day.start_s - day.end_s) / 2.0
    return math.log(day.permeability_m_s_pa / later.permeability_m_s_pa) / apart_s


def _mean_and_sd(values: Floats) -> tuple[float, float]:
    """Neighbouring cycles are alike, so the doubt comes from a few long batches."""
    means = [batch.mean() for batch in np.array_split(values, min(_BATCHES, len(values)))]
    return float(values.mean()), float(np.std(means, ddof=1)) / math.sqrt(len(means))


def about_flux(levels: dict[str, list[Level]], samples: Samples, tested: str | None = None) -> str:
    """`tested` is the result of the last flux-step experiment that found something."""
    is_held = samples.rig.rig.operation == "constant-flux"
    parts = [_verdict(levels) if is_held else "At constant TMP, the flux is a result of fouling."]
    if tested:
        parts.append(f"From a flux-step experiment: {tested}")
    elif is_held and not _held(levels):
        parts.append("`mbrctl experiment RIG.toml flux-step` finds the critical flux in hours.")
    for name, own in levels.items():
        parts += filter(None, [_lasting_link(name, own) or _link(name, own, samples.rate)])
    return " ".join(parts)


def _held(levels: dict[str, list[Level]]) -> list[Level]:
    """The fluxes that were run for long enough to judge."""
    return [level for level in levels.get("flux", []) if math.isfinite(level.growth_per_s)]


def _verdict(levels: dict[str, list[Level]]) -> str:
    fluxes, held = levels.get("flux", []), _held(levels)
    good = [level for level in held if level.is_sustained]
    if not held:
        verdict = (
            "No sustainable flux can be named: that takes three days at one flux with no chemical "
            "clean."
        )
    elif not good:
        verdict = f"No flux in this log was sustained. {_course(held[0])}"
    else:
        higher = [level for level in held if level.value > good[-1].value]
        verdict = f"The log shows {_lmh(good[-1])} to be sustainable. {_course(good[-1])}"
        if not good[-1].is_safe:
            verdict += (
                f" But on {good[-1].bad_days} days it rose by over {_BAD_PER_S * DAY:.0%}, so that "
                "flux is not safe in all conditions."
            )
        lower = [level for level in held if level.value < good[-1].value and not level.is_sustained]
        verdict += "".join(f" {_course(level)}" for level in lower[-1:])
        if higher:
            verdict += f" {_course(higher[0])}"
        elif fluxes[-1].value > good[-1].value:
            verdict += f" Up to {_lmh(fluxes[-1])} was run, but too briefly to tell."
        else:
            verdict += " Nothing higher was tried."
    return verdict


def _lasting_link(name: str, levels: Sequence[Level]) -> str | None:
    held = sorted(
        (level for level in levels if math.isfinite(level.growth_per_s)),
        key=lambda level: level.growth_per_s,
    )
    if name == "flux" or not held or not held[0].is_sustained or held[-1].is_sustained:
        return None
    (_, unit, scale, _), ends = CONDITIONS[name], (held[-1], held[0])
    worst, best = (f"{100 * level.growth_per_s * DAY:+.1f}%" for level in ends)
    bad, good = (number(level.value / scale) for level in ends)
    return (
        f"With {name} at {bad} {unit}, resistance changed by {worst} a day, and at {good} "
        f"{unit} by {best}."
    )


def _lmh(level: Level) -> str:
    return f"{number(level.value / LMH)} LMH"


def _course(level: Level) -> str:
    change = number(100 * abs(level.growth_per_s) * DAY, 2)
    way = "rose" if level.growth_per_s >= 0.0 else "fell"
    if abs(level.growth_per_s) * DAY < 0.001:
        return f"At {_lmh(level)}, resistance stayed level over {level.days} days, at the median."
    median_day = f"a day over {level.days} days, at the median"
    return f"At {_lmh(level)}, resistance {way} by {change}% {median_day}."


def _link(name: str, levels: Sequence[Level], rate: Rate) -> str | None:
    """Only where the two ends clearly differ."""
    known = [level for level in levels if math.isfinite(level.rate_pa_s)]
    if len(known) < 2:
        return None
    (low, high), (_, unit, scale, _) = (known[0], known[-1]), CONDITIONS[name]
    apart = abs(high.rate_pa_s - low.rate_pa_s)
    if apart <= max(
        _SURE_SDS * math.hypot(low.rate_sd_pa_s, high.rate_sd_pa_s), 0.2 * abs(low.rate_pa_s)
    ):
        return None
    rates = [number(level.rate_pa_s / rate.pa_s, 2) for level in (low, high)]
    values = [number(level.value / scale) for level in (low, high)]
    return (
        f"Within a cycle, {rate.clause} by {rates[0]} {rate.unit} at {values[0]} {unit}"
        f"{f' of {name}' * (name in ('gas', 'solids'))} and by {rates[1]} {rate.unit} at "
        f"{values[1]} {unit}."
    )
