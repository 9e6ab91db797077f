"""`least-cost` over 60 days of `field` plants with their own instruments, at a 10 s period.

It was developed on seeds below 100. These are others, three for each law of lasting fouling.
"""

from collections.abc import Sequence
from functools import partial
from statistics import median

from benchmarks.figure import Figure
from controller.models.cost import Prices
from controller.settings.units import DAY
from mbrctl.rigfile import Rig
from mbrctl.simulated.presets import PRESETS
from mbrctl.simulated.simulation import rig_for
from mbrctl.studies.comparison.contest import baselines_for, run_baseline, run_policy
from mbrctl.studies.comparison.outcome import Outcome
from mbrctl.studies.comparison.season import CEILING_SLACK, MOST_SPILLED
from mbrctl.studies.workers import Report, ignore, on_every_core
from simulator.plants.field import FieldPlant

SEEDS = range(9000, 9012)
DURATION_S = 60 * DAY
ENTRANTS = ("least-cost", "best_fixed", "gas_by_flux", "supplier", "permeability_trend")
_CEILING_PA = 30_000.0


def _rig() -> Rig:
    return rig_for(FieldPlant(), **PRESETS["field"], rig={"period": "10 s"})


def run(seed: int, entrant: str, report: Report = ignore) -> Outcome:
    if entrant == "least-cost":
        return run_policy(_rig(), FieldPlant(seed), DURATION_S, seed, report)
    return run_baseline(entrant, _rig(), partial(FieldPlant, seed), DURATION_S, report)


def _cost(outcome: Outcome) -> float:
    assert outcome.cost_per_m3 is not None
    return outcome.cost_per_m3.total


def _floor(outcome: Outcome) -> float:
    """The lowest gas, the longest interval and no pump: no policy within the limits costs less."""
    rig = _rig()
    prices, clean, gases = Prices.of(rig), rig.chemical_cleaning.maintenance, rig.limits.gas
    assert prices
    assert clean
    assert gases
    air = prices.of_energy(rig.energy.blower_j_m2(gases[0] * DURATION_S))
    cleans = prices.of_clean(clean).times(DURATION_S / clean.interval[1])
    return air.plus(cleans).total / outcome.plant.net_volume_m


def figures(runs: Sequence[Sequence[Outcome]]) -> list[Figure]:
    """`runs` has a row for each seed, in the order of `ENTRANTS`."""
    ours, fixed, rule, supplier, trend = zip(*runs, strict=True)
    judge, seeds = baselines_for(_rig(), FieldPlant, DURATION_S), f"{len(runs)} seeds"

    def ratio(
        work: str, costs: Sequence[float], others: Sequence[Outcome], *targets: float
    ) -> Figure:
        ratios = [cost / _cost(other) for cost, other in zip(costs, others, strict=True)]
        ends, failing = (median(ratios), max(ratios)), sum(bool(judge.shortfall(o)) for o in others)
        result = f"median {ends[0]:.3f}, best {min(ratios):.3f}, worst {ends[1]:.3f}"
        result += f", dearer on {sum(each > 1 for each in ratios)}"
        met = all(end <= target for end, target in zip(ends, targets, strict=False))
        baseline = others[0].name + (f" (misses the duty on {failing})" if failing else "")
        shown = ", ".join(f"{target:.2f}" for target in targets)
        return Figure(work, seeds, baseline, result, shown, met if targets else None)

    costs = [*map(_cost, ours)]
    spilled = max(each.spilled for each in ours)
    over = [f"{each.spilled:.2%}" for each in ours if each.spilled > MOST_SPILLED]
    spills = f"most {spilled:.2%}; over the duty: {', '.join(over) or 'none'}"
    peak = max(each.peak_tmp_pa for each in ours) / _CEILING_PA
    return [
        ratio("Cost", costs, fixed, 0.9, 1.0),
        ratio("Cost", costs, rule, 1.02),
        ratio("Cost", costs, supplier),
        ratio("Cost", costs, trend),
        ratio("Cost of the tuned rule", [*map(_cost, rule)], fixed),
        ratio("Least possible cost", [*map(_floor, ours)], fixed),
        Figure("Spill", seeds, "the inflow", spills, "0.3%", spilled <= MOST_SPILLED),
        Figure(
            "Peak TMP", seeds, "the ceiling", f"most {peak:.3f}", "1.05", peak <= 1 + CEILING_SLACK
        ),
    ]


def measure(seeds: range = SEEDS) -> list[Figure]:
    jobs = [partial(run, seed, entrant) for seed in seeds for entrant in ENTRANTS]
    outcomes, count = on_every_core(jobs, "least_cost"), len(ENTRANTS)
    return figures([outcomes[first : first + count] for first in range(0, len(jobs), count)])
