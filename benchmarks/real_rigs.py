"""The learning policies on simulated `field` plants, with each flaw alone and with all together.

Each run starts cold, at a 1 s period. The policies were developed on seeds below 1000.
"""

import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.figure import Figure
from controller.settings.units import DAY, HOUR
from harness.field_runs import (
    DEMAND_M_S,
    Run,
    adaptive_run,
    best_timer_j_m3,
    least_energy_run,
    tank_run,
)
from simulator.flaws import Flaws

_HEADS = ("static-head", "moving-head")  # they lower the ceiling, so their energy is not judged
_ALL = "all, static-head=0 mbar, moving-head=0 mbar"


def measure(seeds: range = range(7000, 7020), duration_s: float = 6 * HOUR) -> list[Figure]:
    cases = ["none", *Flaws.names(), _ALL, "all"]
    with ProcessPoolExecutor() as pool:
        frugal, adaptive = (
            {
                case: list(pool.map(partial(run, flaws=case, duration_s=duration_s), seeds))
                for case in cases
            }
            for run in (least_energy_run, adaptive_run)
        )
        timers = list(pool.map(partial(_best_timers_j_m3, cases, duration_s), seeds))
        tanks = list(pool.map(partial(tank_run, duration_s=2 * DAY, period_s=5.0), seeds))
    return [
        *(_frugal(case, frugal[case], frugal["none"]) for case in cases),
        *(_adaptive(case, adaptive[case], [each[case] for each in timers]) for case in cases),
        Figure(
            "least-energy with a tank, 2 days at 5 s",
            f"{len(tanks)} seeds",
            "the inflow",
            f"spills at most {max(run.spilled for run in tanks):.2%}, on "
            f"{sum(run.spilled > 0 for run in tanks)} seeds",
            "an alarm where it spills",
            all("tank-high" in run.alarms for run in tanks if run.spilled),
        ),
    ]


def _best_timers_j_m3(cases: list[str], duration_s: float, seed: int) -> dict[str, float]:
    return {case: best_timer_j_m3(seed, case, duration_s) for case in cases}


def _judged(ratios: list[float], runs: list[Run]) -> str:
    spread = f"median {statistics.median(ratios):.3f}, worst {max(ratios):.3f}"
    return f"{spread}; in control {min(run.in_control for run in runs):.1%} at least"


def _frugal(case: str, runs: list[Run], ideal: list[Run]) -> Figure:
    ratios = [run.total_j_m3 / base.total_j_m3 for run, base in zip(runs, ideal, strict=True)]
    most = float("inf") if case in (*_HEADS, "all") else 1.3 if case == _ALL else 1.15
    is_sound = all(run.delivers_or_alarms and run.in_control >= 0.95 for run in runs)
    delivered = min(run.net_flux_m_s for run in runs) / DEMAND_M_S
    result = f"{_judged(ratios, runs)}; delivers {delivered:.3f} at least"
    return Figure(
        f"least-energy: {case}",
        f"{len(runs)} seeds",
        "ideal instruments",
        result,
        f"{most}",
        is_sound and max(ratios) <= most,
    )


def _adaptive(case: str, runs: list[Run], timers_j_m3: list[float]) -> Figure:
    ratios = [run.pump_j_m3 / best for run, best in zip(runs, timers_j_m3, strict=True)]
    is_met = max(ratios) <= 1.03 and all(run.in_control >= 0.95 for run in runs)
    return Figure(
        f"adaptive: {case}",
        f"{len(runs)} seeds",
        "best fixed timer",
        _judged(ratios, runs),
        "1.03",
        is_met,
    )
