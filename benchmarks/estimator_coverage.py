"""How often the estimator's 95% band holds the true cake resistance, with no `[model]` section."""

import math
import random
import statistics
from collections.abc import Callable

from benchmarks.figure import Figure
from controller.models.ellouze import EllouzeParameters
from controller.settings.units import HOUR
from mbrctl.simulated.simulation import rig_for, simulate
from simulator.plants.base import Plant
from simulator.plants.ellouze import EllouzePlant
from simulator.plants.pilot import PilotPlant


def matching_plant(seed: int) -> Plant:
    """A plant with the estimator's own equations, and parameters that it is not told."""
    rng = random.Random(seed)
    ranges = ((1e12, 3e12), (1e14, 4e14), (4e-3, 3e-2), (1e-6, 1e-6), (1e-3, 8e-3))
    drawn = (math.exp(rng.uniform(math.log(low), math.log(high))) for low, high in ranges)
    return EllouzePlant(EllouzeParameters(*drawn))


def coverage(plant: Plant, kind: str, duration_s: float, seed: int) -> float:
    rig = rig_for(plant, rig={"period": "5 s"}, policy={"kind": kind})
    estimates = (record.estimate for record in simulate(rig, plant, duration_s, seed))
    return statistics.fmean(
        abs(each.cake_resistance_per_m - plant.cake_resistance_per_m)
        <= 1.96 * each.cake_resistance_sd_per_m
        for each in estimates
        if each.valid
    )


def measure(seeds: range = range(500, 530), duration_s: float = 24 * HOUR) -> list[Figure]:
    plants: dict[str, Callable[[int], Plant]] = {
        "matching plants": matching_plant,
        "pilot": PilotPlant,
    }
    figures = []
    for name, new_plant in plants.items():
        for kind in ("adaptive", "timer"):
            share = statistics.fmean(
                coverage(new_plant(seed), kind, duration_s, seed) for seed in seeds
            )
            judged = ("90 to 99%", 0.90 <= share <= 0.99) if new_plant is matching_plant else ()
            figures.append(
                Figure(
                    f"95% band on {name}, under {kind}",
                    f"{len(seeds)} seeds",
                    "true cake",
                    f"{share:.1%}",
                    *judged,
                )
            )
    return figures
