from itertools import groupby, pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.errors import InputError
from controller.live.overview import overview_of
from controller.live.requests import ChangeSettings
from controller.settings.quantities import Range
from controller.settings.units import HOUR, LMH, M_PER_H
from controller.signals import FILTER, STOP
from controller.supervision.pace import Pace
from mbrctl import make_plant
from mbrctl.simulated.presets import PRESETS
from tests.controller.bench import Bench, raised, setting, spells, standing

TIMER = {"filter_time": "10 min"}


def field(seed=0, **options):
    return make_plant("field", seed, **{"flaws": "none", "pulsed_air": False} | options)


def test_gas_may_be_the_whole_trains_flow():
    sections = {"rig": {"gas": "4 Nm3/h"}, "limits": {"gas": ["20 L/min", "0.9 m/h"]}}
    bench = Bench("pilot", policy={"kind": "threshold-sparging", "gas": "6 m3/h"}, **sections)
    assert bench.rig.rig.gas == pytest.approx(0.5 * M_PER_H)
    assert bench.rig.policy.gas == pytest.approx(0.75 * M_PER_H)
    assert bench.rig.limits.gas[0] == pytest.approx(0.15 * M_PER_H)
    bench.ask(ChangeSettings({"gas": "2 m3/h"}))
    assert overview_of(bench.controller).settings["gas"] == "0.25 m/h"
    with pytest.raises(InputError, match="wrong dimension"):
        Bench("pilot", rig={"gas": "4 m3"})


@pytest.mark.parametrize("pulsed", [False, True])
@pytest.mark.parametrize("period_s", [1, 5])
def test_filtration_stops_while_the_air_has_failed(pulsed, period_s):
    bench = Bench(
        field(tank=False, pulsed_air=pulsed), rig={"period": f"{period_s} s"}, policy=TIMER
    )
    bench.plc.inject("air-failure", at="15 min", duration="20 min")
    assert not raised(bench.run(900))
    failed = spells(bench.run(1200), period_s)
    assert ([phase for phase, _ in failed], failed[0][1] <= 50) == (["filter", "stop"], True)
    assert "air-failed" in bench.alarms
    assert (bench.run(60)[-1].command.phase, "air-failed" in bench.alarms) == (FILTER, False)


def test_air_that_blows_only_in_filtration_gets_another_try():
    def interlocked(reading):
        reading.gas_m_s *= reading.phase is FILTER

    bench = Bench(field(tank=False), policy={"filter_time": "3 min", "backwash_time": "40 s"})
    bench.plc.inject("air-failure", at="5 min", duration="2 min")
    assert raised(bench.run(900, interlocked)) == ["air-failed"]
    assert not bench.alarms


def test_least_energy_keeps_to_a_blowers_steps_and_to_the_pace_of_its_flux():
    limits = PRESETS["pilot"]["limits"] | {
        "gas_steps": ["0.2 m/h", "0.45 m/h", "0.7 m/h", "1 m/h"],
        "flux_ramp": "1 LMH/min",
        "flux_interval": "30 s",
    }
    bench = Bench("pilot", rig={"period": "5 s"}, **PRESETS["pilot"] | {"limits": limits})
    commands = [record.command for record in bench.run(4 * HOUR)]
    gases, fluxes = (
        [(value, 5 * len(list(run))) for value, run in groupby(getattr(c, key) for c in commands)]
        for key in ("gas_m_s", "flux_m_s")
    )
    assert {round(gas / M_PER_H, 6) for gas, _ in gases} in (
        {0.2, 0.45, 0.7},
        {0.2, 0.7},
        {0.45, 0.7},
    )
    assert min(held_s for _, held_s in gases[:-1]) >= 300
    assert min(held_s for _, held_s in fluxes[:-1]) >= 30
    assert max(abs(b[0] - a[0]) for a, b in pairwise(fluxes)) <= 0.5001 * LMH
    assert bench.plant.net_volume_m >= 0.98 * 17e-3 * 4
    assert max(record.tmp_pa for record in bench.records) <= 1.06 * 200e2


@given(
    st.lists(st.tuples(st.floats(-5, 15), st.floats(0.1, 20)), max_size=60),
    st.floats(0.01, 1),
    st.sampled_from([0.0, 30.0]),
    st.sampled_from([(), (1.0, 2.0, 5.0, 9.0)]),
)
def test_a_setpoint_never_moves_too_far_too_soon_or_off_its_steps(wishes, ramp, interval_s, steps):
    pace = Pace(Range(1.0, 9.0), ramp, interval_s, steps)
    last, since_s = pace.move(5.0, 0.0), 0.0
    for wanted, elapsed_s in wishes:
        value, since_s = pace.move(wanted, elapsed_s), since_s + elapsed_s
        assert 1.0 <= value <= 9.0
        assert not steps or value in steps
        if value != last:
            assert since_s >= interval_s
            assert abs(value - last) <= ramp * since_s + 1e-9
            last, since_s = value, 0.0


