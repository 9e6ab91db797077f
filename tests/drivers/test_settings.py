import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.errors import InputError
from controller.settings.control import ControlSettings
from controller.settings.rig import RigSettings
from drivers.endpoint import Endpoint
from drivers.settings import PlcSettings
from drivers.tags import ROLES, Tag
from simulator.tags import plc_table
from tests.support import ROOT

MODBUS, OPCUA = "modbus://127.0.0.1", "opc.tcp://127.0.0.1"
BIT = {"address": "co:0"}
SPEED = {"address": "hr:20", "type": "int16", "unit": "LMH"}


def table_with(changes, url=MODBUS):
    """The simulator's table, with each dotted key set, or removed by None."""
    table = plc_table(url, "command")
    for key, value in changes.items():
        *path, last = key.split(".")
        inner = table
        for part in path:
            inner = inner[part]
        inner.pop(last, None)
        inner |= {} if value is None else {last: value}
    return table


def problems(changes, url=MODBUS):
    with pytest.raises(InputError) as raised:
        PlcSettings.parse(table_with(changes, url), "test")
    return dict(line.strip().split(": ", 1) for line in str(raised.value).splitlines()[1:])


@pytest.mark.parametrize("name", ["modbus", "opcua", "least-energy"])
def test_the_examples_load_and_can_be_written_out_again(shared, name):
    text = (shared / "examples" / f"{name}.toml").read_text(encoding="utf-8")
    settings = PlcSettings.parse(tomllib.loads(text)["plc"], name)
    assert PlcSettings.parse(settings.as_table(), name) == settings


def test_the_manual_has_a_valid_example():
    manual = (ROOT / "docs" / "plc.md").read_text(encoding="utf-8")
    example = manual.split("```toml")[1].split("```")[0]
    assert PlcSettings.parse(tomllib.loads(example)["plc"], "the manual").permissives


def test_everything_is_reported_at_once():
    found = problems(
        {
            "timout": "1 s",
            "order": "CDBA",
            "tags.temprature": {"address": "ir:30"},
            "tags.tmp": {"address": "ir0", "type": "float", "unit": "LMH"},
            "tags.heartbeat.address": "hr:2",
            "tags.remote": None,
        }
    )
    assert "did you mean 'timeout'" in found.pop("timout")
    assert "did you mean 'temperature'" in found.pop("tags.temprature")
    assert "did you mean 'float32'" in found.pop("tags.tmp.type")
    assert "wrong dimension" in found.pop("tags.tmp.unit")
    assert "overlaps flux_setpoint" in found.pop("tags.heartbeat.address")
    assert found.keys() == {"order", "tags.tmp.address", "tags.remote"}


