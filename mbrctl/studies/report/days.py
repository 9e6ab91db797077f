"""What the rig made and used, day by day and in all."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from controller.history.series import UNKNOWN_PHASE, Floats
from controller.settings.units import DAY, HOUR, KWH, LMH, LMH_PER_BAR, M_PER_H, format_duration
from controller.signals import BACKWASH, FILTER, RELAX, STOP
from mbrctl.studies.report.numbers import number
from mbrctl.studies.report.samples import Samples, mean, median

_STATES = {"filter": "Filtration", "relax": "Relaxation", "unknown": "No data"}
LEAST_KNOWN = 0.8  # of the time, for a total to be given
_BLIND_SHARE = 0.1  # of the flux: a meter that shows less in backwash shows nothing


class Totals(NamedTuple):
    """Of some rows, for each m² of membrane. NaN marks what the log cannot show."""

    name: str
    start_s: float
    end_s: float
    state_s: dict[str, float]
    filtered_m: float
    returned_m: float
    gas_m: float
    pump_j_m2: float
    blower_j_m2: float
    permeability_m_s_pa: float
    flux_m_s: float
    gas_m_s: float
    temperature_c: float
    solids_kg_m3: float

    @property
    def net_m(self) -> float:
        """Without a known backwash flow, all that was filtered."""
        return self.filtered_m - (self.returned_m if math.isfinite(self.returned_m) else 0.0)

    @property
    def recovery(self) -> float:
        return 1.0 - self.returned_m / self.filtered_m if self.filtered_m > 0.0 else math.nan

    @property
    def logged_s(self) -> float:
        return sum(time_s for state, time_s in self.state_s.items() if state != "No data")

    @property
    def net_flux_m_s(self) -> float:
        return self.net_m / (self.logged_s or math.nan)

    def per_net_m3(self, amount: float) -> float:
        return amount / self.net_m if self.net_m > 0.0 else math.nan


class Books:
    """Adds up any stretch of rows."""

    def __init__(self, samples: Samples) -> None:
        series, rig = samples.series, samples.rig.rig
        self._samples = samples
        forward_m_s = np.where(series.phase == FILTER, series.flux_m_s, 0.0)
        reverse_m_s = np.abs(series.flux_m_s)
        backwashes = series.phase == BACKWASH
        least_m_s = _BLIND_SHARE * median(samples.steady(series.flux_m_s))
        self.is_blind = bool(backwashes.any() and not median(reverse_m_s[backwashes]) > least_m_s)
        """Whether the meter shows nothing in backwash."""
        if self.is_blind:
            reverse_m_s = np.full(len(series), rig.backwash_flux_m_s or np.nan)
        self._forward_m_s, self._reverse_m_s = forward_m_s, np.where(backwashes, reverse_m_s, 0.0)
        self._knows_return = not samples.is_in_step
        self.logs_gas = bool(np.isfinite(series.gas_m_s).any())
        self._gas_m_s = series.gas_m_s.clip(0.0)
        if not self.logs_gas:
            self._gas_m_s = (series.phase != STOP) * (rig.gas or np.nan)
        self._state, self._names = _states(samples)

    def states(self) -> Iterator[tuple[str, "np.typing.NDArray[np.bool_]"]]:
        return ((name, self._state == index) for index, name in enumerate(self._names[:-1]))

    def totals(self, name: str, rows: slice, whole_s: float = 0.0) -> Totals:
        """`whole_s` is the time that the rows should cover, if that is more than they span."""
        samples, energy = self._samples, self._samples.rig.energy
        series, spans_s = samples.series, samples.spans_s[rows]
        time_s, steady = series.time_s[rows], samples.is_steady[rows]
        times_s = np.bincount(self._state[rows], spans_s, len(self._names))
        missing_s = max(whole_s, time_s[-1] - time_s[0] + spans_s[0]) - spans_s.sum()
        times_s[-1] += missing_s * (missing_s > 2.0 * spans_s.max())

        def total(rates: Floats) -> float:
            """A few unknown rates count as the others do."""
            counts, known = rates != 0.0, np.isfinite(rates)
            wanted_s, known_s = spans_s[counts].sum(), spans_s[counts & known].sum()
            if known_s < LEAST_KNOWN * wanted_s:
                return math.nan
            return float(np.nansum(rates * spans_s) * wanted_s / (known_s or 1.0))

        forward_m_s, reverse_m_s = self._forward_m_s[rows], self._reverse_m_s[rows]
        pumped_m_s = forward_m_s + np.nan_to_num(reverse_m_s)
        work_w_m2 = np.where(pumped_m_s == 0.0, 0.0, np.abs(series.tmp_pa[rows] * pumped_m_s))
        gas_m = total(self._gas_m_s[rows]) if np.isfinite(self._gas_m_s[rows]).any() else math.nan
        return Totals(
            name,
            float(time_s[0]),
            float(time_s[-1]),
            dict(zip(self._names, times_s.tolist(), strict=True)),
            total(forward_m_s),
            total(reverse_m_s) if self._knows_return else math.nan,
            gas_m,
            energy.pump_j_m2(total(work_w_m2)),
            energy.blower_j_m2(gas_m),
            median(samples.permeability_m_s_pa[rows]),
            median(series.flux_m_s[rows][steady]),
            mean(series.gas_m_s[rows][steady]),
            mean(series.temperature_c[rows]),
            median(series.solids_kg_m3[rows]),
        )

    def by_block(self, block_s: float = DAY) -> list[Totals]:
        """Days run from midnight, in the log's time zone."""
        axis, time_s = self._samples.axis, self._samples.series.time_s
        shown_s = axis.shown_s(time_s)
        firsts = np.flatnonzero(np.diff(shown_s // block_s, prepend=-np.inf)).tolist()
        blocks = []
        for first, end in pairwise([*firsts, len(time_s)]):
            start_s = max(time_s[first] - shown_s[first] % block_s, time_s[0])
            end_s = min(time_s[end - 1] + block_s - shown_s[end - 1] % block_s, time_s[-1])
            name = axis.name(time_s[first], block_s < DAY)
            blocks.append(self.totals(name, slice(first, end), end_s - start_s))
        return blocks


def _states(samples: Samples) -> tuple["np.typing.NDArray[np.intp]", list[str]]:
    """Each row's place among the names, of which the last is for no data."""
    series = samples.series
    masks = {phase.label: series.phase == phase for phase in (FILTER, BACKWASH, RELAX, STOP)}
    steps = getattr(series, "step", None)
    for step in () if steps is None else dict.fromkeys(filter(None, steps)):
        masks[step] = steps == step
    masks["unknown"] = series.phase == UNKNOWN_PHASE
    state = np.zeros(len(series), np.intp)
    for index, rows in enumerate(masks.values()):
        state[rows] = index
    return state, [_STATES.get(name, name.replace("-", " ").capitalize()) for name in masks]


def production_table(days: Sequence[Totals], area_m2: float) -> dict[str, list[float]]:
    """By heading. A column with nothing known is left out."""
    unit, scale = _volume_unit(days[-1].net_m * area_m2)
    columns = {
        f"Net permeate, {unit}": [day.net_m * area_m2 / scale for day in days],
        "Recovery, %": [100 * day.recovery for day in days],
        "Flux, LMH": [day.flux_m_s / LMH for day in days],
        "Permeability, LMH/bar": [day.permeability_m_s_pa / LMH_PER_BAR for day in days],
        "SADm, m³/(m²·h)": [day.gas_m / (day.logged_s or math.nan) / M_PER_H for day in days],
        "SADp, m³/m³": [day.per_net_m3(day.gas_m) for day in days],
        "Pump, kWh": [day.pump_j_m2 * area_m2 / KWH for day in days],
        "Blower, kWh": [day.blower_j_m2 * area_m2 / KWH for day in days],
        "kWh/m³": [day.per_net_m3(_energy_j_m2(day)) / KWH for day in days],
    }
    return {name: values for name, values in columns.items() if np.isfinite(values).any()}


def state_table(days: Sequence[Totals]) -> dict[str, list[float]]:
    states = [state for state, time_s in days[-1].state_s.items() if time_s > 0.5]
    return {f"{state}, h": [day.state_s[state] / HOUR for day in days] for state in states}


def _energy_j_m2(totals: Totals) -> float:
    return totals.pump_j_m2 + (totals.blower_j_m2 if math.isfinite(totals.blower_j_m2) else 0.0)


def _volume_unit(volume_m3: float) -> tuple[str, float]:
    return ("m³", 1.0) if volume_m3 >= 3.0 else ("L", 1e-3)


def about_production(whole: Totals, samples: Samples) -> str:
    rig, logged_s = samples.rig, whole.logged_s
    if not (whole.filtered_m > 0.0 and logged_s):
        return "The log shows no permeate, or lacks too much of the flow to add it up."
    unit, scale = _volume_unit(volume_m3 := whole.net_m * rig.rig.area)
    recovery = (
        f", at a recovery of {whole.recovery:.1%}"
        if math.isfinite(whole.recovery)
        else ", before backwashes, whose flow is not known"
    )
    parts = [
        f"The rig made {number(volume_m3 / scale)} {unit} of permeate in "
        f"{format_duration(logged_s)}{recovery}, and filtered for "
        f"{whole.state_s['Filtration'] / logged_s:.0%} of that time."
    ]
    if samples.is_in_step:
        parts.append(
            "The rows keep step with the timer and cannot tell how long a cleaning lasts, so these "
            "totals are rough."
        )
    if math.isfinite(sadp := whole.per_net_m3(whole.gas_m)):
        sadm = whole.gas_m / logged_s / M_PER_H
        parts.append(f"SADm was {number(sadm)} m³/(m²·h) and SADp {number(sadp)}.")
    if math.isfinite(j_m3 := whole.per_net_m3(_energy_j_m2(whole))):
        who = "Pump and blower" if math.isfinite(sadp) else "The pump"
        is_ideal = rig.energy.pump_efficiency == rig.energy.blower_efficiency == 1.0
        kind = ", without the motors' losses" if is_ideal else ""
        parts.append(f"{who} took {number(j_m3 / KWH)} kWh/m³{kind}.")
    return " ".join(parts + ["The air is not known."] * (not math.isfinite(whole.gas_m)))
