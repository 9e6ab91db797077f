"""The virtual PLC's mixed cycles, extra steps, standby, and its own chemical clean."""

from dataclasses import replace
from itertools import groupby

import pytest

from controller.settings.units import DAY, HOUR, LMH
from controller.signals import BACKWASH, FILTER, RELAX, STOP
from mbrctl import Command, InputError, VirtualPlc, make_plant
from simulator.plants.base import Recipe
from simulator.tags import input_values


def field(**sheet):
    plant = make_plant("field", 1, "none", pulsed_air=False)
    plant.sheet = replace(plant.sheet, **sheet)
    return VirtualPlc(plant)


def spells(plc, duration_s, command=None, period_s=5):
    """What the PLC shows, and for how long."""
    shown = []
    for beat in range(int(duration_s // period_s)):
        if command:
            plc.write(command._replace(heartbeat=round(plc.time_s + beat) % 60000 + 1))
        plc.advance(period_s)
        reading = plc.read()
        assert reading.step is None or reading.phase is STOP
        shown.append(reading.step or reading.phase.label)
    return [(name, period_s * len(list(run))) for name, run in groupby(shown)]


def test_the_timer_mixes_its_cleanings_and_vents():
    plc = field(backwash_every=3, extra_steps=(("venting", 20, 3),))
    cycle = [("filter", 600), ("relax", 60)] * 2 + [("filter", 600), ("backwash", 30)]
    assert spells(plc, 2 * 1970) == 2 * [*cycle, ("venting", 20)]
    codes = input_values(plc.image(), plc.plant.sheet)
    assert (codes["phase"], codes["step"]) == (0, 6)
    assert plc.plant.net_volume_m == pytest.approx(2 * 1950 * plc.plant.sheet.net_flux_m_s)


def test_setpoints_make_a_mixed_cycle_until_the_heartbeat_stops():
    plc = field()
    asked = Command(filter_time_s=100, clean_time_s=20, relax_time_s=45, backwash_every=2)
    cycle = [("filter", 100), ("relax", 45), ("filter", 100), ("backwash", 20)]
    assert spells(plc, 2 * 265, asked) == 2 * cycle
    assert spells(plc, 630) == [("filter", 600), ("backwash", 30)]


@pytest.mark.parametrize("name", ["pilot", "field"])
@pytest.mark.parametrize("phase", [RELAX, BACKWASH])
def test_either_cleaning_can_be_commanded(name, phase):
    plc = VirtualPlc(make_plant(name))
    plc.advance(500)
    before = plc.plant.cake_kg_m2
    assert spells(plc, 60, Command(phase)) == [(phase.label, 60)]
    assert plc.plant.cake_kg_m2 < before
    assert (plc.plant.flux_m_s < 0) == (phase is BACKWASH)


def test_an_extra_step_interrupts_a_commanded_cycle():
    plc = field(extra_steps=(("venting", 20, 1),))
    spells(plc, 30, Command(BACKWASH))
    assert spells(plc, 60, Command(FILTER)) == [("venting", 20), ("filter", 40)]


@pytest.mark.parametrize(
    ("command", "interlock", "stands_by"),
    [(None, False, True), (Command(FILTER), False, False), (Command(FILTER), True, True)],
)
def test_standby_at_low_level(command, interlock, stands_by):
    plc = field(level_interlock=interlock)
    plc.plant.tank.level_m = 1.99
    assert spells(plc, 60, command) == [("standby" if stands_by else "filter", 60)]
    assert (plc.read().gas_m_s == 0) == stands_by
    if stands_by:
        while spells(plc, 5, command) == [("standby", 5)]:
            pass
        assert plc.read().level_m == pytest.approx(2.1, abs=0.002)


def test_it_follows_the_inflow_until_a_flux_is_written():
    plc = field(follows_inflow=True)
    assert {name for name, _ in spells(plc, DAY, period_s=HOUR)} <= {"filter", "backwash"}
    assert plc.plant.tank.spill_volume_m == 0
    assert plc.plant.net_volume_m == pytest.approx(plc.plant.tank.inflow_volume_m, rel=0.03)
    spells(plc, 5, Command(FILTER, 11 * LMH))
    assert plc.plant.flux_m_s == 11 * LMH


def test_its_own_chemical_clean_ignores_commands():
    plc = field()
    plc.inject("chemical-clean", duration="10 min")
    assert spells(plc, 595, Command(FILTER)) == [
        ("backwash", 30), ("stop", 270), ("backwash", 30), ("stop", 265),
    ]  # fmt: skip
    assert plc.read().chemical_cleaning
    assert input_values(plc.image(), plc.plant.sheet)["step"] == 5
    assert spells(plc, 10, Command(FILTER))[-1] == ("filter", 5)
    assert not plc.read().chemical_cleaning


def test_a_request_starts_one_maintenance_clean_however_long_it_stands():
    plc = field(maintenance_clean=Recipe(400, 0.5))
    plc.advance(HOUR)
    assert spells(plc, 600, Command(FILTER, chemical_clean=True))[:4] == [
        ("backwash", 30), ("stop", 270), ("backwash", 30), ("stop", 70),
    ]  # fmt: skip
    assert [(clean.kind, clean.start_s) for clean in plc.cleans] == [("maintenance", HOUR)]
    assert plc.plant.chlorine_dose_kg_s_m3 == pytest.approx(200)
    assert not plc.read().chemical_cleaning


@pytest.mark.parametrize("obstacle", ["selector-local", "no heartbeat"])
def test_a_request_that_the_plc_may_not_obey_is_not_kept(obstacle):
    plc = field()
    if obstacle == "selector-local":
        plc.inject(obstacle, duration="5 s")
    plc.write(Command(heartbeat=99 if obstacle == "selector-local" else None, chemical_clean=True))
    plc.advance(10)
    spells(plc, 60, Command(FILTER, chemical_clean=True))
    assert plc.cleans == []


def test_an_operator_runs_a_recovery_clean_which_a_plc_stop_ends():
    plc = field()
    plc.clean("recovery")
    plc.inject("plc-stop", at="1 h", duration="1 min")
    assert plc.read().chemical_cleaning
    plc.advance(1.5 * HOUR)
    assert plc.plant.chlorine_dose_kg_s_m3 == pytest.approx(3.0 * HOUR)
    assert not plc.read().chemical_cleaning
    with pytest.raises(InputError, match="no clean 'acid'"):
        plc.clean("acid")


def test_without_air_the_cake_builds_quickly():
    well, failed = field(), field()
    failed.inject("air-failure")
    for plc in (well, failed):
        plc.advance(300)
    assert (failed.read().gas_m_s, failed.phase) == (0, FILTER)
    assert failed.plant.cake_kg_m2 > 5 * well.plant.cake_kg_m2


def test_meters_are_read_only_where_the_data_sheet_has_them():
    assert field().read().demand_m_s is field().read().pump_power_w_m2 is None
    plc, used_j_m2 = field(meters=("demand", "pump_power", "blower_power")), 0.0
    for _ in range(630):
        plc.advance(1)
        used_j_m2 += plc.read().pump_power_w_m2 + plc.read().blower_power_w_m2
    assert used_j_m2 == pytest.approx(plc.plant.electric_energy_j_m2, rel=1e-4)
    assert plc.read().demand_m_s == plc.plant.tank.inflow_m_s


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        ({"backwash_every": 0}, "whole number"),
        ({"backwash_every": 2, "backwash_flux_m_s": None}, "can backwash"),
        ({"follows_inflow": True, "tank": None}, "with a tank"),
        ({"extra_steps": (("relax", 5, 1),)}, "name of its own"),
        ({"extra_steps": (("venting", 0, 1),)}, "must last"),
        ({"meters": ("power",)}, "no meter 'power'"),
    ],
)
def test_an_impossible_program_is_refused(sheet, message):
    with pytest.raises(InputError, match=message):
        field(**sheet)
