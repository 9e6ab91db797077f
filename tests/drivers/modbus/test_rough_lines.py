"""Devices that are busy or hang up, and lines that add to their replies."""

import asyncio
from itertools import count, cycle

import pytest

from controller.errors import LinkError, WriteRefusedError, WriteUnknownError
from controller.settings.units import LMH
from controller.signals import BACKWASH, FILTER, Command
from drivers.modbus.blocks import Request
from drivers.modbus.connection import Connection
from drivers.modbus.frames import RtuFraming
from drivers.settings import PlcSettings
from mbrctl.commissioning.listing import register_rows
from tests.drivers.devices import crc, eventually

on_tcp = pytest.mark.parametrize("back_end", ["modbus"])
on_rtu = pytest.mark.parametrize("back_end", ["modbus-rtu-tcp", "modbus-rtu"])


@pytest.fixture(params=["modbus", "modbus-rtu-tcp"])
def back_end(request):
    return request.param


def framed(body):
    return body + crc(body)


async def run_ticks(plc, driver, ticks=4):
    """Each reading is right, and each heartbeat arrives once."""
    for beat in range(1, ticks + 1):
        plc.set("tmp", 80.0 + beat)
        assert (await driver.read()).tmp_pa == 8000 + 100 * beat
        await driver.write(Command(FILTER, 18 * LMH, heartbeat=beat))
    beats = [write["heartbeat"] for write in plc.writes if "heartbeat" in write]
    assert beats == list(range(1, ticks + 1))


def turn_away(plc, code, pattern):
    answer, turns = plc.answer, cycle(pattern)
    plc.answer = lambda pdu: bytes((pdu[0] | 0x80, code)) if next(turns) else answer(pdu)


async def test_a_busy_device_is_asked_again_on_the_same_connection(plc):
    turn_away(plc, 6, (True, True, False))
    await run_ticks(plc, plc.driver(authority="command"))
    assert plc.accepted == 1


async def test_a_device_that_stays_busy_is_named(plc):
    driver = await plc.commander(timeout="0.3 s")
    turn_away(plc, 6, (True,))
    with pytest.raises(WriteRefusedError, match="server device busy"):
        await driver.write(Command(BACKWASH))
    with pytest.raises(LinkError, match="server device busy"):
        await driver.read()


@on_tcp
async def test_after_an_acknowledge_a_read_is_repeated_but_never_a_write(plc):
    turn_away(plc, 5, (True, False))
    driver = await plc.commander()
    with pytest.raises(WriteUnknownError, match="acknowledge"):
        await driver.write(Command(BACKWASH))
    assert plc.write_attempts == 0


@pytest.mark.parametrize("lingers_s", [0, 0.003])
@pytest.mark.parametrize("reads_back", [True, False])
async def test_a_device_may_hang_up_after_each_reply(plc, lingers_s, reads_back):
    plc.hangs_up_after, plc.lingers_s = 1, lingers_s
    for name in ("command", "flux_setpoint", "heartbeat"):
        plc.tags[name]["readback"] = reads_back
    driver = plc.driver(authority="command")
    await run_ticks(plc, driver)
    assert (await driver.read()).outputs is None  # no sign of a restart


@on_tcp
async def test_a_device_may_hang_up_after_several_replies(plc):
    plc.hangs_up_after, plc.lingers_s = 3, 0.003
    driver = await plc.commander()
    for _ in range(2):
        await driver.read()
    await run_ticks(plc, driver, ticks=6)


async def test_a_write_that_a_hang_up_leaves_unanswered_is_not_repeated(plc):
    plc.hangs_up_after = 1
    driver = await plc.commander()
    plc.tamper = lambda request, reply: None if request[0] == 16 else reply
    with pytest.raises(WriteUnknownError):
        await driver.write(Command(BACKWASH))
    assert plc.write_attempts == 1


@on_tcp
async def test_a_device_that_hangs_up_without_a_reply_is_not_asked_again(plc):
    plc.hangs_up_after, plc.is_mute = 1, True
    with pytest.raises(LinkError, match="closed from the other end"):
        await plc.driver().read()
    assert plc.accepted == 1


NOISY_LINES = {
    "echo": lambda request, reply: [request + reply],
    "echo apart": lambda request, reply: [request, reply],
    "echo in pieces": lambda request, reply: [request[:3], request[3:] + reply[:2], reply[2:]],
    "noise": lambda request, reply: [b"\0\1\4\xff" + reply + b"\xff"],
    "another device": lambda request, reply: [framed(b"\x09" + reply[1:-2]), reply],
}


