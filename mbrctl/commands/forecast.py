"""`mbrctl forecast`."""

import json
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.errors import InputError
from mbrctl.commands.options import AsJson, Logs, RigPath, parse_duration

if TYPE_CHECKING:
    from controller.analysis.forecast.hours import Hours
    from controller.analysis.forecast.result import Forecast
    from controller.settings.display import DisplaySettings, Unit
    from mbrctl.rigfile import Rig
    from mbrctl.studies.contents import Contents

_ROW = "{:>5}  {:>8}  {:>16}  {:>7}  {:>7}  {:>9}  {:>9}  {:>7}"


def forecast(
    rig_path: RigPath,
    logs: Logs = None,
    limit: Annotated[
        str | None,
        typer.Option(
            metavar="QUANTITY",
            help='Such as "300 mbar" or, at constant TMP, "12 LMH". [default: from [limits]]',
        ),
    ] = None,
    horizon: Annotated[
        str, typer.Option(metavar="DURATION", help="How far ahead, from 1 h to 10 d.")
    ] = "10 d",
    as_json: AsJson = False,
) -> None:
    """Forecast TMP (at constant TMP, flux) and the time until its limit, with a backtest."""
    from controller.analysis.forecast.outlook import LONGEST_HORIZON_S, Question, forecast_hours
    from controller.settings.units import HOUR
    from mbrctl.rigfile import load_rig

    horizon_s = parse_duration("--horizon", horizon)
    if horizon_s is None or not HOUR <= horizon_s <= LONGEST_HORIZON_S:
        raise InputError(f"--horizon must be from 1 h to 10 d, not {horizon!r}")
    rig = load_rig(rig_path)
    question = Question.of(rig, _parse_limit(rig, limit), horizon_s)
    hours, contents = _load_hours(rig, logs)
    result = forecast_hours(hours, question)
    if as_json:
        data = {"data": contents.as_json()} if contents else {}
        print(json.dumps(result.as_json() | data, indent=2, allow_nan=False))
    else:
        print(
            *([contents.sentences()] if contents else []), _as_text(result, rig.display), sep="\n"
        )


def _parse_limit(rig: "Rig", text: str | None) -> float | None:
    from controller.settings.quantities import FLUX, PRESSURE

    quantity = PRESSURE if rig.rig.operation == "constant-flux" else FLUX
    try:
        return None if text is None else quantity.parse(text)
    except ValueError as error:
        raise InputError(f"--limit, on a {rig.rig.operation} rig: {error}") from None


def _load_hours(rig: "Rig", logs: list[Path] | None) -> "tuple[Hours, Contents | None]":
    """A history is read by its hourly roll-ups, and so has no rows to count."""
    from controller.analysis.forecast.hours import Hours

    if logs:
        from mbrctl.studies.contents import Contents
        from mbrctl.studies.sources import load_series

        series, _ = load_series(rig, logs)
        return Hours.of_series(series, rig), Contents.of(series, rig)
    from mbrctl.studies.stored import open_history

    with open_history(rig) as reader:
        return Hours.of_history(reader, rig), None


def _as_text(result: "Forecast", display: "DisplaySettings") -> str:
    import textwrap

    shown = result.as_json()
    lines, unit = textwrap.wrap(display.text(result.message), 96), display.unit(shown["unit"])
    if display.timezone and shown["time"]:
        local = display.local(datetime.fromisoformat(shown["time"]).timestamp())
        shown["time"] = local.isoformat(timespec="seconds")
    if result.temperature_c is not None:
        held = "{flux_lmh:.3g} LMH" if result.quantity == "tmp" else "{tmp_mbar:.4g} mbar"
        lines.append(
            f"From {shown['time']}, at {held.format(**shown)} and {result.temperature_c:.1f} °C. "
            f"Chemical cleans in the data: {len(result.cleanings_s)}."
        )
    if result.method:
        lines.append(f"Method: {result.method}.")
    if result.backtest:
        points = {round(point["lead_h"], 6): point for point in shown["points"]}
        lines += [
            "",
            f"Values are in {shown['unit']}. Errors are the mean of the tries on this log.",
            _ROW.format(
                "Ahead",
                "Forecast",
                "90% band",
                "Tries",
                "Error",
                "No change",
                "Clear win",
                "In band",
            ),
            *(_row(score, points.get(score["lead_h"]), unit) for score in shown["backtest"]),
        ]
    return display.text("\n".join(lines))


def _row(score: dict[str, Any], point: dict[str, Any] | None, unit: "Unit") -> str:
    def figure(value: float, decimals: int) -> str:
        return f"{unit.of(value):.{decimals + unit.more_decimals}f}"

    lead_h, coverage = score["lead_h"], score["band_coverage"]
    return _ROW.format(
        f"{lead_h:g} h" if lead_h % 24 else f"{lead_h / 24:g} d",
        figure(point["value"], 1) if point else "-",
        f"{figure(point['low'], 1)} to {figure(point['high'], 1)}" if point else "-",
        score["origins"],
        figure(score["error"], 2),
        figure(score["no_change_error"], 2),
        "yes" if score["beats_no_change"] else "no",
        "-" if coverage is None else f"{coverage:.0%}",
    )
