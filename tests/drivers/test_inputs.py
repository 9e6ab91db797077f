"""Reading, on every back end."""

import math

import pytest

from controller.errors import WriteRefusedError
from controller.settings.units import LMH, M_PER_H
from controller.signals import BACKWASH, FILTER, RELAX, STOP, Command


async def test_every_input_arrives_in_si(plc):
    plc.unmap("tmp", "flux")
    plc.map("tmp", "float32", 2.0, unit="psi")
    plc.map("flow", "float32", 0.05, unit="m³/h")
    plc.map("temperature", "int16", 680, unit="°F", scale=0.1)
    plc.map("gas", "float32", 3.0, unit="Nm3/h")
    plc.map("solids", "int32", 9000, unit="mg/L")
    plc.map("clock", "float64", 1500.0, unit="ms")
    plc.map("counter", "uint16", 65535)
    reading = await plc.driver().read()
    assert reading.tmp_pa == pytest.approx(13789.51)
    assert reading.flux_m_s == pytest.approx(25 * LMH)
    assert reading.temperature_c == pytest.approx(20)
    assert reading.gas_m_s == pytest.approx(1.5 * M_PER_H)
    assert reading.solids_kg_m3 == pytest.approx(9)
    assert (reading.clock_s, reading.counter) == (1.5, 65535)
    assert (reading.phase, reading.remote, reading.faults) == (FILTER, True, {})


@pytest.mark.parametrize(("value", "cause"), [(math.nan, "NaN"), (-math.inf, "infinity")])
async def test_a_value_that_is_no_number_spoils_only_its_own_signal(plc, value, cause):
    plc.set("tmp", value)
    reading = await plc.driver().read()
    assert reading.tmp_pa is None
    assert reading.faults == {"tmp": f"the PLC reports {cause}"}
    assert reading.flux_m_s == pytest.approx(20 * LMH)


async def test_s7_fault_codes_are_bad_before_scaling(plc):
    plc.map("tmp", "int16", unit="mbar", raw=[0, 27648], range=[-500, 500])
    driver = plc.driver()
    for raw, tmp_pa in ((0, -50000), (20736, 25000), (32511, 67588.98), (-4864, -67592.59)):
        plc.set("tmp", raw)
        assert (await driver.read()).tmp_pa == pytest.approx(tmp_pa)
    for raw, cause in ((32767, "fault code"), (-32768, "fault code"), (-6912, "far outside")):
        plc.set("tmp", raw)
        reading = await driver.read()
        assert reading.tmp_pa is None
        assert cause in reading.faults["tmp"]


async def test_a_vendors_own_fault_code(plc):
    plc.map("temperature", "float32", -9999.0, unit="degC", fault_codes=[-9999])
    assert (await plc.driver().read()).faults.keys() == {"temperature"}


async def test_suction_can_read_negative(plc):
    plc.map("tmp", "float32", -12.0, unit="kPa", invert=True)
    assert (await plc.driver().read()).tmp_pa == pytest.approx(12000)


async def test_tmp_from_two_sensors_and_a_static_head(plc):
    plc.unmap("tmp")
    plc.map("feed_pressure", "float32", 0.25, unit="bar")
    plc.map("permeate_pressure", "float32", -40.0, unit="mbar")
    driver = plc.driver(static_head="-30 mbar")
    assert (await driver.read()).tmp_pa == pytest.approx(26000)
    plc.set("feed_pressure", math.nan)
    reading = await driver.read()
    assert reading.tmp_pa is None
    assert reading.faults == {"tmp": "feed_pressure: the PLC reports NaN"}


async def test_phase_codes_can_be_remapped_and_an_unknown_one_is_a_fault(plc):
    plc.tags["phase"]["codes"] = {"filter": 10, "backwash": [20, 21], "relax": 4}
    driver = plc.driver()
    for code, phase in ((10, FILTER), (21, BACKWASH), (4, RELAX), (1, None)):
        plc.set("phase", code)
        reading = await driver.read()
        assert reading.phase is phase
        assert ("phase" in reading.faults) is (phase is None)


@pytest.mark.parametrize(
    ("keys", "at_first", "later"),
    [
        ({}, BACKWASH, STOP),
        ({"alone": "stop"}, STOP, STOP),
        ({"alone": "backwash"}, BACKWASH, BACKWASH),
    ],
)
async def test_two_bits_are_two_pumps_until_one_shows_itself_as_a_direction(
    plc, keys, at_first, later
):
    plc.unmap("phase")
    plc.map("running", "bool")
    plc.map("reversing", "bool", **keys)
    driver, both = plc.driver(), (1, 1, BACKWASH)
    first = (0, 0, STOP), (0, 1, at_first), (1, 0, FILTER), both, (0, 1, at_first)
    for running, reversing, phase in (*first, both, both, both, (0, 1, later)):
        plc.set("running", running)
        plc.set("reversing", reversing)
        assert (await driver.read()).phase is phase


