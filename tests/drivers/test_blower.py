"""Pulsed and stepped air, and the settings of a mixed cycle, as the PLC receives them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.settings.control import ControlSettings
from controller.settings.units import M_PER_H
from controller.signals import Command
from drivers.outputs import Outputs
from drivers.raw import RAW_TYPES
from drivers.settings import PlcSettings
from drivers.tags import GAS_OFF, GAS_ON, GAS_STEP

SECONDS = {"type": "uint16", "unit": "s"}
PULSES = {GAS_ON: SECONDS, GAS_OFF: SECONDS}
BLOWER = {"rate": "1.6 Nm3/h", "on_time": "10 s"}  # 0.8 m/h


def planned(tags, command, **sections):
    """The plan, having checked that it reads back as it was received."""
    tags = {name: {"address": f"hr:{at}", **tag} for at, (name, tag) in enumerate(tags.items())}
    tags["flux"] = {"address": "ir:0", "type": "int16", "unit": "LMH"}
    plc = PlcSettings.parse({"url": "modbus://a", "authority": "setpoints", "tags": tags}, "test")
    control = ControlSettings.parse({"rig": {"name": "a", "area": "2 m2"}} | sections, "test")
    outputs, types = Outputs(plc, control), dict.fromkeys(plc.outputs, RAW_TYPES["uint16"])
    plan = outputs.plan(command, types)
    assert plan.names <= plc.authorised_outputs
    assert plc.sets_gas == (command.gas_m_s is not None)
    assert plan.misfit or outputs.read_back(plan.joined, types) == plan.received
    return plan


@pytest.mark.parametrize(
    ("wanted", "times", "mean"),
    [(0.4, (10, 10), 0.4), (0.21, (10, 28), 8 / 38), (0.8, (10, 0), 0.8), (0.0, (0, 10), 0.0)],
)
def test_a_mean_rate_becomes_on_and_off_times(wanted, times, mean):
    limits = {"gas": ["0 m/h", "0.8 m/h"]}
    plan = planned(PULSES, Command(gas_m_s=wanted * M_PER_H), blower=BLOWER, limits=limits)
    assert (plan.joined[GAS_ON], plan.joined[GAS_OFF]) == times
    assert plan.received.gas_m_s == pytest.approx(mean * M_PER_H)


@given(st.floats(0, 1), st.integers(5, 79), st.integers(0, 40), st.booleans())
def test_the_mean_that_the_plc_makes_is_approved_or_nothing_is_written(wanted, low, width, has_on):
    low, high = low / 100, min(low + width, 80) / 100
    tags, limits = PULSES if has_on else {GAS_OFF: SECONDS}, {"gas": [f"{low} m/h", f"{high} m/h"]}
    plan = planned(tags, Command(gas_m_s=wanted * M_PER_H), blower=BLOWER, limits=limits)
    approved = [off for off in range(200) if low - 1e-6 <= 8 / (10 + off) <= high + 1e-6]
    assert plan.joined[GAS_OFF] in approved if approved else plan.misfit and not plan.joined


@pytest.mark.parametrize(
    ("lowest", "tag", "code"),
    [("0.1 m/h", {}, 2), ("0 m/h", {}, 1), ("0 m/h", {"step_codes": [0, 16, 48]}, 16)],
)
def test_a_rate_becomes_its_step(lowest, tag, code):
    limits = {"gas_steps": [lowest, "0.3 m/h", "0.6 m/h"]}
    plan = planned({GAS_STEP: tag}, Command(gas_m_s=0.35 * M_PER_H), limits=limits)
    assert (plan.joined, plan.received.gas_m_s) == ({GAS_STEP: code}, pytest.approx(0.3 * M_PER_H))


@pytest.mark.parametrize(("reversals", "minutes"), [(20, 3), (4, 4)])
def test_a_mixed_cycle_is_written_within_its_limits(reversals, minutes):
    tags = {
        "filter_time_setpoint": SECONDS | {"unit": "min"},
        "clean_time_setpoint": SECONDS,
        "relax_time_setpoint": SECONDS | {"scale": 10},
        "backwash_every_setpoint": {},
    }
    limits = {"relax_time": ["32 s", "2 min"], "backwash_every": [2, 4]}
    command = Command(filter_time_s=200.0, clean_time_s=30.0, relax_time_s=33.0, backwash_every=6)
    plan = planned(tags, command, limits=limits | {"reversals_per_hour": reversals})
    assert list(plan.joined.values()) == [minutes, 30, 4, 4]
    assert plan.received == Command(None, None, None, 60.0 * minutes, 30.0, None, 40.0, 4)
