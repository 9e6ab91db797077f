"""The learning policies against baselines tuned in hindsight, on simulated plants.

The policies were developed on `pilot` seeds below 400. These seeds are others.
"""

import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

from benchmarks.figure import Figure
from controller.settings.units import HOUR, LMH, MBAR
from harness.scores import adaptive_ratio, benyahia_permeate_l_h
from mbrctl.simulated.presets import PRESETS
from mbrctl.simulated.simulation import rig_for
from mbrctl.studies.comparison.baselines import Baselines
from mbrctl.studies.comparison.contest import run_policy
from simulator.plants.pilot import PilotPlant

SEEDS = range(400, 428)
DURATION_S = 36 * HOUR
_PERIOD = {"period": "5 s"}
_DEMAND_M_S, _CEILING_PA = 17 * LMH, 200 * MBAR
_PAPER_COUPLED_L_H = 16.13


class EnergyRun(NamedTuple):
    feasible: bool
    """Whether some fixed settings meet the demand under the ceiling."""
    to_fixed: float
    to_feedback: float
    delivered: float
    peak: float
    growth_to_fixed: float


def energy_run(seed: int, duration_s: float) -> EnergyRun:
    rig = rig_for(PilotPlant(seed), rig=_PERIOD, **PRESETS["pilot"])
    baselines = Baselines(rig, partial(PilotPlant, seed), duration_s)
    ours, fixed = run_policy(rig, PilotPlant(seed), duration_s, seed), baselines.best_fixed()
    feasible = not baselines.shortfall(fixed)
    return EnergyRun(
        feasible,
        ours.total_j_m3 / fixed.total_j_m3,
        ours.total_j_m3 / (baselines.gas_feedback() if feasible else fixed).total_j_m3,
        ours.net_flux_m_s / _DEMAND_M_S,
        ours.peak_tmp_pa / _CEILING_PA,
        ours.plant.irreversible_resistance_per_m / fixed.plant.irreversible_resistance_per_m,
    )


def _spread(ratios: list[float]) -> str:
    return f"median {statistics.median(ratios):.3f}, worst {max(ratios):.3f}"


def _adaptive_figure(work: str, ratios: list[float]) -> Figure:
    met = statistics.median(ratios) <= 1.02 and max(ratios) <= 1.05
    return Figure(
        work, f"{len(ratios)} seeds", "best fixed timer", _spread(ratios), "1.02, 1.05", met
    )


def _energy_figures(runs: list[EnergyRun]) -> list[Figure]:
    feasible, others = [r for r in runs if r.feasible], [r for r in runs if not r.feasible]
    _, fixed, feedback, delivered, peak, growth = map(list, zip(*feasible, strict=True))
    seeds, losses = f"{len(feasible)} feasible seeds", sum(ratio > 1 for ratio in feedback)
    figures = [
        Figure(
            "least-energy: total energy",
            seeds,
            "best fixed settings",
            _spread(fixed),
            "median 0.75",
            statistics.median(fixed) <= 0.75,
        ),
        Figure(
            "least-energy: total energy",
            seeds,
            "tuned feedback",
            f"{_spread(feedback)}; {losses} lost",
            "median 1",
            statistics.median(feedback) <= 1,
        ),
        Figure(
            "least-energy: net flux",
            seeds,
            "the demand",
            f"least {min(delivered):.4f}",
            "0.99",
            min(delivered) >= 0.99,
        ),
        Figure(
            "least-energy: peak TMP",
            seeds,
            "the ceiling",
            f"most {max(peak):.3f}",
            "1.05",
            max(peak) <= 1.05,
        ),
        Figure("least-energy: irreversible fouling", seeds, "best fixed settings", _spread(growth)),
    ]
    if others:
        highest, least = max(r.peak for r in others), min(r.delivered for r in others)
        result = f"peak TMP at most {highest:.3f}, net flux at least {least:.3f}"
        figures.append(
            Figure("least-energy", f"{len(others)} infeasible seeds", "ceiling and demand", result)
        )
    return figures


def measure(seeds: range = SEEDS, duration_s: float = DURATION_S) -> list[Figure]:
    with ProcessPoolExecutor() as pool:
        fixed, free = (
            list(
                pool.map(
                    partial(adaptive_ratio, duration_s=duration_s, free_backwash=is_free), seeds
                )
            )
            for is_free in (False, True)
        )
        runs = list(pool.map(partial(energy_run, duration_s=duration_s), seeds))
    permeate = benyahia_permeate_l_h()
    gain = permeate / _PAPER_COUPLED_L_H
    return [
        _adaptive_figure("adaptive: pump energy, 45 s backwash", fixed),
        _adaptive_figure("adaptive: pump energy, 15 to 60 s backwash", free),
        *_energy_figures(runs),
        Figure(
            "adaptive on benyahia: permeate, same gas",
            f"{permeate:.2f} L/h",
            f"{_PAPER_COUPLED_L_H} L/h",
            f"{gain:.3f}",
            "1.05",
            gain >= 1.05,
        ),
    ]
