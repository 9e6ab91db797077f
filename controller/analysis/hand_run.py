"""A flux-step or clean-water test that someone ran by hand, found in their log."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from controller.errors import InputError
from controller.experiments.plans import Role
from controller.experiments.points import SETTLING_SHARE, Point, measure
from controller.experiments.results import Result, make_result
from controller.history.series import Floats, Series
from controller.records import ExperimentKind
from controller.settings.control import ControlSettings
from controller.settings.units import LMH
from controller.signals import FILTER, RELAX, STOP

Indices = NDArray[np.intp]
Rows = NDArray[np.bool_]
_BLOCK_S = 20.0
_LOWEST_STEP_M_S, _LONGEST_HELD_S = 1.2 * LMH, 150.0
_LOW_SHARE, _RAMP_MADS = 0.2, 5.0
_SAME_FLUX_M_S, _SAME_SHARE, _SAME_SD = 0.65 * LMH, 0.025, 4.0
_LEAST_LENGTH = 0.25  # of the usual step: a shorter plateau is the pump on its way
_LEAST_FLUXES = 3
_SAME_GAS = 0.12
_LEAST_REST_S = 20.0


def analyse_log(series: Series, settings: ControlSettings, kind: ExperimentKind) -> Result:
    """The whole log counts, so it should hold little but the test. Raises InputError."""
    celsius = np.nan_to_num(series.temperature_c, nan=_usual_c(series, settings))
    level_m = getattr(series, "level_m", np.full(len(series), np.nan))
    table = np.column_stack([series.time_s, series.tmp_pa, series.flux_m_s, celsius, level_m])
    is_good = np.asarray(np.isfinite(table[:, :3]).all(axis=1))
    filters, least_rows = _filtering(series), 3 if kind == "flux-step" else 1
    plateaus = _plateaus(series, filters, is_good, least_rows)
    fluxes_m_s = [float(np.median(series.flux_m_s[rows])) for rows in plateaus]
    if 1 + int((np.diff(np.sort(fluxes_m_s)) > _SAME_FLUX_M_S).sum()) < _LEAST_FLUXES:
        raise InputError(
            f"the log does not hold {_LEAST_FLUXES} steady fluxes with a TMP, so it is no {kind} "
            f"test; check the columns and units in [log], and that each step has {least_rows} rows "
            "or more"
        )
    gases: list[float | None] = (
        _gases(series, plateaus) if kind == "flux-step" else [None] * len(plateaus)
    )
    is_resting, points = is_good & np.isin(series.phase, (STOP, RELAX)) & ~filters, list[Point]()
    for index, rows in enumerate(plateaus):
        settled = rows[int(SETTLING_SHARE * len(rows)) :]
        role = _role(index, fluxes_m_s, gases)
        resting = _rest_before(
            rows[0], is_resting, series.time_s, plateaus[index - 1][-1] if index else 0
        )
        points.append(measure(role, gases[index], table[settled], table[resting]))
    duration_s = float(series.time_s[-1] - series.time_s[0])
    return make_result(settings, kind, points, float(series.utc_s[0]), duration_s, None)


def _usual_c(series: Series, settings: ControlSettings) -> float:
    known = series.temperature_c[np.isfinite(series.temperature_c)]
    return float(np.median(known)) if len(known) else settings.rig.temperature


def _filtering(series: Series) -> Rows:
    """A low step passes for a pause where the phases were inferred. It flows on, though."""
    filters: Rows = series.phase == FILTER
    low_m_s = _LOW_SHARE * np.nanmax(series.flux_m_s, initial=0.0)
    flows = (series.flux_m_s > _LOWEST_STEP_M_S) & (series.flux_m_s < low_m_s)
    for first, end in np.flatnonzero(np.diff(flows, prepend=False, append=False)).reshape(-1, 2):
        lasted_s = series.time_s[min(end, len(series) - 1)] - series.time_s[first]
        filters[first:end] |= lasted_s > _LONGEST_HELD_S
    return filters


def _plateaus(series: Series, filters: Rows, is_good: Rows, least_rows: int) -> list[Indices]:
    """The rows of each stretch of filtration at one flux."""
    rows = np.flatnonzero(filters & is_good & (series.flux_m_s > 0.0))
    if not len(rows):
        return []
    has_paused = np.diff(np.cumsum(~filters)[rows], prepend=0) > 0
    starts = has_paused | (np.diff(series.time_s[rows] // _BLOCK_S, prepend=-np.inf) > 0)
    blocks = np.split(rows, np.flatnonzero(starts)[1:])
    joined = _joined(series, blocks, has_paused[starts].tolist())
    found = [_without_ramps(rows, series.flux_m_s[rows]) for rows in joined]
    lengths = np.sort([len(each) for each in found])
    usual = np.median(lengths[np.cumsum(lengths) > 0.1 * lengths.sum()])
    return [each for each in found if len(each) >= max(_LEAST_LENGTH * usual, least_rows)]


def _without_ramps(rows: Indices, flux_m_s: Floats) -> Indices:
    level_m_s = np.quantile(flux_m_s, 0.5, method="higher")
    errors = np.abs(flux_m_s - level_m_s)
    return rows[errors <= max(_SAME_SHARE * level_m_s, _RAMP_MADS * float(np.median(errors)))]


def _joined(series: Series, blocks: list[Indices], has_paused: list[bool]) -> Iterator[Indices]:
    levels = [float(np.median(series.flux_m_s[block])) for block in blocks]
    changes = np.abs(np.diff(levels))
    noise_m_s = float(np.median(changes)) if len(changes) >= 30 else 0.0
    first, total = 0, levels[0]
    for index in range(1, len(blocks) + 1):
        mean = total / (index - first)
        apart = max(_SAME_FLUX_M_S, _SAME_SHARE * mean, _SAME_SD * noise_m_s)
        if index == len(blocks) or has_paused[index] or abs(levels[index] - mean) > apart:
            yield np.concatenate(blocks[first:index])
            first, total = index, 0.0
        total += levels[index] if index < len(blocks) else 0.0


def _gases(series: Series, plateaus: list[Indices]) -> list[float | None]:
    """Rates that are nearly the same count as the first of them."""
    gases: list[float | None] = []
    for rows in plateaus:
        known = series.gas_m_s[rows][np.isfinite(series.gas_m_s[rows])]
        mean = float(known.mean()) if len(known) else None
        alike = (
            g
            for g in gases
            if g is not None and mean is not None and abs(g - mean) <= _SAME_GAS * g
        )
        gases.append(next(alike, mean))
    return gases


def _role(index: int, fluxes_m_s: list[float], gases: list[float | None]) -> Role:
    """A flux that is gone back to between three pairs of higher ones is the reference."""
    alike = [i for i in range(len(gases)) if gases[i] == gases[index]]
    dips = [
        fluxes_m_s[i]
        for i in alike[1:-1]
        if fluxes_m_s[i] + _SAME_FLUX_M_S < min(fluxes_m_s[i - 1], fluxes_m_s[i + 1])
    ]
    if sum(abs(dip - fluxes_m_s[index]) < _SAME_FLUX_M_S for dip in dips) >= _LEAST_FLUXES:
        return "reference"
    return "up" if index <= max(alike, key=fluxes_m_s.__getitem__) else "down"


def _rest_before(row: int, is_resting: Rows, time_s: Floats, since: int) -> Indices:
    """The longest unbroken one. A pump that only passes through zero has not rested."""
    rows = since + np.flatnonzero(is_resting[since:row])
    rows = max(np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1), key=len)
    if not len(rows) or time_s[rows[-1] + 1] - time_s[rows[0]] < _LEAST_REST_S:
        return rows[:0]
    return rows[:-1] if len(rows) > 3 else rows  # in the last one the pump may be starting
