"""A comparison as a table for the terminal, and as a page with plots."""

import math
from collections.abc import Callable
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from rich.console import Console
from rich.table import Table
from rich.text import Text

from controller.settings.units import HOUR, M_PER_H, MBAR, format_duration
from mbrctl.studies.comparison.contest import Comparison
from mbrctl.studies.report.page import render_template
from mbrctl.studies.report.plots import BLUE, GREEN, GREY, INK, ORANGE, Figure, Trace, line

COLUMNS = {
    "cost_per_m3": ("Cost per m3", "{:.4f}"),
    "electricity_cost_per_m3": ("Of it: electricity", "{:.4f}"),
    "cleans_cost_per_m3": ("Of it: cleans", "{:.4f}"),
    "membrane_cost_per_m3": ("Of it: membrane", "{:.4f}"),
    "total_kwh_m3": ("Total kWh/m3", "{:.4f}"),
    "delivered_m3": ("Delivered m3", "{:.4g}"),
    "spilled_m3": ("Spilled m3", "{:.2f}"),
    "chemical_cleans": ("Chemical cleans", "{:.2f}"),
    "pump_kwh_m3": ("Pump kWh/m3", "{:.5f}"),
    "blower_kwh_m3": ("Blower kWh/m3", "{:.4f}"),
    "net_flux_lmh": ("Net flux LMH", "{:.2f}"),
    "peak_tmp_mbar": ("Peak TMP mbar", "{:.0f}"),
    "irreversible_growth_per_m_d": ("Irreversible 1/m/d", "{:.2g}"),
    "reversals": ("Reversals", "{}"),
}
_GOALS = {
    "cost": "the least cost that meets the duty",
    "total energy": "the least total energy that meets the demand and the TMP ceiling",
    "pump energy": "the least pump energy",
    "net flux": "the most net permeate",
}
_MOST_POINTS = 2000
_COLOURS = (GREY, INK, GREEN, ORANGE, BLUE, "#8e44ad", "#b03a2e", "#16a085", "#d4ac0d", "#7f5539")


def caption(comparison: Comparison) -> str:
    return (
        f"Simulated: {comparison.plant}, seed {comparison.seed},"
        f" {format_duration(comparison.duration_s)}. Baselines are tuned in hindsight for"
        f" {_GOALS[comparison.baselines.goal]}. {comparison.baselines.duty()}"
    )


class Sheet(NamedTuple):
    title: str
    headings: list[str]
    rows: list[tuple[str, list[str]]]


def sheets(comparison: Comparison) -> list[Sheet]:
    """The results, the same against the supplier's settings, and how each ran."""
    rows = comparison.rows()
    has_tank = any(each.rig and each.rig.tank for each in comparison.outcomes)
    compared = [key for key in COLUMNS if key in rows[0]["percent_of_supplier"]]
    shown = [
        key
        for key in compared
        if any(row[key] for row in rows) or (key == "spilled_m3" and has_tank)
    ]
    others = [key for key in COLUMNS if key not in compared]

    def sheet(title: str, keys: list[str], cell: Callable[[dict[str, Any], str], str]) -> Sheet:
        cells = [(row["name"], [cell(row, key) for key in keys]) for row in rows]
        return Sheet(title, [COLUMNS[key][0] for key in keys], cells)

    def plain(row: dict[str, Any], key: str) -> str:
        return "-" if row[key] is None else COLUMNS[key][1].format(row[key])

    def relative(row: dict[str, Any], key: str) -> str:
        percent = row["percent_of_supplier"][key]
        return "-" if percent is None else f"{percent:.1f}%"

    results = sheet("Results", shown, plain)
    results.headings.append("Meets duty")
    for (_, cells), row in zip(results.rows, rows, strict=True):
        cells.append("tripped" if row["tripped"] else "yes" if row["meets_duty"] else "no")
    against = sheet(f"As a percentage of {rows[0]['name']}", shown, relative)
    return [results, against, sheet("How each ran", others, plain)]


def print_table(comparison: Comparison) -> None:
    print(comparison.verdict(), caption(comparison), sep="\n\n")
    console = Console()
    console.width = max(console.width, 130)
    for title, headings, rows in sheets(comparison):
        table = Table("Policy", box=None, pad_edge=False)
        for heading in headings:
            table.add_column("\n".join(heading.rsplit(" ", 1)), justify="right", no_wrap=True)
        for name, cells in rows:
            table.add_row(Text(name), *cells)
        print(f"\n{title}")
        console.print(table)
    settings = (f"{each.name}: {each.settings}" for each in comparison.outcomes if each.settings)
    print("", *settings, sep="\n")


def render_page(comparison: Comparison) -> str:
    rows = comparison.rows()
    bars = Figure({"type": "category"}, 220)
    priced = [("cost_per_m3", GREEN)] if rows[0]["cost_per_m3"] else []
    for key, colour in (
        *priced,
        ("pump_kwh_m3", BLUE),
        ("blower_kwh_m3", ORANGE),
        ("net_flux_lmh", GREY),
    ):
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
        verdict=comparison.verdict(),
        sheets=sheets(comparison),
        settings=[(row["name"], row["settings"]) for row in rows if row["settings"]],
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
        points = points[:: math.ceil(len(points) / _MOST_POINTS) or 1]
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
