"""Scenario files, and what each fault does to the virtual PLC."""

import math

import pytest

from controller.errors import InputError
from controller.settings.units import MBAR
from controller.signals import BACKWASH, FILTER, STOP, Command
from mbrctl.simulated.testing import load_scenario
from simulator.plants.ellouze import EllouzePlant
from simulator.plc import VirtualPlc
from simulator.scenario import Scenario


def plc_with(*faults):
    return VirtualPlc(EllouzePlant(), scenario=Scenario.parse({"fault": list(faults)}, "a test"))


def faulty_seconds(plc, seconds):
    found = []
    for second in range(seconds):
        if plc.faults:
            found.append(second)
        plc.advance(1.0)
    return found


@pytest.mark.parametrize(
    ("timing", "seconds"),
    [
        ({"duration": "2 s"}, [0, 1]),
        ({"at": "1298 s"}, [1298, 1299]),
        ({"at": "5 s", "duration": "2 s", "every": "10 min"}, [5, 6, 605, 606, 1205, 1206]),
        ({"during": "backwash", "duration": "2 s"}, [601, 602]),
        ({"during": "backwash", "duration": "1 s", "every": "1 min"}, [601, 1246]),
        ({"during": "relax"}, []),
    ],
)
def test_when_a_fault_is_in_force(timing, seconds):
    assert faulty_seconds(plc_with({"kind": "slow-replies", **timing}), 1300) == seconds


def test_an_injected_fault_counts_from_now_until_cleared():
    plc = plc_with()
    plc.advance(100.0)
    plc.inject("selector-local", at="2 s")
    assert faulty_seconds(plc, 4) == [2, 3]
    assert plc.read().remote is False
    plc.clear_faults()
    assert plc.read().remote is True


@pytest.mark.parametrize(("kind", "phase"), [("link-drop", FILTER), ("late-replies", STOP)])
def test_a_bad_link_gives_no_reading_and_only_a_dropped_one_loses_writes(kind, phase):
    plc = plc_with({"kind": kind, "duration": "1 s"})
    assert plc.read().link_error
    assert plc.read().tmp_pa is None
    plc.write(Command(STOP, heartbeat=1))
    plc.advance(1.0)
    assert (plc.read().link_error, plc.read().phase) == (None, phase)


def test_a_stopped_plc_serves_its_last_values_and_restarts_on_its_own_timer():
    plc = plc_with({"kind": "plc-stop", "at": "1 s", "duration": "3 s"})
    plc.write(Command(BACKWASH, heartbeat=1))
    plc.advance(1.0)
    last = plc.read()
    plc.advance(2.0)
    now = plc.read()
    assert (now.tmp_pa, now.phase, now.counter) == (last.tmp_pa, BACKWASH, last.counter)
    assert (now.clock_s, now.monotonic_s) == (1, 3)
    assert (plc.phase, plc.plant.flux_m_s) == (STOP, 0)
    plc.advance(2.0)
    assert (plc.read().phase, plc.read().clock_s) == (FILTER, 5)


def test_a_stuck_sensor_keeps_its_value_through_other_faults():
    plc = plc_with(
        {"kind": "stuck-sensor", "duration": "9 s"}, {"kind": "permit-lost", "at": "2 s"}
    )
    stuck_pa = plc.read().tmp_pa
    plc.advance(5.0)
    assert (plc.read().tmp_pa, plc.read().flux_m_s) == (stuck_pa, 0)
    plc.advance(5.0)
    assert abs(plc.read().tmp_pa) < 3 * MBAR


def test_nan_is_in_the_plcs_memory_and_a_fault_in_the_reading():
    plc = plc_with({"kind": "nan-sensor", "sensor": "flux"})
    assert math.isnan(plc.image().flux_m_s)
    assert (plc.read().flux_m_s, plc.read().faults) == (None, {"flux": "not a number"})


def test_an_out_of_range_sensor_shows_an_overflow_or_the_given_value():
    kind = {"kind": "out-of-range-sensor"}
    reading = plc_with(kind, {**kind, "sensor": "temperature", "value": "-40 degF"}).read()
    assert (reading.tmp_pa, reading.temperature_c) == pytest.approx((32767 * MBAR, -40))


@pytest.mark.parametrize(("keys", "phase"), [({}, FILTER), ({"phase": "stop"}, STOP)])
def test_a_stuck_pump_ignores_commands(keys, phase):
    plc = plc_with({"kind": "stuck-pump", "duration": "2 s", **keys})
    plc.write(Command(BACKWASH, heartbeat=1))
    plc.advance(2.0)
    assert plc.read().phase is phase
    plc.advance(1.0)
    assert plc.read().phase is BACKWASH


def test_a_lost_permit_stops_the_pump_and_pauses_the_timer():
    plc = plc_with({"kind": "permit-lost", "at": "100 s", "duration": "50 s"})
    plc.advance(120.0)
    assert (plc.read().phase, plc.read().held_by) == (STOP, ("permit",))
    plc.advance(530.0)
    assert (plc.read().phase, plc.read().held_by) == (FILTER, ())
    plc.advance(1.0)
    assert plc.read().phase is BACKWASH


def test_a_solids_shock_multiplies_the_growth_of_the_cake_while_it_lasts():
    def growth(plc):
        before = plc.plant.cake_kg_m2
        plc.advance(100.0)
        return plc.plant.cake_kg_m2 - before

    usual = growth(plc_with())
    plc = plc_with({"kind": "solids-shock", "factor": 3, "duration": "100 s"})
    assert [growth(plc), growth(plc)] == pytest.approx([3 * usual, usual])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[[fault]]\nkind = "link_drop"', "did you mean 'link-drop'"),
        ('[[faults]]\nkind = "plc-stop"', "did you mean 'fault'"),
        ('[fault]\nkind = "plc-stop"', "double brackets"),
        ('[[fault]]\nat = "1 s"', "kind: is missing"),
        ('[[fault]]\nkind = "plc-stop"\nat = 5', "at: needs a number and its unit"),
        ('[[fault]]\nkind = "plc-stop"\nduration = "1e-9 s"', "at least 1 ms"),
        ('[[fault]]\nkind = "plc-stop"\nevery = "5 s"', "every: needs a duration"),
        ('[[fault]]\nkind = "plc-stop"\nfactor = 2', "factor: is only for solids-shock"),
        ('[[fault]]\nkind = "stuck-sensor"\nvalue = "3 LMH"', "value: .* wrong dimension"),
        ('[[fault]]\nkind = "stuck-sensor"\nvalue = 3', "value: needs a number and its unit"),
        ("[[fault]\n", "not valid TOML"),
    ],
)
def test_a_wrong_scenario_file_names_the_cause(tmp_path, text, message):
    path = tmp_path / "scenario.toml"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        load_scenario(path)
