"""Leaving a policy leaves settings that suit the timer."""

import pytest

from controller.live.loop import parting_command
from controller.live.requests import ChangeSettings, SetMode
from controller.records import OperatorMode
from controller.settings.units import HOUR, LMH, M_PER_H, MBAR
from mbrctl.simulated.presets import PRESETS
from tests.controller.bench import Bench, raised, setting, spells

POLICY = """
from mbrctl import Decision

class Frugal:
    def __init__(self, setup):
        pass

    def decide(self, situation):
        if situation.temperature_c > 60:
            return None
        return Decision(200.0, 20.0, "Frugal.", 27 / 3.6e6, 0.1 / 3600)
"""
WAYS_OUT = {
    "hold": lambda bench: (bench.ask(SetMode(OperatorMode.HOLD)), bench.run(1)),
    "fallback": lambda bench: bench.run(1, setting(temperature_c=70.0)),
    "a bad signal": lambda bench: bench.run(6, setting(tmp_pa=None)),
    "a trip": lambda bench: bench.run(6, setting(tmp_pa=900 * MBAR)),
    "another policy": lambda bench: (
        bench.ask(ChangeSettings({"policy": {"kind": "timer"}})),
        bench.run(1),
    ),
}


def frugal(folder, authority="command", rig=None, **limits):
    (folder / "frugal.py").write_text(POLICY, encoding="utf-8")
    sections = {"policy": {"kind": "frugal.py:Frugal"}, "rig": rig or {}}
    bench = Bench(
        "pilot", authority, folder, limits=PRESETS["pilot"]["limits"] | limits, **sections
    )
    assert bench.run(60)[-1].command.gas_m_s == pytest.approx(0.1 * M_PER_H)
    return bench


def last_written(bench):
    return next(record.command for record in reversed(bench.records) if record.command)


@pytest.mark.parametrize("leave", WAYS_OUT.values(), ids=WAYS_OUT)
@pytest.mark.parametrize(
    ("authority", "on_bad_signal"),
    [("command", "stop"), ("command", "hand-back"), ("setpoints", "stop")],
)
def test_the_last_write_has_the_rigs_own_gas_and_flux(tmp_path, leave, authority, on_bad_signal):
    bench = frugal(tmp_path, authority, on_bad_signal=on_bad_signal)
    leave(bench)
    assert last_written(bench).gas_m_s == pytest.approx(0.7 * M_PER_H)
    assert last_written(bench).flux_m_s == (
        pytest.approx(20 * LMH) if authority == "command" else None
    )


@pytest.mark.parametrize("leave", [*WAYS_OUT.values(), None], ids=[*WAYS_OUT, "exit"])
def test_with_no_usual_settings_the_safe_end_of_each_range_is_left(tmp_path, leave):
    bench = frugal(tmp_path, rig={"gas": None, "flux": None})
    if leave:
        leave(bench)
    left = last_written(bench) if leave else parting_command(bench.controller)
    assert (left.flux_m_s, left.gas_m_s) == pytest.approx((12 * LMH, 1.0 * M_PER_H))


def test_hold_never_lowers_the_gas_that_a_struggling_policy_needs():
    policy = {"kind": "threshold-sparging", "gas": "0.95 m/h"}
    bench = Bench("pilot", policy=policy, limits=PRESETS["pilot"]["limits"])
    bench.run(60)
    bench.ask(SetMode(OperatorMode.HOLD))
    assert bench.run(5)[-1].command.gas_m_s == pytest.approx(0.95 * M_PER_H)


def test_the_demos_rig_runs_on_in_hold():
    bench = Bench("pilot", rig={"period": "2 s"}, **PRESETS["pilot"])
    bench.run(HOUR)
    bench.ask(SetMode(OperatorMode.HOLD))
    assert not raised(bench.run(2 * HOUR))


@pytest.mark.parametrize("after_s", [1, 100])
def test_least_energy_does_not_rest_the_membrane_on_one_wild_sample(after_s):
    bench = Bench("pilot", **PRESETS["pilot"])
    bench.run(after_s)
    records = bench.run(1, setting(tmp_pa=3000 * MBAR)) + bench.run(20)
    assert spells(records) == [("filter", 21)]


def test_a_delivered_batch_stays_delivered_whatever_the_meter_shows_at_rest():
    bench = Bench(policy={"target_volume": "0.1 L/m2"})
    offset = lambda reading: setattr(reading, "flux_m_s", reading.flux_m_s - 1.5 * LMH)  # noqa: E731
    assert [phase for phase, _ in spells(bench.run(600, offset))] == ["filter", "stop"]


def test_a_change_of_gas_in_hold_leaves_the_flux_alone():
    policy = PRESETS["pilot"]["policy"] | {"net_flux": "11 LMH"}
    bench = Bench("pilot", **PRESETS["pilot"] | {"policy": policy})
    bench.run(900)
    bench.ask(SetMode(OperatorMode.HOLD))
    held_m_s = bench.run(5)[-1].command.flux_m_s
    bench.ask(ChangeSettings({"gas": "0.8 m/h"}))
    assert bench.run(5)[-1].command.flux_m_s == held_m_s < 15 * LMH
