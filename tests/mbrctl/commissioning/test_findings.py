"""The mistakes that `mbrctl check` points out, each made on a scripted device."""

import math
import struct
from itertools import count, cycle

import pytest

from mbrctl.commissioning.findings import examine
from mbrctl.commissioning.survey import take_survey
from mbrctl.rigfile import parse_rig
from tests.drivers.devices import ModbusDevice


@pytest.fixture
async def plc(monkeypatch):
    monkeypatch.setattr("mbrctl.commissioning.survey._INTERVAL_S", 0)
    monkeypatch.setenv("MBRCTL_TOKEN", "sesame")
    async with ModbusDevice().listening("modbus") as device:
        device.put("ir", 0, bytes(2))
        device.map("tmp", "float32", 76.43, unit="mbar")
        device.map("flux", "float32", 19.87, unit="LMH")
        device.map("temperature", "float32", 18.3, unit="degC")
        device.map("phase", "uint16", 1)
        device.map("remote", "uint16", 1)
        device.map_outputs()
        yield device


async def check(plc, sections=(), **keys):
    rig = {"name": "a", "area": "2 m2", "flux": "20 LMH"}
    rig = parse_rig({"rig": rig, "plc": plc.table(**keys), **dict(sections)})
    findings = examine(rig, await take_survey(rig))
    assert plc.write_attempts == 0
    return findings


@pytest.mark.parametrize(("phase", "sign"), [(1, 1), (2, -1), (2, 1), (0, 0)])
async def test_a_right_file_draws_no_warning_in_any_phase(plc, phase, sign):
    plc.set("phase", phase)
    plc.set("tmp", sign * 76.5)
    plc.set("flux", sign * 20)
    findings = await check(plc, authority="command")
    assert (findings.errors, findings.warnings) == ({}, [])
    assert findings.rows[1] == ["tmp", "ir:1 (30002)", f"{sign * 76.5:g}", f"{sign * 76.5:g} mbar"]


@pytest.mark.parametrize("order", ["CDAB", "BADC", "DCBA"])
async def test_a_wrong_word_order(plc, order):
    warnings = (await check(plc, order=order)).warnings
    assert warnings[0] == 'tmp: likely a wrong word order: order = "ABCD" gives 76.43 mbar'


@pytest.mark.parametrize("shift", [-1, 1])
async def test_every_address_off_by_one(plc, shift):
    for name in ("tmp", "flux", "temperature", "phase", "remote"):
        plc.tags[name]["address"] = f"ir:{int(plc.tags[name]['address'][3:]) + shift}"
    warnings = (await check(plc)).warnings
    assert warnings[0] == 'tmp: likely an address off by one: address = "ir:1" gives 76.43 mbar'


@pytest.mark.parametrize(
    ("name", "type_name", "value", "keys", "hint"),
    [
        ("tmp", "float32", -76.0, {"unit": "mbar"}, "wrong sign: invert = true gives 76 mbar"),
        ("tmp", "float32", 0.076, {"unit": "mbar"}, 'unit = "bar" gives 76 mbar'),
        ("tmp", "float32", 7600.0, {"unit": "mbar"}, 'unit = "Pa" gives 76 mbar'),
        (
            "tmp",
            "int16",
            -76,
            {"unit": "mbar", "type": "uint16"},
            '"int16", invert = true gives 76',
        ),
        ("tmp", "float32", 76.0, {"unit": "mbar", "type": "int32"}, 'type = "float32" gives 76'),
        ("temperature", "float32", 68.0, {"unit": "degC"}, 'unit = "degF" gives 20 degC'),
        ("temperature", "int16", 215, {"unit": "degC"}, "scale = 0.1 gives 21.5 degC"),
        ("solids", "uint16", 9000, {"unit": "g/L"}, 'unit = "mg/L" gives 9 g/L'),
        ("flux", "float32", 55.0, {"unit": "LMH"}, "expected 13.3333 LMH to 30 LMH"),
        ("counter", "uint16", 5, {}, "does not change"),
    ],
)
async def test_a_wrong_sign_unit_or_type(plc, name, type_name, value, keys, hint):
    plc.put("ir", 50, bytes(2))
    plc.map(name, type_name, value, **keys)
    (warning,) = (await check(plc)).warnings
    assert warning.startswith(f"{name}: ")
    assert hint in warning


async def test_one_tag_is_wrong_among_right_ones(plc):
    plc.tags["flux"]["order"] = "CDAB"
    plc.set("phase", 10)
    findings = await check(plc)
    assert "add it to the tag's codes" in findings.errors["phase"]
    assert findings.warnings == ['flux: likely a wrong word order: order = "ABCD" gives 19.87 LMH']


