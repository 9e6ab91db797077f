"""The limits hold on the value as the PLC receives it."""

import struct

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from controller.errors import WriteRefusedError
from controller.settings.quantities import DURATION, Range
from controller.settings.units import LMH
from controller.signals import BACKWASH, FILTER, STOP, Command
from drivers.raw import RAW_TYPES
from drivers.rounding import Approval, Scale
from drivers.tags import Tag
from tests.drivers.devices import rig_with


@pytest.fixture(params=["modbus", "opc.tcp"])
def back_end(request):
    return request.param


async def times_received(plc, wanted_s, **limits):
    plc.map("filter_time_setpoint", "int16", unit="min")
    plc.map("clean_time_setpoint", "int16", unit="s", scale=10.0)
    driver = await plc.commander(rig=rig_with(**limits), authority="setpoints")
    await driver.write(Command(None, None, None, *wanted_s, heartbeat=1))
    held_s = 60 * plc.get("filter_time_setpoint"), 10 * plc.get("clean_time_setpoint")
    assert (await driver.read()).accepted[3:5] == pytest.approx(held_s)
    return held_s


@pytest.mark.parametrize(
    ("wanted_s", "held_s"), [((130, 14), (180, 20)), ((590, 46), (540, 40)), ((310, 26), (300, 30))]
)
async def test_coarse_times_are_rounded_into_the_approved_range(plc, wanted_s, held_s):
    limits = {"filter_time": ["130 s", "590 s"], "backwash_time": ["14 s", "46 s"]}
    assert await times_received(plc, wanted_s, **limits) == held_s


@pytest.mark.parametrize(("longest", "held_s"), [("10 min", (360, 30)), ("330 s", (300, 60))])
async def test_rounding_never_makes_too_many_reversals(plc, longest, held_s):
    limits = {"filter_time": ["1 min", longest], "reversals_per_hour": 10}
    assert await times_received(plc, (326, 34), **limits) == held_s


async def test_with_no_approved_number_only_a_stop_goes_out(plc):
    plc.map("flux_setpoint", "int16", unit="LMH", scale=15.0)
    driver = await plc.commander(rig=rig_with(flux=["16 LMH", "29 LMH"]))
    for phase in (FILTER, STOP, STOP):
        with pytest.raises(WriteRefusedError, match=r"flux_setpoint: .*16 LMH to 29 LMH.* steps"):
            await driver.write(Command(phase, 20 * LMH, heartbeat=1))
    assert plc.writes == 2 * [{"command": 0}]


async def test_a_speed_that_cannot_filter_never_reverses_but_stops(plc):
    plc.unmap("command", "flux_setpoint")
    plc.map("speed", "int16", 1, unit="LMH", scale=15.0)
    driver = await plc.commander(rig=rig_with(flux=["16 LMH", "29 LMH"]))
    for phase in (FILTER, BACKWASH):
        with pytest.raises(WriteRefusedError, match="speed: the tag cannot hold"):
            await driver.write(Command(phase, 20 * LMH))
    await driver.write(Command(STOP, 20 * LMH))
    assert plc.writes == [{"speed": 0}]


async def test_a_fixed_flux_with_no_limits_gets_the_nearest_number_unless_that_is_far(plc):
    plc.map("flux_setpoint", "int16", unit="LMH", raw=[0, 27648], range=[0, 70])
    await (await plc.commander(rig=rig_with())).write(Command(FILTER, 20 * LMH))
    assert plc.get("flux_setpoint") == 7899
    plc.tags["flux_setpoint"]["raw"] = [0, 5]
    with pytest.raises(WriteRefusedError, match="cannot hold 20 LMH"):
        await (await plc.commander(rig=rig_with())).write(Command(FILTER, 20 * LMH))


@pytest.mark.parametrize("limits", [(10.1, 20.1), (10.2, 20.2), (20.1, 20.1)])
async def test_a_float32_stays_inside_unless_the_range_is_finer_than_it(plc, limits):
    driver = await plc.commander(rig=rig_with(flux=[f"{end} LMH" for end in limits]))
    for end in limits:
        await driver.write(Command(FILTER, end * LMH))
        (held,) = struct.unpack("f", struct.pack("f", plc.get("flux_setpoint")))
        assert held == pytest.approx(end, rel=2e-7)
        assert limits[0] <= held <= limits[1] or limits[0] == limits[1]


@given(
    raw=st.tuples(st.integers(-150, 150), st.integers(1, 200)),
    ends=st.lists(st.integers(0, 900), min_size=2, max_size=2, unique=True),
    span=st.lists(st.integers(1, 900), min_size=2, max_size=2).map(sorted),
    wanted=st.floats(0, 1000),
)
def test_the_result_is_the_nearest_of_all_approved_numbers(raw, ends, span, wanted):
    low, high = raw[0], sum(raw)
    assume(low <= 127 and high >= -128)
    tag = Tag(unit="s", raw=(low, high), range=tuple(ends))
    scale = Scale("filter_time_setpoint", tag, RAW_TYPES["int8"], 1.0)
    approval = Approval(Range(*span), DURATION, 0.0)
    values = map(scale.to_si, range(max(low, -128), min(high, 127) + 1))
    misses = [abs(value - wanted) for value in values if approval.span.holds(value)]
    if misses:
        got = scale.to_si(scale.nearest(wanted, approval))
        assert approval.span.holds(got)
        assert abs(got - wanted) == pytest.approx(min(misses), abs=1e-6)
    else:
        with pytest.raises(ValueError, match="cannot hold"):
            scale.nearest(wanted, approval)
