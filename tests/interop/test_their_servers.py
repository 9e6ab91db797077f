"""Our drivers and commands against node-opcua and libmodbus."""

import asyncio
import json
from contextlib import asynccontextmanager
from pathlib import Path

import pytest

from controller.errors import LinkError, WriteRefusedError
from controller.settings.units import LMH
from controller.signals import BACKWASH, FILTER, STOP, Command
from drivers.connect import make_driver
from drivers.driver import PlcDriver
from drivers.opcua.link import OpcUaLink
from drivers.settings import PlcSettings
from mbrctl.commands.browse import browse
from mbrctl.commands.certificate import certificate
from mbrctl.commands.check import check
from tests.drivers.devices import RIG, reading_from

# The peers echo the flux setpoint in a whole number, which is read here as the counter.
MODBUS_TAGS = {
    "tmp": {"address": "30001", "type": "float32", "unit": "mbar"},
    "flux": {"address": "ir:2", "type": "float32", "unit": "LMH", "order": "CDAB"},
    "temperature": {"address": "ir:4", "type": "int16", "unit": "degC", "scale": 0.1},
    "phase": {"address": "ir:5"},
    "counter": {"address": "ir:6"},
    "remote": {"address": "di:0"},
    "command": {"address": "40001"},
    "flux_setpoint": {"address": "hr:1", "type": "float32", "unit": "LMH"},
    "heartbeat": {"address": "hr:3"},
    "run": {"address": "co:0"},
    "reverse": {"address": "co:1"},
}
PEERS = ["modbus", "modbus-rtu", "modbus-rtu-tcp", "plain", "secure"]


def node_id(name):
    return f'nsu=urn:peer:plc;s="DB1"."{name}"'


UA_TAGS = {
    name: {key: tag[key] for key in ("unit", "scale") if key in tag}
    | {"address": node_id("echo" if name == "counter" else name)}
    for name, tag in MODBUS_TAGS.items()
}


def settings(keys, without=("run", "reverse"), **changed_tags):
    tags = UA_TAGS if keys["url"].startswith("opc") else MODBUS_TAGS
    tags = {name: tag for name, tag in tags.items() if name not in without} | changed_tags
    return PlcSettings.parse(
        {"authority": "command", "timeout": "20 s", "tags": tags} | keys, "test"
    )


@asynccontextmanager
async def connected(folder, keys, **options):
    driver = make_driver(settings(keys, **options), RIG, folder)
    try:
        yield driver
    finally:
        await driver.close()


@pytest.fixture(autouse=True)
def no_listening(monkeypatch):
    """The servers are shared, so each test finds the heartbeat that the one before has left."""
    monkeypatch.setattr("drivers.rival.listening_time_s", lambda period_s: 0.0)


@pytest.fixture(params=PEERS)
def peer(request):
    """The folder and the `[plc]` keys of each server."""
    if request.param.startswith("modbus"):
        return Path(), request.getfixturevalue("libmodbus")(request.param)
    servers = request.getfixturevalue("node_opcua")
    return servers.folder, getattr(servers, request.param)


async def test_read_write_and_read_back(peer, no_leaked_tasks):
    async with connected(*peer) as driver:
        reading = await reading_from(driver)
        values = reading.tmp_pa, reading.flux_m_s, reading.temperature_c
        assert values == pytest.approx((7650, 20 * LMH, 21.5))
        assert (reading.remote, reading.faults) == (True, {})
        for heartbeat, phase in enumerate((FILTER, FILTER, BACKWASH, STOP, STOP)):
            await driver.write(Command(phase, 123 * LMH, heartbeat=heartbeat))
            reading = await driver.read()
            assert (reading.phase, reading.counter) == (phase, 123)
        await driver.close()
        outputs = (await reading_from(driver)).outputs
        assert outputs == Command(STOP, pytest.approx(123 * LMH), heartbeat=4)


async def test_run_and_reverse_bits(peer):
    async with connected(*peer, without=["command"]) as driver:
        await reading_from(driver)
        for phase in (BACKWASH, FILTER, STOP):
            await driver.write(Command(phase, heartbeat=1))
            assert (await driver.read()).phase is phase


async def test_array_elements_are_read_and_written_by_index(node_opcua):
    reals, words = {"address": node_id("reals")}, {"address": node_id("words")}
    tags = {
        "tmp": reals | {"index": 1, "unit": "mbar"},
        "solids": reals | {"index": 3, "unit": "g/L"},
        "flux_setpoint": reals | {"index": 2, "unit": "LMH"},
        "run": words | {"index": 1, "bit": 0},
        "reverse": words | {"index": 1, "bit": 15},
        "beside": words | {"index": 0},
        "ours": words | {"index": 1, "bit": 4},
    }
    async with connected(
        node_opcua.folder, node_opcua.plain, without=["command"], **tags
    ) as driver:
        await reading_from(driver)
        await driver.write(Command(FILTER, 17 * LMH))
        await driver.write(Command(STOP, 17 * LMH))
        await driver.write(Command(FILTER, 18 * LMH))
        await driver.close()
        reading = await reading_from(driver)
    assert reading.outputs[:2] == (FILTER, pytest.approx(18 * LMH))
    assert (reading.tmp_pa, reading.extras) == (6400, {"beside": 0x0FF0, "ours": 1})
    assert "check index" in reading.faults["solids"]


