"""Drives, pairs of pumps and one-shot requests."""

from itertools import product

import pytest

from controller.errors import WriteRefusedError, WriteUnknownError
from controller.settings.units import LMH
from controller.signals import BACKWASH, FILTER, RELAX, STOP, Command, Phase
from tests.drivers.devices import reading_from, rig_with

pytestmark = pytest.mark.parametrize("back_end", ["modbus", "opc.tcp"])
HERTZ = {"unit": "Hz", "scale": 0.01, "rated": ["50 Hz", "100 L/h"]}  # 1 Hz for each LMH
ARRANGEMENTS = {
    "run, direction and speed": ("run", "reverse", "speed"),
    "run, direction and setpoint": ("run", "reverse", "flux_setpoint"),
    "direction and speed": ("reverse", "speed"),
    "control word and speed": ("command", "speed"),
}


def map_drive(plc, names, **keys):
    plc.unmap("command", "flux_setpoint")
    for name in names:
        kind = "bool" if name in ("run", "reverse", "backwash_run") else "uint16"
        plc.map(name, kind, **(HERTZ | keys if name == "speed" or "flux" in name else {}))


async def writes_until(refused, plc, driver, phase):
    """The requests that the PLC takes, if it refuses that tag."""
    plc.refused, plc.writes = {refused}, []
    try:
        await driver.write(Command(phase, heartbeat=2))
    except WriteRefusedError:
        assert refused
    return plc.writes


def motion(held):
    """In LMH, and negative in a backwash."""
    lmh = held.get("speed", held.get("flux_setpoint")) / 100
    if "command" in held:
        return {1: lmh, 2: -lmh}.get(held["command"], 0)
    return held.get("run", 1) * (-lmh if held["reverse"] else lmh)


@pytest.mark.parametrize("names", ARRANGEMENTS.values(), ids=ARRANGEMENTS)
async def test_a_drive_backwashes_at_its_own_speed_and_never_filters_at_it(plc, names):
    map_drive(plc, names)
    driver = await plc.commander(rig=rig_with())
    speeds = {FILTER: 20, BACKWASH: -30, STOP: 0, RELAX: 0}
    for before, after, refused in product(Phase, Phase, ("", *names)):
        plc.refused = set()
        await driver.write(Command(before, heartbeat=1))
        held = {name: plc.get(name) for name in names}
        assert motion(held) == speeds[before]
        for request in await writes_until(refused, plc, driver, after):
            held |= request
            assert motion(held) <= 20
            assert motion(held) >= 0 or BACKWASH in (before, after)
        assert refused or motion(held) == speeds[after]


@pytest.mark.parametrize("names", ARRANGEMENTS.values(), ids=ARRANGEMENTS)
async def test_a_drive_keeps_the_limits_and_reads_back(plc, names):
    map_drive(plc, names, scale=1.0)
    driver = await plc.commander(rig=rig_with(flux=["10.2 LMH", "30.8 LMH"]))
    for wanted, lmh in ((10.3, 11), (40, 30)):
        await driver.write(Command(FILTER, wanted * LMH))
        assert (await driver.read()).accepted == Command(FILTER, pytest.approx(lmh * LMH))
    await driver.write(Command(BACKWASH, 18 * LMH))
    await driver.close()
    reading = await reading_from(driver)
    assert (reading.accepted, reading.outputs) == (
        Command(BACKWASH),
        Command(BACKWASH, heartbeat=0),
    )


@pytest.mark.parametrize(
    ("keys", "highest", "counts"),
    [
        ({}, "25 LMH", 2000),
        ({"in_backwash": True}, "25 LMH", 3000),
        ({"in_backwash": False}, "40 LMH", 2000),
        ({"on_change": True}, "40 LMH", 2000),
        ({"scale": 0.0004}, "40 LMH", 50000),
    ],
)
async def test_a_setpoint_is_lent_to_the_backwash_only_where_that_is_safe(
    plc, keys, highest, counts
):
    map_drive(plc, ("run", "reverse", "flux_setpoint"), **keys)
    driver = await plc.commander(rig=rig_with(flux=["10 LMH", highest]))
    await driver.write(Command(BACKWASH, 20 * LMH))
    assert (plc.get("flux_setpoint"), plc.get("reverse")) == (counts, 1)


