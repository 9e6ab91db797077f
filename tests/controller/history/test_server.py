import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from controller.history.backup import back_up
from controller.history.database import HistoryError
from controller.history.forwarder import Forwarder
from controller.records import Event, EventKind
from harness.postgres import PASSWORD, programs
from tests.controller.history.made_records import START_UTC_S, record
from tests.support import require, wait_until


def feed(writer, numbers):
    for number in numbers:
        writer.add(record(number, events=(Event(START_UTC_S, EventKind.NOTE, str(number)),)))
    wait_until(lambda: writer.buffered == 0)


def test_an_outage_and_a_restart_within_it_lose_and_repeat_nothing(on_server, postgres, caplog):
    writer, reader = on_server.writer(buffer_samples=10), on_server.reader()
    feed(writer, range(600))
    wait_until(reader.count)
    with postgres.outage():
        feed(writer, range(600, 1200))
        assert "samples wait in" in wait_until(lambda: writer.problem)
        with pytest.raises(HistoryError, match="cannot use the history at postgresql://127"):
            reader.count()
        writer.close()
        writer = on_server.writer(buffer_samples=10)
        assert writer.problem
        feed(writer, range(1200, 1800))
    wait_until(lambda: writer.problem is None and reader.count() >= 1800)
    assert on_server.plant_times() == list(range(1800))
    assert [int(event.message) for event in reader.events(limit=5000).items] == list(range(1800))
    assert [cycle.number for cycle in reader.cycles().items] == [1, 2, 3]
    assert "s3cret" not in caplog.text


def test_a_batch_that_arrived_just_before_a_crash_is_not_stored_again(on_server):
    good_url, spool = on_server.url, on_server.folder / "rig.spool.db"
    on_server.url += "absent"
    with closing(on_server.writer()) as writer:
        feed(writer, range(100))
    on_server.url = good_url
    before_sending = spool.read_bytes()
    for _ in range(2):
        spool.write_bytes(before_sending)
        with closing(Forwarder(on_server.settings(), "rig", on_server.folder)) as forwarder:
            forwarder.catch_up()
            assert not forwarder.forward()
    spool.unlink()  # a new spool numbers its batches from 1 again
    feed(on_server.writer(), range(100, 150))
    wait_until(lambda: on_server.reader().count() >= 150)
    assert on_server.plant_times() == list(range(150))


def test_rigs_can_start_at_once_on_an_empty_server(on_server):
    names = ["a", "b", "c", "d"]
    with ThreadPoolExecutor(len(names)) as pool:
        for writer in list(pool.map(on_server.writer, names)):
            assert writer.problem is None
            writer.add(record(0))
    wait_until(lambda: all(on_server.plant_times(name) == [0] for name in names))


def test_a_wrong_password_is_named_as_the_cause_but_never_shown(on_server, caplog):
    on_server.url = on_server.url.replace("s3cret", "wr0ng")
    problem = on_server.writer().problem
    assert "password authentication failed" in problem
    assert "wr0ng" not in problem + caplog.text


def test_a_backup_of_the_server_can_be_restored(on_server, postgres):
    require(shutil.which("pg_dump"), "pg_dump is not on the PATH")
    on_server.store([record(number) for number in range(50)])
    archive = on_server.folder / "copy.dump"
    back_up(on_server.reader().database, archive)
    assert PASSWORD.encode() not in archive.read_bytes()
    on_server.url = postgres.new_database()
    subprocess.run([programs() / "pg_restore", f"--dbname={on_server.url}", archive], check=True)
    assert on_server.plant_times() == list(range(50))
