"""How often the estimator's 95% band holds the true cake resistance, with no `[model]` section."""

import statistics
from collections.abc import Callable

from benchmarks.figure import Figure
from controller.settings.units import HOUR
from harness.scores import coverage, matching_plant
from simulator.plants.base import Plant
from simulator.plants.pilot import PilotPlant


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
