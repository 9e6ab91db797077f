"""Writing, on every back end."""

import math
from itertools import product

import pytest

from controller.errors import WriteRefusedError
from controller.settings.units import LMH, M_PER_H
from controller.signals import BACKWASH, FILTER, RELAX, STOP, Command, Phase
from tests.drivers.devices import reading_from


async def test_a_command_is_written_in_the_tags_units_with_the_heartbeat_last(plc):
    plc.map("gas_setpoint", "int16", unit="m^3/h", raw=[0, 27648], range=[0, 4])
    driver = await plc.commander()
    await driver.write(Command(BACKWASH, 18 * LMH, 0.5 * M_PER_H, 600.0, heartbeat=9))
    assert [plc.get(name) for name in ("command", "gas_setpoint")] == [2, 6912]
    assert plc.get("flux_setpoint") == pytest.approx(18)
    assert plc.writes[-1] == {"heartbeat": 9}


async def test_an_unchanged_command_is_sent_again_in_one_request(plc):
    driver = await plc.commander()
    await driver.write(Command(FILTER, 18 * LMH, heartbeat=1))
    plc.writes.clear()
    await driver.write(Command(FILTER, 18 * LMH, heartbeat=2))
    assert plc.writes == [{"command": 1, "flux_setpoint": pytest.approx(18), "heartbeat": 2}]


async def test_a_new_setpoint_costs_at_most_one_more_request_and_may_stop_the_heartbeat(
    plc, back_end
):
    driver = await plc.commander()
    await driver.write(Command(FILTER, 18 * LMH, heartbeat=1))
    plc.writes.clear()
    await driver.write(Command(FILTER, 19 * LMH, heartbeat=2))
    assert len(plc.writes) == (2 if back_end == "opc.tcp" else 1)
    plc.refused = {"flux_setpoint"}
    with pytest.raises(WriteRefusedError):
        await driver.write(Command(FILTER, 20 * LMH, heartbeat=3))
    assert plc.get("heartbeat") == 2


async def test_observe_writes_nothing_even_with_outputs_mapped(plc):
    driver = await plc.commander(authority="observe")
    for command in (Command(STOP), Command(heartbeat=1)):
        with pytest.raises(WriteRefusedError, match="observe"):
            await driver.write(command)
    await driver.close()
    assert plc.write_attempts == 0


async def test_setpoints_authority_covers_the_sequencer_but_not_the_pump(plc):
    plc.map("filter_time_setpoint", "uint16", unit="min")
    plc.map("clean_time_setpoint", "int32", unit="ms")
    driver = await plc.commander(authority="setpoints")
    allowed = Command(filter_time_s=600.0, clean_time_s=45.0, heartbeat=1)
    for beyond in ({"phase": STOP}, {"flux_m_s": 18 * LMH}):
        with pytest.raises(WriteRefusedError, match="setpoints authority does not cover"):
            await driver.write(allowed._replace(**beyond))
    assert plc.write_attempts == 0
    await driver.write(allowed)
    assert plc.writes == [
        {"filter_time_setpoint": 10, "clean_time_setpoint": 45000},
        {"heartbeat": 1},
    ]


async def test_nothing_is_written_while_remote_is_zero(plc):
    plc.set("remote", 0)
    driver = await plc.commander()
    with pytest.raises(WriteRefusedError, match="remote is 0"):
        await driver.write(Command(STOP, heartbeat=1))
    assert plc.write_attempts == 0


async def test_command_codes_can_be_remapped(plc):
    plc.map("command", "int16", codes={"stop": 0, "filter": 600, "backwash": -900})
    driver = await plc.commander()
    for phase, code in ((FILTER, 600), (BACKWASH, -900), (RELAX, 0)):
        await driver.write(Command(phase))
        assert plc.get("command") == code


async def test_a_signed_speed_carries_direction_and_flux(plc):
    plc.unmap("command", "flux_setpoint")
    plc.map("speed", "int16", unit="L/h", raw=[-16384, 16384], range=[-80, 80])
    driver = await plc.commander()
    for command, counts in (
        (Command(FILTER, 10 * LMH), 4096),
        (Command(FILTER), 8192),
        (Command(FILTER, 41 * LMH), 16384),
        (Command(RELAX, 10 * LMH), 0),
        (Command(BACKWASH, 10 * LMH), -12288),
    ):
        await driver.write(command)
        assert plc.get("speed") == counts
    await driver.close()
    assert (await driver.read()).outputs.phase is BACKWASH


