import gzip
import shutil
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from controller.errors import InputError
from controller.history import schema, upgrade
from controller.history.database import HistoryError
from controller.history.forwarder import Forwarder
from controller.history.sample import DECISION_FIELDS
from controller.records import Cycle, Event
from tests.controller.history.made_records import full_record, record
from tests.support import require, wait_until

FOLDER = Path(__file__).parent / "released"
RELEASED = sorted(FOLDER.glob("*.db.gz"))
KILLED_WHILE_MIGRATING = """
import os, pathlib, sys
from sqlalchemy import event
from controller.history.database import Database
from controller.history.settings import HistorySettings
from controller.history.upgrade import upgrade
folder = pathlib.Path(sys.argv[1])
database = Database.of_rig(HistorySettings(url=sys.argv[2]), "rig", folder)
@event.listens_for(database.engine, "after_cursor_execute")
def die(connection, cursor, statement, *rest):
    if "channel_values" in statement:
        os.kill(os.getpid(), 9)
upgrade(database, folder)
"""
NEXT_MIGRATION = """
import sqlalchemy as sa
from alembic import op
revision, down_revision = "9999", "{head}"
def upgrade():
    op.add_column("samples", sa.Column("added", sa.Double))
    {last_line}
"""


def execute(site, sql):
    database = site.reader().database
    if database.file:
        database.create_file()
    with database.transaction(writes=True) as connection:
        result = connection.exec_driver_sql(sql)
        return list(result.keys()) if result.returns_rows else None


@pytest.fixture
def next_release(tmp_path_factory, monkeypatch):
    def install(last_line=""):
        folder = tmp_path_factory.mktemp("release") / "migrations"
        shutil.copytree(upgrade.MIGRATIONS, folder)
        text = NEXT_MIGRATION.format(head=upgrade.revisions()[-1], last_line=last_line)
        (folder / "versions" / "9999_next.py").write_text(text, encoding="utf-8")
        monkeypatch.setattr(upgrade, "MIGRATIONS", folder)

    return install


def test_the_migrations_give_the_schema_that_the_code_uses(site):
    site.store([])
    with site.reader().database.transaction() as connection:
        context = MigrationContext.configure(
            connection, opts={"version_table": upgrade.VERSION_TABLE}
        )
        assert compare_metadata(context, schema.metadata) == []
    for table, fields in [
        (schema.cycles, Cycle._fields),
        (schema.events, Event._fields),
        (schema.decisions, DECISION_FIELDS),
    ]:
        assert set(table.c.keys()) - {"rig_id", "seq", "timeline_ms"} == set(fields)


def test_a_history_written_by_each_release_can_be_read_and_continued(on_file):
    assert [file.name[:4] for file in RELEASED] == upgrade.revisions(), "add one for each schema"
    for file in RELEASED:
        on_file.url = f"sqlite:///{file.stem}"
        (on_file.folder / file.stem).write_bytes(gzip.decompress(file.read_bytes()))
        writer = on_file.writer()
        writer.add(full_record(1000))
        writer.close()
        reader = on_file.reader()
        samples = reader.samples().items
        assert [sample.plant_s for sample in samples] == [*range(400, 520), 1000]
        assert (samples[0].tmp_pa, samples[0].reason) == (10_400, "Time to filter.")
        assert [cycle.peak_tmp_pa for cycle in reader.cycles().items] == [10_449]
        assert [event.message for event in reader.events().items] == ["Cleaned with citric acid"]
        assert reader.series().cleanings_s == (410,)
        assert [(p.samples, p.tmp_max_pa) for p in reader.trend(points=1)] == [(121, 10_449)]
        first_level_m = None if file.name < "0002" else 2.4
        assert (samples[0].level_m, samples[-1].level_m) == (first_level_m, 2)


def unpacked(name):
    return gzip.decompress((FOLDER / name).read_bytes())


@pytest.fixture
def old_site(site):
    """Samples 400 to 519, as the release of schema 0001 left them."""
    if site.reader().database.file:
        site.file.write_bytes(unpacked("0001.db.gz"))
    else:
        execute(site, unpacked("0001.sql.gz").decode())
    return site