@pytest.mark.parametrize(
    ("changes", "key", "cause"),
    [
        ({"url": None}, "url", "is missing"),
        ({"url": "modbus-tcp://plc"}, "url", "did you mean modbus"),
        ({"url": "modbus://plc:99999"}, "url", "port from 1"),
        ({"url": "modbus://plc/3"}, "url", "plc.device"),
        ({"url": "modbus-rtu://COM3", "device": 0}, "device", "broadcast"),
        ({"baud": 9600}, "baud", "does not apply to modbus://"),
        ({"tags.command": None}, "tags.command", "command or run or speed"),
        ({"tags.heartbeat": None}, "tags.heartbeat", "command authority"),
        ({"tags.flux": None}, "tags.flux", "every rig"),
        ({"tags.flux_setpoint.unit": "Hz"}, "tags.flux_setpoint.rated", "is missing"),
        ({"tags.flux.rated": ["50 Hz", "9 LMH"]}, "tags.flux.rated", "both be in Hz"),
        ({"tags.flux.rated": ["0 Hz", "9 LMH"]}, "tags.flux.rated", "must be a speed"),
        ({"tags.tmp.unit": "bar(a)"}, "tags.tmp.unit", "absolute"),
        ({"tags.tmp.index": 0}, "tags.tmp.index", "does not apply"),
        ({"url": "modbus-rtu://COM3", "tags.tmp.device": 0}, "tags.tmp.device", "broadcast"),
        ({"tags.remote": {"address": "hr:5", "device": 1}}, "tags.remote.address", "overlaps"),
        (
            {"tags.command.mask": 3, "tags.heartbeat": {"address": "hr:0", "bit": 1}},
            "tags.heartbeat.address",
            "overlaps command",
        ),
        (
            {"tags.heartbeat": {"address": "hr:40", "bit": 1, "type": "uint32"}},
            "tags.heartbeat.type",
            "one register",
        ),
        (
            {"tags.heartbeat.bit": 1, "tags.heartbeat.readback": False, "mask_write": False},
            "tags.heartbeat.readback",
            "other bits",
        ),
        ({"tags.command.one_shot": True, "tags.speed": SPEED}, "tags.command.one_shot", "filter"),
        ({"tags.gas_step_setpoint": {"address": "hr:40"}}, "tags.gas_step_setpoint", "not both"),
        ({"tags.tpm": BIT}, "tags.tpm", "did you mean 'tmp'"),
        ({"tags.Level": BIT}, "tags.Level", "did you mean 'level'"),
        ({"tags.chemical_clean": BIT}, "tags.chemical_cleaning", "chemical_clean needs"),
        (
            {
                "tags.chemical_clean": BIT | {"invert": True},
                "tags.chemical_cleaning": {"address": "co:1"},
            },
            "tags.chemical_clean.invert",
            "remove",
        ),
        ({"tags.air_setpoint": BIT}, "tags.air_setpoint", "unknown setpoint"),
        ({"tags.=1+1": BIT}, "tags.=1+1", "a name is a letter"),
        ({"tags.ph": {"address": "ir:40", "unit": "a\nb"}}, "tags.ph.unit", "one line"),
        ({"tags.ph": {"address": "ir:40", "readback": False}}, "tags.ph.readback", "not apply"),
        ({"tags.phase.codes": {"filter": 1, "backwsh": 2}}, "tags.phase.codes.backwsh", "mean"),
        ({"tags.phase.codes": {"filter": 1, "backpulse": 2}}, "tags.phase.codes.backpulse", "mean"),
        ({"tags.phase.codes": {"filter": 1, "venting": 1}}, "tags.phase.codes", "share a code"),
        ({"tags.phase.default": "stanby"}, "tags.phase.default", "did you mean 'standby'"),
        ({"tags.phase.mask": 2**16 + 3}, "tags.phase.mask", "has no bits"),
        ({"tags.phase.mask": 1, "tags.phase.codes": {"filter": 2}}, "tags.phase.codes", "outside"),
        (
            {"tags.command.codes": {"stop": 0, "filter": 1, "venting": 7}},
            "tags.command.codes.venting",
            "cannot command this phase",
        ),
        ({"tags.flux": "ir:2"}, "tags.flux", "must be a table"),
        (
            {"authority": "setpoints", "tags.gas_setpoint": None},
            "tags.filter_time_setpoint",
            "needs",
        ),
        ({"clock": "plc", "tags.clock": None}, "tags.clock", "is missing"),
        ({"clock": "lockstep", "authority": "observe"}, "clock", "never writes"),
        (
            {"clock": "lockstep", "authority": "setpoints", "tags.heartbeat": None},
            "tags.heartbeat",
            "lockstep",
        ),
        ({"tags.run": BIT}, "tags.run", "not both"),
        ({"tags.reverse": BIT}, "tags.run", "reverse needs"),
        (
            {"tags.command": None, "tags.speed": SPEED | {"type": "uint16"}},
            "tags.speed.type",
            "signed",
        ),
        (
            {"tags.command": None, "tags.speed": SPEED | {"raw": [0, 9], "range": [5, 9]}},
            "tags.speed.range",
            "include 0",
        ),
        ({"tags.command.address": "ir:40"}, "tags.command.address", "can only be read"),
        ({"tags.remote.address": "hr:5"}, "tags.heartbeat.address", "overlaps remote"),
        ({"tags.tmp.address": "di:0"}, "tags.tmp.address", "one bit"),
        ({"tags.tmp.address": "ir:65535"}, "tags.tmp.address", "past the end"),
        ({"tags.tmp.type": None}, "tags.tmp.type", "is missing"),
        ({"tags.tmp.unit": None}, "tags.tmp.unit", "is missing"),
        ({"tags.tmp.raw": [0, 4095]}, "tags.tmp.range", "is missing"),
        ({"tags.tmp.raw": [1, 1]}, "tags.tmp.raw", "must differ"),
        ({"tags.phase.unit": "s"}, "tags.phase.unit", "does not apply"),
        ({"tags.remote.bit": 16}, "tags.remote.bit", "no bit 16"),
        ({"tags.phase.codes": {"filtr": 1}}, "tags.phase.codes.filtr", "did you mean 'filter'"),
        ({"tags.phase.codes": {"filter": 1, "backwash": 1}}, "tags.phase.codes", "share a code"),
        ({"tags.command.codes": {"filter": 1}}, "tags.command.codes", "code for stop"),
        ({"tags.command.codes": {"stop": 0, "filter": -1}}, "tags.command.codes", "does not fit"),
    ],
)
def test_a_mistake_is_reported_once_with_its_key(changes, key, cause):
    found = problems(changes)
    assert list(found) == [key]
    assert cause in found[key]


@pytest.mark.parametrize(
    "name", ["pH", "oxygen", "do", "ras", "inflow", "tmp2", "pump_speed", "blower", "Füllstand"]
)
def test_a_name_that_is_no_near_miss_is_the_users_own(name):
    table = table_with({f"tags.{name}": {"address": "ir:40", "unit": "mg O2/L"}})
    assert PlcSettings.parse(table, "test").extra_units == {name: "mg O2/L"}


