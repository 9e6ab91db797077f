"""The report's figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from controller.analysis.fit.result import FitResult
from controller.analysis.forecast.result import BAND_PROBABILITY, NO_CHANGE, UNITS, Forecast
from controller.history.series import Floats, Series
from controller.records import Cycle
from controller.settings.units import DAY, HOUR, KWH, LMH, M_PER_H, MBAR, MINUTE
from controller.signals import FILTER
from mbrctl.studies.report import schedule
from mbrctl.studies.report.operation_figures import operation_figures
from mbrctl.studies.report.plots import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    Figure,
    TimeAxis,
    Trace,
    band,
    binned,
    line,
    rounded,
)
from mbrctl.studies.report.study import Study

RESISTANCE_UNIT_PER_M = 1e12
RESISTANCES = {"membrane": GREY, "internal": ORANGE, "external": GREEN, "cake": BLUE}
SIGNAL_NAMES = {"tmp": "TMP", "flux": "Flux"}
_CYCLE_POINTS = 300
_CLOSE_UP_CYCLES = 8
_CLOSE_UP_ROWS = 3000


def figures_of(study: Study) -> dict[str, Any]:
    """Each figure that has something to show, by its place on the page."""
    axis = study.operation.samples.axis
    figures = operation_figures(study.operation, study.cleanings_s) | {
        "signals": _signals(study.series, axis),
        "forecast": _forecast(study.forecast, axis),
        "backtest": _backtest(study.forecast),
    }
    if not study.operation.samples.is_tmp_too_low:
        figures["resistances"] = _resistances(study, axis)
        figures["cycle-trends"] = _cycle_trends(study, axis)
    if not isinstance(study.fit, str):
        figures["fit"] = _fit(study.fit, study.fitted, axis)
        figures["close-up"] = _close_up(study.fit, study.fitted, axis)
    if not (isinstance(study.advice, str) or study.advice.doubts):
        figures["saving"] = _saving(study.advice)
    return {name: drawn for name, figure in figures.items() if (drawn := figure.as_json())}


def cycle_column(cycles: Sequence[Cycle], field: str) -> Floats:
    return np.array([getattr(cycle, field) for cycle in cycles], dtype=float)


def energy_j_m3(cycles: Sequence[Cycle], machine: str) -> Floats:
    volume_m = cycle_column(cycles, "net_volume_m")
    return cycle_column(cycles, f"{machine}_energy_j_m2") / np.where(volume_m > 0, volume_m, np.nan)


def _spread(axis: TimeAxis, name: str, values: Floats, colour: str, **more: Any) -> list[Trace]:
    """The mean of each short stretch of the last rows, over the range of its values."""
    bins = binned(axis.series.time_s[-len(values) :], values, longest_gap_s=HOUR / 4)
    x = axis.x(bins.time_s)
    return [
        band(name, x, bins.low, bins.high, colour, showlegend=False),
        line(name, x, bins.mean, colour, **more),
    ]


def _signals(series: Series, axis: TimeAxis) -> Figure:
    figure = Figure(axis.layout, 130)
    filtering = np.where(series.phase == FILTER, 1.0, np.nan)
    panels = {
        "TMP, mbar": series.tmp_pa * filtering / MBAR,
        "Flux, LMH": series.flux_m_s * filtering / LMH,
        "Temperature, °C": series.temperature_c,
        "Gas, m/h": series.gas_m_s / M_PER_H,
        "Solids, g/L": series.solids_kg_m3,
        "COD, g/L": series.cod_kg_m3,
    }
    for title, values in panels.items():
        figure.add_panel(title, *_spread(axis, title, values, BLUE, showlegend=False))
    return figure


def _measured_and_model(fit: FitResult, series: Series) -> tuple[str, Floats, Floats]:
    """The fitted signal's title, and its values on the rows that were scored."""
    unit, scale = UNITS[fit.signal]
    measured = series.tmp_pa if fit.signal == "tmp" else series.flux_m_s
    measured = np.where(np.isfinite(fit.residuals), measured, np.nan)
    title = f"{SIGNAL_NAMES[fit.signal]}, {unit}"
    return title, measured / scale, (measured - fit.residuals) / scale


def _fit(fit: FitResult, series: Series, axis: TimeAxis) -> Figure:
    title, measured, model = _measured_and_model(fit, series)
    figure = Figure(axis.layout)
    traces = *_spread(axis, "Measured", measured, GREY), _spread(axis, "Model", model, BLUE)[1]
    figure.add_panel(title, *traces)
    residuals = _spread(axis, "Measured less model", measured - model, ORANGE)
    figure.add_panel(f"Residual, {UNITS[fit.signal][0]}", *residuals)
    if fit.held_out:
        figure.mark("Held out from here", *axis.x([series.time_s[fit.train_rows]]))
    return figure


def _close_up(fit: FitResult, series: Series, axis: TimeAxis) -> Figure:
    """Every sample of the last few cycles that were fitted."""
    title, measured, model = _measured_and_model(fit, series)
    filtering = series.phase[: fit.train_rows] == FILTER
    starts = np.flatnonzero(filtering[1:] & ~filtering[:-1])[-_CLOSE_UP_CYCLES:]
    first = max(starts[0] if len(starts) > 1 else 0, fit.train_rows - _CLOSE_UP_ROWS)
    rows = slice(first, fit.train_rows)
    x, dots = axis.x(series.time_s[rows]), {"color": GREY, "size": 4}
    figure = Figure(axis.layout)
    figure.add_panel(
        title,
        line("Measured", x, measured[rows], GREY, mode="markers", marker=dots),
        line("Model", x, model[rows], BLUE, mode="lines"),
    )
    return figure


