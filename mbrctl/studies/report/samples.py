"""A log's rows, with what every part of the report derives from them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.analysis.cycles import Cycles, row_spans_s
from controller.history.series import Floats, Series
from controller.models.water import (
    darcy_resistance_per_m,
    permeability_20c_m_s_pa,
    viscosity_pa_s,
)
from controller.settings.units import DAY, HOUR, MBAR, MINUTE
from controller.signals import FILTER
from mbrctl.rigfile import Rig
from mbrctl.studies.report.plots import TimeAxis

_RAMP_SHARE = 0.25
_LOW_TMP_PA, _FEWEST_GRAINS = 25 * MBAR, 4.0
_LOWEST_TMP_PA = 5 * MBAR
_LONGEST_MEAN_S, _SHORT_LOG_S = HOUR, DAY


class Rate(NamedTuple):
    """How the fouling rate within a cycle is shown."""

    name: str
    clause: str
    unit: str
    pa_s: float


@dataclass(frozen=True)
class Samples:
    series: Series
    rig: Rig
    cycles: Cycles
    is_as_logged: bool = False
    """Times in an unknown zone cannot be shown in another."""

    @cached_property
    def axis(self) -> TimeAxis:
        shown = None if self.is_as_logged else self.rig.display.timezone
        return TimeAxis.of(self.series, shown or (self.rig.log.timezone if self.rig.log else None))

    @cached_property
    def spans_s(self) -> Floats:
        return row_spans_s(self.series.time_s)

    @cached_property
    def is_steady(self) -> NDArray[np.bool_]:
        """Filtration with a TMP and a flux, less the rows that catch the pump starting."""
        series = self.series
        rows = (series.phase == FILTER) & (series.tmp_pa > 0) & (series.flux_m_s > 0)
        for values in (series.tmp_pa, series.flux_m_s) if rows.any() else ():
            rows &= values > _RAMP_SHARE * np.median(values[rows])
        return np.asarray(rows)

    @cached_property
    def is_in_step(self) -> bool:
        return self.cycles.is_in_step(median(self.spans_s))

    @cached_property
    def rate(self) -> "Rate":
        """At constant TMP, the same rise in resistance shows as a fall in flux."""
        if self.rig.rig.operation == "constant-flux":
            return Rate("Rise of TMP", "TMP rose", "mbar/min", MBAR / MINUTE)
        return Rate("Fall of flux", "the flux fell", "%/min", self.usual_tmp_pa / 100 / MINUTE)

    def steady(self, values: Floats) -> Floats:
        return np.where(self.is_steady, values, np.nan)

    @cached_property
    def usual_tmp_pa(self) -> float:
        return median(self.steady(self.series.tmp_pa))

    @cached_property
    def is_tmp_too_low(self) -> bool:
        """Whether TMP is so near zero that a permeability would mean nothing."""
        tmp_pa, step_pa = self.usual_tmp_pa, grain(self.steady(self.series.tmp_pa))
        return tmp_pa < _LOWEST_TMP_PA or tmp_pa < min(_LOW_TMP_PA, _FEWEST_GRAINS * step_pa)

    @cached_property
    def permeability_m_s_pa(self) -> Floats:
        """At 20 °C. NaN outside steady filtration, and wherever it cannot be believed.

        Each row has the mean of its cycle, which a coarse gauge tells far better than one row.
        """
        series = self.series
        known = np.isfinite(series.temperature_c)
        celsius = np.full(len(series), self.rig.rig.temperature)
        if known.any():
            celsius = np.interp(series.time_s, series.time_s[known], series.temperature_c[known])
        resistance_per_m = darcy_resistance_per_m(
            self.steady(series.tmp_pa), self.steady(series.flux_m_s), viscosity_pa_s(celsius)
        )
        cycles = self.cycles
        firsts = cycles.first_row[cycles.end_row - cycles.first_row > 3]
        resistance_per_m[firsts] = np.nan  # the cake has not yet taken up the suction
        is_edge = np.diff(series.time_s // _LONGEST_MEAN_S, prepend=-np.inf) > 0
        is_edge[np.append(cycles.first_row, cycles.end_row[-1:])] = True
        is_edge |= np.ptp(series.time_s) < _SHORT_LOG_S and not len(cycles)
        edges = np.append(np.flatnonzero(is_edge), len(series))
        means_per_m = np.repeat(means_between(resistance_per_m, edges), np.diff(edges))
        resistance_per_m = self.steady(means_per_m)
        return permeability_20c_m_s_pa(resistance_per_m) * (np.nan if self.is_tmp_too_low else 1.0)


def median(values: Floats) -> float:
    """Of those that are known, or NaN."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


def mean(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else np.nan


def means_between(values: Floats, edges: NDArray[np.intp]) -> Floats:
    """Of the known values from each edge to the next."""
    sums, counts = (
        np.diff(np.append(0.0, each.cumsum())[edges])
        for each in (np.nan_to_num(values), np.isfinite(values))
    )
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))


def grain(values: Floats) -> float:
    """The step in which an instrument reads, or 0 if none shows."""
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    common = counts >= max(0.005 * counts.sum(), 2)
    if common.sum() < 2 or counts[common].sum() < 0.8 * counts.sum():
        return 0.0
    return float(np.diff(levels[common]).min())