async def test_a_manuals_register_number_taken_as_an_offset(plc):
    plc.tags["phase"]["address"] = "ir:30008"
    findings = await check(plc)
    assert "exception 2" in findings.errors["phase"]
    assert 'write address = "30008"' in findings.warnings[0]


async def test_a_bad_input_is_an_error_but_a_write_only_output_is_not(plc):
    plc.set("temperature", math.nan)
    plc.tamper = lambda request, reply: b"\x83\x01" if request[0] == 3 else reply
    findings = await check(plc, authority="command")
    assert findings.errors == {"temperature": "the PLC reports NaN"}
    assert "command: it cannot be read back" in findings.warnings[0]


async def test_tmp_from_two_sensors_is_shown_and_its_sign_checked(plc):
    plc.tags["permeate_pressure"] = plc.tags.pop("tmp")
    plc.put("ir", 1, struct.pack(">f", 100))
    findings = await check(plc, static_head="40 mbar")
    assert findings.rows[-1] == ["(TMP)", "", "", "-60 mbar"]
    assert "wrong sign" in findings.warnings[0]


def keep_changing(plc, name, values):
    def tamper(request, reply):
        plc.set(name, next(values))
        return reply

    plc.tamper = tamper


@pytest.mark.parametrize(
    ("type_name", "keys", "values", "warns"),
    [
        ("uint16", {"bit": 5}, (0, 32), True),
        ("bool", {}, (0, 1), True),
        ("uint16", {}, (0, 32), True),
        ("uint16", {}, range(1000), False),
    ],
)
async def test_a_counter_that_only_blinks(plc, type_name, keys, values, warns):
    plc.map("counter", type_name, **keys)
    keep_changing(plc, "counter", cycle(values))
    assert ("counter: it has only two values" in str((await check(plc)).warnings)) == warns


async def test_a_heartbeat_that_someone_is_changing(plc):
    plc.set("heartbeat", 500)
    assert not (await check(plc, authority="command")).warnings
    keep_changing(plc, "heartbeat", count(501))
    (warning,) = (await check(plc, authority="command")).warnings
    assert warning.startswith("heartbeat: something else is changing it now")


@pytest.mark.parametrize(
    ("type_name", "keys", "why"),
    [
        ("bool", {}, "it is a single bit"),
        ("uint16", {"readback": False}, "it has readback = false"),
        ("uint16", {"readback": "hr:99"}, "it cannot be read back"),
    ],
)
async def test_a_heartbeat_that_cannot_show_a_rival(plc, type_name, keys, why):
    plc.map("heartbeat", type_name, **keys)
    assert f"second controller, as {why}" in (await check(plc, authority="command")).notes[-1]


async def test_setpoints_with_no_heartbeat_and_no_token(plc, monkeypatch):
    monkeypatch.delenv("MBRCTL_TOKEN")
    plc.unmap("heartbeat")
    plc.map("filter_time_setpoint", "float32", unit="s")
    assert not (await check(plc)).warnings
    heartbeat, token = (await check(plc, authority="setpoints")).warnings
    assert heartbeat.startswith("heartbeat: none is mapped")
    assert "mbrctl acknowledge" in token
    unreadable = await check(plc, {"api": {"token_file": "none"}}, authority="setpoints")
    assert "token: cannot read" in unreadable.warnings[1]


@pytest.mark.parametrize(
    ("unit", "limits", "said", "is_error"),
    [
        ("min", {"filter_time": ["150 s", "20 min"]}, "steps of 60 s; the PLC gets 180 s", False),
        ("ms", {"filter_time": ["30 s", "10 min"]}, "the PLC gets 32.767 s for 600 s", False),
        ("min", {"filter_time": ["130 s", "170 s"]}, "cannot hold 130 s to 170 s", True),
        ("ms", {"filter_time": ["2 min", "10 min"]}, "reach only from", True),
        ("min", {"filter_time": ["60 s", "350 s"], "relax_time": ["5 s", "20 s"],
                 "reversals_per_hour": 10}, "reversals_per_hour", True),
    ],
)  # fmt: skip
async def test_an_approved_range_that_does_not_fit_its_tag(plc, unit, limits, said, is_error):
    plc.map("filter_time_setpoint", "int16", unit=unit)
    findings = await check(plc, {"limits": limits}, authority="setpoints")
    assert bool(findings.errors) == is_error
    assert said in (findings.errors["filter_time_setpoint"] if is_error else findings.warnings[0])
    observing = await check(plc, {"limits": limits})
    assert not observing.errors
    assert said in observing.warnings[-1]