async def test_run_and_reverse_bits_never_pass_through_an_unintended_direction(plc):
    """Whatever the bits were, even behind the driver's back, and whichever write is refused."""
    plc.unmap("command")
    plc.map("run", "bool")
    plc.map("reverse", "bool")
    driver = await plc.commander()
    for phase, refused, run, reverse in product(Phase, ("", "run", "reverse"), (0, 1), (0, 1)):
        plc.set("run", run)
        plc.set("reverse", reverse)
        plc.refused, plc.writes = {refused}, []
        wanted = {FILTER: (1, 0), BACKWASH: (1, 1)}.get(phase, (0, 0))
        try:
            await driver.write(Command(phase, heartbeat=1))
        except WriteRefusedError:
            assert refused
        bits = {"run": run, "reverse": reverse}
        for request in plc.writes:
            assert len(request) == 1
            bits |= request
            state = bits["run"], bits["reverse"]
            assert not bits["run"] or state in ((run, reverse), wanted)
        assert refused or (plc.get("run"), plc.get("reverse")) == wanted


async def test_a_bool_heartbeat_toggles_from_what_was_read_back_and_across_the_wrap(plc):
    plc.map("heartbeat", "bool", True)
    driver = await plc.commander()
    for count in (32766, 32767, 1, 2):
        await driver.write(Command(heartbeat=count))
    assert [request["heartbeat"] for request in plc.writes] == [0, 1, 0, 1]


@pytest.mark.parametrize("flux_m_s", [math.nan, math.inf])
async def test_a_value_that_cannot_be_encoded_stops_the_start_and_the_heartbeat(plc, flux_m_s):
    driver = await plc.commander()
    with pytest.raises(WriteRefusedError, match=r"flux_setpoint: .* does not fit"):
        await driver.write(Command(FILTER, flux_m_s, heartbeat=1))
    assert plc.write_attempts == 0


async def test_a_refused_value_stops_the_heartbeat_and_is_read_back(plc):
    driver = await plc.commander()
    await driver.write(Command(FILTER, 18 * LMH, heartbeat=1))
    assert (await driver.read()).outputs is None
    plc.refused = {"command"}
    for heartbeat in (2, 3):
        with pytest.raises(WriteRefusedError, match="command"):
            await driver.write(Command(BACKWASH, 18 * LMH, heartbeat=heartbeat))
        assert (await driver.read()).outputs == Command(
            FILTER, pytest.approx(18 * LMH), heartbeat=1
        )


@pytest.mark.parametrize("flux_m_s", [18 * LMH, math.nan])
async def test_a_bad_setpoint_never_holds_up_a_stop(plc, flux_m_s):
    plc.set("command", 1)
    plc.refused = {"flux_setpoint"}
    driver = await plc.commander()
    with pytest.raises(WriteRefusedError):
        await driver.write(Command(STOP, flux_m_s, heartbeat=1))
    assert plc.writes == [{"command": 0}]


async def test_a_reading_tells_what_the_plc_took_until_a_write_fails(plc):
    plc.map("flux_setpoint", "int16", unit="LMH")
    driver = await plc.commander()
    assert (await driver.read()).accepted is None
    await driver.write(Command(FILTER, 18.4 * LMH, 0.5 * M_PER_H, heartbeat=7))
    received = Command(FILTER, pytest.approx(18 * LMH), heartbeat=7)
    assert (await driver.read()).accepted == received
    await driver.close()
    assert (await reading_from(driver)).accepted == received
    plc.refused = {"command"}
    with pytest.raises(WriteRefusedError):
        await driver.write(Command(BACKWASH, heartbeat=8))
    assert (await driver.read()).accepted is None


async def test_outputs_can_read_back_at_another_address_as_on_a_wago(plc):
    plc.map("mirror", "uint16", 2)
    plc.tags["command"]["readback"] = plc.tags.pop("mirror")["address"]
    plc.tags["heartbeat"]["readback"] = False
    assert (await plc.driver().read()).outputs == Command(BACKWASH, 0.0)
