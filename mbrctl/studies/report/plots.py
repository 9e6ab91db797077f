"""Plotly figures as plain data, thinned so that a report's size does not grow with its log."""

import math
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from controller.history.series import Floats, Series
from controller.models.clean import Clean
from controller.settings.units import DAY, HOUR, format_duration
from drivers.logs.zones import utc_to_local

Trace = dict[str, Any]
INK, BLUE, ORANGE, GREEN, GREY = "#1c2227", "#1a62b8", "#d9730d", "#2a8560", "#8b939b"
_FIRST_REAL_DATE_S = 10 * 365 * DAY


class TimeAxis(NamedTuple):
    """Dates or, where a log has none or ran faster than the clock, the time since its start."""

    series: Series
    unit: str | None
    zone: str | None = None

    @classmethod
    def of(cls, series: Series, zone: str | None = None) -> "TimeAxis":
        span_s = float(np.ptp(series.time_s))
        is_real_time = math.isclose(span_s, float(np.ptp(series.utc_s)), rel_tol=0.01, abs_tol=1)
        if is_real_time and series.utc_s[0] > _FIRST_REAL_DATE_S:
            return cls(series, None, zone)
        return cls(series, "d" if span_s > 3 * DAY else "h")

    def shown_s(self, time_s: Floats | list[float]) -> Floats:
        """The time on the logger's clock, or else since the start."""
        elapsed_s = np.asarray(time_s, dtype=float) - float(self.series.time_s[0])
        return elapsed_s if self.unit else utc_to_local(elapsed_s + self.series.utc_s[0], self.zone)

    def x(self, time_s: Floats | list[float]) -> list[float]:
        shown_s = self.shown_s(time_s)
        if self.unit:
            return [round(x, 6) for x in (shown_s / (DAY if self.unit == "d" else HOUR)).tolist()]
        return [round(x) for x in (shown_s * 1e3).tolist()]

    def name(self, time_s: float, with_time: bool = False) -> str:
        shown_s = float(self.shown_s([time_s])[0])
        if self.unit:
            return format_duration(shown_s) if with_time else f"day {int(shown_s // DAY) + 1}"
        return _date_name(shown_s, with_time)

    def name_of(self, clean: Clean) -> str:
        """By its own date, where the axis has dates or does not reach back to it."""
        if self.unit and clean.time_s >= self.series.time_s[0]:
            return self.name(clean.time_s, with_time=True)
        local_s = utc_to_local(np.array([clean.utc_s]), self.zone).item()
        return _date_name(round(local_s), with_time=True)

    @property
    def layout(self) -> dict[str, Any]:
        title = {"text": f"Plant time, {self.unit}"}
        return {"title": title} if self.unit else {"type": "date"}


def _date_name(local_s: float, with_time: bool) -> str:
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=local_s)
    return f"{moment.day} {moment:%B %Y}{f', {moment:%H:%M}' * with_time}"


def _with_dates_as_text(part: dict[str, Any]) -> dict[str, Any]:
    """Plotly would shift a number of milliseconds by the time zone of whoever reads the page."""

    def text(ms: float | None) -> str | None:
        return None if ms is None else str(np.datetime64(round(ms), "ms")).removesuffix(".000")

    ends = {key: text(part[key]) for key in ("x0", "x1") if key in part}
    return part | ends | ({"x": [*map(text, part["x"])]} if "x" in part else {})


class Bins(NamedTuple):
    """Values summed up over equal stretches of time. A NaN between two points marks a gap."""

    time_s: Floats
    mean: Floats
    median: Floats
    low: Floats
    high: Floats


