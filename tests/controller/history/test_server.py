import json
import shutil
import sqlite3
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from controller.history.backup import back_up
from controller.history.batch import Batch
from controller.history.database import HistoryError
from controller.history.forwarder import Forwarder
from controller.history.spool import Spool
from controller.records import Event, EventKind
from harness.postgres import PASSWORD, programs
from tests.controller.history.made_records import START_UTC_S, cycle, full_record, record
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
    on_server.store([full_record(number) for number in range(50)])
    archive = on_server.folder / "copy.dump"
    back_up(on_server.reader().database, archive)
    assert PASSWORD.encode() not in archive.read_bytes()
    on_server.url = postgres.new_database()
    subprocess.run([programs() / "pg_restore", f"--dbname={on_server.url}", archive], check=True)
    assert [s.extras["oxygen"] for s in on_server.reader().samples().items] == list(range(50))


@pytest.mark.parametrize("encoding", ["LATIN1", "WIN1251", "EUC_JP", "SQL_ASCII"])
def test_any_text_reads_back_from_a_database_in_any_encoding(
    on_server, postgres, monkeypatch, encoding
):
    monkeypatch.setenv("PGCLIENTENCODING", "LATIN2")
    on_server.url = postgres.new_database(encoding)
    name, text = "Straße 1–2", "pH 6–7, 12 °C, ¥膜 Ж 🙂, not \\u2013 in C:\\users"
    writer, reader = on_server.writer(name), on_server.reader(name)
    writer.add(record(0, reason=text, events=(Event(START_UTC_S, EventKind.NOTE, text),)))
    assert wait_until(lambda: reader.events().items)[0].message == text
    assert reader.samples().items[0].reason == text


def on_the_server(site, *statements):
    with site.reader().database.transaction(writes=True) as connection:
        for statement in statements:
            connection.exec_driver_sql(statement)


def set_aside(site):
    lines = (site.folder / "rig.refused.jsonl").read_text(encoding="utf-8").splitlines()
    return {entry["from"]: entry["row"] for entry in map(json.loads, lines)}


def test_a_row_that_the_server_refuses_is_set_aside_and_the_rest_arrives(on_server, caplog):
    writer, reader = on_server.writer(), on_server.reader()
    on_the_server(
        on_server,
        "ALTER TABLE events ADD CHECK (message <> '3')",
        "ALTER TABLE samples ADD CHECK (tmp_pa <> 10005)",
        "ALTER TABLE decisions ALTER reason TYPE varchar(40)",
        "ALTER TABLE channel_values ADD CHECK (value <> 8)",
    )
    feed(writer, range(8))
    writer.add(full_record(8, reason="long " * 20, cycle=cycle(8)._replace(number=2**70)))
    wait_until(lambda: reader.count() == 9)
    events = reader.events().items
    assert [event.message for event in events if event.kind is EventKind.NOTE] == list("0124567")
    assert sum(event.subject == "set-aside" for event in events) == 5
    assert caplog.text.count("is kept in") == 5
    rows = set_aside(on_server)
    assert (rows["channel_values"]["name"], reader.samples().items[8].level_m) == ("oxygen", 2.008)
    assert (rows["events"]["message"], rows["samples"]["tmp_pa"]) == ("3", 10005)
    assert (rows["decisions"]["reason"], rows["cycles"]["number"]) == ("long " * 20, 2**70)


def test_a_server_that_refuses_every_row_is_an_outage(on_server):
    writer = on_server.writer()
    on_the_server(on_server, "ALTER TABLE samples ADD CONSTRAINT shut CHECK (false)")
    feed(writer, range(5))
    assert "samples wait in" in wait_until(lambda: writer.problem)
    on_the_server(on_server, "ALTER TABLE samples DROP CONSTRAINT shut")
    wait_until(lambda: on_server.plant_times() == list(range(5)))
    assert not (on_server.folder / "rig.refused.jsonl").exists()


@pytest.mark.parametrize(
    "damage", ["rest = CAST(x'ff' AS TEXT)", "rest = '[[], [], []]'", "measures = x'00'"]
)
def test_a_damaged_batch_in_the_spool_is_set_aside(on_server, damage):
    spool = Spool(on_server.folder / "rig.spool.db", "rig", None)
    with closing(spool.database):
        spool.open()
        for number in range(3):
            spool.write(Batch.of([record(number)]))
    with closing(sqlite3.connect(spool.database.file)) as file, file:
        file.execute(f"UPDATE batches SET {damage} WHERE number = 2")
    with closing(Forwarder(on_server.settings(), "rig", on_server.folder)) as forwarder:
        forwarder.catch_up()
    assert on_server.plant_times() == [0, 2]
    assert "damaged" in on_server.reader().events().items[0].message
    assert "the spool" in set_aside(on_server)