async def test_a_selector_in_a_third_position_is_not_remote(plc):
    plc.set("remote", 2)
    reading = await plc.driver().read()
    assert reading.remote is None
    assert "neither 0 nor 1" in reading.faults["remote"]


async def test_permissives_hold_by_name_and_an_unreadable_one_holds_too(plc):
    plc.map("permit", "bool", True)
    plc.map("level", "float32", 55.0, allow=[30, 100])
    plc.map("cleaning", "int16", -32768 + 3, bit=2, invert=True)
    driver = plc.driver(permissives=["level", "cleaning"])
    assert (await driver.read()).held_by == ()
    plc.set("permit", False)
    plc.set("cleaning", 4)
    assert (await driver.read()).held_by == ("permit", "cleaning")
    plc.set("level", math.nan)
    reading = await driver.read()
    assert reading.held_by == ("permit", "level", "cleaning")
    assert reading.faults == {"permit": "permissives.level: the PLC reports NaN"}


async def test_an_undefined_address_spoils_only_its_own_signal(plc, back_end):
    # On Modbus it follows the last input, so that it is first asked for in their block.
    missing = {"address": "ns=2;s=nothing" if back_end == "opc.tcp" else "ir:6", "type": "int16"}
    plc.tags["temperature"] = missing | {"unit": "degC"}
    reading = await plc.driver().read()
    assert reading.faults.keys() == {"temperature"}
    assert "check the address" in reading.faults["temperature"]
    assert reading.tmp_pa == 8000


async def test_a_stopped_plc_shows_in_its_counter_as_every_read_is_a_poll(plc):
    plc.map("counter", "int32", 7)
    driver = plc.driver()
    counts = [(await driver.read()).counter for _ in range(2)]
    plc.set("counter", 8)
    assert [*counts, (await driver.read()).counter] == [7, 7, 8]


async def test_level_demand_power_and_a_chemical_clean_arrive_without_a_tmp(plc):
    plc.unmap("tmp")
    plc.map("level", "int16", 215, unit="cm")
    plc.map("demand", "float32", 0.96, unit="m3/d")
    plc.map("pump_power", "float32", 30.0, unit="W")
    plc.map("blower_power", "float32", 0.25, unit="kW")
    plc.map("chemical_cleaning", "uint16", 1)
    driver = plc.driver()
    reading = await driver.read()
    assert (reading.level_m, reading.demand_m_s) == pytest.approx((2.15, 20 * LMH))
    assert (reading.pump_power_w_m2, reading.blower_power_w_m2) == pytest.approx((15, 125))
    assert (reading.tmp_pa, reading.faults, reading.chemical_cleaning) == (None, {}, True)
    for raw, cleans, faults in ((7, True, ["chemical_cleaning"]), (0, False, [])):
        plc.set("chemical_cleaning", raw)
        reading = await driver.read()
        assert (reading.chemical_cleaning, list(reading.faults)) == (cleans, faults)


async def test_step_numbers_can_be_named_masked_and_left_to_a_default(plc):
    codes = {"filter": 1, "standby": 9, "venting": [4, 5], "chemical_cleaning": 6}
    plc.map("phase", "int16", codes=codes, mask=0xFF, default="changeover")
    driver = plc.driver()
    for raw, state in (
        (0x101, (FILTER, None)),
        (9 - 0x8000, (STOP, "standby")),
        (5, (STOP, "venting")),
        (6, (STOP, "chemical-clean")),
        (77, (STOP, "changeover")),
    ):
        plc.set("phase", raw)
        reading = await driver.read()
        assert (reading.phase, reading.step) == state


async def test_the_users_own_tags_keep_their_units_and_a_bad_one_is_no_fault(plc):
    plc.map("oxygen", "float32", math.nan, unit="mg/L")
    plc.map("pH", "int16", 712, scale=0.01)
    plc.map("mixer", "uint16", 4, bit=2)
    reading = await plc.driver().read()
    assert reading.extras == {"oxygen": None, "pH": pytest.approx(7.12), "mixer": 1.0}
    assert not reading.faults


@pytest.mark.parametrize("back_end", ["opc.tcp"])
async def test_a_server_that_ignores_the_index_is_read_but_not_written(plc):
    plc.map("tmp", "float32", [1.0, 75.0], unit="mbar", index=1)
    plc.map("solids", "float32", [1.0, 2.0], unit="g/L", index=2)
    plc.map("gas", "float32", 1.0, unit="m/h", index=0)
    plc.map("flux_setpoint", "float32", [1.0, 2.0], unit="LMH", index=0)
    driver = await plc.commander()
    reading = await driver.read()
    assert (reading.tmp_pa, reading.faults.keys()) == (7500, {"solids", "gas"})
    with pytest.raises(WriteRefusedError, match="ignores index"):
        await driver.write(Command(flux_m_s=20 * LMH))
    assert not plc.write_attempts
