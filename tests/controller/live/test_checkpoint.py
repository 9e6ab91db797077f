import json
from pathlib import Path

import pytest

from controller.live.checkpoint import restore_state, save_state
from controller.live.holds import Holds
from controller.live.overview import overview_of
from controller.live.requests import ChangeSettings, SetMode
from controller.records import OperatorMode
from controller.settings.units import DAY, HOUR, LMH
from mbrctl.simulated.presets import PRESETS
from mbrctl.wiring import make_controller
from tests.controller.bench import QUICK_TIMER, Bench, spells

PLC = "modbus://127.0.0.1:5020"
PILOT = {"rig": {"period": "5 s"}, **PRESETS["pilot"]}
RELEASED = Path(__file__).parent / "released" / "checkpoint-1.json"


def saved_by(bench):
    return json.loads(json.dumps(save_state(bench.controller, PLC, 0.0), allow_nan=False))


def restart(bench, saved, age_s=5.0, plc=PLC):
    bench.controller = make_controller(bench.rig, bench.authority)
    restore_state(bench.controller, saved, plc, age_s)
    if holds := Holds.parse(saved):
        holds.impose(bench.controller, age_s)
    return [event.message for event in bench.controller.events]


def test_what_was_learned_is_kept():
    bench = Bench("pilot", **PILOT)
    before = bench.run(3 * HOUR)[-1]
    learned = overview_of(bench.controller).parameters
    restart(bench, saved_by(bench))
    resumed = [each.value for each in overview_of(bench.controller).parameters]
    assert resumed == pytest.approx([each.value for each in learned], rel=1e-3)
    after = bench.run(600)
    assert after[-1].mode == "controlling"
    in_control = [record.command.gas_m_s for record in after if record.mode == "controlling"]
    assert len(in_control) > 100
    assert max(in_control) < 0.6 * bench.rig.rig.gas  # a cold start begins at the usual rate
    assert in_control[-1] == pytest.approx(before.command.gas_m_s, rel=0.2)


def test_a_batch_and_its_cycle_go_on():
    bench = Bench(policy=QUICK_TIMER | {"target_volume": "1 L/m2"})
    bench.run(50)
    restart(bench, saved_by(bench))
    assert spells(bench.run(900))[0] == ("filter", pytest.approx(70, abs=1))
    assert bench.plant.net_volume_m == pytest.approx(1e-3, rel=0.01)


@pytest.mark.parametrize("age_s", [5, 30 * DAY, -DAY])
def test_a_trip_and_an_operators_orders_outlast_any_restart(age_s):
    bench = Bench(limits={"tmp_max": "50 mbar", "flux": ["5 LMH", "12 LMH"]})
    bench.run(5)
    bench.ask(SetMode(OperatorMode.HOLD))
    bench.ask(ChangeSettings({"flux": "6 LMH", "policy": {"filter_time": None}}))
    in_force = overview_of(bench.controller).settings
    restart(bench, saved_by(bench), age_s)
    overview = overview_of(bench.controller)
    assert (overview.operator_mode, overview.settings) == ("hold", in_force)
    assert bool(overview.parameters) == (age_s == 5)
    assert (spells(bench.run(5)), bench.last.mode) == ([("stop", 5)], "tripped")


def test_an_edited_rig_file_wins_over_an_operators_change():
    bench = Bench(limits={"flux": ["5 LMH", "12 LMH"]})
    bench.ask(ChangeSettings({"flux": "6 LMH"}))
    for edit in (
        {"rig": {"flux": "11 LMH"}},
        {"rig": {"flux": "9.756 LMH"}, "limits": {"flux": ["9 LMH", "12 LMH"]}},
    ):
        edited = Bench(**edit)
        restart(edited, saved_by(bench))
        assert edited.run(40)[-1].command.flux_m_s > 9 * LMH


def test_another_rigs_checkpoint_is_not_resumed():
    bench = Bench()
    bench.run(50)
    assert "another rig" in restart(bench, saved_by(bench), plc="modbus://127.0.0.1:5021")[0]
    assert not overview_of(bench.controller).parameters


def test_a_damaged_part_is_left_out_and_the_rest_resumed():
    bench = Bench(limits={"tmp_max": "50 mbar"})
    bench.run(5)
    saved = saved_by(bench)
    saved["estimator"]["filter"]["mean"][1] = -1.0
    assert "estimate in the checkpoint could not be resumed" in restart(bench, saved)[0]
    assert bench.run(1)[0].mode == "tripped"
    assert "damaged" in restart(bench, "")[0]


def test_a_checkpoint_of_the_first_format_opens_whole():
    bench = Bench("pilot", **PILOT)
    messages = restart(bench, json.loads(RELEASED.read_text(encoding="utf-8")))
    overview = overview_of(bench.controller)
    assert messages == ["Resumed from a checkpoint that is 5 s old."]
    assert overview.settings["policy"]["net_flux"] == "16 LMH"
    assert overview.parameters[0].value == pytest.approx(0.026, rel=0.1)


def test_a_change_that_no_longer_fits_does_not_take_the_others_with_it():
    limits = PRESETS["pilot"]["limits"]
    bench, narrowed = (
        Bench("pilot", policy={}, limits=limits | {"gas": [low, "1 m/h"]})
        for low in ("0.1 m/h", "0.5 m/h")
    )
    bench.ask(ChangeSettings({"flux": "13 LMH", "gas": "0.2 m/h"}))
    assert "gas" in restart(narrowed, saved_by(bench))[0]
    settings = overview_of(narrowed.controller).settings
    assert (settings["flux"], settings["gas"]) == ("13 LMH", "0.7 m/h")