def test_any_policy_stands_by_at_the_low_level_with_the_least_air():
    bench = Bench(field(), rig={"flux": "22 LMH", "period": "5 s"}, policy=TIMER)
    records = bench.run(5 * HOUR)
    resting = [record for record in records if record.step == "standby"]
    assert len(resting) > 300
    assert {(r.command.phase, round(r.command.gas_m_s / M_PER_H, 6)) for r in resting[1:]} == {
        (STOP, 0.2)
    }
    assert min(record.level_m for record in records) > 1.98
    assert not raised(records)


def test_one_wild_level_begins_no_standby():
    bench = Bench(field(), policy=TIMER)
    records = bench.run(60) + bench.run(1, setting(level_m=0.0)) + bench.run(60)
    assert (spells(records), raised(records)) == ([("filter", 121)], [])


@pytest.mark.parametrize("authority", ["command", "observe"])
def test_an_overflow_is_announced_and_its_alarm_stands(authority):
    bench = Bench(field(), authority, rig={"period": "5 s"}, policy=TIMER)
    bench.plc.inject("permit-lost")
    records = bench.run(2 * HOUR)
    stood = standing(records, "tank-high")
    spills = next(index for index, record in enumerate(records) if record.level_m >= 2.499)
    assert 5 * 60 < 5 * (spills - stood.index(True)) < 20 * 60
    assert all(stood[stood.index(True) :])


def test_a_ramp_never_leaves_the_membrane_without_air_after_a_standby():
    bench = Bench(
        "pilot",
        rig={"gas": "0.5 m/h"},
        limits={"gas": ["0 m/h", "0.6 m/h"], "gas_ramp": "0.05 m/h/min"},
        tank={"area": "1 m2", "level": ["2 m", "2.5 m"]},
    )
    bench.run(60, setting(level_m=2.2))
    assert bench.run(600, setting(level_m=1.9))[-1].command.phase is STOP
    command = bench.run(5, setting(level_m=2.2))[-1].command
    assert (command.phase, command.gas_m_s) == (FILTER, pytest.approx(0.5 * M_PER_H))


def test_air_that_is_not_asked_for_cannot_fail():
    sections = {"rig": {"gas": "0 m/h"}, "limits": {"gas": ["0 m/h", "0.5 m/h"]}}
    bench = Bench("pilot", blower={"rate": "1 m/h"}, **sections)
    assert "air-failed" not in raised(bench.run(100, setting(gas_m_s=-0.05 * M_PER_H)))


def test_the_pump_is_not_handed_back_while_the_air_has_failed():
    bench = Bench(field(tank=False), policy=TIMER, limits={"on_bad_signal": "hand-back"})
    bench.plc.inject("air-failure", at="1 min", duration="2 h")
    bench.run(200)
    assert spells(bench.run(100, setting(tmp_pa=None, faults={"tmp": "bad"}))) == [("stop", 100)]


def test_the_way_back_from_a_leap_keeps_to_the_interval():
    pace = Pace(Range(1.0, 3.0), None, 600.0, (1.0, 3.0))
    assert (pace.move(1.0, 1.0), pace.leap(3.0)) == (1.0, 3.0)
    assert (pace.move(1.0, 599.0), pace.move(1.0, 1.0)) == (3.0, 1.0)


LEAST_ENERGY = {"kind": "least-energy", "tmp_ceiling": "300 mbar", "filter_time": "2 min"}


def test_a_demand_below_zero_is_none():
    bench = Bench("pilot", policy=LEAST_ENERGY | {"net_flux": "15 LMH"})
    assert not raised(bench.run(600, setting(demand_m_s=-0.05 * LMH)))


def test_a_demand_beyond_the_approved_flux_is_not_blamed_on_the_ceiling():
    policy, limits = LEAST_ENERGY | {"net_flux": "8 LMH"}, {"flux": ["6 LMH", "12 LMH"]}
    bench = Bench("pilot", rig={"flux": "10 LMH"}, policy=policy, limits=limits)
    last = bench.run(1800, setting(demand_m_s=20 * LMH))[-1]
    assert [alarm.message for alarm in last.alarms] == [
        "The net flux is falling short of 20 LMH at the highest approved flux."
    ]


@pytest.mark.parametrize("late_s", [0, 10, 20, 30])
def test_the_pause_of_pulsed_air_does_not_carry_over_a_chemical_clean(late_s):
    plant = make_plant("field", 7, "none", tank=False, pulsed_air=True)
    assert plant.sheet.air_pulse_s == (10, 30)
    bench = Bench(plant, rig={"period": "10 s"}, policy=TIMER)
    bench.run(200 + late_s)
    bench.plc.inject("chemical-clean", duration="290 s")
    assert "air-failed" not in raised(bench.run(500))
