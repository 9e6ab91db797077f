"""What a log holds, as `replay`, `fit`, `forecast` and `report` all state it."""

import math
from typing import Any, NamedTuple

import numpy as np

from controller.analysis.cleans import cleans_in
from controller.analysis.cycles import Cycles, Timer, cycles_in
from controller.analysis.shifts import spoken, timer_changes
from controller.history.series import Series
from controller.models.clean import Clean
from controller.settings.control import ControlSettings
from controller.settings.units import format_duration
from drivers.logs.quality import counted

_MOST_CHANGES_TOLD = 3


class Contents(NamedTuple):
    series: Series
    cycles: Cycles
    cleans: list[Clean]
    timer_changes: list[tuple[int, Timer, Timer]]
    interval_s: float
    earlier_cleans: tuple[Clean, ...] = ()
    """From before the first row. Only the ledger counts them."""

    @classmethod
    def of(cls, series: Series, settings: ControlSettings) -> "Contents":
        cycles = cycles_in(series, settings)
        interval_s = float(np.median(np.diff(series.time_s))) if len(series) > 1 else 0.0
        cleans = [found.clean for found in cleans_in(series, settings)]
        first_s = series.time_s[0] if len(series) else -math.inf
        earlier = tuple(clean for clean in cleans if clean.time_s < first_s)
        changes = timer_changes(cycles, interval_s)
        return cls(series, cycles, cleans[len(earlier) :], changes, interval_s, earlier)

    @property
    def timer(self) -> Timer | None:
        """The last one, if it changed. None if the rows cannot tell it."""
        if self.cycles.is_blurred(self.interval_s):
            return None
        return self.timer_changes[-1][2] if self.timer_changes else self.cycles.timer()

    def as_json(self) -> dict[str, Any]:
        timer = self.timer
        return {
            "rows": len(self.series),
            "cycles": len(self.cycles),
            "hidden_backwashes": int(self.cycles.is_unseen.sum()),
            "chemical_cleanings": len(self.cleans),
            "timer": timer and _timer_json(timer),
            "timer_changes": [
                {
                    "plant_s": float(self.series.time_s[row]),
                    "before": _timer_json(before),
                    "after": _timer_json(after),
                }
                for row, before, after in self.timer_changes
            ],
        }

    def about_the_timer(self) -> str:
        if len(self.timer_changes) > _MOST_CHANGES_TOLD:
            last = spoken(self.timer_changes[-1][2])
            return f"The timer changed {len(self.timer_changes)} times, and ended at {last}."
        start_s = self.series.time_s[0]
        changes = " ".join(
            f"After {format_duration(self.series.time_s[row] - start_s)}, the timer changed from "
            f"{spoken(before)} to {spoken(after)}."
            for row, before, after in self.timer_changes
        )
        timer = self.timer
        if self.cycles.is_blurred(self.interval_s):
            return (
                f"With a row every {format_duration(self.interval_s)}, the timer cannot be told, "
                "and the count of cycles is unsure."
            )
        if changes or timer is None:
            return changes
        return f"The usual cycle is {spoken(timer)}."

    def sentences(self) -> str:
        return (
            f"The data holds {counted(len(self.series), 'row')}, "
            f"{counted(len(self.cycles), 'cycle')} and "
            f"{counted(len(self.cleans), 'chemical clean')}. {self.about_the_timer()}"
        ).strip()


def _timer_json(timer: Timer) -> dict[str, Any]:
    return {
        "filter_time_s": timer.filter_s,
        "clean_phase": timer.clean_phase.label,
        "clean_time_s": timer.clean_s or None,
    }