async def test_two_pumps_are_never_started_together_and_each_has_its_speed(plc):
    map_drive(plc, ("run", "backwash_run", "speed", "backwash_flux_setpoint"))
    driver = await plc.commander()
    for phase, refused, held in product(Phase, ("", "run", "backwash_run"), ((1, 0), (0, 1))):
        bits = dict(zip(("run", "backwash_run"), held, strict=True))
        for name, bit in bits.items():
            plc.set(name, bit)
        for request in await writes_until(refused, plc, driver, phase):
            bits |= request
            assert not (bits["run"] and bits["backwash_run"])
        assert refused or (bits["run"], bits["backwash_run"]) == (
            phase is FILTER,
            phase is BACKWASH,
        )
        assert (plc.get("speed"), plc.get("backwash_flux_setpoint")) == (2000, 3000)


async def requests_served(plc, driver, clears_after):
    """Through two backwashes of four ticks each."""
    served = 0
    for phase in (FILTER, BACKWASH, FILTER, BACKWASH):
        for tick in range(4):
            await driver.read()
            await driver.write(Command(phase, heartbeat=1))
            plc.set("phase", int(phase))
            if plc.get("command") == BACKWASH and tick >= clears_after:
                served += 1
                plc.set("command", 0)
    return served


@pytest.mark.parametrize(
    ("keys", "clears_after", "served"),
    [
        ({}, 0, 2),
        ({}, 2, 2),
        ({"one_shot": True, "readback": False}, 0, 2),
        ({"one_shot": False}, 0, 8),
    ],
)
async def test_a_request_that_the_plc_clears_is_made_once(plc, keys, clears_after, served):
    plc.tags["command"] |= keys
    assert await requests_served(plc, await plc.commander(), clears_after) == served


async def test_a_command_that_a_restart_cleared_is_written_again(plc):
    driver = await plc.commander()
    await driver.write(Command(BACKWASH, heartbeat=1))
    plc.set("phase", 2)
    await driver.read()
    await driver.close()
    plc.set("command", 0)
    await reading_from(driver)
    await driver.write(Command(BACKWASH, heartbeat=2))
    assert plc.get("command") == 2


async def test_a_request_is_repeated_if_refused_but_not_if_it_may_have_been_taken(plc):
    plc.tags["command"]["one_shot"] = True
    driver = await plc.commander(timeout="0.4 s")
    plc.refused = {"command"}
    with pytest.raises(WriteRefusedError):
        await driver.write(Command(BACKWASH))
    plc.refused, plc.is_mute = set(), True
    with pytest.raises(WriteUnknownError):
        await driver.write(Command(BACKWASH))
    plc.is_mute = False
    await reading_from(driver)
    await driver.write(Command(BACKWASH, heartbeat=1))
    assert plc.writes == [{"command": 2}, {"heartbeat": 1}]


@pytest.mark.parametrize("one_shot", [True, False])
async def test_a_backwash_that_is_taken_over_is_not_requested_again(plc, one_shot):
    plc.tags["command"]["one_shot"] = one_shot
    driver = await plc.commander()
    await driver.write(Command(STOP, heartbeat=1))
    plc.set("remote", 0)
    await driver.read()
    plc.set("remote", 1)
    for seen in (BACKWASH, FILTER):
        plc.set("phase", int(seen))
        await driver.read()
        await driver.write(Command(BACKWASH, heartbeat=2))
        assert plc.get("command") == (0 if one_shot else 2)
    await driver.write(Command(FILTER, heartbeat=3))
    await driver.write(Command(BACKWASH, heartbeat=4))
    assert plc.get("command") == 2
