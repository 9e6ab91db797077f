import csv
import json

import numpy as np
import pytest

from controller.settings.units import HOUR, LMH, MBAR
from harness.fit_logs import ellouze_case, with_noise
from mbrctl.rigfile import load_rig
from mbrctl.studies.fitted_plant import plant_from_rig
from tests.support import run_mbrctl

RIG = """
[rig]
name = "pilot"
area = "1.5 m^2"
solids = "2.184 g/L"
temperature = "23 degC"

[log]
time = "time"
tmp = { column = "tmp", unit = "mbar" }
flux = { column = "flux", unit = "LMH" }
"""
CASE = ellouze_case(0, 6 * HOUR)


def write_log(path, known_s=np.inf):
    log = with_noise(CASE.series, 0)
    times = np.datetime_as_string(log.utc_s.astype("datetime64[s]"))
    tmp = np.where(log.time_s < known_s, (log.tmp_pa / MBAR).round(3).astype(str), "")
    rows = map("{},{},{:.4f}\n".format, times, tmp, log.flux_m_s / LMH)
    path.write_text("time,tmp,flux\n" + "".join(rows), encoding="utf-8")
    return path


def read_rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@pytest.fixture
def rig(tmp_path):
    (tmp_path / "rig.toml").write_text(RIG, encoding="utf-8")
    return tmp_path / "rig.toml"


def test_a_log_with_its_later_tmp_blanked_gives_the_same_free_run(rig, tmp_path):
    whole, blanked = write_log(tmp_path / "a.csv"), write_log(tmp_path / "b.csv", 4 * HOUR)
    flags = "--model", "ellouze", "--train", "4 h", "--out"
    summary = json.loads(run_mbrctl("fit", rig, whole, *flags, tmp_path / "1.csv", "--json").stdout)
    text = run_mbrctl("fit", rig, blanked, *flags, tmp_path / "2.csv").stdout

    low, high = summary["parameters"]["backwash_efficiency"]["interval"]
    assert low < CASE.truth["backwash_efficiency"] < high < 1.2 * low
    assert summary["held_out"]["rmse"] == pytest.approx(0.5, abs=0.1)
    assert summary["correlations"]["shear"]["shear"] == pytest.approx(1)
    assert text.endswith(summary["model_section"])
    assert "not validated" in text

    one, other = read_rows(tmp_path / "1.csv"), read_rows(tmp_path / "2.csv")
    assert len(one) == len(CASE.series)
    assert (other[-1]["tmp_mbar"], other[-1]["held_out"], other[0]["held_out"]) == ("", "1", "0")
    for column in ("time", "plant_s", "phase", "tmp_predicted_mbar", "cake_g_m2", "cake_sd_g_m2"):
        assert [row[column] for row in one] == [row[column] for row in other]
        assert all(row[column] for row in one)


def test_a_refused_fit_leaves_the_output_file_alone(rig, tmp_path):
    log, out = write_log(tmp_path / "log.csv"), tmp_path / "out.csv"
    out.write_text("kept", encoding="utf-8")
    done = run_mbrctl("fit", rig, log, "--train", "10 s", "--out", out, status=2)
    assert "lengthen --train" in done.stderr
    assert out.read_text(encoding="utf-8") == "kept"


def test_a_real_log_gives_a_warning_and_a_section_that_loads(shared, tmp_path):
    rig, log = shared / "examples" / "mines.toml", shared / "data" / "mines-2010-train1.csv"
    done = run_mbrctl("fit", rig, log, "--model", "ellouze", "--train", "20 d", "--json")
    summary = json.loads(done.stdout)
    assert "backwash_efficiency" in summary["undetermined"]
    assert any("Log faster" in warning for warning in summary["warnings"])
    pasted = tmp_path / "rig.toml"
    pasted.write_text(rig.read_text(encoding="utf-8") + summary["model_section"], encoding="utf-8")
    assert plant_from_rig(load_rig(pasted)).sheet.flux_m_s / LMH == pytest.approx(19.6, abs=0.1)
