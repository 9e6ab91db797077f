"""Policies, through the whole step, against the baselines."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from controller.records import Mode
from controller.settings.units import HOUR
from controller.signals import FILTER, STOP
from mbrctl.rigfile import Rig
from mbrctl.simulated.simulation import simulate
from mbrctl.studies.comparison.baselines import Baselines
from mbrctl.studies.comparison.outcome import Outcome
from mbrctl.studies.progress import with_progress
from simulator.plants.base import Plant


@dataclass(frozen=True)
class Comparison:
    plant: str
    seed: int
    duration_s: float
    baselines: Baselines
    outcomes: list[Outcome]

    def rows(self) -> list[dict[str, Any]]:
        return [
            outcome.as_json() | {"meets_duty": not self.baselines.shortfall(outcome)}
            for outcome in self.outcomes
        ]

    def as_json(self) -> dict[str, Any]:
        return {
            "simulated": True,
            "plant": self.plant,
            "seed": self.seed,
            "duration_h": self.duration_s / HOUR,
            "goal": self.baselines.goal,
            "results": self.rows(),
        }


def run_policy(rig: Rig, plant: Plant, duration_s: float, seed: int = 0) -> Outcome:
    """The rig's policy from a cold start, on noisy sensors and under the guard."""
    outcome, was_cleaning = Outcome(rig.policy.kind, rig.energy, plant), False
    for record in simulate(rig, plant, duration_s, seed):
        outcome.look()
        cleaning = record.phase is not FILTER and record.phase is not STOP
        if cleaning and not was_cleaning:
            outcome.count_cleaning()
        was_cleaning, outcome.tripped = cleaning, record.mode is Mode.TRIPPED
    return outcome


def compare(
    name: str, rigs: Sequence[Rig], new_plant: Callable[[], Plant], duration_s: float, seed: int
) -> Comparison:
    """The first of `rigs` sets the goal, and the ranges within which the baselines are tuned."""
    baselines = Baselines(rigs[0], new_plant, duration_s)
    runs = [baselines.usual_timer, baselines.best_fixed]
    if baselines.goal != "net flux":  # TMP tells nothing where it is held constant
        runs.append(baselines.tmp_trigger)
    if baselines.goal == "total energy":  # elsewhere gas is not the policy's to choose
        runs.append(baselines.gas_feedback)
    policies = [partial(run_policy, rig, new_plant(), duration_s, seed) for rig in rigs]
    # The policies go first, so that a mistake in one shows before the long tuning.
    every: list[Callable[[], Outcome]] = [*policies, *runs]
    outcomes = [run() for run in with_progress(every, len(every), "Running and tuning")]
    in_order = outcomes[len(rigs) :] + outcomes[: len(rigs)]
    return Comparison(name, seed, duration_s, baselines, in_order)
