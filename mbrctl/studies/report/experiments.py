"""The plots of the experiments in a history."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Any

from controller.experiments.results import Result
from mbrctl.studies.report.plots import BLUE, GREEN, GREY, INK, ORANGE, Figure, line

_PLOTTED = {
    "flux-step": ("fouling_rate_mbar_min", "Fouling rate, mbar/min"),
    "clean-water": ("tmp_mbar", "TMP, mbar"),
}


def experiment_figures(results: Sequence[Result]) -> dict[str, Any]:
    """The last test of each kind that has steps, and the critical flux of all."""
    last = {result["kind"]: result for result in results if result["steps"]}
    figures = {kind: _steps(last[kind], *_PLOTTED[kind]) for kind in _PLOTTED if kind in last}
    found = [result for result in results if result.get("critical_flux_lmh")]
    if len(found) > 1:
        figures["critical-flux"] = trend = Figure({"type": "date"}, 220)
        times, fluxes = ([each[key] for each in found] for key in ("time", "critical_flux_lmh"))
        trend.add_panel("Critical flux, LMH", line("Critical flux", times, fluxes, BLUE))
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
        for (name, steps), colour in zip(groups.items(), cycle((BLUE, ORANGE, GREEN, GREY, INK)))
    ]
    figure = Figure({"title": {"text": "Flux, LMH"}}, 260)
    figure.add_panel(title, *traces, rangemode="tozero")
    if critical := result.get("critical_flux_lmh"):
        figure.mark("Critical flux", critical)
    return figure
