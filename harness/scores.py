"""How well the estimator and the policies do in one run on a simulated plant."""

import math
import random
import statistics
from functools import partial

from controller.models.ellouze import EllouzeParameters
from controller.settings.units import HOUR, LMH
from mbrctl.simulated.presets import PRESETS
from mbrctl.simulated.simulation import rig_for, simulate
from mbrctl.studies.comparison.baselines import Baselines
from mbrctl.studies.comparison.contest import run_policy
from simulator.plants.base import Plant
from simulator.plants.catalog import make_plant
from simulator.plants.ellouze import EllouzePlant
from simulator.plants.pilot import PilotPlant

_PERIOD = {"period": "5 s"}
_PAPER_GAS_SHARE = (0.64 + 1.36 * 7 / 8) / 2  # the paper's gas is off while it relaxes


def matching_plant(seed: int) -> Plant:
    """A plant with the estimator's own equations, and parameters that it is not told."""
    rng = random.Random(seed)
    ranges = ((1e12, 3e12), (1e14, 4e14), (4e-3, 3e-2), (1e-6, 1e-6), (1e-3, 8e-3))
    drawn = (math.exp(rng.uniform(math.log(low), math.log(high))) for low, high in ranges)
    return EllouzePlant(EllouzeParameters(*drawn))


def coverage(plant: Plant, kind: str, duration_s: float, seed: int) -> float:
    rig = rig_for(plant, rig=_PERIOD, policy={"kind": kind})
    estimates = (record.estimate for record in simulate(rig, plant, duration_s, seed))
    return statistics.fmean(
        abs(each.cake_resistance_per_m - plant.cake_resistance_per_m)
        <= 1.96 * each.cake_resistance_sd_per_m
        for each in estimates
        if each.valid
    )


def adaptive_ratio(seed: int, duration_s: float, free_backwash: bool) -> float:
    """Pump energy per net volume over the best fixed timer's, with pressure limits out of reach."""
    limits = {"filter_time": ["2 min", "40 min"], "tmp_max": "2 bar"}
    limits |= {"backwash_time": ["15 s", "60 s"]} if free_backwash else {}
    rig = rig_for(PilotPlant(seed), rig=_PERIOD, policy={"kind": "adaptive"}, limits=limits)
    best = Baselines(rig, partial(PilotPlant, seed), duration_s).best_fixed()
    ours = run_policy(rig, PilotPlant(seed), duration_s, seed)
    return float("inf") if ours.tripped else ours.pump_j_m3 / best.pump_j_m3


def benyahia_permeate_l_h() -> float:
    plant = make_plant("benyahia")
    gas = {"gas": f"{_PAPER_GAS_SHARE} m/h"}
    rig = rig_for(plant, rig=gas, policy={"kind": "adaptive"}, limits=PRESETS["benyahia"]["limits"])
    return run_policy(rig, plant, 2 * HOUR).net_flux_m_s / LMH * plant.sheet.area_m2
