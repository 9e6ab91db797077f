"""What OPC UA servers do in the field. The scripted one refuses timestamps and wider types."""

import asyncio
from pathlib import Path

import pytest
from asyncua import ua
from asyncua.server.internal_session import InternalSession

from controller.errors import LinkError, WriteRefusedError
from controller.settings.address import Address
from controller.settings.units import LMH
from controller.signals import FILTER, Command
from drivers.connect import make_driver
from drivers.settings import PlcSettings
from mbrctl.commissioning.listing import node_rows
from simulator.plants.ellouze import EllouzePlant
from simulator.plc import VirtualPlc
from simulator.server import serve_plc
from simulator.tags import plc_table
from tests.drivers.devices import RIG, reading_from

COMMAND = Command(FILTER, 18 * LMH, heartbeat=300)


@pytest.fixture
def back_end():
    return "opc.tcp"


@pytest.fixture
def prompt_lookup(monkeypatch):
    monkeypatch.setattr("drivers.opcua.link._LOOKUP_INTERVAL_S", 0)


@pytest.mark.parametrize("status", ["UncertainLastUsableValue", "BadSensorFailure"])
async def test_only_a_good_value_is_used(plc, status):
    plc.statuses = {"tmp": status, "flux": "GoodLocalOverride"}
    reading = await plc.driver().read()
    assert reading.tmp_pa is None
    assert reading.faults == {"tmp": f"the server reports {status}"}


async def test_text_and_arrays_are_faults(plc):
    plc.map("temperature", "text", "20", unit="degC")
    plc.set("tmp", [1.0, 2.0])
    faults = (await plc.driver().read()).faults
    assert "holds a String" in faults["temperature"]
    assert "holds an array" in faults["tmp"]


async def test_values_go_alone_in_the_nodes_own_type_and_a_byte_wraps(plc, monkeypatch):
    plc.map("flux_setpoint", "int16", unit="LMH")
    plc.map("heartbeat", "uint8", 254)
    plc.declared_types["command"] = ua.NodeId(3002, 3)  # a vendor's WORD
    monkeypatch.setattr("drivers.rival.listening_time_s", lambda period_s: 0.0)
    driver = await plc.commander()
    await driver.write(COMMAND)
    assert plc.writes == [{"flux_setpoint": 18}, {"command": 1}, {"heartbeat": 255}]
    await driver.write(COMMAND)
    assert plc.get("heartbeat") == 0


async def test_namespace_uris_are_resolved_in_each_session(plc):
    driver = await plc.commander()
    plc.namespaces.insert(2, "urn:test:downloaded")
    plc.cut()
    assert (await reading_from(driver, lambda reading: reading.outputs)).tmp_pa == 8000
    await driver.write(COMMAND)
    assert plc.get("heartbeat") == 300


async def test_nodes_that_appear_after_the_session_began_are_found(plc, prompt_lookup):
    namespace = plc.namespaces.pop()
    driver = plc.driver(authority="command")
    assert "has no namespace urn:test:plc" in (await driver.read()).faults["tmp"]
    with pytest.raises(WriteRefusedError, match="has no namespace"):
        await driver.write(COMMAND)
    plc.namespaces.append(namespace)
    await reading_from(driver, lambda reading: not reading.faults)
    await driver.write(COMMAND)
    assert plc.accepted == 1


async def test_a_type_that_changes_in_a_download_is_learnt_again(plc, prompt_lookup):
    driver = await plc.commander()
    plc.types["flux_setpoint"] = ua.VariantType.Double
    with pytest.raises(WriteRefusedError, match="BadTypeMismatch"):
        await driver.write(COMMAND)
    await asyncio.sleep(0.02)
    await driver.read()
    await driver.write(COMMAND)
    assert plc.get("heartbeat") == 300


async def test_a_setpoint_is_rounded_anew_for_its_new_type(plc, prompt_lookup):
    driver, command = await plc.commander(), COMMAND._replace(flux_m_s=18.4 * LMH)
    await driver.write(command)
    plc.types["flux_setpoint"], plc.values["flux_setpoint"] = ua.VariantType.Int16, 0
    with pytest.raises(WriteRefusedError, match="BadTypeMismatch"):
        await driver.write(command)
    await asyncio.sleep(0.02)
    await driver.read()
    await driver.write(command)
    assert plc.get("flux_setpoint") == 18


@pytest.mark.parametrize("is_published", [True, False])
async def test_requests_are_split_to_the_servers_limit(plc, is_published):
    plc.limit, plc.publishes_limit = 2, is_published
    driver = plc.driver(authority="command")
    assert not (await driver.read()).faults
    refusals = 0
    for heartbeat in range(1, 6):
        try:
            await driver.write(COMMAND._replace(heartbeat=heartbeat))
        except WriteRefusedError:
            refusals += 1
    assert refusals == (0 if is_published else 1)
    assert plc.writes[-1] == {"heartbeat": 5}


