"""A restart fails closed: what held the pump still does, or an alarm says that nobody knows."""

import json
import shutil
from pathlib import Path

import pytest

from controller.errors import InputError
from controller.live.requests import ChangeSettings, SetMode
from controller.records import OperatorMode
from controller.settings.units import MBAR
from harness.services import MBRCTL, write_rig_file
from mbrctl import VirtualPlc, make_plant, rig_for, serve_virtual_plc
from mbrctl.service.checkpoint_file import CheckpointFile
from mbrctl.service.state_files import StateFiles
from simulator.tags import plc_table
from tests.controller.bench import QUICK_TIMER, Bench, setting, spells
from tests.support import background, run_mbrctl, wait_until

RELEASED = Path(__file__).parent / "released"
BATCH = QUICK_TIMER | {"target_volume": "0.1 L/m2"}
HOLDS = {
    "trip": lambda bench: bench.run(3, setting(tmp_pa=900 * MBAR)),
    "stop": lambda bench: (bench.ask(SetMode(OperatorMode.STOP)), bench.run(1)),
    "batch": lambda bench: bench.run(60),
}
each_hold = pytest.mark.parametrize("hold", HOLDS.values(), ids=HOLDS)


def session(folder, act=None, authority="command", fresh=False, plc="plc", **sections):
    """Start from the files in `folder`, run for a while, and save. Gives the bench."""
    bench = Bench(authority=authority, folder=folder, **{"policy": BATCH, **sections})
    bench.rig.history.state_folder(folder).mkdir(exist_ok=True)
    file = CheckpointFile(StateFiles.of(bench.rig, folder / "rig.toml"), bench.controller, plc)
    file.start(resume=not fresh)
    bench.run(3)
    if act:
        act(bench)
    file.publish(bench.last)
    file.close()
    return bench


def is_held(bench):
    return spells(bench.records) == [("stop", 3)]


@each_hold
@pytest.mark.parametrize(
    "edit",
    [
        {"rig": {"area": "1.6 m2"}},
        {"rig": {"name": "renamed"}},
        {"plc": "another address"},
        {"policy": QUICK_TIMER | {"target_volume": "9 L/m2"}},
        {"policy": {"kind": "adaptive"}},
        {"history": {"url": "sqlite:///elsewhere/history.db"}, "rig": {"name": "renamed"}},
    ],
    ids=str,
)
def test_a_hold_survives_any_edit(tmp_path, hold, edit):
    session(tmp_path, hold)
    assert is_held(session(tmp_path, **edit))
    assert not is_held(session(tmp_path, fresh=True, **edit))
    assert not is_held(session(tmp_path, **edit))


@each_hold
@pytest.mark.parametrize("authority", ["observe", "setpoints"])
def test_a_hold_survives_a_run_under_another_authority(tmp_path, hold, authority):
    session(tmp_path, hold)
    assert spells(session(tmp_path, authority=authority, policy=QUICK_TIMER).records) == [(None, 3)]
    assert is_held(session(tmp_path))


def test_a_batch_that_was_only_observed_holds_nothing(tmp_path):
    session(tmp_path, HOLDS["batch"], authority="observe")
    assert not is_held(session(tmp_path))


@pytest.mark.parametrize(
    "wish",
    [SetMode(OperatorMode.AUTOMATIC), ChangeSettings({"policy": {"target_volume": "1 L/m2"}})],
)
def test_an_operator_can_go_on_after_a_delivered_batch(tmp_path, wish):
    session(tmp_path, HOLDS["batch"])
    session(tmp_path, lambda bench: bench.ask(wish))
    assert not is_held(session(tmp_path))


DAMAGE = [b"", b"\0" * 99, b"null", b"[]", b"{}", b'{"format": 1, "alarms": 7}', b"[" * 10**5]


@each_hold
@pytest.mark.parametrize("damage", DAMAGE, ids=range(len(DAMAGE)))
@pytest.mark.parametrize("name", ["simulated.state.json", "rig.toml.holds.json"])
def test_a_hold_survives_damage_to_either_file(tmp_path, hold, name, damage):
    session(tmp_path, hold)
    (tmp_path / name).write_bytes(damage)
    bench = session(tmp_path)
    assert (is_held(bench), "state-lost" in bench.alarms) == (True, False)


