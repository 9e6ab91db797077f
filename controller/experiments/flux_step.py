"""The critical flux: where TMP begins to rise faster than a threshold."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import Any

import numpy as np

from controller.experiments.points import Gauge, Point
from controller.settings.quantities import Range
from controller.settings.units import LMH, M_PER_H

_CURVE_ERROR = {"up": 0.2, "down": 0.5}  # of a rate: how far it may stray from a smooth curve
_KNEES = (0.03, 0.06, 0.12, 0.24)  # the widths of the curve's bend, as shares of the flux
_BENDS = (-2.5, -1.0, 0.5)  # where in that bend the threshold lies
_PLACES = 80
_STEEPEST = 12.0  # times the threshold: faster steps say little of where it lies
_LEAST_FLUXES = 2
_SAME_FLUX_M_S = 0.7 * LMH
_SUGGESTED_SHARE = 0.9


def is_past_critical(points: Sequence[Point], threshold_pa_s: float) -> bool:
    """Whether the last two steps up have both fouled well above the threshold."""
    gauge, up = Gauge(points), [point for point in points if point.role == "up"]
    rates = [gauge.rate_pa_s(point) for point in up[-2:]]
    return len(up) > 2 and all(rate - sd > 1.5 * threshold_pa_s for rate, sd in rates)


def flux_step_findings(
    points: Sequence[Point],
    threshold_pa_s: float,
    usual_gas_m_s: float | None,
    fluxes: Range | None,
) -> dict[str, Any]:
    """The top-level figures are for the gas rate nearest the usual."""
    gauge = Gauge(points)
    by_gas: list[dict[str, Any]] = [
        _at_one_gas([point for point in points if point.gas_m_s == gas_m_s], gauge, threshold_pa_s)
        | {"gas_m_h": None if gas_m_s is None else gas_m_s / M_PER_H}
        for gas_m_s in dict.fromkeys([point.gas_m_s for point in points] or [None])
    ]
    usual_m_h = (usual_gas_m_s or 0.0) / M_PER_H
    main = min(by_gas, key=lambda each: abs((each["gas_m_h"] or 0.0) - usual_m_h))
    critical, suggested = main["critical_flux_lmh"], None
    if critical and all(main["bracket_lmh"]):
        lowest = (fluxes.low if fluxes else min(point.flux_m_s for point in points)) / LMH
        top = _SUGGESTED_SHARE * critical
        suggested = [round(lowest, 1), round(top, 1)] if top > 1.02 * lowest else None
    return main | {"suggested_flux_lmh": suggested, "by_gas": by_gas}


def _at_one_gas(points: Sequence[Point], gauge: Gauge, threshold_pa_s: float) -> dict[str, Any]:
    steps = [point for point in points if point.role in _CURVE_ERROR and point.rows > 2]
    fluxes_m_s = [point.flux_m_s - gauge.zero_m_s for point in steps]
    critical = low = high = None
    if len(steps) >= _LEAST_FLUXES and min(fluxes_m_s) > 0.0:
        critical, low, high = _critical_m_s(steps, fluxes_m_s, gauge, threshold_pa_s)
    references = [
        _true_pa(point, gauge) / point.flux_m_s for point in points if point.role == "reference"
    ]
    return {
        "critical_flux_lmh": critical and critical / LMH,
        "bracket_lmh": [low and low / LMH, high and high / LMH],
        "hysteresis": _hysteresis(steps, gauge),
        "reference_rise": references[-1] / references[0] - 1.0 if len(references) > 1 else None,
    }


def _critical_m_s(
    steps: Sequence[Point], fluxes_m_s: list[float], gauge: Gauge, threshold_pa_s: float
) -> tuple[float | None, float | None, float | None]:
    """Weighs a family of rising curves by all the steps, so that a coarse gauge still tells.

    The bracket is the steps on both sides of its 90% interval. An end beyond them is None.
    """
    fluxes, (lowest, highest) = np.array(fluxes_m_s), (min(fluxes_m_s), max(fluxes_m_s))
    rates, sds = np.array([gauge.rate_pa_s(step) for step in steps]).T / threshold_pa_s
    errors = np.array([_CURVE_ERROR[step.role] for step in steps])
    places = np.linspace(0.6 * lowest, 1.3 * highest, _PLACES)
    knees, bends = np.array(_KNEES)[:, None, None], np.array(_BENDS)[:, None]
    beyond = (fluxes / places[:, None, None, None] - 1.0) / knees + bends
    curves = np.logaddexp(0.0, beyond) / np.logaddexp(0.0, bends)
    sds = np.sqrt(sds**2 + errors**2 * (0.25 + np.maximum(rates, 0.0) ** 2))
    misses = (np.minimum(curves, _STEEPEST) - np.minimum(rates, _STEEPEST)) / sds
    fits = -3.0 * np.log1p(misses**2 / 5.0).sum(axis=-1)  # Student's t: one odd step costs little
    shares = np.exp(fits - fits.max()).sum(axis=(1, 2)).cumsum()
    low, critical, high = np.interp([0.05, 0.5, 0.95], shares / shares[-1], places).tolist()
    return (
        critical if lowest <= critical <= highest else None,
        max((flux for flux in fluxes_m_s if flux <= low), default=None),
        min((flux for flux in fluxes_m_s if flux >= high), default=None),
    )


def _true_pa(point: Point, gauge: Gauge) -> float:
    place, head_pa = gauge.rest or (gauge.place(point), 0.0)
    return max(point.tmp_pa - head_pa - gauge.slope * (gauge.place(point) - place), 1.0)


def _hysteresis(steps: Sequence[Point], gauge: Gauge) -> float | None:
    """By what share TMP is higher on the way down than it was at that flux on the way up."""
    ratios = [
        math.log(_true_pa(down, gauge) / down.flux_m_s * up.flux_m_s / _true_pa(up, gauge))
        for up in steps
        for down in steps
        if (up.role, down.role) == ("up", "down")
        and abs(up.flux_m_s - down.flux_m_s) < _SAME_FLUX_M_S
    ]
    return math.expm1(fmean(ratios)) if ratios else None
