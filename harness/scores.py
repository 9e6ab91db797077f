"""How well the estimator and the policies do in one run on a simulated plant."""

import itertools
import math
import random
import statistics
from functools import partial
from typing import NamedTuple

from controller.history.series import Series
from controller.models.ellouze import EllouzeParameters
from controller.settings.units import HOUR, LMH
from mbrctl.rigfile import Rig
from mbrctl.simulated.presets import PRESETS
from mbrctl.simulated.simulation import rig_for, simulate
from mbrctl.studies.comparison.baselines import Baselines
from mbrctl.studies.comparison.contest import run_policy
from mbrctl.studies.replay import Replay
from simulator.plants.base import Plant
from simulator.plants.catalog import make_plant
from simulator.plants.ellouze import EllouzePlant
from simulator.plants.pilot import PilotPlant

REGIMES = ("timer", "mixed cycle", "adaptive", "least-energy")

_PERIOD = {"period": "5 s"}
LEAST_ENERGY_ON_FIELD = {
    "policy": {"kind": "least-energy", "net_flux": "17 LMH", "tmp_ceiling": "200 mbar"},
    "limits": PRESETS["field"]["limits"],
}
_NO_TRIP = {"tmp_max": "2 bar"}
_MIXED_CYCLE = {
    "kind": "timer", "filter_time": "10 min", "relax_time": "45 s", "backwash_time": "30 s",
    "backwash_every": 4,
}  # fmt: skip
_PAPER_GAS_SHARE = (0.64 + 1.36 * 7 / 8) / 2  # the paper's gas is off while it relaxes


def matching_plant(seed: int) -> Plant:
    """A plant with the estimator's own equations, and parameters that it is not told."""
    rng = random.Random(seed)
    ranges = ((1e12, 3e12), (1e14, 4e14), (4e-3, 3e-2), (1e-6, 1e-6), (1e-3, 8e-3))
    drawn = (math.exp(rng.uniform(math.log(low), math.log(high))) for low, high in ranges)
    return EllouzePlant(EllouzeParameters(*drawn))


class EstimatorScore(NamedTuple):
    """One run against the plant's truth. All but the first are over the valid records."""

    valid_share: float
    cake_error: float
    """The median of the cake resistance's error, over the truth."""
    coverage: float
    """The share of the time that the 95% band holds the truth."""
    mass_share: float
    """The share of the time that there is a mass."""
    most_mass: float
    """The highest of the mass over the truth. Zero if there never is one."""


def score_estimator(
    rig: Rig, plant: Plant, duration_s: float, seed: int, flaws: str | None = None
) -> EstimatorScore:
    records, errors, covered, masses = 0, [], [], []
    for record in simulate(rig, plant, duration_s, seed, flaws=flaws):
        records, estimate = records + 1, record.estimate
        if estimate.valid:
            error = abs(estimate.cake_resistance_per_m - plant.cake_resistance_per_m)
            errors.append(error / plant.cake_resistance_per_m if error else 0.0)
            covered.append(error <= 1.96 * estimate.cake_resistance_sd_per_m)
            if estimate.cake_kg_m2 is not None:
                masses.append(estimate.cake_kg_m2 and estimate.cake_kg_m2 / plant.cake_kg_m2)
    return EstimatorScore(
        len(errors) / records,
        statistics.median(errors),
        statistics.fmean(covered),
        len(masses) / len(errors),
        max(masses, default=0.0),
    )


def coverage(plant: Plant, kind: str, duration_s: float, seed: int) -> float:
    rig = rig_for(plant, rig=_PERIOD, policy={"kind": kind})
    return score_estimator(rig, plant, duration_s, seed).coverage


def score_regime(
    name: str, regime: str, duration_s: float, seed: int, period: str, flaws: str | None = None
) -> EstimatorScore:
    """On `field` or `pilot` with no `[model]`, under one of REGIMES and at a fixed demand."""
    plant, preset = make_plant(name, seed, tank=False), PRESETS[name]
    cycles = {key: preset["limits"][key] for key in ("filter_time", "backwash_time")}
    sections = {
        "timer": {"limits": _NO_TRIP},
        "mixed cycle": {"policy": _MIXED_CYCLE, "limits": _NO_TRIP},
        "adaptive": {"policy": {"kind": "adaptive"}, "limits": cycles | _NO_TRIP},
        "least-energy": LEAST_ENERGY_ON_FIELD if name == "field" else preset,
    }[regime]
    rig = rig_for(plant, rig={"period": period}, **sections)
    return score_estimator(rig, plant, duration_s, seed, flaws)


def score_log(rig: Rig, series: Series) -> tuple[float, float]:
    """The TMP error over that of "no change", and the most that the cake outgrew its solids."""
    replay, excess_kg_m2 = Replay(rig, series), 0.0
    for last, record in itertools.pairwise(replay):
        masses = last.estimate.cake_kg_m2, record.estimate.cake_kg_m2
        if None not in masses:
            volume_m = max(record.flux_m_s or 0.0, 0.0) * (record.utc_s - last.utc_s)
            excess_kg_m2 = max(excess_kg_m2, masses[1] - masses[0] - rig.rig.solids * volume_m)
    return replay.score().ratio, excess_kg_m2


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