async def test_a_tick_is_one_read_request(plc, clock):
    driver = await plc.commander()
    plc.read_sizes.clear()
    await driver.read()
    assert plc.read_sizes == [4]


async def test_a_server_that_takes_over_a_second_to_reply_is_kept(plc):
    driver = await plc.commander()
    plc.delay_s = 1.3
    for _ in range(2):
        assert (await driver.read()).outputs is None
    assert plc.accepted == 1


async def test_a_busy_server_is_asked_again_and_takes_each_value_once(plc):
    driver = await plc.commander()
    plc.busy_requests, plc.busy_nodes = 2, ["tmp"]
    assert (await driver.read()).tmp_pa == 8000
    plc.busy_requests, plc.busy_nodes = 2, ["command", "command", "heartbeat"]
    await driver.write(COMMAND)
    assert plc.writes == [{"flux_setpoint": 18}, {"command": 1}, {"heartbeat": 300}]
    assert plc.accepted == 1


async def test_what_stays_busy_is_a_bad_signal_or_a_refusal(plc):
    driver = await plc.commander(timeout="0.4 s", connect_timeout="20 s")
    plc.busy_nodes = 100 * ["tmp"]
    assert "BadResourceUnavailable" in (await driver.read()).faults["tmp"]
    plc.busy_requests = 100
    with pytest.raises(WriteRefusedError, match="BadServerTooBusy"):
        await driver.write(COMMAND)


@pytest.mark.parametrize("held", [[18.0, 20.0], None])
async def test_an_output_that_is_an_array_is_never_written(plc, held):
    plc.set("flux_setpoint", held)
    plc.ranks["flux_setpoint"] = 1
    driver = await plc.commander()
    with pytest.raises(WriteRefusedError, match="flux_setpoint: the node holds an array"):
        await driver.write(COMMAND)
    assert plc.write_attempts == 0


def after_create_session(monkeypatch, then):
    create_session = InternalSession.create_session

    async def create(*arguments, **options):
        result = await create_session(*arguments, **options)
        await then(result)
        return result

    monkeypatch.setattr(InternalSession, "create_session", create)


async def test_a_server_may_list_no_endpoints_in_create_session(plc, monkeypatch):
    async def forget_endpoints(result):
        result.ServerEndpoints = []

    after_create_session(monkeypatch, forget_endpoints)
    assert (await plc.driver().read()).tmp_pa == 8000


async def test_the_handshake_has_its_own_timeout(plc, monkeypatch):
    after_create_session(monkeypatch, lambda result: asyncio.sleep(0.4))
    driver = plc.driver(timeout="0.3 s", connect_timeout="20 s")
    await reading_from(driver)
    plc.is_mute = True
    with pytest.raises(LinkError, match=r"within 0\.3 s;.* plc\.timeout"):
        await driver.read()
    with pytest.raises(LinkError, match=r"within 0\.1 s;.* plc\.connect_timeout"):
        await plc.driver(connect_timeout="0.1 s").read()


async def test_without_a_connect_timeout_the_handshake_has_the_timeout(plc):
    assert PlcSettings.parse(plc.table(timeout="30 s"), "test").connect_timeout_s == 30


async def test_a_browse_that_fails_shows_its_status(plc, monkeypatch):
    async def refuse(session, parameters):
        return [ua.BrowseResult(StatusCode=ua.StatusCode(ua.StatusCodes.BadNoContinuationPoints))]

    monkeypatch.setattr(InternalSession, "browse", refuse)
    rows = await node_rows(PlcSettings.parse(plc.table(), "test"), Path(), None, 2, 10)
    assert rows[1:] == [["(not listed)", "", "", "", "the server reports BadNoContinuationPoints"]]


async def test_an_idle_session_outlives_the_timeout_that_the_server_granted(plc):
    plc.server.iserver.max_session_timeout_ms = 1500
    driver = await plc.commander()
    await asyncio.sleep(2.2)
    assert (await driver.read()).outputs is None
    assert plc.accepted == 1


async def test_link_drops_leave_no_orphans_on_a_five_session_server(no_leaked_tasks):
    plc = VirtualPlc(EllouzePlant())
    async with serve_plc(plc, opcua=Address("127.0.0.1", 0), strict=True) as served:
        driver = make_driver(PlcSettings.parse(plc_table(served.opcua_url), "test"), RIG, Path())
        for _ in range(8):
            await reading_from(driver)
            assert len(served.opcua_sessions) == 1
            plc.inject("link-drop")
            await asyncio.sleep(0.06)
            plc.clear_faults()
        await driver.close()
        assert len(served.opcua_sessions) == 0
