"""Reads one rig's history. Safe from any thread or process, and while the rig is running."""

import math
from bisect import bisect_right
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Generic, Literal, NamedTuple, TypeVar

import numpy as np
from sqlalchemy import ColumnElement, Connection, Row, func, select, true

from controller.errors import InputError
from controller.history import csv_format, logbook, schema
from controller.history.channels import extra_names, labelled
from controller.history.database import Database
from controller.history.ranges import Period, Span, sample_spans, trend
from controller.history.rollups import TrendPoint, as_points, summaries
from controller.history.rows import CYCLES, EVENTS, SAMPLES, Kind
from controller.history.sample import Sample
from controller.history.series import UNKNOWN_PHASE, Floats, Series
from controller.history.settings import HistorySettings
from controller.history.upgrade import make_usable, stored_revision
from controller.models.clean import Clean, distinct
from controller.records import Cycle, Event, EventKind
from controller.settings.units import parse_quantity

Item = TypeVar("Item")
TableName = Literal["samples", "cycles", "events"]

_STREAM_ROWS = 1000
_EVERY_ROW = Span(0, 2**63 - 1)
_SERIES_FIELDS = (
    "utc_s",
    "phase",
    "tmp_pa",
    "flux_m_s",
    "temperature_c",
    "gas_m_s",
    "solids_kg_m3",
)


class Page(NamedTuple, Generic[Item]):
    items: list[Item]
    next_cursor: int | None
    """Pass it as `cursor`, with the same other arguments, for the next page. None at the end."""


