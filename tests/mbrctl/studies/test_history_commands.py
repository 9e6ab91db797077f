import csv
import json
from contextlib import closing

import pytest

from controller.errors import InputError, MbrctlError
from controller.history.settings import HistorySettings
from controller.history.writer import HistoryWriter
from mbrctl.commands.backup import backup
from mbrctl.commands.export import export
from mbrctl.commands.forecast import forecast
from mbrctl.studies.output import write_text
from tests.controller.history.made_records import record, store
from tests.support import run_mbrctl, wait_until

RIG = '[rig]\nname = "rig"\narea = "1 m^2"\n'


@pytest.fixture
def rig(tmp_path):
    store(HistorySettings(), "rig", tmp_path, [record(number) for number in range(2500)])
    (tmp_path / "rig.toml").write_text(RIG, encoding="utf-8")
    return tmp_path / "rig.toml"


def column(file, name):
    return [row[name] for row in csv.DictReader(file.read_text(encoding="utf-8").splitlines())]


def test_export_and_backup_see_a_rig_that_is_running(rig, tmp_path):
    with closing(HistoryWriter(HistorySettings(), "rig", tmp_path)) as writer:
        writer.start()
        writer.add(record(2500))
        wait_until(lambda: not writer.buffered)
        run_mbrctl("export", rig, "--out", tmp_path / "live.csv")
        copy = run_mbrctl("backup", rig, cwd=tmp_path).stdout.strip()
        writer.add(record(2501))
    assert column(tmp_path / "live.csv", "plant_s") == [str(number) for number in range(2501)]
    rig.write_text(f'{RIG}[history]\nurl = "sqlite:///{copy}"', encoding="utf-8")
    export(rig, tmp_path / "copy.csv")
    assert (tmp_path / "copy.csv").read_bytes() == (tmp_path / "live.csv").read_bytes()


def test_a_range_takes_its_start_and_leaves_its_end(rig, tmp_path, caplog):
    out = tmp_path / "out.csv"
    export(rig, out, "2026-01-01T00:00:05.000000Z", "2026-01-01 02:00:08+02:00")
    assert column(out, "plant_s") == ["5", "6", "7"]
    export(rig, out, "2026-01-01T00:20", table="cycles")
    assert column(out, "number") == ["3", "4", "5"]
    export(rig, out, "2030-01-01")
    assert column(out, "time") == []
    assert "no samples in that range" in caplog.text


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (lambda rig: export(rig, rig.with_name("a.csv"), "1/2/26"), "--from: '1/2/26' is not a"),
        (lambda rig: export(rig, rig.with_name("a.csv"), "2026-02-01", "2026-01-01"), "not before"),
        (lambda rig: export(rig, rig), "one of the inputs"),
        (lambda rig: export(rig, rig.with_name("rig.db")), "is a database"),
        (lambda rig: export(rig, rig.with_name("rig.db-wal")), "one of the inputs"),
        (lambda rig: export(rig, rig.parent), "is a folder"),
        (lambda rig: export(rig, rig.parent / "absent" / "a.csv"), "check the folder"),
        (lambda rig: backup(rig, rig.with_name("rig.db")), "one of the inputs"),
        (lambda rig: backup(rig, rig.with_name("old.db")), "never replaces"),
        (lambda rig: forecast(rig, horizon="11 d"), "from 1 h to 10 d"),
        (lambda rig: forecast(rig, limit="12 LMH"), "--limit, on a constant-flux rig"),
    ],
)
def test_a_mistake_is_explained_and_changes_no_file(rig, tmp_path, command, message):
    (tmp_path / "old.db").write_bytes(b"an earlier backup")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(InputError, match=message):
        command(rig)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_failure_halfway_leaves_the_earlier_output(tmp_path):
    def chunks():
        yield "new"
        raise OSError(28, "No space left on device")

    write_text(tmp_path / "out.csv", ["old"])
    with pytest.raises(MbrctlError, match="No space left"):
        write_text(tmp_path / "out.csv", chunks())
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_forecast_reads_the_rigs_own_history(tmp_path, capsys):
    (tmp_path / "rig.toml").write_text(RIG, encoding="utf-8")
    rising = [record(n, tmp_pa=10_000 + n / 864) for n in range(0, 20 * 86400, 1000)]
    store(HistorySettings(), "rig", tmp_path, rising)
    forecast(tmp_path / "rig.toml", limit="125 mbar", as_json=True)
    result = json.loads(capsys.readouterr().out)
    assert (result["status"], result["time_to_limit_d"]) == ("full", pytest.approx(5, abs=0.05))
    forecast(tmp_path / "rig.toml", horizon="2 d")
    assert capsys.readouterr().out.splitlines()[-1].split()[:3] == ["2", "d", "122.0"]
