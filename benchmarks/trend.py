"""A trend over a year of 1 s samples against one over a day, and what a sample costs to keep.

One simulated day goes through the real writer. The year is that day's roll-ups, copied 365 times
with their keys and times moved on. The samples themselves are copied for the last `sample_days`,
as with a retention of that length: neither trend reads them, and 365 days take about 6 GB.
"""

import tempfile
import time
from contextlib import closing
from functools import partial
from itertools import islice

from sqlalchemy import Connection, Table, delete, insert, select

from benchmarks.figure import Figure, best_times
from controller.history import schema
from controller.history.reader import HistoryReader
from controller.history.rollups import WIDTHS_S
from controller.history.writer import HistoryWriter
from controller.records import Record
from mbrctl.rigfile import Rig
from mbrctl.simulated.simulation import rig_for, simulate
from simulator.plants.pilot import PilotPlant

_DAY_S = 86_400
_LOCKSTEP_RECORDS_PER_S = 3000
_DAILY_SHIFTS = {
    **dict.fromkeys(("seq", "last_seq", "decision_seq"), _DAY_S),
    **dict.fromkeys(("utc_s", "start_utc_s", "end_utc_s", "plant_s"), _DAY_S),
    **dict.fromkeys(("timeline_ms", "end_timeline_ms"), 1000 * _DAY_S),
}


def measure(days: int = 365, sample_days: int = 2) -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        plant = PilotPlant()
        rig = rig_for(plant, folder, policy={"kind": "adaptive"})
        start_s = time.process_time()
        records = list(islice(simulate(rig, plant, _DAY_S), _DAY_S))
        step_s = (time.process_time() - start_s) / _DAY_S
        write_s = _write(rig, records) / _DAY_S
        size = rig.history.local_file(rig.folder, rig.rig.name).stat().st_size / _DAY_S
        with closing(HistoryReader(rig.history, rig.rig.name, rig.folder)) as reader:
            with reader.database.transaction(writes=True) as connection:
                _repeat_day(connection, days, sample_days)
            end_s = days * _DAY_S
            year, day = (partial(reader.trend, end_s - n * _DAY_S, end_s) for n in (days, 1))
            assert sum(point.samples for point in year()) == days * _DAY_S
            year_s, day_s = best_times(year, day, rounds=30)
            points = len(year()), len(day())
    return [
        Figure(
            f"A trend over {days} days of 1 s samples (one simulated day's roll-ups, repeated)",
            f"{year_s * 1e3:.1f} ms, {points[0]} points",
            f"over one day: {day_s * 1e3:.1f} ms, {points[1]} points",
            f"{year_s / day_s:.2f} times",
            "at most 2 times",
            year_s <= 2 * day_s,
        ),
        Figure(
            "SQLite file for a simulated day, with decisions, cycles, events and roll-ups",
            f"{size:.0f} bytes a sample",
            "",
            f"{size * 365 * _DAY_S / 1e9:.1f} GB a year at 1 s",
        ),
        Figure(
            f"Processor time to store a record, at {_LOCKSTEP_RECORDS_PER_S} a second",
            f"{write_s * 1e6:.1f} µs",
            f"to simulate and decide it: {step_s * 1e6:.1f} µs",
            f"{write_s / step_s:.2f} times",
        ),
    ]


def _write(rig: Rig, records: list[Record]) -> float:
    """The processor time of all threads."""
    burst = _LOCKSTEP_RECORDS_PER_S // 10
    with closing(HistoryWriter(rig.history, rig.rig.name, rig.folder)) as writer:
        writer.start()
        start_s = time.process_time()
        for first in range(0, len(records), burst):
            for record in records[first : first + burst]:
                writer.add(record)
            time.sleep(0.1)
    assert writer.dropped == writer.buffered == 0
    return time.process_time() - start_s


def _repeat_day(connection: Connection, days: int, sample_days: int) -> None:
    for day in range(1, days):
        _copy_first_day(connection, schema.rollups, day)
        if day >= days - sample_days:
            _copy_first_day(connection, schema.samples, day)
            _copy_first_day(connection, schema.decisions, day)
    if days > sample_days:
        connection.execute(delete(schema.samples).where(schema.samples.c.seq <= _DAY_S))


def _copy_first_day(connection: Connection, table: Table, day: int) -> None:
    moved = [
        column + day * _DAILY_SHIFTS[column.name] if column.name in _DAILY_SHIFTS else column
        for column in table.c
    ]
    first_day = select(*moved).where(table.c.rig_id == 1, table.c.seq <= _DAY_S)
    if table is schema.rollups:
        first_day = first_day.where(table.c.width_s.in_(WIDTHS_S))
    connection.execute(insert(table).from_select(table.c.keys(), first_day))
