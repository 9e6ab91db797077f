"""Bring a database to this release's schema, or refuse it untouched."""

import logging
import threading
from datetime import UTC, datetime
from pathlib import Path

from sqlalchemy import Connection, column, func, inspect, select, table

from controller.errors import InputError
from controller.history.backup import back_up
from controller.history.database import Database
from controller.history.schema import metadata

logger = logging.getLogger(__name__)

MIGRATIONS = Path(__file__).parent / "migrations"
VERSION_TABLE = "mbrctl_version"
_ONLY_ADD_TABLES = {"0002"}
"""These revisions leave every stored row alone. So they need no backup, which takes minutes for a
long history, and what went before them can be read as it is."""
_SERVER_LOCK_KEY = int.from_bytes(b"mbrctl")
_alembic_in_use = threading.Lock()  # it keeps the running migration in module globals


def revisions() -> list[str]:
    """Oldest first. Each file's name starts with its revision, so Alembic need not be imported."""
    return sorted(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))


def stored_revision(database: Database) -> str | None:
    """The schema's revision, or None for an empty database. Raises InputError if it is not ours."""
    with database.transaction() as connection:
        return _revision(database, connection)


def _revision(database: Database, connection: Connection) -> str | None:
    tables = set(inspect(connection).get_table_names())
    if VERSION_TABLE in tables:
        return str(connection.scalar(select(table(VERSION_TABLE, column("version_num")))))
    if foreign := tables if database.file else tables & set(metadata.tables):
        raise InputError(
            f"{database.place} is not an mbrctl history: it holds another program's table "
            f"{min(foreign)!r}; give history.url a database of its own"
        )
    return None


def make_usable(database: Database, backup_folder: Path) -> None:
    """As `upgrade`, but leave a schema alone if all that it lacks is the newer tables."""
    revision = stored_revision(database)
    if _is_behind(database, revision) and (revision is None or _must_change(revision)):
        upgrade(database, backup_folder)


def _must_change(revision: str) -> bool:
    return any(later > revision and later not in _ONLY_ADD_TABLES for later in revisions())


def upgrade(database: Database, backup_folder: Path) -> None:
    """Create or migrate the schema in one transaction, after any backup that it needs."""
    if not _is_behind(database, stored_revision(database)):
        return
    with _alembic_in_use, database.transaction(writes=True) as connection:
        if database.file is None:  # several rigs may start at once
            connection.execute(select(func.pg_advisory_xact_lock(_SERVER_LOCK_KEY)))
        revision = _revision(database, connection)
        if not _is_behind(database, revision):
            return
        if revision is not None and _must_change(revision):
            _keep_a_copy(database, revision, backup_folder)
        _migrate(connection)


def _is_behind(database: Database, revision: str | None) -> bool:
    known = revisions()
    if revision is not None and revision not in known:
        raise InputError(
            f"{database.place} was written by a newer mbrctl (schema {revision}; this release "
            f"knows up to {known[-1]}); upgrade mbrctl, or restore the backup made before then"
        )
    return revision != known[-1]


def _keep_a_copy(database: Database, revision: str, folder: Path) -> None:
    stem, suffix = (database.file.stem, "db") if database.file else ("postgresql", "dump")
    copy = folder / f"{stem}.schema-{revision}.{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}.{suffix}"
    logger.info("Backing up %s to %s before migrating it", database.place, copy)
    try:
        back_up(database, copy)
    except BaseException:
        copy.unlink(missing_ok=True)
        raise


def _migrate(connection: Connection) -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection, "version_table": VERSION_TABLE})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(config, "head")
