"""The account of a reading: what was dropped, what was bad and what had to be assumed."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from controller.history.series import Series
from controller.settings.units import format_duration

GAP_PERIODS = 5


class Tally(NamedTuple):
    """How often something happened, and the first place where it did."""

    number: int
    first: str


class Gap(NamedTuple):
    start_utc_s: float
    duration_s: float


@dataclass
class LogQuality:
    sources: list[str] = field(default_factory=list)
    rows: int = 0
    """The samples that were kept."""
    dropped: dict[str, Tally] = field(default_factory=dict)
    """Rows that were left out, by the cause."""
    bad_values: dict[str, Tally] = field(default_factory=dict)
    """Cells without a usable value, by signal. Their rows are kept."""
    reordered: int = 0
    """Rows that were earlier than the row above them."""
    duration_s: float = 0.0
    period_s: float = 0.0
    """The median time between samples."""
    gaps: list[Gap] = field(default_factory=list)
    """Pauses of more than GAP_PERIODS periods."""
    notes: list[str] = field(default_factory=list)
    is_as_logged: bool = False
    """Whether some times are in a zone that nothing names, and so only count as UTC."""
    _subjects: set[str] = field(default_factory=set)

    @property
    def dropped_rows(self) -> int:
        return sum(tally.number for tally in self.dropped.values())

    @property
    def gap_time_s(self) -> float:
        return sum(gap.duration_s for gap in self.gaps)

    def drop(self, cause: str, number: int, first: str) -> None:
        _add(self.dropped, cause, number, first)

    def mark_bad(self, signal: str, number: int, first: str) -> None:
        _add(self.bad_values, signal, number, first)

    def note(self, text: str, subject: str | None = None) -> None:
        """Of several notes on one `subject`, the first stands for all."""
        if (subject or text) not in self._subjects:
            self._subjects.add(subject or text)
            self.notes.append(text)

    def measure(self, series: Series) -> None:
        """Take the size, the period and the gaps from the finished series."""
        self.rows = len(series)
        steps_s = np.diff(series.time_s)
        if len(steps_s):
            self.duration_s = float(series.time_s[-1] - series.time_s[0])
            self.period_s = float(np.median(steps_s))
            long = steps_s > GAP_PERIODS * self.period_s
            self.gaps = list(map(Gap, series.utc_s[:-1][long].tolist(), steps_s[long].tolist()))

    def findings(self) -> list[str]:
        """A sentence for each thing that the user should know."""
        lines = [
            f"Dropped {counted(tally.number, 'row')}: {cause} (first: {tally.first})."
            for cause, tally in self.dropped.items()
        ]
        lines += [
            f"No usable {signal} in {counted(tally.number, 'row')} (first: {tally.first})."
            for signal, tally in self.bad_values.items()
        ]
        if self.reordered:
            lines.append(f"Sorted {counted(self.reordered, 'row')} that came out of order.")
        if self.gaps:
            longest = format_duration(max(gap.duration_s for gap in self.gaps))
            total = f"{counted(len(self.gaps), 'gap')}, {format_duration(self.gap_time_s)} in all"
            lines.append(f"{total}; the longest lasts {longest}.")
        return lines + self.notes

    def as_json(self) -> dict[str, Any]:
        return {
            "rows": self.rows,
            "duration_s": self.duration_s,
            "period_s": self.period_s,
            "dropped_rows": self.dropped_rows,
            "dropped": {cause: tally.number for cause, tally in self.dropped.items()},
            "bad_values": {signal: tally.number for signal, tally in self.bad_values.items()},
            "reordered_rows": self.reordered,
            "gaps": len(self.gaps),
            "gap_time_s": self.gap_time_s,
            "notes": self.notes,
        }


def moment(utc_s: float) -> str:
    return f"{np.datetime64(int(utc_s), 's')}Z"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _add(tallies: dict[str, Tally], key: str, number: int, first: str) -> None:
    if number:
        before = tallies.get(key, Tally(0, first))
        tallies[key] = Tally(before.number + number, before.first)
