"""A link that fails, on every back end."""

import asyncio
import logging
from pathlib import Path

import pytest

from controller.errors import LinkError, WriteUnknownError
from controller.signals import BACKWASH, FILTER, Command
from drivers.connect import make_driver
from drivers.settings import PlcSettings
from harness.services import free_port
from simulator.tags import plc_table
from tests.drivers.devices import RIG, eventually, reading_from

on_sockets = pytest.mark.parametrize("back_end", ["modbus", "modbus-rtu-tcp", "opc.tcp"])


async def test_a_write_that_timed_out_is_unknown_until_read_back_and_never_repeated(plc, caplog):
    driver = await plc.commander(timeout="0.4 s")
    plc.is_mute = True
    with pytest.raises(WriteUnknownError, match=rf"{plc.url}.* unknown"):
        await driver.write(Command(BACKWASH, heartbeat=1))
    await eventually(lambda: plc.writes)
    plc.is_mute = False
    with pytest.raises(LinkError, match="nothing was sent") as unsent:
        await driver.write(Command(FILTER, heartbeat=2))
    assert type(unsent.value) is LinkError
    reading = await reading_from(driver, lambda reading: reading.outputs)
    assert (reading.outputs.phase, reading.outputs.heartbeat) == (BACKWASH, 0)
    assert plc.writes == [{"command": 2}]
    assert not [record for record in caplog.records if record.levelno > logging.INFO]


async def test_a_write_never_connects(plc):
    with pytest.raises(LinkError, match="nothing was sent"):
        await plc.driver(authority="command").write(Command(FILTER, heartbeat=1))
    assert (plc.accepted, plc.write_attempts) == (0, 0)


async def test_a_silent_plc_is_judged_by_its_replies_and_found_again(plc):
    driver = await plc.commander(timeout="0.3 s")
    plc.is_mute = True
    with pytest.raises(LinkError, match=r"within 0\.3 s; check"):
        await driver.read()
    plc.is_mute = False
    plc.set("tmp", 90.0)
    assert (await reading_from(driver)).tmp_pa == 9000


async def test_each_request_has_the_whole_timeout_whatever_came_before(plc):
    driver, clock = await plc.commander(timeout="0.4 s"), asyncio.get_running_loop().time
    await asyncio.sleep(0.2)
    plc.is_mute, asked_s = True, clock()
    with pytest.raises(LinkError, match=r"within 0\.4 s"):
        await driver.read()
    assert clock() - asked_s > 0.39


async def test_a_request_after_a_long_pause_still_times_out(plc):
    driver = await plc.commander(timeout="0.3 s")
    await asyncio.sleep(0.4)
    plc.is_mute = True
    with pytest.raises(LinkError, match=r"within 0\.3 s"):
        await driver.read()


@on_sockets
async def test_a_gateway_that_keeps_rebooting_is_found_again_over_one_connection(plc):
    driver = await plc.commander()
    for reboot in range(10):
        plc.cut()
        plc.set("heartbeat", reboot)
        assert (await reading_from(driver, lambda r: r.outputs)).outputs.heartbeat == reboot
        await eventually(lambda: len(plc.connections) == 1)
    assert plc.accepted <= 21  # OPC UA first asks for its old session
    await driver.close()
    await eventually(lambda: not plc.connections)


@on_sockets
async def test_a_connection_that_closes_under_a_request_fails_it_without_the_timeout(plc):
    driver = await plc.commander(timeout="1 h")
    plc.is_mute = True
    writing = asyncio.create_task(driver.write(Command(BACKWASH)))
    await eventually(lambda: plc.writes)
    plc.cut()
    with pytest.raises(WriteUnknownError, match="closed"):
        await writing


@on_sockets
async def test_cancelling_at_any_point_of_a_first_read_leaks_nothing(plc):
    for turns, wait_ms in [(n, 0) for n in range(20)] + [(0, ms) for ms in range(1, 20)]:
        driver = plc.driver()
        reading = asyncio.create_task(driver.read())
        for _ in range(turns):
            await asyncio.sleep(0)
        await asyncio.sleep(wait_ms / 1000)
        reading.cancel()
        await asyncio.wait([reading])
        assert reading.cancelled() or reading.result().tmp_pa == 8000
        await driver.close()
        await eventually(lambda: not plc.connections)


@pytest.mark.parametrize("scheme", ["modbus", "opc.tcp"])
async def test_a_closed_port_is_named_and_retried_for_ever_at_least_once_a_second(
    scheme, monkeypatch
):
    url = f"{scheme}://127.0.0.1:{free_port()}"
    driver = make_driver(PlcSettings.parse(plc_table(url), "test"), RIG, Path())
    now_s, attempts_s = 0.0, []
    monkeypatch.setattr("drivers.driver.monotonic", lambda: now_s)
    while (now_s := now_s + 0.125) < 20:
        with pytest.raises(LinkError, match=f"{url}: the connection was refused; check") as failed:
            await driver.read()
        if failed.value.__cause__:
            attempts_s.append(now_s)
    await driver.close()
    assert 20 < len(attempts_s) < 40
    assert attempts_s[-1] - attempts_s[-2] <= 1


@pytest.mark.parametrize("scheme", ["modbus", "modbus-rtu-tcp", "opc.tcp"])
async def test_another_protocol_on_the_port_is_a_link_error(scheme, no_leaked_tasks):
    async def web_server(reader, writer):
        await reader.read(8)
        writer.write(b"HTTP/1.1 400 Bad Request\r\nConnection: close\r\n\r\n")
        writer.close()

    async with await asyncio.start_server(web_server, "127.0.0.1", 0) as server:
        url = f"{scheme}://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        driver = make_driver(PlcSettings.parse(plc_table(url), "test"), RIG, Path())
        with pytest.raises(LinkError, match=url):
            await driver.read()
        await driver.close()
