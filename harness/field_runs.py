"""The learning policies on `field` plants with flawed instruments, judged by the true plant."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

from controller.models.search import minimise
from controller.records import AlarmId, Mode
from controller.settings.quantities import Range
from controller.settings.units import LMH
from controller.signals import FILTER
from mbrctl.rigfile import Rig
from mbrctl.simulated.simulation import rig_for, simulate
from simulator.flaws import Flaws
from simulator.plants.field import FieldPlant
from simulator.plc import VirtualPlc

DEMAND_M_S = 17 * LMH
_SCAN_S = 5.0
_LIMITS = {
    "filter_time": ["4 min", "20 min"],
    "backwash_time": ["20 s", "60 s"],
    "flux": ["8 LMH", "32 LMH"],
}


class Run(NamedTuple):
    pump_j_m3: float
    total_j_m3: float
    net_flux_m_s: float
    in_control: float
    """The share of the time, the cold start included."""
    alarms: frozenset[str]
    peak_tmp_pa: float
    spilled: float
    """As a share of the inflow."""

    @property
    def delivers_or_alarms(self) -> bool:
        return self.net_flux_m_s >= 0.99 * DEMAND_M_S or AlarmId.DEMAND_UNMET in self.alarms


def run(rig: Rig, plant: FieldPlant, flaws: str | None, duration_s: float, seed: int) -> Run:
    ticks = controlled = 0
    alarms: set[str] = set()
    peak_pa = 0.0
    for record in simulate(rig, plant, duration_s, seed, flaws=flaws):
        ticks, controlled = ticks + 1, controlled + (record.mode is Mode.CONTROLLING)
        alarms.update(alarm.id for alarm in record.alarms)
        peak_pa = max(peak_pa, plant.tmp_pa if record.phase is FILTER else 0.0)
    pump_j_m3 = rig.energy.pump_j_m2(plant.pump_energy_j_m2) / plant.net_volume_m
    total_j_m3 = pump_j_m3 + rig.energy.blower_j_m2(plant.gas_volume_m) / plant.net_volume_m
    spilled = plant.tank.spill_volume_m / plant.tank.inflow_volume_m if plant.tank else 0.0
    net_m_s = plant.net_volume_m / duration_s
    return Run(
        pump_j_m3, total_j_m3, net_m_s, controlled / ticks, frozenset(alarms), peak_pa, spilled
    )


def _rig(seed: int, period_s: float, policy: dict[str, Any], tank: bool = False) -> Rig:
    rig = {"period": f"{period_s} s"}
    return rig_for(FieldPlant(seed, tank=tank), rig=rig, policy=policy, limits=_LIMITS)


def least_energy_run(seed: int, flaws: str, duration_s: float, period_s: float = 1.0) -> Run:
    policy = {"kind": "least-energy", "net_flux": f"{DEMAND_M_S} m/s", "tmp_ceiling": "200 mbar"}
    return run(_rig(seed, period_s, policy), FieldPlant(seed, tank=False), flaws, duration_s, seed)


def tank_run(seed: int, duration_s: float, period_s: float = 1.0) -> Run:
    """`least-energy` on the plant's own inflow and instruments."""
    rig = _rig(seed, period_s, {"kind": "least-energy", "tmp_ceiling": "300 mbar"}, tank=True)
    return run(rig, FieldPlant(seed), None, duration_s, seed)


def adaptive_run(seed: int, flaws: str, duration_s: float, period_s: float = 1.0) -> Run:
    rig = _rig(seed, period_s, {"kind": "adaptive"})
    return run(rig, FieldPlant(seed, tank=False), flaws, duration_s, seed)


def best_timer_j_m3(seed: int, flaws: str, duration_s: float) -> float:
    """The pump energy of the best fixed times in hindsight, on the same plant and the same pump."""
    drawn = Flaws.named(flaws)
    return _best_timer_j_m3(seed, Flaws(flow_lag_s=drawn.flow_lag_s, droop=drawn.droop), duration_s)


@cache
def _best_timer_j_m3(seed: int, pump: Flaws, duration_s: float) -> float:
    rig = _rig(seed, 1.0, {"kind": "adaptive"})

    def energy_j_m3(filter_s: float, clean_s: float) -> float:
        plant = FieldPlant(seed, tank=False)
        plant.sheet = replace(plant.sheet, filter_time_s=filter_s, clean_time_s=clean_s)
        plc = VirtualPlc(plant, flaws=pump)
        while plc.time_s < duration_s:
            plc.advance(_SCAN_S)
        return rig.energy.pump_j_m2(plant.pump_energy_j_m2) / plant.net_volume_m

    def best(cost: Callable[[float], float], span: Range) -> float:
        return math.exp(
            minimise(lambda log_s: cost(math.exp(log_s)), *map(math.log, span), grid=5, steps=4)
        )

    bounds = rig.bounds()
    filter_s, clean_s = 0.0, bounds.clean_time_s.low
    for _ in range(2):
        filter_s = best(partial(energy_j_m3, clean_s=clean_s), bounds.filter_time_s)
        clean_s = best(partial(energy_j_m3, filter_s), bounds.clean_time_s)
    return energy_j_m3(filter_s, clean_s)