class HistoryReader:
    """Times are UTC seconds: from `start_s` up to, but not including, `end_s`. None is no bound.

    Rows come in the order in which they happened. Calls block, and raise HistoryError while the
    database cannot be read. A history that does not exist yet reads as empty.
    """

    def __init__(self, settings: HistorySettings, rig_name: str, folder: Path) -> None:
        self.database = Database.of_rig(settings, rig_name, folder)
        self._rig_name = rig_name
        self._backup_folder = settings.local_file(folder, rig_name).parent
        self._has_schema = False

    def close(self) -> None:
        self.database.close()

    def require_samples(self) -> None:
        """Raise InputError if nothing was ever stored for this rig."""
        if self.read(lambda connection, rig_id: True, False):
            return
        names = []
        if self._has_schema:
            with self.database.transaction() as connection:
                names = sorted(connection.scalars(select(schema.rigs.c.name)))
        others = f"it holds {', '.join(map(repr, names))}; check rig.name" if names else ""
        raise InputError(
            f"{self.database.place} has no history of the rig {self._rig_name!r}: "
            + (others or "record some with `mbrctl run`, or check history.url")
        )

    def count(self, start_s: float | None = None, end_s: float | None = None) -> int:
        """An upper bound on the samples: within two minutes of them, unless the clock jumped."""
        return sum(last - first + 1 for first, last in self._spans(Period.of(start_s, end_s)))

    def samples(
        self,
        start_s: float | None = None,
        end_s: float | None = None,
        *,
        limit: int = 1000,
        cursor: int | None = None,
        newest_first: bool = False,
    ) -> Page[Sample]:
        period = Period.of(start_s, end_s)
        return self._page(SAMPLES, period, self._spans(period), limit, cursor, newest_first)

    def cycles(
        self,
        start_s: float | None = None,
        end_s: float | None = None,
        *,
        limit: int = 1000,
        cursor: int | None = None,
        newest_first: bool = False,
    ) -> Page[Cycle]:
        """The cycles that ended in the range."""
        period = Period.of(start_s, end_s)
        return self._page(CYCLES, period, [_EVERY_ROW], limit, cursor, newest_first)

    def events(
        self,
        start_s: float | None = None,
        end_s: float | None = None,
        *,
        limit: int = 1000,
        cursor: int | None = None,
        newest_first: bool = False,
        kinds: Collection[EventKind] | None = None,
    ) -> Page[Event]:
        period = Period.of(start_s, end_s)
        wanted = schema.events.c.kind.in_([kind.value for kind in kinds]) if kinds else None
        return self._page(EVENTS, period, [_EVERY_ROW], limit, cursor, newest_first, wanted)

    def trend(
        self, start_s: float | None = None, end_s: float | None = None, points: int = 600
    ) -> list[TrendPoint]:
        """At most `points` summaries, in order of UTC, that keep every peak."""
        period = Period.of(start_s, end_s)
        return self.read(lambda connection, rig_id: trend(connection, rig_id, period, points), [])

    def last_hours(self, count: int) -> list[TrendPoint]:
        """A summary of each of the last hours of plant time in which there are samples.

        The channels are left out.
        """

        def read(connection: Connection, rig_id: int) -> list[TrendPoint]:
            hours = summaries(rig_id, 3600).subquery()
            rows = connection.execute(as_points(hours).order_by(hours.c.seq.desc()).limit(count))
            return [TrendPoint._make((*row, {})) for row in rows][::-1]

        return self.read(read, [])

    def cleans(self) -> list[Clean]:
        """Each chemical clean once, at its place on the timeline."""
        c = schema.cycles.c
        marked = select(c.timeline_ms, c.filter_time_s + c.clean_time_s, c.start_utc_s)

        def read(connection: Connection, rig_id: int) -> list[Clean]:
            entries = logbook.entries(connection, rig_id)
            entries = [each for each in entries if each.event.kind is EventKind.CLEANING]
            told = [Clean.of_event(each.event, each.time_s) for each in entries if each.stands]
            query = marked.where(c.rig_id == rig_id, c.after_chemical_cleaning).order_by(c.seq)
            times_s, last_s = sorted(each.entered_s for each in entries), -math.inf
            cycles: Sequence[Any] = connection.execute(query).all()
            for end_ms, duration_s, utc_s in cycles:
                # An earlier release marked the cycle after a detected clean, and wrote no event.
                if bisect_right(times_s, last_s) == bisect_right(times_s, end_ms / 1000):
                    told.append(Clean(end_ms / 1000 - duration_s, utc_s, "detected"))
                last_s = end_ms / 1000
            return distinct(told)

        return self.read(read, [])

    def cleanings_s(self) -> tuple[float, ...]:
        return tuple(clean.time_s for clean in self.cleans())

    def place_of(self, utc_s: float) -> float | None:
        """On the timeline. None if that moment lies before or after the history."""
        return self.read(partial(logbook.place_of, utc_s=utc_s), None)

    def reaches(self, utc_s: float) -> bool:
        """Whether the last sample that is stored is no older than this."""
        query = select(schema.rigs.c.utc_ms)

        def read(connection: Connection, rig_id: int) -> bool:
            return (connection.scalar(query.filter_by(id=rig_id)) or 0) >= int(1000 * utc_s)

        return self.read(read, False)

    def entries(self) -> list[logbook.Entry]:
        return self.read(logbook.entries, [])

    def starts_s(self) -> list[float]:
        """The place on the timeline of each start of the service."""
        c = schema.events.c
        query = select(c.timeline_ms).where(
            c.kind == EventKind.SERVICE.value, c.message.like("Started %")
        )

        def read(connection: Connection, rig_id: int) -> list[float]:
            return [ms / 1000 for ms in connection.scalars(query.where(c.rig_id == rig_id))]

        return self.read(read, [])

    def cycle_hours(self, from_hour: int = 0) -> Floats:
        """A row for each hour of the timeline in which a cycle ended."""
        c = schema.cycles.c
        hour = (c.timeline_ms // 3_600_000).label("hour")
        columns = (
            func.min(c.timeline_ms) / 1000.0, func.max(c.timeline_ms) / 1000.0,
            func.sum(c.net_volume_m), func.sum(c.pump_energy_j_m2), func.sum(c.blower_energy_j_m2),
            func.avg(c.permeability_20c_m_s_pa), func.max(c.end_utc_s),
        )  # fmt: skip

        def read(connection: Connection, rig_id: int) -> list[tuple[Any, ...]]:
            query = select(hour, *columns).where(c.rig_id == rig_id)
            query = query.where(c.timeline_ms >= from_hour * 3_600_000)
            return [row[1:] for row in connection.execute(query.group_by("hour").order_by("hour"))]

        rows: list[tuple[Any, ...]] = self.read(read, [])
        return np.array(rows, dtype=np.float64).reshape(-1, len(columns))

    def csv(
        self, start_s: float | None = None, end_s: float | None = None, table: TableName = "samples"
    ) -> Iterator[str]:
        """Chunks of CSV. No transaction stays open between them."""
        period = Period.of(start_s, end_s)
        if table == "samples":
            spans = self._spans(period)
            extras = extra_names(self.read(labelled, {}))
            return csv_format.samples_csv(self._stream(SAMPLES, period, spans), extras)
        if table == "cycles":
            return csv_format.cycles_csv(self._stream(CYCLES, period, [_EVERY_ROW]))
        return csv_format.events_csv(self._numbered_events(period))

    def _numbered_events(self, period: Period) -> Iterator[csv_format.NumberedEvent]:
        def numbered(connection: Connection, rig_id: int, rows: Sequence[Any]) -> list[Any]:
            return [*zip(rows, EVENTS.convert(connection, rig_id, rows), strict=True)]

        corrections = {e.id: str(e.corrected_by) for e in self.entries() if e.corrected_by}
        for row, event in self._stream(EVENTS._replace(convert=numbered), period, [_EVERY_ROW]):
            yield csv_format.NumberedEvent(
                **event._asdict(), id=str(row.seq), corrected_by=corrections.get(row.seq)
            )

    def series(self, start_s: float | None = None, end_s: float | None = None) -> Series:
        """The samples on one timeline across restarts, with the logbook's solids and cleanings."""
        period = Period.of(start_s, end_s)
        spans = self._spans(period)
        kind = SAMPLES._replace(fields=("timeline_ms", *_SERIES_FIELDS), convert=_as_array)
        table = np.empty((len(kind.fields), sum(last - first + 1 for first, last in spans)))
        count = 0
        for block in self._stream(kind, period, spans, 5 * _STREAM_ROWS):
            table[:, count : count + len(block)] = block.T
            count += len(block)
        time_s, utc_s, phase, tmp, flux, temperature, gas, solids = table[:, :count]
        time_s /= 1000
        for entry in self.entries():
            event = entry.event
            is_wanted = entry.stands and period.start_s <= event.utc_s < period.end_s
            if is_wanted and event.kind is EventKind.SOLIDS and event.new and count:
                row = min(time_s.searchsorted(entry.time_s), count - 1)
                solids[row] = parse_quantity(event.new, "kg/m^3")
        first_s, last_s = (time_s[0], time_s[-1]) if count else (math.inf, math.inf)
        return Series(
            time_s, utc_s, np.nan_to_num(phase, nan=UNKNOWN_PHASE).astype(np.int8),
            tmp, flux, temperature, gas, solids, np.full(count, np.nan),
            tuple(clean.time_s for clean in self.cleans() if first_s <= clean.time_s <= last_s),
        )  # fmt: skip

    def read(self, read: Callable[[Connection, int], Item], empty: Item) -> Item:
        """`read(connection, rig_id)` in one transaction, or `empty` if nothing is stored yet."""
        if not self._has_schema:
            file = self.database.file
            if (file and not file.is_file()) or stored_revision(self.database) is None:
                return empty
            make_usable(self.database, self._backup_folder)
            self._has_schema = True
        with self.database.transaction() as connection:
            rig_id = connection.scalar(select(schema.rigs.c.id).filter_by(name=self._rig_name))
            return empty if rig_id is None else read(connection, rig_id)

    def _spans(self, period: Period) -> list[Span]:
        return self.read(lambda connection, rig_id: sample_spans(connection, rig_id, period), [])

    def _page(
        self,
        kind: Kind,
        period: Period,
        spans: list[Span],
        limit: int,
        cursor: int | None,
        newest_first: bool = False,
        wanted: ColumnElement[bool] | None = None,
    ) -> Page[Any]:
        seq = kind.table.c.seq
        if cursor is not None:
            spans = [
                Span(first, min(last, cursor - 1))
                if newest_first
                else Span(max(first, cursor + 1), last)
                for first, last in spans
            ]

        def read(connection: Connection, rig_id: int) -> Page[Any]:
            query = kind.query(rig_id).order_by(seq.desc() if newest_first else seq)
            query = query.where(
                period.holds(kind.table.c[kind.utc_field]), true() if wanted is None else wanted
            )
            rows: list[Row[*tuple[Any, ...]]] = []
            for span in sorted(spans, reverse=newest_first):
                if span.first <= span.last and len(rows) <= limit:
                    part = query.where(seq.between(*span)).limit(limit + 1 - len(rows))
                    rows += connection.execute(part).all()
            items = kind.convert(connection, rig_id, rows[:limit]) if rows else []
            return Page(items, rows[limit - 1].seq if len(rows) > limit else None)

        return self.read(read, Page([], None))

    def _stream(
        self, kind: Kind, period: Period, spans: list[Span], limit: int = _STREAM_ROWS
    ) -> Iterator[Any]:
        cursor: int | None = 0
        while cursor is not None:
            items, cursor = self._page(kind, period, spans, limit, cursor)
            yield from items


def _as_array(
    connection: Connection, rig_id: int, rows: Sequence[Row[*tuple[Any, ...]]]
) -> list[Floats]:
    return [np.array([row[1:] for row in rows], dtype=np.float64)]
