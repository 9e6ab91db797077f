"""The report's tables and figures in the units of `[display]`. Each label names its own unit."""

from collections.abc import Mapping, Sequence
from typing import Any

from controller.settings.display import DisplaySettings, Unit


def columns_shown(
    columns: Mapping[str, Sequence[float]], display: DisplaySettings
) -> dict[str, list[float]]:
    """Under the labels as they were."""
    return {label: list(map(display.unit_in(label).of, row)) for label, row in columns.items()}


def figure_shown(figure: dict[str, Any], display: DisplaySettings) -> dict[str, Any]:
    layout, units = dict(figure["layout"]), {}
    for name, axis in figure["layout"].items():
        if name[1:].startswith("axis") and "title" in axis:
            title = axis["title"]["text"]
            units[name.replace("axis", "")] = unit = display.unit_in(title)
            ends = {"range": _scaled(axis["range"], unit)} if "range" in axis else {}
            layout[name] = axis | ends | {"title": {"text": display.text(title)}}
    x_unit = units.get("x", Unit(""))
    layout["shapes"] = [
        shape | {end: _scaled([shape[end]], x_unit)[0] for end in ("x0", "x1")}
        for shape in layout["shapes"]
    ]
    data = []
    for trace in figure["data"]:
        unit = units[trace["yaxis"]]
        shown = {"x": _scaled(trace["x"], x_unit), "y": _scaled(trace["y"], unit)}
        errors = trace.get("error_y")
        spread = {"error_y": {"array": _scaled(errors["array"], unit)}} if errors else {}
        data.append(trace | shown | spread | {"name": display.text(trace["name"])})
    return {"data": data, "layout": layout}


def _scaled(values: list[Any], unit: Unit) -> list[Any]:
    if unit.scale == 1.0:
        return values
    return [None if value is None else float(f"{unit.of(value):.5g}") for value in values]
