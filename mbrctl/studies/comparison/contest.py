"""Policies, through the whole step, against the baselines."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from controller.records import Mode
from controller.settings.policy import DutySettings
from controller.settings.units import HOUR
from controller.signals import CHEMICAL_CLEAN, FILTER, STOP
from mbrctl.rigfile import Rig
from mbrctl.simulated.simulation import simulate
from mbrctl.studies.comparison.baselines import Baselines
from mbrctl.studies.comparison.outcome import Outcome
from mbrctl.studies.comparison.season import SeasonBaselines
from mbrctl.studies.workers import Report, ignore, on_every_core
from simulator.plants.base import Plant

_AGAINST_SUPPLIER = (
    "total_kwh_m3", "cost_per_m3", "electricity_cost_per_m3", "cleans_cost_per_m3",
    "membrane_cost_per_m3", "delivered_m3", "spilled_m3", "chemical_cleans",
)  # fmt: skip
_VERBS = {
    "cost": ("costs", "less", "more"),
    "total energy": ("uses", "less energy", "more energy"),
    "pump energy": ("uses", "less pump energy", "more pump energy"),
    "net flux": ("delivers", "less", "more"),
}


@dataclass(frozen=True)
class Comparison:
    plant: str
    seed: int
    duration_s: float
    baselines: Baselines
    outcomes: list[Outcome]
    """The baselines, the supplier's settings first, and then the policies."""
    policies: int = 1

    def rows(self) -> list[dict[str, Any]]:
        rows = [outcome.as_json() for outcome in self.outcomes]
        return [
            row
            | {
                "meets_duty": not self.baselines.shortfall(outcome),
                "percent_of_supplier": {
                    key: 100 * row[key] / rows[0][key]
                    if row[key] is not None and rows[0][key]
                    else None
                    for key in _AGAINST_SUPPLIER
                },
            }
            for row, outcome in zip(rows, self.outcomes, strict=True)
        ]

    def verdict(self) -> str:
        """One sentence on the rig file's own policy."""
        judge, ours = self.baselines, self.outcomes[-self.policies]
        supplier, *others = self.outcomes[: -self.policies]
        verb, less, more = _VERBS[judge.goal]

        def against(other: Outcome, name: str) -> str:
            ratio = judge.score(ours) / judge.score(other) if judge.score(other) else 1.0
            change = 1.0 / ratio - 1.0 if judge.goal == "net flux" else ratio - 1.0
            failing = ", which misses the duty" if judge.shortfall(other) else ""
            return f"{abs(change):.1%} {less if change < 0.0 else more} than {name}{failing}"

        if not all(math.isfinite(judge.score(each)) for each in (ours, supplier)):
            return f"{ours.name} cannot be judged, as it or the supplier's settings gave no water."
        fit = [each for each in others if not judge.shortfall(each)]
        rival = min(fit, key=judge.score, default=None)
        best = f", and {against(rival, f'the best baseline ({rival.name})')}" if rival else ""
        duty = "misses the duty: it" if judge.shortfall(ours) else "meets the duty: it"
        return f"{ours.name} {duty} {verb} {against(supplier, f'the {supplier.name}')}{best}."

    def as_json(self) -> dict[str, Any]:
        return {
            "simulated": True,
            "plant": self.plant,
            "seed": self.seed,
            "duration_h": self.duration_s / HOUR,
            "goal": self.baselines.goal,
            "duty": self.baselines.duty(),
            "verdict": self.verdict(),
            "results": self.rows(),
        }


def run_policy(
    rig: Rig, plant: Plant, duration_s: float, seed: int = 0, report: Report = ignore
) -> Outcome:
    """The rig's policy from a cold start, on noisy sensors and under the guard."""
    outcome = Outcome(rig.policy.kind, rig.energy, plant, rig=rig)
    was_cleaning = was_dosing = False
    for record in simulate(rig, plant, duration_s, seed):
        outcome.look()
        cleaning = record.phase is not FILTER and record.phase is not STOP
        if cleaning and not was_cleaning:
            outcome.count_cleaning()
            report(plant.time_s / duration_s)
        is_dosing = record.step == CHEMICAL_CLEAN
        if is_dosing and not was_dosing:
            outcome.chemical_cleans_s.append(plant.time_s)
        was_cleaning, was_dosing, outcome.tripped = cleaning, is_dosing, record.mode is Mode.TRIPPED
    return outcome


def baselines_for(
    rig: Rig, new_plant: Callable[[], Plant], duration_s: float, report: Report = ignore
) -> Baselines:
    if isinstance(rig.policy, DutySettings) and (rig.tank or rig.chemical_cleaning.maintenance):
        return SeasonBaselines(rig, new_plant, duration_s, report)
    return Baselines(rig, new_plant, duration_s)


def run_baseline(
    name: str, rig: Rig, new_plant: Callable[[], Plant], duration_s: float, report: Report = ignore
) -> Outcome:
    outcome: Outcome = getattr(baselines_for(rig, new_plant, duration_s, report), name)()
    return outcome


def compare(
    name: str, rigs: Sequence[Rig], new_plant: Callable[[], Plant], duration_s: float, seed: int
) -> Comparison:
    """The first of `rigs` sets the goal, and the ranges within which the baselines are tuned."""
    baselines = baselines_for(rigs[0], new_plant, duration_s)
    runs = [
        partial(run_baseline, each, rigs[0], new_plant, duration_s) for each in baselines.entrants()
    ]
    # The policies go first, so that a mistake in one shows before the long tuning.
    policies = [partial(run_policy, rig, new_plant(), duration_s, seed) for rig in rigs]
    outcomes = on_every_core([*policies, *runs], "Running and tuning")
    in_order = outcomes[len(rigs) :] + outcomes[: len(rigs)]
    return Comparison(name, seed, duration_s, baselines, in_order, len(rigs))
