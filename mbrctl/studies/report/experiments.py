"""The plots of the experiments in a history."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np

from controller.experiments.results import Result
from drivers.logs.zones import utc_to_local
from mbrctl.studies.report.plots import BLUE, GREEN, GREY, INK, ORANGE, Figure, line

_COLOURS = (BLUE, ORANGE, GREEN, GREY, INK)
_PLOTTED = {
    "flux-step": ("fouling_rate_mbar_min", "Fouling rate, mbar/min"),
    "clean-water": ("tmp_mbar", "TMP, mbar"),
}


def experiment_figures(results: Sequence[Result], zone: str | None = None) -> dict[str, Any]:
    """The last test of each kind that has steps, and the critical flux of all."""
    last = {result["kind"]: result for result in results if result["steps"]}
    figures = {kind: _steps(last[kind], *_PLOTTED[kind]) for kind in _PLOTTED if kind in last}
    figures["critical-flux"] = _trend(results, zone)
    return {name: drawn for name, figure in figures.items() if (drawn := figure.as_json())}


def _steps(result: Result, key: str, title: str) -> Figure:
    groups: dict[str, list[dict[str, Any]]] = {}
    for step in result["steps"]:
        gas = f", {step['gas_m_h']:.3g} m/h" if step["gas_m_h"] else ""
        groups.setdefault(step["role"].capitalize() + gas, []).append(step)
    traces = [
        line(
            name,
            [s["flux_lmh"] for s in steps],
            [math.nan if s[key] is None else s[key] for s in steps],
            colour,
        )
        for (name, steps), colour in zip(groups.items(), cycle(_COLOURS))
    ]
    figure = Figure({"title": {"text": "Flux, LMH"}}, 260)
    figure.add_panel(title, *traces, rangemode="tozero")
    if critical := result.get("critical_flux_lmh"):
        figure.mark("Critical flux", critical)
    return figure


def _trend(results: Sequence[Result], zone: str | None) -> Figure:
    """A line for each gas rate."""
    groups: dict[str, dict[Any, float]] = {}
    for result in results:
        for each in result.get("by_gas", ()):
            if each["critical_flux_lmh"]:
                name = f"{each['gas_m_h']:.3g} m/h of gas" if each["gas_m_h"] else "Usual gas"
                local_s = utc_to_local(np.array([result["start_utc_s"]]), zone).item()
                groups.setdefault(name, {})[1e3 * local_s] = each["critical_flux_lmh"]
    figure = Figure({"type": "date"}, 220)
    if any(len(found) > 1 for found in groups.values()):
        lines = zip(groups.items(), cycle(_COLOURS))
        traces = (
            line(name, [*found], [*found.values()], colour) for (name, found), colour in lines
        )
        figure.add_panel("Critical flux, LMH", *traces)
    return figure
