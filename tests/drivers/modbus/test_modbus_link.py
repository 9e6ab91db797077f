"""What Modbus devices do in the field."""

import asyncio
import struct
from itertools import pairwise

import pytest

from controller.errors import LinkError, WriteRefusedError, WriteUnknownError
from controller.settings.units import LMH
from controller.signals import BACKWASH, FILTER, Command
from tests.drivers.devices import reading_from

COMMAND = Command(FILTER, 18 * LMH, heartbeat=1)
# 123.456 as a float32 is 42 F6 E9 79.
LAYOUTS = {"ABCD": "42f6e979", "CDAB": "e97942f6", "BADC": "f64279e9", "DCBA": "79e9f642"}
on_tcp = pytest.mark.parametrize("back_end", ["modbus"])
on_rtu = pytest.mark.parametrize("back_end", ["modbus-rtu-tcp", "modbus-rtu"])


@pytest.fixture(params=["modbus", "modbus-rtu-tcp"])
def back_end(request):
    return request.param


@on_tcp
@pytest.mark.parametrize(("order", "layout"), LAYOUTS.items())
async def test_each_byte_order_is_read_and_written(plc, order, layout):
    plc.put("ir", 0, bytes.fromhex(layout))
    plc.tags["flux"]["order"] = "ABCD"
    driver = plc.driver(authority="command", order=order)
    reading = await driver.read()
    assert (reading.tmp_pa, reading.flux_m_s) == pytest.approx((12345.6, 20 * LMH))
    assert reading.phase is FILTER
    await driver.write(Command(FILTER, 123.456 * LMH))
    assert struct.pack(">2H", plc.memory["hr"][1], plc.memory["hr"][2]).hex() == layout


@on_tcp
async def test_register_40001_is_address_0(plc):
    plc.tags["tmp"]["address"] = 30001
    plc.tags["command"]["address"] = "400001"
    driver = await plc.commander()
    await driver.write(Command(BACKWASH))
    assert plc.requests == [(4, 0, 6), (3, 0, 4), (16, 0, 1)]


async def test_gaps_are_bridged_only_when_told_and_a_bridge_over_a_hole_is_given_up(plc):
    plc.put("ir", 8, struct.pack(">f", 21.0))
    plc.tags["temperature"] = {"address": "ir:8", "type": "float32", "unit": "degC"}
    plc.unmap("command", "flux_setpoint", "heartbeat")
    await plc.driver().read()
    assert plc.requests == [(4, 0, 6), (4, 8, 2)]
    bridging = plc.driver(max_gap=2)
    assert (await bridging.read()).temperature_c == 21
    assert plc.requests[2] == (4, 0, 10)
    plc.requests.clear()
    assert not (await bridging.read()).faults
    assert (4, 0, 10) not in plc.requests


@on_tcp
async def test_a_write_never_touches_the_register_between_two_outputs(plc):
    plc.unmap("flux_setpoint")
    driver = await plc.commander(max_gap=10)
    await driver.write(COMMAND)
    await driver.write(COMMAND._replace(heartbeat=2))
    assert plc.requests[-2:] == [(16, 0, 1), (16, 3, 1)]


@on_tcp
async def test_the_clock_is_read_before_the_values_that_it_dates(plc):
    plc.put("ir", 100, struct.pack(">d", 5.0))
    plc.tags["clock"] = {"address": "ir:100", "type": "float64", "unit": "s"}
    await plc.driver(max_registers=4).read()
    assert plc.requests[:3] == [(4, 100, 4), (4, 0, 4), (4, 4, 2)]


async def test_unit_id_and_function_6_are_settings(plc):
    plc.unit = 17
    driver = await plc.commander(device=17, write_function=6)
    await driver.write(COMMAND)
    assert plc.requests[2:] == [(6, 1, 1), (6, 2, 1), (6, 0, 1), (6, 3, 1)]
    assert plc.get("flux_setpoint") == 18


@on_tcp
async def test_a_slow_device_gets_its_delays(plc):
    started_s = asyncio.get_running_loop().time()
    driver = await plc.commander(connect_delay="200 ms", request_delay="50 ms")
    await driver.write(COMMAND)
    assert plc.request_times[0] - started_s > 0.19
    assert min(after - before for before, after in pairwise(plc.request_times)) > 0.045


async def test_an_expired_wago_watchdog_is_named_by_its_exception(plc):
    driver = await plc.commander()
    plc.tamper = lambda request, reply: bytes((request[0] | 0x80, 4))
    named = r"exception 4 \(server device failure\).*watchdog"
    with pytest.raises(WriteRefusedError, match=named):
        await driver.write(COMMAND)
    with pytest.raises(LinkError, match=named):
        await driver.read()
    plc.tamper = lambda request, reply: reply
    assert (await reading_from(driver)).tmp_pa == 8000


@pytest.mark.parametrize(
    "tamper",
    [
        lambda reply: bytes((4, reply[1] - 2)) + reply[2:-2],
        lambda reply: bytes((4, reply[1] + 2)) + reply[2:] + b"\0\0",
        lambda reply: b"\3" + reply[1:],
    ],
    ids=["short", "long", "other function"],
)
async def test_a_reply_that_does_not_fit_the_read_is_not_believed(plc, tamper):
    plc.tamper = lambda request, reply: tamper(reply)
    with pytest.raises(LinkError, match="does not answer the request"):
        await plc.driver().read()


@pytest.mark.parametrize(
    "answer", ["1000070002", "1000010001", "900b"], ids=["address", "count", "gateway timeout"]
)
async def test_a_wrong_echo_or_a_gateways_timeout_leaves_the_write_unknown(plc, answer):
    driver = await plc.commander()
    plc.tamper = lambda request, reply: bytes.fromhex(answer)
    with pytest.raises(WriteUnknownError):
        await driver.write(COMMAND)
    assert plc.write_attempts == 1


@pytest.mark.parametrize("answer", [b"\x83\x01", b"\x83\x04", None], ids=["1", "4", "silence"])
async def test_a_device_whose_outputs_cannot_be_read_still_works(plc, answer):
    plc.tamper = lambda request, reply: answer if request[0] == 3 else reply
    driver = plc.driver(authority="command", timeout="20 s" if answer else "0.5 s")
    assert (await reading_from(driver)).outputs is None
    await driver.write(COMMAND)
    assert plc.get("heartbeat") == 1


@pytest.mark.parametrize("back_end", ["modbus-rtu"])
async def test_a_late_rtu_reply_is_not_the_next_reads_answer(plc):
    driver = await plc.commander(timeout="0.4 s")
    plc.hold = asyncio.Event()
    with pytest.raises(LinkError, match="no valid reply"):
        await driver.read()
    plc.set("tmp", 90.0)
    asyncio.get_running_loop().call_later(0.1, plc.hold.set)
    assert (await reading_from(driver)).tmp_pa == 9000


@on_rtu
async def test_a_device_that_ignores_part_of_a_value_is_found_again(plc):
    driver = await plc.commander(timeout="0.2 s")
    plc.tamper = lambda request, reply: None
    with pytest.raises(LinkError):
        await driver.read()
    plc.tamper = lambda request, reply: None if request[4] == 1 else reply
    assert (await reading_from(driver)).tmp_pa == 8000


@pytest.mark.parametrize("back_end", ["modbus-rtu"])
async def test_a_serial_port_that_is_missing_or_in_use_is_named(plc, tmp_path):
    await plc.commander()
    for url in (plc.url, f"modbus-rtu://{tmp_path}/none"):
        with pytest.raises(LinkError, match=f"{url}: the serial port does not open"):
            await plc.driver(url=url).read()