def binned(time_s: Floats, values: Floats, most: int = 900, longest_gap_s: float = 0.0) -> Bins:
    """At most `most` points, with the extremes kept. Lines bridge gaps up to `longest_gap_s`."""
    known = np.isfinite(values)
    time_s, values = time_s[known], values[known]
    if not len(values):
        return Bins(time_s, values, values, values, values)
    width_s = max(float(np.ptp(time_s)) / most, 1e-9)
    starts = np.flatnonzero(np.diff((time_s - time_s[0]) // width_s, prepend=-1))
    counts = np.diff(starts, append=len(values))
    columns = [
        np.add.reduceat(time_s, starts) / counts,
        np.add.reduceat(values, starts) / counts,
        np.array([np.median(part) for part in np.split(values, starts[1:])]),
        np.minimum.reduceat(values, starts),
        np.maximum.reduceat(values, starts),
    ]
    steps_s = np.diff(columns[0])
    usual_s = float(np.median(steps_s)) if len(steps_s) else 0.0
    gaps = np.flatnonzero(steps_s > max(5 * usual_s, longest_gap_s)) + 1
    times_s = np.insert(columns[0], gaps, columns[0][gaps])
    return Bins(times_s, *(np.insert(column, gaps, np.nan) for column in columns[1:]))


def rounded(values: Floats | list[float]) -> list[float | None]:
    return [float(f"{value:.5g}") if math.isfinite(value) else None for value in values]


def line(name: str, x: list[float], y: Floats | list[float], colour: str, **more: Any) -> Trace:
    style = {"color": colour, "width": more.pop("width", 1.4), "dash": more.pop("dash", "solid")}
    mode = "lines" if len(x) > 25 else "lines+markers"
    return {"name": name, "x": x, "y": rounded(y), "mode": mode, "line": style, **more}


def band(name: str, x: list[float], low: Floats, high: Floats, colour: str, **more: Any) -> Trace:
    """The area between two lines, as one closed shape for each stretch without a gap."""
    outline_x: list[float | None] = []
    outline_y: list[float | None] = []
    for part in np.split(np.arange(len(x)), np.flatnonzero(np.isnan(low))):
        rows = part[np.isfinite(low[part])]
        outline_x += [x[row] for row in (*rows, *rows[::-1])] + [None]
        outline_y += [*rounded(low[rows]), *rounded(high[rows[::-1]]), None]
    return {
        "name": name, "x": outline_x, "y": outline_y, "mode": "none", "fill": "toself",
        "fillcolor": colour, "opacity": 0.25, "hoverinfo": "skip", **more,
    }  # fmt: skip


class Figure:
    """Panels, one above the other, over one horizontal axis."""

    def __init__(self, x_axis: dict[str, Any], panel_px: int = 190) -> None:
        self._x_axis, self._panel_px = x_axis, panel_px
        self._traces: list[Trace] = []
        self._panels: list[dict[str, Any]] = []
        self._shapes: list[dict[str, Any]] = []

    def add_panel(self, title: str, *traces: Trace, **y_axis: Any) -> None:
        """A panel without a value is left out."""
        if any(value is not None for trace in traces for value in trace["y"]):
            self._panels.append({"title": {"text": title}, **y_axis})
            self._traces += [trace | {"yaxis": f"y{len(self._panels)}"} for trace in traces]

    def mark(self, name: str, *places: float, colour: str = INK) -> None:
        """Vertical lines through all panels, under one name in the legend."""
        self._shapes += [
            {
                "type": "line", "x0": x, "x1": x, "y0": 0, "y1": 1, "yref": "paper", "name": name,
                "line": {"color": colour, "width": 1.2, "dash": "dot"}, "showlegend": index == 0,
            }
            for index, x in enumerate(places)
        ]  # fmt: skip

    def shade(self, name: str, start: float, end: float) -> None:
        is_first = all(shape["name"] != name for shape in self._shapes)
        self._shapes.append(
            {
                "type": "rect", "x0": start, "x1": end, "y0": 0, "y1": 1, "yref": "paper",
                "name": name, "fillcolor": ORANGE, "opacity": 0.15, "line": {"width": 0},
                "layer": "below", "showlegend": is_first,
            }
        )  # fmt: skip

    def as_json(self) -> dict[str, Any] | None:
        count = len(self._panels)
        if not count:
            return None
        traces, shapes = self._traces, self._shapes
        if self._x_axis.get("type") == "date":
            traces, shapes = ([*map(_with_dates_as_text, parts)] for parts in (traces, shapes))
        grid = {"gridcolor": "#e6e8ea", "zerolinecolor": "#cdd1d5", "automargin": True}
        layout = {
            "height": 90 + count * self._panel_px,
            "margin": {"l": 70, "r": 15, "t": 40, "b": 45},
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
            "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
            "showlegend": True,
            "hovermode": "x",
            "shapes": shapes,
            "xaxis": grid | self._x_axis | {"anchor": f"y{count}"},
        }
        for index, panel in enumerate(self._panels):
            top = 1 - index / count
            domain = [max(top - 1 / count, 0) + (0.1 / count if index + 1 < count else 0), top]
            layout[f"yaxis{index + 1}"] = grid | panel | {"domain": domain}
        return {"data": traces, "layout": layout}