@pytest.mark.parametrize("scheme", ["modbus", "modbus-rtu"])
async def test_libmodbus_takes_a_mask_write(libmodbus, scheme):
    keys = libmodbus(scheme) | {"mask_write": True}
    async with connected(Path(), keys) as driver:
        await reading_from(driver)
        await driver.write(Command(heartbeat=0x1230))
    async with connected(Path(), keys, heartbeat={"address": "hr:3", "bit": 1}) as driver:
        await reading_from(driver)
        await driver.write(Command(heartbeat=1))
    async with connected(Path(), keys) as driver:
        assert (await reading_from(driver)).outputs.heartbeat == 0x1232


async def test_what_the_server_does_not_have_is_a_fault_or_a_refusal(peer):
    is_opcua = peer[1]["url"].startswith("opc")
    missing = {"address": node_id("none") if is_opcua else "ir:7", "type": "int16", "unit": "m/h"}
    read_only = missing | {"address": node_id("sessions") if is_opcua else "hr:4"}
    async with connected(*peer, gas=missing, gas_setpoint=read_only) as driver:
        reading = await reading_from(driver)
        assert (reading.faults.keys(), reading.tmp_pa) == ({"gas"}, 7650)
        with pytest.raises(WriteRefusedError, match="gas_setpoint"):
            await driver.write(Command(gas_m_s=0.0, heartbeat=999))
        assert (await driver.read()).outputs.heartbeat != 999


@pytest.mark.parametrize("server", ["plain", "secure"])
async def test_dropped_links_and_clean_closes_never_fill_a_five_session_server(node_opcua, server):
    plc = settings(getattr(node_opcua, server), counter={"address": node_id("sessions")})
    link = OpcUaLink(plc, node_opcua.folder)
    driver = PlcDriver(link, plc, RIG)
    for _ in range(3):
        for _ in range(2):
            assert (await driver.read()).counter == 1
            link.drop()
        await driver.close()


@pytest.mark.parametrize(
    "keys",
    [
        {"security_mode": "Sign"},
        {"security_policy": "Aes128Sha256RsaOaep"},
        {"security_policy": "Aes256Sha256RsaPss"},
    ],
)
async def test_the_other_security_settings(node_opcua, keys):
    async with connected(node_opcua.folder, node_opcua.secure | keys) as driver:
        assert (await driver.read()).tmp_pa == 7650


async def test_the_secure_channel_is_renewed_in_time(node_opcua, monkeypatch):
    monkeypatch.setattr("drivers.opcua.session._CHANNEL_LIFETIME_S", 1.0)
    async with connected(node_opcua.folder, node_opcua.secure) as driver:
        await driver.read()
        for _ in range(25):
            await asyncio.sleep(0.1)
            assert (await driver.read()).outputs is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"server_certificate": "client.der", "timeout": "3 s"}, "not the one in the rig"),
        ({"username": "guest"}, "check plc.username"),
        ({"certificate": "other/client.der", "private_key": "other/client-key.pem"}, "trusted"),
        (None, "offers only the security .*Basic256Sha256"),
    ],
)
async def test_a_failure_of_security_is_named_without_the_password(node_opcua, change, message):
    if change and "certificate" in change:
        certificate(node_opcua.folder / "other")
    keys = node_opcua.secure | change if change else {"url": node_opcua.secure["url"]}
    async with connected(node_opcua.folder, keys) as driver:
        with pytest.raises(LinkError, match=message) as raised:
            await driver.read()
    assert "sésame" not in str(raised.value)


def test_commissioning_an_encrypted_server(node_opcua, capsys):
    folder, keys = node_opcua.folder, node_opcua.secure | {"server_certificate": "server.der"}
    certificate(folder, server=keys["url"])
    pinned = capsys.readouterr().out
    assert "Kept" in pinned
    assert "server.der has the thumbprint" in pinned
    rig = folder / "rig.toml"
    text = "[plc]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
    rig.write_text(text, encoding="utf-8")
    browse(str(rig))
    rows = {row[0]: row[1:] for row in map(str.split, capsys.readouterr().out.splitlines())}
    assert rows["tmp"] == [node_id("tmp"), "Float", "read", "76.5"]
    text += f"""
        tags.tmp = {{ address = '{rows["tmp"][0]}', unit = "mbar" }}
        tags.flux = {{ address = '{rows["flux"][0]}', unit = "LMH" }}
        [rig]
        name = "peer"
        area = "2 m2"
    """
    rig.write_text(text, encoding="utf-8")
    check(rig)
    assert "76.5 mbar" in capsys.readouterr().out