def _by_cycle(study: Study, axis: TimeAxis, name: str, values: Floats, colour: str) -> Trace:
    bins = binned(np.array(study.replay.cycle_ends_s), values, _CYCLE_POINTS)
    return line(name, axis.x(bins.time_s), bins.median, colour)


def _mark_cleanings(figure: Figure, study: Study, axis: TimeAxis) -> None:
    figure.mark("Chemical clean", *axis.x(study.cleanings_s))


def _resistances(study: Study, axis: TimeAxis) -> Figure:
    """Stacked by hand, as Plotly's own stacks bridge every gap."""
    cycles, ends_s = study.replay.cycles, np.array(study.replay.cycle_ends_s)
    traces, below = [], None
    for part, colour in RESISTANCES.items():
        values = cycle_column(cycles, f"{part}_resistance_per_m") / RESISTANCE_UNIT_PER_M
        bins = binned(ends_s, values, _CYCLE_POINTS)
        below = 0 * bins.mean if below is None else below
        x, top = axis.x(bins.time_s), below + bins.mean
        traces.append(band(part.capitalize(), x, below, top, colour, opacity=0.7))
        hover = {"text": rounded(bins.mean), "hoverinfo": "x+text+name", "showlegend": False}
        traces.append(line(part.capitalize(), x, top, colour, width=0.6, **hover))
        below = top
    figure = Figure(axis.layout, 270)
    figure.add_panel("Resistance, 10¹² 1/m", *traces, rangemode="tozero")
    _mark_cleanings(figure, study, axis)
    return figure


def _cycle_trends(study: Study, axis: TimeAxis) -> Figure:
    cycles, figure = study.replay.cycles, Figure(axis.layout, 140)
    rate = study.operation.samples.rate
    panels = {
        f"{rate.name},<br>{rate.unit}": cycle_column(cycles, "fouling_rate_pa_s") / rate.pa_s,
        "Rise removed,<br>%": 100 * cycle_column(cycles, "backwash_recovery"),
        "Pump,<br>kWh/m³": energy_j_m3(cycles, "pump") / KWH,
        "Blower,<br>kWh/m³": energy_j_m3(cycles, "blower") / KWH,
    }
    for title, values in panels.items():
        trace = _by_cycle(study, axis, title.partition(",")[0], values, BLUE)
        figure.add_panel(title, trace | {"showlegend": False})
    _mark_cleanings(figure, study, axis)
    return figure


def _forecast(forecast: Forecast, axis: TimeAxis) -> Figure:
    (unit, scale), end_s = UNITS[forecast.quantity], float(axis.series.time_s[-1])
    lead_s, values = np.array(forecast.observed).reshape(-1, 2).T
    past = binned(end_s + lead_s, values / scale)
    traces = [line("Past, at today's operating point", axis.x(past.time_s), past.mean, GREY)]
    if forecast.points:
        lead_s, value, low, high = np.array(forecast.points).T
        x = axis.x(end_s + lead_s)
        traces.append(band(f"{BAND_PROBABILITY:.0%} band", x, low / scale, high / scale, BLUE))
        traces.append(
            line(
                "No change" if forecast.method == NO_CHANGE else "Forecast",
                x,
                value / scale,
                BLUE,
                width=2,
                mode="lines",
            )
        )
        if forecast.limit is not None and forecast.earliest_limit_s is not None:
            level = [forecast.limit / forecast.peak_ratio / scale] * 2
            ends = [traces[0]["x"][0], x[-1]]
            traces.append(
                line(
                    "Mean at which the limit is reached",
                    ends,
                    level,
                    ORANGE,
                    dash="dash",
                    mode="lines",
                )
            )
    figure = Figure(axis.layout, 240)
    figure.add_panel(f"Mean {'TMP' if forecast.quantity == 'tmp' else 'flux'}, {unit}", *traces)
    restarts_s = [end_s + lead_s for lead_s in forecast.cleanings_s]
    figure.mark("Trend restarts", *axis.x([s for s in restarts_s if s >= axis.series.time_s[0]]))
    return figure


def _backtest(forecast: Forecast) -> Figure:
    (unit, scale), scores = UNITS[forecast.quantity], forecast.backtest
    name, lead_s = ("Days", DAY) if scores and scores[0].lead_s >= DAY else ("Hours", HOUR)
    x = [score.lead_s / lead_s for score in scores]
    figure = Figure({"title": {"text": f"{name} ahead"}})
    if len(scores) < 2:
        return figure
    figure.add_panel(
        f"Mean absolute error, {unit}",
        line("Trend", x, [score.error / scale for score in scores], BLUE),
        line("No change", x, [score.no_change_error / scale for score in scores], GREY),
        rangemode="tozero",
    )
    return figure


def _saving(advice: schedule.Advice) -> Figure:
    curve = advice.curve
    x = (curve.filter_time_s / MINUTE).tolist()
    figure = Figure({"title": {"text": "Filtration time, min"}}, 240)
    reach = 150 * max(*map(abs, advice.band), 0.01)
    figure.add_panel(
        "Pump energy saved, %",
        band(f"{schedule.BAND_PROBABILITY:.0%} band", x, 100 * curve.low, 100 * curve.high, BLUE),
        line("Fitted model", x, 100 * curve.saving, BLUE, width=2, mode="lines"),
        range=[-2 * reach, reach],
    )
    figure.mark("Present timer", advice.present.filter_time_s / MINUTE, colour=INK)
    figure.mark("Best in the model", advice.best.filter_time_s / MINUTE, colour=GREEN)
    return figure