async def test_every_kind_of_tag_is_shown(plc):
    plc.map("phase", "uint16", 0x104, mask=0xFF, codes={"filter": 1, "venting": 4})
    plc.map("level", "uint16", 215, unit="cm")
    plc.map("demand", "uint16", 36, unit="L/h")
    plc.map("pump_power", "uint16", 40, unit="W")
    plc.map("chemical_cleaning", "uint16", 8, bit=3)
    plc.map("oxygen", "uint16", 0x210, type="bcd16", scale=0.01, unit="mg/L")
    plc.map("backwash_every_setpoint", "uint16", 4)
    plc.map("gas_step_setpoint", "uint16", 2)
    limits = {"backwash_every": [2, 8], "gas_steps": ["0.2 m/h", "0.4 m/h"]}
    findings = await check(plc, {"limits": limits})
    rows = {row[0]: row[1:] for row in findings.rows}
    assert (findings.errors, findings.warnings) == ({}, [])
    assert rows["phase"] == ["ir:9 (30010), mask 0xff", "260", "venting"]
    assert [rows[name][-1] for name in plc.tags if name not in list(plc.tags)[:8]] == [
        "2.15 m", "18 LMH", "40 W", "on", "2.1 mg/L (logged only)", "4", "2",
    ]  # fmt: skip


async def test_times_too_coarse_for_the_blower_and_a_backwash_at_the_wrong_speed(plc):
    plc.unmap("command")
    plc.map("run", "bool")
    plc.map("reverse", "bool")
    plc.map("gas_off_time_setpoint", "uint16", unit="min")
    rig = {"name": "a", "area": "2 m2", "flux": "20 LMH", "backwash_flux": "34 LMH"}
    limits = {"gas": ["0.2 m/h", "0.4 m/h"], "flux": ["10 LMH", "25 LMH"]}
    sections = {"rig": rig, "limits": limits, "blower": {"rate": "0.8 m/h"}}
    findings = await check(plc, sections, authority="command")
    assert "cannot hold 10 s to 30 s" in findings.errors["gas_off_time_setpoint"]
    assert "set in_backwash = true" in findings.warnings[0]


RIG = {"name": "a", "area": "30 m2", "flux": "20 LMH"}
AIRED = {"rig": RIG | {"gas": "10.5 Nm3/h"}}
BLOWER = {"blower": {"rate": "30 Nm3/h"}}


@pytest.mark.parametrize(
    ("name", "value", "unit", "sections", "said"),
    [
        ("level", 2.2, "m", {"tank": {"area": "1 m2", "level": ["200 m", "250 m"]}}, "tank.level"),
        ("level", 1.9, "m", {"tank": {"area": "1 m2", "level": ["2 m", "2.5 m"]}}, None),
        ("gas", 0.35, "Nm3/h", AIRED, 'unit = "m/h" gives 0.35 m/h'),
        ("gas", 0.0, "m/h", AIRED, "expected 0.175 m/h to 0.7 m/h"),
        ("gas", 0.4, "m/h", AIRED, None),
        ("gas", 0.0, "m/h", AIRED | BLOWER, None),
        ("gas", 1.0, "m/h", AIRED | BLOWER, None),
        ("gas", 0.35, "m/h", {}, "a failure of the air cannot be seen"),
        ("gas_setpoint", 0.35, "m/h", AIRED | BLOWER, "without the tag gas_off_time_setpoint"),
    ],
)
async def test_level_and_air_are_held_against_the_rig_file(plc, name, value, unit, sections, said):
    plc.put("ir", 50, bytes(2))
    plc.map(name, "float32", value, unit=unit)
    warnings = (await check(plc, sections)).warnings
    assert [said in warning for warning in warnings] == [True] if said else not warnings


async def test_missing_solids_draw_a_remark(plc):
    assert "cake mass" in str((await check(plc)).notes)
    assert "cake mass" not in str((await check(plc, {"rig": RIG | {"solids": "8 g/L"}})).notes)


async def test_it_says_whether_a_maintenance_clean_is_asked_for_and_if_the_request_is_on(plc):
    cleans = {"chemical_cleaning": {"maintenance": {"duration": "1 h", "interval": ["4 d", "7 d"]}}}
    assert "will advise, but not request, a maintenance clean" in str(
        (await check(plc, cleans)).notes
    )
    plc.map("chemical_cleaning", "uint16", 0)
    plc.tags["chemical_clean"] = plc.tags["command"] | {"address": "hr:40"}
    plc.put("hr", 40, bytes([0, 1]))
    findings = await check(plc, cleans, authority="command")
    assert "will ask the PLC for a maintenance clean, at least once every 7 d" in str(
        findings.notes
    )
    assert "chemical_clean: it is on" in str(findings.warnings)
