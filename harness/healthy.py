"""A healthy simulated rig, drawn by seed, and what supervision wrongly holds against it."""

import math
import random
from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

from controller.records import EventKind, Severity
from controller.settings.units import HOUR, MBAR
from controller.signals import BACKWASH, STOP, Authority
from harness.instruments import Instruments, draw_flaws
from mbrctl.simulated.simulation import rig_for
from mbrctl.wiring import make_controller
from simulator import flaws as simulated
from simulator.plants.pilot import PilotPlant
from simulator.plc import VirtualPlc

_TMP_MAX_PA = 600 * MBAR
_HEALTHY_TMP_PA = 0.9 * _TMP_MAX_PA
_POLICIES: tuple[dict[str, Any], ...] = (
    {"kind": "timer"},
    {"kind": "timer", "filter_time": "4 min"},
    {"kind": "tmp-trigger", "tmp_rise": "30 mbar", "filter_time": "15 min"},
    {"kind": "adaptive"},
    {"kind": "least-energy", "net_flux": "17 LMH", "tmp_ceiling": "250 mbar"},
)


def draw_plant(rng: random.Random) -> PilotPlant:
    """A `pilot` with exact instruments, a slower pump and a cake 10 to 100 times less resistant."""
    plant = PilotPlant(rng.randrange(10**6), relaxes=rng.random() < 0.35)
    drawn = plant.parameters
    plant.parameters = drawn._replace(
        specific_resistance_m_kg=drawn.specific_resistance_m_kg / 10 ** rng.uniform(1.0, 2.0),
        ramp_s=rng.uniform(1.0, 4.0),
    )
    errors = "tmp_noise_pa tmp_offset_pa tmp_resolution_pa flux_noise_m_s flux_resolution_m_s"
    plant.sheet = replace(plant.sheet, **dict.fromkeys(errors.split(), 0.0))
    return plant


class Day(NamedTuple):
    false_stops: int
    broken_off: int
    """Backwashes that were ended, as they must be, at a sample that was bad or above the limit."""
    critical: Counter[str]
    warnings: Counter[str]
    has_clogged: bool
    """Whether the run ended early, since a rig whose true TMP nears the limit is not healthy."""


def healthy_run(seed: int, duration_s: float, shortest_period_s: float = 0.5) -> Day:
    rng = random.Random(f"healthy {seed}")
    plant, flaws = draw_plant(rng), draw_flaws(rng)
    authority = Authority(rng.choice(["command", "command", "command", "setpoints", "observe"]))
    period_s = max(rng.choice([0.5, 1, 1, 1, 2, 2, 5, 5, 10]), shortest_period_s)
    policy = rng.choice(_POLICIES[:-1] if authority is Authority.SETPOINTS else _POLICIES)
    cleaning = f"{plant.sheet.clean_phase.label}_time"
    rig = rig_for(
        plant,
        rig={"period": f"{period_s} s"},
        policy={**policy, cleaning: f"{rng.choice([10, 20, 30, 45, 60])} s"},
        limits={
            "tmp_max": f"{_TMP_MAX_PA} Pa",
            "filter_time": ["3 min", "30 min"],
            "flux": ["12 LMH", "30 LMH"],
            "gas": ["0.3 m/h", "1 m/h"],
        },
    )
    drawn = simulated.draw_flaws(rng)
    pump = simulated.Flaws(flow_lag_s=drawn.flow_lag_s, droop=drawn.droop)
    plc, controller = VirtualPlc(plant, seed, flaws=pump), make_controller(rig, authority)
    plc.program.watchdog_s = max(10.0, 3.0 * period_s)
    if rng.random() < 0.3:  # the PLC holds the pump for a clean of its own, and backpulses
        start_s = rng.uniform(0.1, 0.9) * duration_s
        plc.inject("permit-lost", at=f"{start_s} s", duration=f"{0.5 * HOUR} s")
        plc.inject("stuck-pump", phase="backwash", at=f"{start_s + 60} s", duration="2 min")
    instruments = Instruments(flaws, seed)
    raised: dict[Severity, Counter[str]] = {severity: Counter() for severity in Severity}
    false_stops = broken_off = 0
    told, has_clogged = None, False
    for _ in range(math.ceil(duration_s / period_s)):
        instruments(reading := plc.read())
        record = controller.step(reading)
        was, told = told, record.command and record.command.phase
        if told is STOP and was is not STOP and not reading.held_by:
            is_due = was is BACKWASH and instruments.was_odd
            broken_off, false_stops = broken_off + is_due, false_stops + (not is_due)
        for event in record.events:
            if event.kind is EventKind.ALARM_RAISED and event.subject:
                raised[event.severity][event.subject] += 1
        if record.command:
            plc.write(record.command)
        plc.advance(period_s)
        if has_clogged := abs(plant.tmp_pa) > _HEALTHY_TMP_PA:
            break
    return Day(
        false_stops, broken_off, raised[Severity.CRITICAL], raised[Severity.WARNING], has_clogged
    )
