"""The result of an experiment, in the units and words that people read."""

import json
import math
from collections.abc import Sequence
from typing import Any

from controller.experiments.clean_water import clean_water_findings
from controller.experiments.flux_step import flux_step_findings
from controller.experiments.points import Gauge, Point
from controller.records import Event, EventKind, ExperimentKind
from controller.settings.control import ControlSettings
from controller.settings.units import LMH, M_PER_H, MBAR, MINUTE

Result = dict[str, Any]
_RATE = MBAR / MINUTE


def steps_as_json(points: Sequence[Point]) -> list[dict[str, Any]]:
    gauge = Gauge(points)
    return [
        {
            "role": point.role,
            "flux_lmh": (point.flux_m_s - gauge.zero_m_s) / LMH,
            "gas_m_h": point.gas_m_s and point.gas_m_s / M_PER_H,
            "tmp_mbar": point.tmp_pa / MBAR,
            "temperature_c": point.temperature_c,
            "fouling_rate_mbar_min": rate / _RATE if point.rows > 2 else None,
            "fouling_rate_sd_mbar_min": sd / _RATE if point.rows > 2 else None,
        }
        for point, (rate, sd) in zip(points, map(gauge.rate_pa_s, points), strict=True)
    ]


def make_result(
    settings: ControlSettings,
    kind: ExperimentKind,
    points: Sequence[Point],
    start_utc_s: float,
    duration_s: float,
    ended_by: str | None,
) -> Result:
    """`ended_by` completes "It ended early, because". A calibration is fitted afterwards."""
    found: Result = {"model_section": None, "is_fitting": False}
    if kind == "flux-step":
        threshold = settings.experiment.flux_step.threshold
        found = flux_step_findings(points, threshold, settings.rig.gas, settings.bounds().flux_m_s)
        found["threshold_mbar_min"] = threshold / _RATE
        found["usual_flux_lmh"] = settings.rig.flux_m_s and settings.rig.flux_m_s / LMH
    elif kind == "clean-water":
        found = clean_water_findings(points)
    elif rest := (gauge := Gauge(points)).rest:
        found["tmp_offset_mbar"] = rest[1] / MBAR
        found["tmp_offset_sd_mbar"] = gauge.rest_error_pa / MBAR
    head = {"kind": kind, "start_utc_s": start_utc_s, "duration_s": duration_s}
    return summarised(head | {"ended_by": ended_by, **found, "steps": steps_as_json(points)})


def summarised(result: Result) -> Result:
    tidy: Result = _tidy(result) | {"start_utc_s": result["start_utc_s"]}
    say = {"flux-step": _of_flux_step, "clean-water": _of_clean_water}.get(tidy["kind"], _of_model)
    ending = (
        tidy["ended_by"]
        and f"The {tidy['kind']} experiment ended early, because {tidy['ended_by']}."
    )
    return tidy | {"summary": " ".join(filter(None, (ending, say(tidy))))}


def as_event(result: Result, utc_s: float) -> Event:
    """A later event with the same `start_utc_s` replaces an earlier one."""
    return Event(
        utc_s, EventKind.EXPERIMENT, result["summary"], result["kind"], new=json.dumps(result)
    )


def _tidy(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _tidy(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [*map(_tidy, value)]
    if isinstance(value, float):
        return float(f"{value:.6g}") if math.isfinite(value) else None
    return value


def _of_flux_step(result: Result) -> str:
    def critical(each: Result) -> str:
        flux, (low, high) = each["critical_flux_lmh"], each["bracket_lmh"]
        ends = [f"{word} {end:.1f}" for word, end in (("above", low), ("below", high)) if end]
        bracket = f"{' and '.join(ends)} LMH" if ends else ""
        gas = f" at {each['gas_m_h']:.3g} m/h of gas" if each["gas_m_h"] else ""
        if flux is None:
            return f"The critical flux{gas} is {bracket or 'not shown by these steps'}."
        return f"The critical flux{gas} is {flux:.1f} LMH{f' ({bracket})' if ends else ''}."

    parts = [*map(critical, result["by_gas"])]
    if parts:
        parts.append(f"The threshold was a TMP rise of {result['threshold_mbar_min']:g} mbar/min.")
    if (share := result["hysteresis"]) is not None:
        way = "higher" if share >= 0.0 else "lower"
        parts.append(f"On the way down TMP was {abs(share):.1%} {way} than on the way up.")
    if (share := result["reference_rise"]) is not None:
        parts.append(f"TMP at the reference flux changed by {share:+.1%}.")
    if fluxes := result["suggested_flux_lmh"]:
        parts.append('Suggested: limits.flux = ["{:g} LMH", "{:g} LMH"].'.format(*fluxes))
        if (usual := result["usual_flux_lmh"] or 0.0) > fluxes[1]:
            parts.append(
                f"To use that range, lower rig.flux from {usual:g} LMH, which gives less permeate."
            )
    return " ".join(parts)


def _of_clean_water(result: Result) -> str:
    if result["membrane_resistance_per_m"] is None:
        return "The steps do not show the membrane's resistance."
    return (
        "The membrane's resistance is {membrane_resistance_per_m:.3g} 1/m, or"
        " {permeability_20c_lmh_bar:.0f} LMH/bar at 20 °C. With no flow the gauge reads"
        " {tmp_offset_mbar:.1f} mbar.".format(**result)
    ) + ("" if result["is_straight"] else " TMP is not linear in flux: the water may not be clean.")


def _of_model(result: Result) -> str:
    if result["is_fitting"]:
        return "The model is being fitted. If the service stops first, run `mbrctl fit`."
    return str(result.get("fit_summary") or "No model was fitted.")