def test_damage_to_what_was_learned_does_not_stop_a_free_rig(tmp_path):
    session(tmp_path)
    (tmp_path / "simulated.state.json").write_bytes(b'{"format": 1, "ri')
    assert not is_held(session(tmp_path))
    assert (tmp_path / "simulated.state.json.damaged").read_bytes() == b'{"format": 1, "ri'


def test_where_nothing_can_be_read_the_pump_is_held_through_further_restarts(tmp_path):
    session(tmp_path)
    for path in tmp_path.glob("*.json"):
        path.write_bytes(b"")
    for _ in range(2):
        bench = session(tmp_path)
        assert (is_held(bench), bench.alarms) == (True, {"state-lost"})


def test_a_policy_that_cannot_be_saved_does_not_lose_a_trip(tmp_path):
    policy = "class P:\n __init__ = decide = restore = lambda *_: None\n save = lambda _: 1 / 0"
    (tmp_path / "p.py").write_text(policy, encoding="utf-8")
    session(tmp_path, HOLDS["trip"], policy={"kind": "p.py:P"})
    assert is_held(session(tmp_path))


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "simulated.state.json").write_text('{"format": 2}', encoding="utf-8")
    with pytest.raises(InputError, match="newer mbrctl"):
        session(tmp_path)


@pytest.mark.parametrize("released", sorted(RELEASED.glob("*.json")), ids=lambda path: path.name)
def test_released_files_still_hold_the_pump(tmp_path, released):
    name = "rig.toml.holds.json" if released.name.startswith("holds") else "simulated.state.json"
    shutil.copyfile(released, tmp_path / name)
    bench = session(tmp_path)
    orders = bench.controller.orders
    assert (bench.alarms, orders.operator_mode) == ({"tmp-trip"}, "stop")
    assert orders.delivered_m == pytest.approx(1e-4, rel=0.02)


def test_a_trip_is_acknowledged_with_no_token_while_the_service_runs_or_before_it_starts(tmp_path):
    def trips():
        return json.loads(holds.read_bytes())["alarms"] if holds.exists() else None

    holds = tmp_path / "rig.toml.holds.json"
    with serve_virtual_plc(VirtualPlc(make_plant("ellouze"))) as served:
        table = rig_for(make_plant("ellouze"), rig={"period": "0.05 s"}).as_table()
        table |= {"plc": served.plc_table("command"), "api": {"listen": "127.0.0.1:0"}}
        path = write_rig_file(tmp_path / "rig.toml", table)
        session(tmp_path, HOLDS["trip"])
        assert "when it starts" in run_mbrctl("acknowledge", path).stdout
        with background(*MBRCTL, "run", path):
            wait_until(lambda: trips() == [])
            served.inject("out-of-range-sensor", value="700 mbar")
            wait_until(trips)
            served.clear_faults()
            assert "tmp-trip" in run_mbrctl("acknowledge", path).stdout
            wait_until(lambda: trips() == [])


def test_a_copy_that_could_not_be_rewritten_brings_no_old_trip_back(tmp_path):
    apart = {"history": {"state_dir": "state"}}
    session(tmp_path, HOLDS["trip"], **apart)
    (tmp_path / "rig.toml.holds.json.part").mkdir()
    session(tmp_path, fresh=True, **apart)
    assert not is_held(session(tmp_path, **apart))


def test_a_stop_survives_a_change_of_both_the_files_name_and_the_rigs(tmp_path):
    url = "modbus://127.0.0.1:1"

    def files(name, plc=url):
        rig = rig_for(make_plant("ellouze"), tmp_path, rig={"name": name}, plc=plc_table(plc))
        return StateFiles.of(rig, tmp_path / f"{name}.toml")

    session(tmp_path, HOLDS["stop"], plc=url)
    assert files("renamed").read_holds().operator_mode == "stop"
    assert files("other", "modbus://127.0.0.1:2").read_holds().operator_mode == "automatic"


def test_a_stop_that_the_authority_cannot_carry_out_is_alarmed(tmp_path):
    session(tmp_path, HOLDS["stop"])
    assert session(tmp_path, authority="setpoints", policy=QUICK_TIMER).alarms == {
        "setpoint-ignored"
    }


def test_short_runs_add_up_to_the_wait_for_a_maintenance_clean(tmp_path):
    cleaning = {"maintenance": {"duration": "10 min", "interval": ["1 h", "2 h"]}}
    for _ in range(3):
        bench = session(tmp_path, lambda bench: bench.run(8), chemical_cleaning=cleaning)
    assert bench.controller.maintenance.since_s == pytest.approx(30)
