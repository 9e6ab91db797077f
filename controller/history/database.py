"""Connections to a SQLite file or a PostgreSQL server, and their failures in plain words."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Self

from sqlalchemy import Connection, Engine, create_engine, event, make_url
from sqlalchemy.exc import SQLAlchemyError

from controller.errors import InputError, MbrctlError
from controller.history.repertoire import learn_encoding
from controller.history.settings import HistorySettings

_LOCK_WAIT_S = 1.0
_BAD_FILE = ("SQLITE_NOTADB", "SQLITE_CORRUPT")
_LARGEST_IDLE_WAL_BYTES = 16_000_000
# Without these, a cable pulled out of the server would hold a connection for a quarter of an hour.
_SERVER_TIMEOUTS = {
    "connect_timeout": "3",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "20000",
}


class HistoryError(MbrctlError):
    """The database cannot be used now, but may be later: it is locked, full or out of reach."""


class Database:
    """One database. `place` names it in messages, and never holds a password."""

    def __init__(self, engine: Engine, place: str, file: Path | None) -> None:
        self.engine = engine
        self.place = place
        self.file = file

    @classmethod
    def of_rig(cls, settings: HistorySettings, rig_name: str, folder: Path) -> Self:
        """Where the rig's history is kept. Connects only when it is first used."""
        if not (settings.server and settings.url):
            return cls.in_file(settings.local_file(folder, rig_name))
        if not find_spec("psycopg"):
            raise InputError(
                "history.url names a PostgreSQL server, which needs an optional package: "
                "pip install 'mbrctl[postgres]'"
            )
        url = make_url(settings.url).set(drivername="postgresql+psycopg")
        url = url.set(query={**_SERVER_TIMEOUTS, **url.query})
        # Many rigs share the server's connections, so each keeps few.
        engine = create_engine(
            url,
            pool_size=1,
            max_overflow=2,
            pool_pre_ping=True,
            connect_args={"client_encoding": "UTF8"},
        )
        learn_encoding(engine)
        return cls(engine, settings.server, None)

    @classmethod
    def in_file(cls, file: Path) -> Self:
        """A SQLite file, which only `create_file` creates."""

        def connect() -> sqlite3.Connection:
            uri = f"{file.absolute().as_uri()}?mode=rw"
            return sqlite3.connect(
                uri, _LOCK_WAIT_S, isolation_level=None, check_same_thread=False, uri=True
            )

        engine = create_engine("sqlite:///file", creator=connect, pool_size=4, max_overflow=4)
        event.listen(engine, "begin", _begin_in_sqlite)
        return cls(engine, str(file), file)

    def create_file(self) -> None:
        """Make sure that the SQLite file exists, and that it may be written."""
        assert self.file is not None
        remedy = "change history.url or history.state_dir"
        if not os.path.isdir(self.file.parent):  # noqa: PTH112 (Path.is_dir can raise)
            raise InputError(f"the folder of {self.place} does not exist; create it, or {remedy}")
        if os.path.isdir(self.file):  # noqa: PTH112
            raise InputError(f"{self.place} is a folder, not a history; {remedy}")
        exists = os.access(self.file, os.F_OK)
        if not os.access(self.file.parent, os.W_OK) or (
            exists and not os.access(self.file, os.W_OK)
        ):
            raise InputError(f"no permission to write {self.place}; grant it, or {remedy}")
        if not exists:  # closing a second handle on an open database would drop its locks
            with self.explained():
                self.file.touch()

    def use_write_ahead_log(self) -> None:
        """Let readers and the writer of a SQLite file work at once. The file remembers it."""
        with self.explained(), self.engine.connect() as connection:
            connection.connection.cursor().execute("PRAGMA journal_mode = WAL")

    @contextmanager
    def transaction(self, *, writes: bool = False) -> Iterator[Connection]:
        """All or nothing, on one snapshot. Raises HistoryError, or InputError for a bad file."""
        with self.explained(), self.engine.connect() as connection:
            if self.file:
                connection.execution_options(writes=writes)
            elif not writes:
                connection.execution_options(isolation_level="REPEATABLE READ")
            with connection.begin():
                yield connection

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn a driver's failure into one line that holds no SQL, data or password."""
        driver_error = self.engine.dialect.loaded_dbapi.Error
        try:
            yield
        except (SQLAlchemyError, OSError, driver_error) as error:
            cause = getattr(error, "orig", None) or error
            text = self.without_password(str(cause).strip().partition("\n")[0])
            if getattr(cause, "sqlite_errorname", "").startswith(_BAD_FILE):
                raise InputError(
                    f"{self.place} is damaged, or is not an mbrctl history ({text}); restore a "
                    "backup, move the file away, or change history.url"
                ) from None
            raise HistoryError(f"cannot use the history at {self.place}: {text}") from None

    def without_password(self, text: str) -> str:
        url = self.engine.url
        for password in (url.password, *url.normalized_query.get("password", ())):
            text = text.replace(password, "***") if password else text
        return text

    def close(self) -> None:
        self.engine.dispose()


def _begin_in_sqlite(connection: Connection) -> None:
    cursor = connection.connection.cursor()
    if not connection.get_execution_options().get("writes"):
        cursor.execute("BEGIN")
        return
    if not connection.info.get("tuned"):
        # With a write-ahead log, NORMAL loses nothing to a crash and stays intact in a power cut.
        cursor.execute("PRAGMA synchronous = NORMAL")
        cursor.execute(f"PRAGMA journal_size_limit = {_LARGEST_IDLE_WAL_BYTES}")
        connection.info["tuned"] = True
    cursor.execute("BEGIN IMMEDIATE")
