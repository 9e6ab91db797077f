"""A comparison as a table for the terminal, and as a page with plots."""

from itertools import cycle
from typing import Any

import numpy as np
from rich.console import Console
from rich.table import Table
from rich.text import Text

from controller.settings.units import HOUR, M_PER_H, MBAR, format_duration
from mbrctl.studies.comparison.contest import Comparison
from mbrctl.studies.report.page import render_template
from mbrctl.studies.report.plots import BLUE, GREEN, GREY, INK, ORANGE, Figure, Trace, line

COLUMNS = {
    "pump_kwh_m3": ("Pump kWh/m3", "{:.5f}"),
    "blower_kwh_m3": ("Blower kWh/m3", "{:.4f}"),
    "net_flux_lmh": ("Net flux LMH", "{:.2f}"),
    "peak_tmp_mbar": ("Peak TMP mbar", "{:.0f}"),
    "irreversible_growth_per_m_d": ("Irreversible 1/m/d", "{:.2g}"),
    "reversals": ("Reversals", "{}"),
}
_GOALS = {
    "total energy": "the least total energy that meets the demand and the TMP ceiling",
    "pump energy": "the least pump energy",
    "net flux": "the most net permeate",
}
_COLOURS = (GREY, INK, GREEN, ORANGE, BLUE, "#8e44ad", "#b03a2e")


def caption(comparison: Comparison) -> str:
    return (
        f"Simulated: {comparison.plant}, seed {comparison.seed},"
        f" {format_duration(comparison.duration_s)}. Baselines are tuned in hindsight for"
        f" {_GOALS[comparison.baselines.goal]}."
    )


def cells(row: dict[str, Any]) -> list[str]:
    numbers = [
        "-" if row[key] is None else form.format(row[key]) for key, (_, form) in COLUMNS.items()
    ]
    return [*numbers, "tripped" if row["tripped"] else "yes" if row["meets_duty"] else "no"]


def print_table(comparison: Comparison) -> None:
    table = Table("Policy", box=None, pad_edge=False)
    for heading in [*(heading for heading, _ in COLUMNS.values()), "Meets duty"]:
        table.add_column("\n".join(heading.rsplit(" ", 1)), justify="right", no_wrap=True)
    rows = comparison.rows()
    for row in rows:
        table.add_row(Text(row["name"]), *cells(row))
    print(caption(comparison), end="\n\n")
    console = Console()
    console.width = max(console.width, 100)
    console.print(table)
    print("", *(f"{row['name']}: {row['settings']}" for row in rows if row["settings"]), sep="\n")


def render_page(comparison: Comparison) -> str:
    rows = comparison.rows()
    bars = Figure({"type": "category"}, 220)
    for key, colour in (("pump_kwh_m3", BLUE), ("blower_kwh_m3", ORANGE), ("net_flux_lmh", GREY)):
        values = [row[key] or None for row in rows]
        trace = {
            "type": "bar",
            "x": [row["name"] for row in rows],
            "y": values,
            "showlegend": False,
        }
        bars.add_panel(COLUMNS[key][0], trace | {"marker": {"color": colour}})
    course = Figure({"title": {"text": "Plant time, h"}}, 260)
    course.add_panel("Peak TMP of each cycle, mbar", *_lines(comparison, 1, MBAR))
    course.add_panel("Gas, m/h", *_lines(comparison, 2, M_PER_H, showlegend=False))
    return render_template(
        "comparison.html",
        caption=caption(comparison),
        headings=[heading for heading, _ in COLUMNS.values()],
        rows=[(row["name"], cells(row), row["settings"]) for row in rows],
        figures={
            name: drawn
            for name, figure in (("totals", bars), ("course", course))
            if (drawn := figure.as_json())
        },
    )


def _lines(comparison: Comparison, column: int, unit: float, **style: Any) -> list[Trace]:
    traces = []
    for outcome, colour in zip(comparison.outcomes, cycle(_COLOURS)):
        points = np.array(outcome.trace).reshape(-1, 3)
        hours = (points[:, 0] / HOUR).round(3).tolist()
        traces.append(
            line(
                outcome.name,
                hours,
                points[:, column] / unit,
                colour,
                legendgroup=outcome.name,
                **style,
            )
        )
    return traces
