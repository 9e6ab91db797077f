"""A queue on the local disk in front of a PostgreSQL server, so that an outage loses nothing.

A batch leaves the spool only after the server has it. The server notes each batch's number in
the transaction that stores it, so one that is sent again after a crash is not stored twice.
"""

import uuid
from functools import reduce
from pathlib import Path

from sqlalchemy import (
    Column,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    cast,
    delete,
    func,
    insert,
    select,
)
from sqlalchemy.dialects import postgresql

from controller.errors import InputError
from controller.history.backlog import BATCH_SAMPLES
from controller.history.batch import Batch
from controller.history.database import Database
from controller.history.refusals import Sieve, noted
from controller.history.schema import receipts

_PLAIN, _WITH_CHANNELS = _FORMATS = (1, 2)
"""Add one when `Batch.encode` or a record's fields change, and go on reading the older ones."""
_MOST_BATCHES_AT_ONCE = 500

_metadata = MetaData()
_batches = Table(
    "batches",
    _metadata,
    Column("number", Integer, primary_key=True),
    Column("run", Text, nullable=False),
    Column("format", Integer, nullable=False),
    Column("measures", LargeBinary, nullable=False),
    Column("rest", Text, nullable=False),
    sqlite_autoincrement=True,
)


class Spool:
    def __init__(self, file: Path, rig_name: str, retention_s: float | None) -> None:
        self.database = Database.in_file(file)
        refused = file.with_name(f"{file.name.removesuffix('.spool.db')}.refused.jsonl")
        self._sieve = Sieve(refused, rig_name, retention_s)
        self._unsaid: list[str] = []
        self._run = ""

    def open(self) -> None:
        self.database.create_file()
        self.database.use_write_ahead_log()
        with self.database.transaction(writes=True) as connection:
            _metadata.create_all(connection)
        # Receipts are by run, as a spool that was deleted or restored repeats old numbers.
        self._run = uuid.uuid4().hex

    def write(self, batch: Batch) -> None:
        measures, rest = batch.encode()
        form = _WITH_CHANNELS if batch.channels else _PLAIN
        row = {"run": self._run, "format": form, "measures": measures, "rest": rest}
        with self.database.transaction(writes=True) as connection:
            connection.execute(insert(_batches), row)

    def waiting(self) -> int:
        """The number of batches."""
        with self.database.transaction() as connection:
            return connection.execute(select(func.count()).select_from(_batches)).scalar_one()

    def has_channels(self) -> bool:
        with self.database.transaction() as connection:
            first = select(_batches.c.number).filter_by(format=_WITH_CHANNELS).limit(1)
            return connection.scalar(first) is not None

    def forward(self, server: Database) -> bool:
        """Move the oldest batches to the server. Returns whether there were any."""
        run, waiting = self._oldest()
        if not waiting:
            return False
        last = max(waiting)
        batches = {number: batch for number, batch in waiting.items() if batch}
        if not batches:
            self._forget(last)
            return True
        with server.transaction(writes=True) as connection:
            # The spool is about to forget these, so they must be on the server's disk.
            connection.exec_driver_sql("SET LOCAL synchronous_commit = on")
            receipt = postgresql.insert(receipts).values(spool=run, batch=0)
            lock = receipt.on_conflict_do_update(index_elements=["spool"], set_={"spool": run})
            arrived = connection.execute(lock.returning(receipts.c.batch)).scalar_one()
            if new := [batch for number, batch in batches.items() if number > arrived]:
                self._sieve.append(connection, noted(reduce(Batch.followed_by, new), self._unsaid))
                connection.execute(receipts.update().filter_by(spool=run).values(batch=last))
        if new:
            self._unsaid.clear()
        self._forget(last)
        return True

    def _forget(self, last: int) -> None:
        with self.database.transaction(writes=True) as connection:
            connection.execute(delete(_batches).where(_batches.c.number <= last))

    def _oldest(self) -> tuple[str, dict[int, Batch | None]]:
        """Batches of one run, by their numbers. A damaged one is set aside, and comes alone."""
        c = _batches.c
        rest = cast(c.rest, LargeBinary).label("rest")  # damaged text would fail the whole query
        query = select(c.number, c.run, c.format, c.measures, rest).order_by(c.number)
        query = query.limit(_MOST_BATCHES_AT_ONCE)
        run, count = "", 0
        waiting: dict[int, Batch | None] = {}
        with self.database.transaction() as connection, connection.execute(query) as rows:
            for row in rows:
                if waiting and (row.run != run or count >= BATCH_SAMPLES):
                    break
                if row.format not in _FORMATS:
                    raise InputError(
                        f"{self.database.place} was written by a newer mbrctl; upgrade mbrctl"
                    )
                try:
                    batch = Batch.decode(row.measures, row.rest)
                except (TypeError, ValueError) as error:
                    if waiting:
                        break
                    cause = f"it is damaged: {error}"
                    self._unsaid.append(self._sieve.set_aside("the spool", repr(row[:]), cause))
                    return row.run, {row.number: None}
                run, waiting[row.number] = row.run, batch
                count += len(batch)
        return run, waiting
