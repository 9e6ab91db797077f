"""The two servers, seen by plain clients over sockets."""

import asyncio
import math
import socket
import struct
from contextlib import AsyncExitStack, asynccontextmanager

import pytest
from asyncua import Client, ua

from controller.errors import InputError
from controller.settings.address import Address
from simulator.plants.catalog import make_plant
from simulator.plants.ellouze import EllouzePlant
from simulator.plc import VirtualPlc
from simulator.server import serve_plc

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")
ANYWHERE = Address("127.0.0.1", 0)
INPUTS = ("tmp", "flux", "temperature", "gas", "phase", "remote", "clock", "permit", "counter")
FLOAT, UINT16 = ua.VariantType.Float, ua.VariantType.UInt16


class Modbus:
    """Raw frames, so that the test shares no register map or library with the server."""

    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer

    def send(self, request, device=1):
        self.writer.write(struct.pack(">HHHB", 9, 0, len(request) + 1, device) + request)

    async def receive(self):
        header = await self.reader.readexactly(7)
        return await self.reader.readexactly(header[5] - 1)

    async def ask(self, request, device=1):
        self.send(request, device)
        return await self.receive()

    async def inputs(self):
        reply = await self.ask(struct.pack(">BHH", 4, 0, 16))
        return dict(zip(INPUTS, struct.unpack(">ffffHHdHH", reply[2:]), strict=True))

    async def write(self, address, layout, *values):
        data = struct.pack(f">{layout}", *values)
        head = struct.pack(">BHH", 16, address, len(data) // 2)
        assert await self.ask(head + bytes([len(data)]) + data) == head


@asynccontextmanager
async def modbus_client(served):
    reader, writer = await asyncio.open_connection(*Address.parse(served.modbus_url[9:]))
    try:
        yield Modbus(reader, writer)
    finally:
        writer.close()


def opcua_client(served):
    return Client(served.opcua_url, timeout=60, watchdog_intervall=60)


async def node(client, name):
    return client.get_node(ua.NodeId(name, await client.get_namespace_index("urn:mbrctl:sim")))


async def write(client, **values):
    nodes = [(await node(client, name)).nodeid for name in values]
    data = [
        value if isinstance(value, ua.DataValue) else ua.DataValue(value, StatusCode=None)
        for value in values.values()
    ]
    return [status.name for status in await client.uaclient.write_attributes(nodes, data)]


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


@pytest.fixture
def plc():
    return VirtualPlc(EllouzePlant())


@pytest.fixture
async def served(plc):
    async with serve_plc(plc, ANYWHERE, ANYWHERE, lockstep=True) as served:
        yield served


@pytest.fixture
async def strict(plc):
    async with serve_plc(plc, ANYWHERE, ANYWHERE, lockstep=True, strict=True) as served:
        yield served


async def test_modbus_serves_the_map_and_a_command_acts_with_its_heartbeat(served):
    async with modbus_client(served) as client:
        first = await client.inputs()
        assert first == await client.inputs()
        assert first["tmp"] == pytest.approx(76, abs=2)
        assert first["temperature"] == pytest.approx(23, abs=0.1)
        assert [first[name] for name in ("phase", "remote", "clock", "permit")] == [1, 1, 0, 1]
        await client.write(0, "HffH", 1, 15.0, 0.25, 1)
        second = await client.inputs()
        assert (second["flux"], second["gas"], second["clock"]) == (15, 0.25, 1)
        for address, value in ((0, 2), (5, 2), (0, 9), (5, 3)):  # 9 is no phase
            request = struct.pack(">BHH", 6, address, value)
            assert await client.ask(request) == request
        last = await client.inputs()
        assert (last["phase"], last["clock"]) == (2, 3)
        assert last["flux"] == pytest.approx(-20.376)


@pytest.mark.parametrize(
    ("request_hex", "device", "reply_hex"),
    [
        ("04 0000 001b", 1, "84 02"),
        ("04 001a 0001", 1, "84 02"),
        ("03 000d 0002", 1, "83 02"),
        ("06 000e 0001", 1, "86 02"),
        ("01 0000 0001", 1, "81 02"),
        ("05 0000 ff00", 1, "85 02"),
        ("04 0000 0001", 2, "84 0b"),
        ("63", 1, "e3 01"),
    ],
)
async def test_modbus_refuses_what_is_not_in_the_map(served, request_hex, device, reply_hex):
    async with modbus_client(served) as client:
        assert await client.ask(bytes.fromhex(request_hex), device) == bytes.fromhex(reply_hex)
        assert (await client.inputs())["clock"] == 0


async def test_both_protocols_show_one_plc(served):
    async with modbus_client(served) as modbus, opcua_client(served) as opcua:
        assert await write(opcua, heartbeat=1, command=3, gas_setpoint=0.5) == ["Good"] * 3
        values = await opcua.read_values([await node(opcua, name) for name in INPUTS])
        assert dict(zip(INPUTS, values, strict=True)) == await modbus.inputs()
        assert values[3:7] == [0.5, 3, 1, 1.0]
        holding = await modbus.ask(struct.pack(">BHH", 3, 0, 10))
        assert struct.unpack(">HffHff", holding[2:]) == (3, 0, 0.5, 1, 0, 0)
        await modbus.write(1, "f", 12.5)
        assert await (await node(opcua, "flux_setpoint")).read_value() == 12.5


async def test_both_protocols_serve_a_tank_meters_and_a_mixed_cycle():
    plc = VirtualPlc(make_plant("field", flaws="none", pulsed_air=False))
    names = ("level", "chemical_cleaning", "step", "demand", "pump_power", "blower_power")
    async with (
        serve_plc(plc, ANYWHERE, ANYWHERE, lockstep=True) as served,
        modbus_client(served) as modbus,
        opcua_client(served) as opcua,
    ):

        async def further_inputs():
            reply = await modbus.ask(struct.pack(">BHH", 4, 16, 10))
            values = await opcua.read_values([await node(opcua, name) for name in names])
            assert values == pytest.approx(struct.unpack(">fHHfff", reply[2:]))
            return values

        level, cleaning, step, demand, pump_w, blower_w = await further_inputs()
        assert (level, cleaning, step, blower_w) == (2.25, 0, 1, 218.75)
        assert demand == pytest.approx(plc.plant.tank.inflow_m_s * 3.6e6)
        assert pump_w == pytest.approx(plc.plant.tmp_pa * 0.54 / 3600 / 0.6)
        await modbus.write(6, "ffHfH", 1.0, 1.0, 0, 1.0, 2)
        steps = []
        for beat in range(1, 5):
            await write(opcua, heartbeat=beat)
            steps.append((await further_inputs())[2])
        assert steps == [1, 3, 1, 2]

        await modbus.write(10, "H", 1)
        await write(opcua, heartbeat=5)
        assert (await further_inputs())[1:3] == [1, 5]


async def test_opcua_judges_each_write(served):
    async with opcua_client(served) as client:
        assert await write(
            client, tmp=1.0, nothing=1, command=-1, heartbeat=1.5, gas_setpoint="1"
        ) == ["BadNotWritable", "BadNodeIdUnknown", *["BadOutOfRange"] * 2, "BadTypeMismatch"]
        assert await write(client, flux_setpoint=1e300, heartbeat=1) == ["Good"] * 2
        assert await (await node(client, "flux")).read_value() == pytest.approx(9.756)


async def test_opcua_subscriptions_follow_the_plant(served):
    seen = []

    class Handler:
        def datachange_notification(self, node, value, data):
            seen.append(value)

    async with opcua_client(served) as client:
        subscription = await client.create_subscription(10, Handler())
        await subscription.subscribe_data_change(await node(client, "clock"))
        await write(client, heartbeat=1)
        await until(lambda: 1.0 in seen)
    assert seen == [0.0, 1.0]


async def test_two_servers_in_one_process_share_nothing(served):
    async with (
        serve_plc(VirtualPlc(EllouzePlant()), opcua=ANYWHERE, strict=True) as other,
        opcua_client(served) as first,
        opcua_client(other) as second,
    ):
        limit = ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead
        assert [await each.get_node(limit).read_value() for each in (first, second)] == [10000, 20]
        children = await second.nodes.objects.get_children()
        assert [child.nodeid.Identifier for child in children].count("plc") == 1


async def test_strict_opcua_refuses_timestamps_wrong_types_and_large_requests(strict, plc):
    async with opcua_client(strict) as client:
        assert client.session_timeout == 30_000
        heartbeat = await node(client, "heartbeat")
        with pytest.raises(ua.uaerrors.BadWriteNotSupported):
            await heartbeat.write_value(1, UINT16)
        assert await write(client, heartbeat=1, flux_setpoint=12.0) == ["BadTypeMismatch"] * 2
        assert plc.time_s == 0
        typed = {"heartbeat": ua.Variant(1, UINT16), "flux_setpoint": ua.Variant(12.0, FLOAT)}
        assert await write(client, **typed) == ["Good"] * 2
        assert await client.read_values([heartbeat] * 20) == [1] * 20
        with pytest.raises(ua.uaerrors.BadTooManyOperations):
            await client.read_values([heartbeat] * 21)


async def test_strict_opcua_has_five_sessions(strict):
    async with AsyncExitStack() as stack:
        for _ in range(5):
            await stack.enter_async_context(opcua_client(strict))
        with pytest.raises(ua.uaerrors.BadTooManySessions):
            await opcua_client(strict).connect()
        assert len(strict.opcua_sessions) == 5
    assert len(strict.opcua_sessions) == 0


@pytest.mark.parametrize(("is_strict", "orphans"), [(False, 0), (True, 1)])
async def test_only_strict_opcua_keeps_the_session_of_a_lost_client(plc, is_strict, orphans):
    async with serve_plc(plc, opcua=ANYWHERE, strict=is_strict) as served:
        lost = opcua_client(served)
        await lost.connect()
        lost.disconnect_socket()
        async with opcua_client(served):
            pass
        assert len(served.opcua_sessions) == orphans
        await lost.disconnect()


async def test_strict_modbus_has_one_connection(strict):
    async with modbus_client(strict) as first:
        await first.inputs()
        with pytest.raises((ConnectionError, asyncio.IncompleteReadError)):
            async with modbus_client(strict) as second:
                await second.inputs()
        assert (await first.inputs())["phase"] == 1


async def test_a_dropped_link_cuts_old_and_new_connections_until_it_ends(served, plc):
    async with modbus_client(served) as old:
        await old.inputs()
        plc.inject("link-drop")
        await until(lambda: not served.modbus_connections)
        with pytest.raises((ConnectionError, asyncio.IncompleteReadError)):
            await old.inputs()
    with pytest.raises((ConnectionError, asyncio.IncompleteReadError)):
        async with modbus_client(served) as new:
            await new.inputs()
    plc.clear_faults()
    async with modbus_client(served) as client:
        assert (await client.inputs())["phase"] == 1


async def test_a_late_reply_comes_after_its_write_has_acted_and_keeps_its_place(served, plc):
    late, prompt = struct.pack(">BHH", 6, 5, 1), struct.pack(">BHH", 6, 0, 1)
    async with modbus_client(served) as client:
        plc.inject("late-replies", delay="0.3 s")
        sent_s = asyncio.get_running_loop().time()
        client.send(late)
        await until(lambda: plc.time_s == 1)
        plc.clear_faults()
        client.send(prompt)
        assert [await client.receive(), await client.receive()] == [late, prompt]
        assert asyncio.get_running_loop().time() - sent_s >= 0.3


async def test_bad_values_reach_the_wire(served, plc):
    plc.inject("nan-sensor")
    plc.inject("out-of-range-sensor", sensor="flux", value="1e99 LMH")
    async with modbus_client(served) as modbus, opcua_client(served) as opcua:
        assert math.isnan((await modbus.inputs())["tmp"])
        assert (await modbus.inputs())["flux"] == math.inf
        assert math.isnan(await (await node(opcua, "tmp")).read_value())


async def test_a_port_in_use_is_named_and_the_other_is_freed(plc):
    with socket.create_server(ANYWHERE) as taken:
        address = Address(*taken.getsockname())
        with pytest.raises(InputError, match=f"OPC UA on {address}: the port is in use"):
            async with serve_plc(plc, ANYWHERE, address):
                pass
