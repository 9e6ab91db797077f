"""Consecutive records in compact form: what is buffered, spooled and stored in one transaction."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from controller.history.channels import Channel, columns_of
from controller.history.sample import DECISION_FIELDS, MEASURE_FIELDS, decision_of, measures_of
from controller.history.series import Floats
from controller.records import Record

Row = tuple[Any, ...]
Placed = list[tuple[int, Row]]
"""Rows, each with the index of the sample at which it happened."""

_LARGEST_VALUE = 1e100  # beyond any measurement, yet safe to add up


@dataclass(frozen=True)
class Batch:
    """At least one sample. The first always has a decision, which holds until the next."""

    measures: Floats
    """A row for each sample, with the columns MEASURE_FIELDS. NaN marks what is unknown."""
    decisions: Placed
    cycles: Placed
    events: Placed
    channels: Mapping[Channel, Floats] = field(default_factory=dict)
    """Each has a value or NaN for each sample."""

    def __len__(self) -> int:
        return len(self.measures)

    @classmethod
    def of(cls, records: Sequence[Record], extra_units: Mapping[str, str] | None = None) -> Self:
        measures = np.array([measures_of(record) for record in records], dtype=np.float64)
        columns = columns_of(records, extra_units or {})
        channels = {Channel._make(storable(channel)): values for channel, values in columns.items()}
        for values in (measures, *channels.values()):
            values[np.abs(values) > _LARGEST_VALUE] = np.nan
        # Whole microseconds, so that a time copied from an export selects its own sample.
        measures[:, 0] = np.rint(measures[:, 0] * 1e6) / 1e6
        decisions: Placed = []
        cycles: Placed = []
        events: Placed = []
        last = None
        for index, record in enumerate(records):
            if (decision := decision_of(record)) != last:
                decisions.append((index, storable(decision)))
                last = decision
            if record.cycle:
                cycles.append((index, storable(record.cycle)))
            if record.events:
                events += [(index, storable(event)) for event in record.events]
        return cls(measures, decisions, cycles, events, channels)

    def _column(self, channel: Channel) -> Floats:
        return self.channels[channel] if channel in self.channels else np.full(len(self), np.nan)

    def _columns(self, rows: slice) -> dict[Channel, Floats]:
        return {channel: values[rows] for channel, values in self.channels.items()}

    def followed_by(self, later: Self) -> Self:
        repeats = later.decisions[0][1] == self.decisions[-1][1]
        return type(self)(
            np.concatenate([self.measures, later.measures]),
            self.decisions + _shifted(later.decisions[repeats:], len(self)),
            self.cycles + _shifted(later.cycles, len(self)),
            self.events + _shifted(later.events, len(self)),
            {
                channel: np.concatenate([self._column(channel), later._column(channel)])
                for channel in {**self.channels, **later.channels}
            },
        )

    def without_first(self, count: int) -> Self:
        """Fewer samples, but every cycle and event."""
        in_force = max(at for at, (index, _) in enumerate(self.decisions) if index <= count)
        return replace(
            self,
            measures=self.measures[count:],
            decisions=_shifted(self.decisions[in_force:], -count),
            cycles=_shifted(self.cycles, -count),
            events=_shifted(self.events, -count),
            channels=self._columns(slice(count, None)),
        )

    def halves(self) -> tuple[Self, Self]:
        """For a batch of at least two samples. Each row stays with its own."""
        count = len(self) // 2
        placed = (self.decisions, self.cycles, self.events)
        early = ([row for row in rows if row[0] < count] for rows in placed)
        cycles, events = ([row for row in rows if row[0] >= count] for rows in placed[1:])
        late = replace(self, cycles=cycles, events=events).without_first(count)
        decisions, cycles, events = early
        channels = self._columns(slice(count))
        return type(self)(self.measures[:count], decisions, cycles, events, channels), late

    def encode(self) -> tuple[bytes, str]:
        """Any channels are further columns of the measures, and are named at the end."""
        rest = json.dumps([self.decisions, self.cycles, self.events, *self.channels])
        return np.column_stack([self.measures, *self.channels.values()]).astype(
            "<f8"
        ).tobytes(), rest

    @classmethod
    def decode(cls, measures: bytes, rest: str | bytes) -> Self:
        """Raises ValueError or TypeError if they are damaged."""
        parts, width = list(json.loads(rest)), len(MEASURE_FIELDS)
        placed = [[(index, tuple(row)) for index, row in rows] for rows in parts[:3]]
        decisions, cycles, events = placed
        names = [Channel._make(map(str, channel)) for channel in parts[3:]]
        table = np.frombuffer(measures, "<f8").reshape(-1, width + len(names))
        channels = dict(zip(names, table[:, width:].T, strict=True))
        batch = cls(table[:, :width], decisions, cycles, events, channels)
        if (
            [index for index, _ in batch.decisions[:1]] != [0]
            or any(len(row) != len(DECISION_FIELDS) for _, row in batch.decisions)
            or any(index not in range(len(batch)) for rows in placed for index, _ in rows)
        ):
            raise ValueError("its rows do not match its samples")
        return batch


def _shifted(rows: Placed, by: int) -> Placed:
    return [(max(index + by, 0), row) for index, row in rows]


def storable(values: Iterable[Any]) -> Row:
    return tuple(map(_plain, values))


def _plain(value: Any) -> Any:
    """A value of a kind that every database takes."""
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, str):
        return value.replace("\0", "\ufffd").encode(errors="replace").decode()
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return _plain(value.item()) if isinstance(value, np.generic) else int(value)
