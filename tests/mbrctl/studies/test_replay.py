import csv
import json
import os
import tomllib

import numpy as np
import pytest

from controller.history.series import Series
from mbrctl.studies.replay import score_prediction
from tests.support import run_mbrctl

RIG = """\
[rig]
name = "bench"
area = "2 m^2"
solids = "8 g/L"

[log]
time = "time"
tmp = "TMP"
flow = "Flow"
cleanings = [2024-03-14T10:30:00]
"""


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def folder(tmp_path):
    """An hour of five-minute cycles, with one bad cell and one row twice."""
    lines = ["time;TMP (mbar);Flow (L/h)"]
    for second in range(0, 3600, 10):
        age = second % 300
        values = f"{100 + age / 10};40" if age < 270 else "-80;-60"
        lines.append(f"14.03.2024 10:{second // 60:02}:{second % 60:02};{values}")
    lines[6] = lines[6].replace("105.0", "Bad")
    (tmp_path / "log.csv").write_text("\n".join([*lines, lines[-1], ""]), encoding="utf-8")
    (tmp_path / "rig.toml").write_text(RIG, encoding="utf-8")
    return tmp_path


def test_a_row_a_sample_and_a_row_a_cycle(folder):
    arguments = ("rig.toml", "log.csv", "--out", "out.csv", "--cycles", "cycles.csv", "--json")
    summary = json.loads(run_mbrctl("replay", *arguments, cwd=folder).stdout)
    assert (summary["rows"], summary["dropped_rows"], summary["cycles"]) == (360, 1, 11)
    assert summary["bad_values"] == {"tmp": 1}
    rows, cycles = rows_of(folder / "out.csv"), rows_of(folder / "cycles.csv")
    assert [float(row["plant_s"]) for row in rows] == list(range(0, 3600, 10))
    assert [row["tmp_mbar"] for row in rows[4:7]] == ["104", "", "106"]
    assert (rows[27]["phase"], rows[27]["flux_lmh"]) == ("backwash", "-30")
    cleaned = [cycle["start"] for cycle in cycles if cycle["after_chemical_cleaning"] == "1"]
    assert [start[:16] for start in cleaned] == ["2024-03-14T10:30"]

    (folder / "bare.toml").write_text(RIG.partition("[log]")[0], encoding="utf-8")
    again = run_mbrctl("replay", "bare.toml", "out.csv", "--out", "-", cwd=folder)
    signals = ("time", "plant_s", "phase", "tmp_mbar", "flux_lmh")
    for before, after in zip(rows, csv.DictReader(again.stdout.splitlines()), strict=True):
        assert [after[key] for key in signals] == [before[key] for key in signals]
    assert "360 over 59.8 min" in again.stderr


@pytest.mark.parametrize(
    ("log", "flags", "cause"),
    [
        ("log.csv", ["--out", "log.csv"], "is one of the inputs"),
        ("log.csv", ["--out", "old.csv", "--cycles", "no/such.csv"], "cannot write"),
        ("old.csv", ["--out", "new.csv"], "has no column 'TMP', which log.tmp names"),
    ],
)
def test_a_refusal_changes_no_file(folder, log, flags, cause):
    (folder / "old.csv").write_text("time,p\n2024-03-14,1\n", encoding="utf-8")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert cause in run_mbrctl("replay", "rig.toml", log, *flags, status=2, cwd=folder).stderr
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_suggest_prints_toml_whatever_the_locale(tmp_path):
    (tmp_path / "log.csv").write_bytes("time;TMP (mbar);Flow (m³/h)\n12:00;1;2\n".encode("cp1252"))
    in_ascii = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = run_mbrctl("suggest", tmp_path / "log.csv", env=in_ascii, encoding="utf-8")
    assert tomllib.loads(done.stdout)["log"] == {
        "time": "time",
        "tmp": {"column": "TMP (mbar)", "unit": "mbar"},
        "flow": {"column": "Flow (m³/h)", "unit": "m3/h"},
    }


def test_the_baseline_skips_ramps_and_cleanings():
    time_s, nothing = np.arange(6.0), np.full(6, np.nan)
    phase = np.array([1, 1, 2, 1, 1, 1], dtype=np.int8)
    tmp_pa, flux = np.array([100.0, 110, -50, 5, 200, 210]), np.array([1.0, 1, -1, 0.1, 2, 2])
    series = Series(time_s, time_s, phase, tmp_pa, flux, *[nothing] * 4)
    score = score_prediction(series, np.array([0.0, 109, 0, 0, 203, np.nan]))
    assert score == (2, (1 + 3) / 2, (10 + 20) / 2)


def test_the_mines_log(shared, tmp_path):
    log, out = shared / "data" / "mines-2010-train1.csv", tmp_path / "out.csv"
    done = run_mbrctl("replay", shared / "examples" / "mines.toml", log, "--out", out, "--json")
    summary = json.loads(done.stdout)
    assert summary["hidden_backwashes"] > 1000
    assert summary["chemical_cleanings"] == 0
    errors, baseline_errors, last_ratio, last = [], [], None, None
    for logged, row in zip(rows_of(log), rows_of(out), strict=True):
        assert not {"nan", "inf", "-inf"} & set(row.values())
        if last and last["cake_g_m2"] and row["cake_g_m2"]:
            hours = (float(row["plant_s"]) - float(last["plant_s"])) / 3600
            brought_g_m2 = 9 * max(float(row["flux_lmh"] or 0), 0) * hours
            assert float(row["cake_g_m2"]) - float(last["cake_g_m2"]) < brought_g_m2 + 0.01
        last = row
        psi, gpm = float(logged["mbr_1_tmp"]), float(logged["mbr_1_perm_flow"])
        if logged["mbr_1_mode"] == "1" and gpm > 1 and psi > 0.3:
            if last_ratio:
                errors.append(abs(float(row["tmp_predicted_mbar"]) / 68.94757 - psi))
                baseline_errors.append(abs(last_ratio * gpm - psi))
            last_ratio = psi / gpm
    ratio = sum(errors) / sum(baseline_errors)
    assert summary["prediction"]["ratio"] <= 0.7
    assert summary["prediction"]["ratio"] == pytest.approx(ratio, abs=0.03)
