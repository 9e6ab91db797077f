"""The results of experiments that a history holds."""

import csv
import io
import json
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

from controller.experiments.results import Result
from controller.records import EventKind

if TYPE_CHECKING:
    from controller.history.reader import HistoryReader

_MOST_EVENTS = 10_000
_FIGURES = (
    "time", "kind", "ended_by", "critical_flux_lmh", "bracket_low_lmh", "bracket_high_lmh",
    "hysteresis", "membrane_resistance_per_m", "permeability_20c_lmh_bar", "tmp_offset_mbar",
    "fouling_rate_per_m2", "summary", "model_section",
)  # fmt: skip
_OF_A_STEP = (
    "role", "flux_lmh", "gas_m_h", "tmp_mbar", "temperature_c", "fouling_rate_mbar_min",
    "fouling_rate_sd_mbar_min",
)  # fmt: skip


def dated(result: Result) -> Result:
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=round(result["start_utc_s"]))
    return {"time": moment.isoformat().replace("+00:00", "Z"), **result}


def stored_results(
    reader: "HistoryReader",
    start_s: float | None = None,
    end_s: float | None = None,
    most: int = _MOST_EVENTS,
) -> list[Result]:
    """The last ones, oldest first."""
    kinds = [EventKind.EXPERIMENT]
    events = reader.events(start_s, end_s, limit=most, newest_first=True, kinds=kinds).items
    results = (json.loads(event.new or "") for event in reversed(events))
    return [*{(each["kind"], each["start_utc_s"]): dated(each) for each in results}.values()]


def results_csv(results: Sequence[Result]) -> Iterator[str]:
    """A row for each step, with its experiment's figures at that step's gas rate."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*_FIGURES, "step", *_OF_A_STEP])
    for result in results:
        by_gas = {each["gas_m_h"]: each for each in result.get("by_gas", ())}
        steps: list[Result] = result["steps"] or [{}]
        for number, step in enumerate(steps, 1):
            own = result | by_gas.get(step.get("gas_m_h"), {})
            own["bracket_low_lmh"], own["bracket_high_lmh"] = own.get("bracket_lmh", (None, None))
            figures = map(own.get, _FIGURES)
            writer.writerow([*figures, number if step else None, *map(step.get, _OF_A_STEP)])
    yield text.getvalue()