def revision(site):
    return upgrade.stored_revision(site.reader().database)


def test_reading_an_old_history_leaves_it_as_it_is_and_follows_a_later_migration(old_site):
    reader = old_site.reader()
    assert len("".join(reader.csv()).splitlines()) == 121
    assert [point.channels for point in reader.trend(points=1)] == [{}]
    assert revision(old_site) == "0001"
    old_site.store([full_record(520)])
    assert reader.samples().items[-1].extras == {"oxygen": 20, "pH": None}
    assert not list(old_site.folder.glob("*.schema-*"))


def test_a_migration_that_is_killed_leaves_the_old_history_and_can_be_repeated(old_site):
    command = [sys.executable, "-c", KILLED_WHILE_MIGRATING, old_site.folder, old_site.url]
    assert subprocess.run(command, check=False).returncode == -signal.SIGKILL
    assert revision(old_site) == "0001"
    with pytest.raises(HistoryError, match="channels"):
        execute(old_site, "SELECT * FROM channels")
    old_site.store([full_record(520)])
    assert old_site.plant_times() == list(range(400, 521))


def test_a_history_that_was_set_back_for_the_earlier_release_keeps_its_channels(site):
    site.store([full_record(0)])
    execute(site, "UPDATE mbrctl_version SET version_num = '0001'")
    site.store([full_record(1)])
    assert [sample.level_m for sample in site.reader().samples().items] == [2, 2.001]


@pytest.mark.parametrize("site", ["on_server"], indirect=True)
@pytest.mark.parametrize("restarts", [False, True])
def test_a_spool_of_the_earlier_release_arrives_whole(old_site, restarts):
    (old_site.folder / "rig.spool.db").write_bytes(unpacked("spool-1.gz"))
    if restarts:
        old_site.writer().add(full_record(620))
        wait_until(lambda: old_site.reader().samples().items[-1].level_m)
    else:
        with closing(Forwarder(old_site.settings(), "rig", old_site.folder)) as forwarder:
            forwarder.catch_up()
    assert old_site.plant_times() == list(range(400, 620 + restarts))
    assert revision(old_site) == ("0002" if restarts else "0001")


def test_an_older_schema_is_backed_up_and_then_migrated(site, next_release):
    require("sqlite" in site.url or shutil.which("pg_dump"), "pg_dump is not on the PATH")
    site.store([record(0)])
    next_release()
    assert site.writer().problem is None
    assert "added" in execute(site, "SELECT * FROM samples")
    assert site.plant_times() == [0]
    (copy,) = site.folder.glob("*.schema-*")
    if copy.suffix == ".dump":
        assert copy.read_bytes().startswith(b"PGDMP")
    else:
        site.url = f"sqlite:///{copy.name}"
        assert "added" not in execute(site, "SELECT * FROM samples")


def test_a_migration_that_fails_changes_nothing(on_file, next_release):
    on_file.store([record(0)])
    next_release('op.execute("DROP TABLE absent")')
    with pytest.raises(HistoryError, match="absent"):
        on_file.store([])
    assert "added" not in execute(on_file, "SELECT * FROM samples")


def test_a_newer_schema_is_refused(site):
    site.store([record(0)])
    execute(site, "UPDATE mbrctl_version SET version_num = '9999'")
    for attempt in (site.writer, site.plant_times):
        with pytest.raises(InputError, match=r"newer mbrctl \(schema 9999.*upgrade mbrctl"):
            attempt()


def test_the_tables_of_another_program_are_refused(site):
    execute(site, "CREATE TABLE events (title text)")
    before = site.file.exists() and site.file.read_bytes()
    with pytest.raises(InputError, match="another program's table 'events'"):
        site.writer()
    assert before == (site.file.exists() and site.file.read_bytes())


def test_a_file_that_is_no_database_is_refused_untouched(on_file):
    on_file.file.write_bytes(b"time,tmp\n" * 100)
    with pytest.raises(InputError, match="damaged, or is not an mbrctl history"):
        on_file.writer()
    assert on_file.file.read_bytes() == b"time,tmp\n" * 100