@on_rtu
@pytest.mark.parametrize("line", NOISY_LINES)
@pytest.mark.parametrize("function", [6, 16])
async def test_the_reply_is_found_among_other_bytes(plc, line, function):
    plc.wire = NOISY_LINES[line]
    await run_ticks(plc, plc.driver(authority="command", write_function=function), ticks=2)


@on_rtu
@pytest.mark.parametrize("line", ["echo", "echo apart"])
async def test_a_writes_echo_is_not_taken_for_its_reply(plc, line):
    plc.wire, plc.refused = NOISY_LINES[line], {"command"}
    driver = await plc.commander(write_function=6)
    with pytest.raises(WriteRefusedError, match="exception 3"):
        await driver.write(Command(BACKWASH, heartbeat=1))
    assert plc.get("heartbeat") == 0


def test_the_start_of_an_echo_is_no_reply_even_with_a_right_checksum():
    framing = RtuFraming(1)
    read = Request(b"\3\0\0\0\1", b"\3\2", 4)
    assert framing.reply_in(framing.frame(read) + framed(b"\1\3\2\0\7"))
    start = b"\x10\0\1\0\2"
    sent = framing.frame(Request(start + crc(b"\1" + start) + b"\0\0\0", start, 5))
    assert [framing.reply_in(sent[:size]) for size in (8, len(sent))] == [None, None]
    assert framing.reply_in(sent + framed(b"\1" + start)) == start


@on_tcp
@pytest.mark.parametrize(
    "wire",
    [
        lambda request, reply: [b"\xff\xff" + reply[2:], reply],
        lambda request, reply: [b"noise" + reply + reply],
        lambda request, reply: [reply[:5] + bytes((reply[5] + 6,)) + reply[6:]],
        lambda request, reply: [reply[:5] + bytes((reply[5] - 1,)) + reply[6:]],
        lambda request, reply: [reply[:4], reply[4:9], reply[9:]],
    ],
    ids=["a stale reply", "noise and a copy", "too long", "too short", "pieces"],
)
async def test_a_tcp_reply_is_found_by_its_transaction_id(plc, wire):
    plc.wire = wire
    await run_ticks(plc, plc.driver(authority="command"), ticks=2)


@on_tcp
@pytest.mark.parametrize("length", [0, 2, 6])
async def test_browsing_understands_an_exception_with_a_wrong_length(plc, length):
    plc.wire = lambda request, reply: [
        reply[:5] + bytes((length,)) + reply[6:] if reply[7] & 0x80 else reply
    ]
    settings = PlcSettings.parse(plc.table(), "test")
    assert len(await register_rows(settings, "ir:0", "float32", 8)) == 1 + 6


@pytest.mark.parametrize(
    ("back_end", "wire", "said"),
    [
        ("modbus", lambda _, reply: b"\0\7" + reply[2:], r"another transaction id \(7, not 1\)"),
        ("modbus", lambda _, reply: reply[:6] + b"\7" + reply[7:], "came from device 7"),
        ("modbus", lambda _, reply: reply[:-3], "only part of a reply"),
        ("modbus", lambda _, reply: framed(reply[6:]), "write modbus-rtu-tcp://"),
        ("modbus", lambda _, reply: b"login: ", r"not a Modbus reply \(6c 6f"),
        ("modbus-rtu-tcp", lambda request, _: request, "only the echo"),
        ("modbus-rtu-tcp", lambda _, reply: framed(b"\7" + reply[1:-2]), "came from device 7"),
        ("modbus-rtu-tcp", lambda _, reply: reply[:-2] + b"??", "fails its checksum"),
        ("modbus-rtu-tcp", lambda *_: bytes.fromhex("000100000003018401"), "write modbus://"),
    ],
)
async def test_what_came_in_place_of_a_reply_is_named(plc, wire, said):
    plc.wire, plc.hangs_up_after = lambda request, reply: [wire(request, reply)], 1
    with pytest.raises(LinkError, match=said):
        await plc.driver().read()


@on_tcp
async def test_what_came_is_named_after_the_timeout_too(plc):
    ids = count(2)
    plc.wire = lambda request, reply: [next(ids).to_bytes(2, "big") + reply[2:]]
    with pytest.raises(LinkError, match=r"within 0\.3 s; a reply came with another transaction"):
        await plc.driver(timeout="0.3 s").read()


@on_tcp
async def test_connecting_has_its_own_timeout(plc, monkeypatch):
    async def never(*_):
        await eventually(lambda: False)

    monkeypatch.setattr(asyncio.get_running_loop(), "create_connection", never)
    connection = Connection(PlcSettings.parse(plc.table(connect_timeout="10 ms"), "test"))
    with pytest.raises(LinkError, match=r"within 0\.01 s;.* plc\.connect_timeout"):
        await connection.open()