def test_a_near_miss_can_be_meant():
    table = table_with({"tags.temp": {"address": "ir:40", "extra": True}})
    assert PlcSettings.parse(table, "test").extra_units == {"temp": ""}


def unmet(changes, rig=(), **sections):
    rig = {"name": "a", "area": "1 m2", "flux": "9 LMH", **dict(rig)}
    control = ControlSettings.parse({"rig": rig} | sections, "test")
    needs = PlcSettings.parse(table_with(changes), "test").unmet_needs(control)
    return [".".join(key) for key, _ in needs]


def test_only_a_fixed_head_needs_no_tmp():
    changes, operation = {"tags.tmp": None}, {"operation": "constant-tmp"}
    assert unmet(changes) == unmet(changes, operation) == ["plc.tags.tmp"]
    assert not unmet(changes, operation | {"tmp": "60 mbar"})


def test_a_blowers_tags_need_its_description():
    times = {"tags.gas_setpoint": None, "tags.gas_off_time_setpoint": SPEED | {"unit": "s"}}
    assert unmet(times) == ["blower.rate"]
    assert not unmet(times, blower={"rate": "1 m/h"})
    steps = {"tags.gas_setpoint": None, "tags.gas_step_setpoint": BIT | {"step_codes": [0, 1]}}
    assert unmet(steps) == ["limits.gas_steps"]
    assert not unmet(steps, limits={"gas_steps": ["0.2 m/h", "0.4 m/h"]})
    for wrong in (["0.4 m/h", "0.2 m/h"], ["0.4 m/h"]):
        assert unmet(steps, limits={"gas_steps": wrong}) == [
            "plc.tags.gas_step_setpoint.step_codes"
        ]


def test_opc_ua_mistakes():
    found = problems(
        {"certificate": "a.der", "private_key": "a.pem", "device": 2, "tags.tmp.address": "ir:0"},
        OPCUA,
    )
    assert found.keys() == {"server_certificate", "device", "tags.tmp.address"}


@pytest.mark.parametrize(
    "changes",
    [
        {"url": "opc.tcp://ops:hunter2@plc"},
        {"url": "opc.tc://ops:hunter2/@"},
        {"password": "hunter2"},
    ],
)
def test_a_password_in_the_rig_file_is_refused_and_not_repeated(changes):
    text = str(problems(changes, OPCUA))
    assert "password_file" in text
    assert "hunter2" not in text


@pytest.mark.parametrize(
    ("url", "meant"),
    [
        ("MODBUS://Plc/", "modbus://plc:502"),
        ("opc.tcp://[::1]/UA/Server", "opc.tcp://[::1]:4840/UA/Server"),
        ("modbus-rtu://COM3", "modbus-rtu://COM3"),
    ],
)
def test_ports_have_their_usual_defaults(url, meant):
    assert str(Endpoint.parse(url)) == meant


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"tags.command": None, "tags.run": BIT}, "reverse"),
        ({"tags.command": None, "tags.speed": SPEED}, "backwash_flux"),
        ({"tags.command.codes": {"stop": 0, "filter": 1}}, "codes"),
    ],
)
def test_a_pump_that_cannot_backwash_suits_only_a_rig_that_relaxes(changes, key):
    settings = PlcSettings.parse(table_with(changes), "test")
    rig = RigSettings.parse({"name": "a", "area": "1 m2", "flux": "9 LMH"}, "test")
    assert [where[-1] for where, _ in settings.conflicts_with(rig, backwashes=True)] == [key]
    assert not list(settings.conflicts_with(rig, backwashes=False))


values = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.just("hr:1"),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["address", "filter", "x"]), inner, max_size=2)
    ),
    max_leaves=4,
)
keys = st.sampled_from(
    [f"tags.{name}.{key}" for name in ("tmp", "command", "permit") for key in Tag.model_fields]
    + [f"tags.{name}" for name in ROLES if name not in ("tmp", "command", "permit")]
    + [key for key in PlcSettings.model_fields if key != "tags"]
)


@given(st.dictionaries(keys, values, min_size=1, max_size=6), st.sampled_from([MODBUS, OPCUA]))
def test_any_table_gives_settings_or_a_message(changes, url):
    try:
        outcome = PlcSettings.parse(table_with(changes, url), "test").url
    except InputError as error:
        outcome = str(error)
    assert "://" in outcome or outcome.startswith("test has")


@pytest.mark.parametrize(
    ("name", "unit", "said"),
    [
        ("temp", "degC", "did you mean 'temperature'"),
        ("temp", "mbar", "did you mean 'tmp'"),
        ("level", "%", r"raw = \[0, 100\], range ="),
    ],
)
def test_a_tags_unit_shapes_the_advice(name, unit, said):
    tags = {name: {"address": "ir:0", "type": "float32", "unit": unit}}
    with pytest.raises(InputError, match=said):
        PlcSettings.parse({"url": "modbus://127.0.0.1", "tags": tags}, "test")
