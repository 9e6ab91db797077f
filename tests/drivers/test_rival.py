"""A second controller shows in the heartbeat, and an odd PLC does not pass for one."""

from collections import deque

import pytest

from controller.errors import LinkError, WriteRefusedError
from controller.signals import FILTER, Command

on_both = pytest.mark.parametrize("back_end", ["modbus", "opc.tcp"])
MARKS = {None: ".", "suspected": "s", "confirmed": "C"}


@pytest.fixture
def back_end():
    return "modbus"


class Controller:
    """Counts on from what is read back, and writes unless the reading forbids it."""

    def __init__(self, plc, **keys):
        self.driver = plc.driver(authority="command", **keys)
        self.count = 0
        self.log = ""

    async def tick(self):
        reading = await self.driver.read()
        self.log += MARKS[reading.rival]
        if reading.remote and not reading.rival:
            if reading.outputs and reading.outputs.heartbeat is not None:
                self.count = reading.outputs.heartbeat
            self.count = self.count % 32767 + 1
            await self.driver.write(Command(FILTER, heartbeat=self.count))


@pytest.fixture
def run(clock):
    async def run(seconds, *controllers, between=lambda second: None):
        for controller in controllers:
            controller.log = ""
        for second in range(seconds):
            clock.now_s += 1
            between(second)
            for controller in controllers:
                await controller.tick()
        return controllers[-1].log

    return run


@on_both
async def test_the_first_keeps_the_pump_and_the_second_takes_over_once_it_has_gone(plc, run):
    first, second = Controller(plc), Controller(plc)
    await run(10, first)
    assert await run(10, first, second) == "s" + 9 * "C"
    assert first.log == 10 * "."
    attempts = plc.write_attempts
    with pytest.raises(WriteRefusedError, match="another controller is confirmed"):
        await second.driver.write(Command(FILTER, heartbeat=1))
    assert plc.write_attempts == attempts
    assert await run(18, second) == 14 * "C" + "...."
    assert await run(6, second, first) == "sCCCCC"


async def test_of_two_that_start_together_one_is_left(plc, run):
    plc.set("heartbeat", 77)
    first, second = Controller(plc), Controller(plc)
    await run(8, first, second)
    assert (first.log, second.log) == ("sss.....", "sssCCCCC")


@on_both
@pytest.mark.parametrize("start", [1, 9000])
async def test_a_rival_that_does_not_listen_is_found_while_writing(plc, run, start):
    ours = Controller(plc)
    await run(12, ours)
    log = await run(12, ours, between=lambda second: plc.set("heartbeat", start + second))
    assert log.startswith("..")
    assert log.endswith("CCC")


async def test_a_rival_that_writes_seldom_is_found_too(plc, run):
    def write_seldom(second):
        if second % 7 == 0:
            plc.set("heartbeat", 9000 + 100 * second)

    ours = Controller(plc)
    assert (await run(70, ours, between=write_seldom)).endswith(15 * "C")


async def test_one_stray_value_does_not_stop_an_established_writer(plc, run):
    ours = Controller(plc)
    await run(10, ours)
    log = await run(10, ours, between=lambda second: second < 4 and plc.set("heartbeat", 9000))
    assert log == 10 * "."


@pytest.mark.parametrize("cause", ["local", "reconnect", "silence"])
async def test_a_return_begins_with_listening_only_if_the_value_is_foreign(plc, run, clock, cause):
    ours = Controller(plc)
    for value, expected in ((None, "....."), (9000, "sss..")):
        await run(10, ours)
        if cause == "local":
            plc.set("remote", 0)
            await run(1, ours)
            plc.set("remote", 1)
        elif cause == "reconnect":
            await ours.driver.close()
        else:
            clock.now_s += 4
        plc.set("heartbeat", value or plc.get("heartbeat"))
        assert await run(5, ours) == expected


def late(by):
    line = deque(by * [0], maxlen=by + 1)
    return lambda value: line.append(value) or line[0]


@pytest.mark.parametrize(
    ("mirror", "pauses"),
    [
        (lambda: lambda value: 0, 0),
        (lambda: late(4), 0),
        (lambda: lambda value: 1234, 1),
        (lambda: lambda value: value and value + 1, 1),
        (lambda: lambda value: value and value + 1000, 1),
        (lambda: lambda value, delay=late(1): delay(value and value + 1000), 1),  # noqa: B008
        (lambda: lambda value: value and value ^ 0xFFFF, 2),
    ],
    ids=["zeroes", "lags", "stuck", "adds 1", "adds 1000", "lags and adds", "garbles"],
)
async def test_a_plc_with_an_odd_read_back_is_no_rival(plc, run, mirror, pauses):
    plc.map("mirror", "uint16")
    plc.tags["heartbeat"]["readback"] = plc.tags.pop("mirror")["address"]
    shown = mirror()
    log = await run(
        80, Controller(plc), between=lambda _: plc.set("mirror", shown(plc.get("heartbeat")))
    )
    assert "C" not in log
    assert log.count("s.") == pauses
    assert log.endswith(60 * ".")


@pytest.mark.parametrize("back_end", ["opc.tcp"])
async def test_a_byte_that_wraps_is_no_rival(plc, run):
    plc.map("heartbeat", "uint8", 245)
    assert await run(25, Controller(plc)) == "sss" + 22 * "."


@pytest.mark.parametrize("how", ["bool", "readback", "lockstep", "undefined"])
async def test_where_the_watch_cannot_work_nothing_is_suspected(plc, run, how):
    plc.map("clock", "float64", unit="s")
    plc.map("heartbeat", "bool" if how == "bool" else "uint16", 1)
    plc.tags["heartbeat"]["readback"] = {"readback": False, "undefined": "hr:99"}.get(how, True)
    ours = Controller(plc, clock="lockstep" if how == "lockstep" else "wall")
    values = [1, 0] * 4 if how == "bool" else range(9000, 9008)
    assert await run(8, ours, between=lambda at: plc.set("heartbeat", values[at])) == 8 * "."


async def test_a_device_that_hangs_up_on_a_read_back_is_not_polled(plc, run):
    def tamper(request, reply):
        if request[0] == 3:
            plc.cut()
        return reply

    plc.tamper = tamper
    ours = Controller(plc)
    with pytest.raises(LinkError):
        await run(1, ours)
    assert await run(10, ours) == 10 * "."


async def test_an_established_writer_reads_back_every_few_seconds(plc, run):
    ours = Controller(plc)
    await run(10, ours)
    plc.requests.clear()
    await run(30, ours)
    assert [request[0] for request in plc.requests].count(3) == 10
