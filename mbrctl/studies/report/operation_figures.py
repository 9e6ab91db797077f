"""The figures of what a log shows with no model."""

import numpy as np

from controller.settings.units import DAY, HOUR, LMH_PER_BAR, format_duration
from mbrctl.studies.report.causes import CONDITIONS, Level
from mbrctl.studies.report.operation import Operation
from mbrctl.studies.report.plots import BLUE, GREEN, GREY, Figure, binned, line, rounded
from mbrctl.studies.report.samples import Rate


def operation_figures(operation: Operation, cleans_s: list[float]) -> dict[str, Figure]:
    rates = {
        f"by-{name}": _rates(name, levels, operation.samples.rate)
        for name, levels in operation.levels.items()
    }
    return {"permeability": _permeability(operation, cleans_s), **rates}


def _permeability(operation: Operation, cleans_s: list[float]) -> Figure:
    samples, axis, blocks = operation.samples, operation.samples.axis, operation.blocks
    bins = binned(samples.series.time_s, samples.permeability_m_s_pa / LMH_PER_BAR, 600, HOUR)
    middles = axis.x([(block.start_s + block.end_s) / 2 for block in blocks])
    medians = [block.permeability_m_s_pa / LMH_PER_BAR for block in blocks]
    span = "day" if operation.block_s == DAY else format_duration(operation.block_s)
    figure = Figure(axis.layout, 260)
    figure.add_panel(
        "Permeability at 20 °C, LMH/bar",
        line("Short stretches", axis.x(bins.time_s), bins.median, GREY, width=0.8, mode="lines"),
        line(f"Median of each {span}", middles, medians, BLUE, width=2.4),
        range=[0.0, 1.35 * max(medians, default=1.0)],
    )
    for episode in operation.episodes:
        ends = (episode.start, episode.back or episode.worst)
        figure.shade("Episode of fouling", *axis.x([(e.start_s + e.end_s) / 2 for e in ends]))
    figure.mark("Chemical clean", *axis.x(cleans_s))
    figure.mark("Change of settings", *axis.x([c.time_s for c in operation.changes]), colour=GREEN)
    return figure


def _rates(name: str, levels: list[Level], rate: Rate) -> Figure:
    _, unit, scale, _ = CONDITIONS[name]
    known = [level for level in levels if np.isfinite(level.rate_pa_s)]
    figure = Figure({"title": {"text": f"{name.capitalize()}, {unit}"}}, 140)
    if len(known) > 1:
        errors = {"array": rounded([2 * level.rate_sd_pa_s / rate.pa_s for level in known])}
        x = [level.value / scale for level in known]
        y = [level.rate_pa_s / rate.pa_s for level in known]
        trace = line(rate.name, x, y, BLUE, error_y=errors, showlegend=False)
        figure.add_panel(f"{rate.name}, {rate.unit}", trace, rangemode="tozero")
    return figure
