"""Setpoints that are written only when they change."""

import pytest

from controller.errors import InputError, WriteRefusedError
from controller.signals import Command

NAME = "filter_time_setpoint"


@pytest.fixture(params=["modbus", "opc.tcp"])
def back_end(request):
    return request.param


@pytest.fixture
def run(plc, clock):
    """Ticks once for each wanted time, and gives the times that were written."""
    plc.map(NAME, "float32", unit="s", on_change=True)

    async def run(wanted_s, period_s=1.0):
        driver = plc.drivers[-1] if plc.drivers else plc.driver(authority="setpoints")
        plc.writes.clear()
        for filter_s in wanted_s:
            clock.now_s += period_s
            await driver.read()
            await driver.write(Command(filter_time_s=filter_s, heartbeat=int(clock.now_s)))
            assert plc.get("heartbeat") == int(clock.now_s)
        return [write[NAME] for write in plc.writes if NAME in write]

    return run


async def test_a_wandering_setpoint_is_written_when_it_has_moved_enough(plc, run):
    assert await run(600.0 + step for step in range(30)) == [600, 613, 626]
    assert (await plc.drivers[0].read()).accepted.filter_time_s == 626


async def test_a_small_change_is_written_once_it_has_settled(run):
    assert await run([600.0, *6 * [605.0]], period_s=10) == [600]
    assert await run(6 * [605.0], period_s=10) == [605]


async def test_the_filtration_time_waits_for_filtration_except_in_parting(plc, run):
    plc.set("phase", 2)
    assert await run([600.0, 300.0, 400.0]) == [600]
    plc.set("phase", 1)
    assert await run([500.0]) == [500]
    plc.set("phase", 2)
    await run([500.0])
    await plc.drivers[0].write(Command(filter_time_s=505.0))
    assert plc.get(NAME) == 505


async def test_a_coarse_tag_does_not_flip_at_a_rounding_edge(plc, run):
    plc.map(NAME, "int16", unit="min", on_change=True)
    assert await run(5 * [149.9, 150.1]) == [2]


async def test_only_what_reads_back_wrong_is_written_again(plc, run):
    plc.set(NAME, 600.0)
    assert await run(3 * [600.0]) == []
    plc.set(NAME, 0.0)
    assert await run(12 * [600.0]) == [600]
    await plc.drivers[0].close()
    assert await run(3 * [600.0]) == []


async def test_a_plc_that_keeps_altering_it_is_written_ever_less_often(plc, run):
    written = []
    for _ in range(60):
        written += await run([600.0], period_s=5)
        plc.set(NAME, 500.0)
    assert len(written) == 6


async def test_without_a_read_back_it_is_written_after_each_reconnect(plc, run):
    plc.tags[NAME]["readback"] = False
    assert await run(8 * [600.0]) == [600]
    await plc.drivers[0].close()
    assert await run(3 * [600.0]) == [600]


async def test_a_refused_value_is_tried_again_and_keeps_the_heartbeat_back(plc, run):
    plc.refused = {NAME}
    for _ in range(2):
        with pytest.raises(WriteRefusedError):
            await run([600.0])
    assert plc.get("heartbeat") == 0
    plc.refused = set()
    assert await run(2 * [600.0]) == [600]


@pytest.mark.parametrize("back_end", ["modbus"])
@pytest.mark.parametrize(
    ("name", "keys", "said"),
    [
        ("heartbeat", {"on_change": True}, "does not apply"),
        ("command", {"on_change": True}, "does not apply"),
        ("flux_setpoint", {"deadband": 0.1}, "only with on_change"),
    ],
)
async def test_the_keys_are_for_setpoints(plc, name, keys, said):
    plc.tags[name] |= keys
    with pytest.raises(InputError, match=said):
        plc.driver()
