import json
import subprocess
import sys

import pytest

from harness.services import write_rig_file
from mbrctl import InputError, make_plant, plan, rig_for
from mbrctl.simulated.presets import PRESETS
from tests.support import run_mbrctl

ELLOUZE = PRESETS["ellouze"]
BATCH = ELLOUZE | {"policy": ELLOUZE["policy"] | {"target_volume": "40 L/m2"}}
HEAVY = {
    "asyncua",
    "fastapi",
    "numba",
    "plotly",
    "polars",
    "pymodbus",
    "sqlalchemy",
    "uvicorn",
}


def rig_file(tmp_path, sections):
    return write_rig_file(
        tmp_path / "rig.toml", rig_for(make_plant("ellouze"), **sections).as_table()
    )


def test_plan_gives_the_recomputed_values(tmp_path):
    found = json.loads(run_mbrctl("plan", rig_file(tmp_path, BATCH), "--json").stdout)
    expected = {
        "singular_cake_g_m2": 11.96,
        "singular_control": 0.8165,
        "filter_time_s": 445.6,
        "entry_volume_l_m2": 2.729,
        "exit_volume_l_m2": 32.11,
        "pump_energy_j": 1073.4,
        "timer_pump_energy_j": 1123.0,
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=0.005)


def test_plan_says_so_where_no_arc_exists(tmp_path):
    sheared = BATCH | {"model": ELLOUZE["model"] | {"shear": "200 m2/kg"}}
    assert "No singular arc exists" in run_mbrctl("plan", rig_file(tmp_path, sheared)).stdout


def test_endless_operation_has_a_saving_and_no_exit():
    found = plan(rig_for(make_plant("ellouze"), **ELLOUZE))
    assert (found.exit_volume_l_m2, found.endless_saving_percent) == (
        None,
        pytest.approx(3.2, abs=0.1),
    )


def test_colder_water_costs_more_energy_on_the_same_schedule():
    warm, cold = (
        plan(rig_for(make_plant("ellouze"), rig={"temperature": t}, **BATCH))
        for t in ("20 °C", "10 °C")
    )
    assert cold.filter_time_s == pytest.approx(warm.filter_time_s)
    assert cold.pump_energy_j / warm.pump_energy_j == pytest.approx(1.30, abs=0.01)


def test_plan_names_what_it_lacks():
    with pytest.raises(InputError, match=r"model\.backwash_efficiency: is missing"):
        plan(rig_for(make_plant("ellouze")))


@pytest.mark.parametrize("command", ["--help", "plan"])
def test_it_imports_no_server_protocol_or_plotting_library(tmp_path, command):
    arguments = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "mbrctl",
        command,
        rig_file(tmp_path, BATCH),
    ]
    lines = subprocess.run(
        arguments, capture_output=True, text=True, check=True
    ).stderr.splitlines()
    imported = {line.rsplit("|")[-1].strip().partition(".")[0] for line in lines}
    assert "typer" in imported
    assert not imported & HEAVY
