"""The three experiments with no `[experiment]` section, at a 2 s period, from a cold start.

They were developed on seeds below 100. These are others.
"""

from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.figure import Figure
from harness.experiment_runs import (
    STEP_LMH,
    Calibration,
    calibration,
    clean_water_errors,
    critical_fluxes_lmh,
)

_PERIOD_S = 2.0
FLAWS = "static-head, tmp-resolution=1 mbar, tmp-damping, flow-damping, tmp-clipped"


def _critical(work: str, pairs: Sequence[list[float | None]], target: float | None) -> Figure:
    near = sum(bool(ours and true and abs(ours - true) <= STEP_LMH) for ours, true in pairs)
    result = f"{near} within a step; {sum(ours is None for ours, _ in pairs)} gave only a bound"
    met = near >= target * len(pairs) if target else None
    return Figure(
        work,
        f"{len(pairs)} seeds",
        "noise-free run",
        result,
        f"{target:.0%}" if target else "",
        met,
    )


def _calibrated(work: str, runs: Sequence[Calibration]) -> list[Figure]:
    error, seeds = max(max(run.errors) for run in runs), f"{len(runs)} seeds"
    hours, energy = max(run.hours for run in runs), max(run.energy for run in runs)
    return [
        Figure(
            f"{work}: parameters", seeds, "the truth", f"worst {error:.1%}", "10%", error <= 0.1
        ),
        Figure(f"{work}: length", seeds, "", f"most {hours:.2f} h", "4 h", hours <= 4.0),
        Figure(
            f"{work}: singular-arc",
            seeds,
            "the ideal",
            f"worst {energy:.4f}",
            "1.01",
            energy <= 1.01,
        ),
    ]


def measure(seeds: range = range(9100, 9140)) -> list[Figure]:
    with ProcessPoolExecutor() as pool:
        plain = [*pool.map(partial(critical_fluxes_lmh, period_s=_PERIOD_S, tank=False), seeds)]
        tanks = [*pool.map(partial(critical_fluxes_lmh, period_s=_PERIOD_S, tank=True), seeds[:20])]
        water = [*pool.map(partial(clean_water_errors, period_s=_PERIOD_S), seeds)]
        models = [*pool.map(partial(calibration, period_s=_PERIOD_S), seeds[:12])]
        flawed = [*pool.map(partial(calibration, period_s=_PERIOD_S, flaws=FLAWS), seeds[:12])]
    resistance, offset = (max(errors) for errors in zip(*water, strict=True))
    count = f"{len(water)} seeds"
    return [
        _critical("flux-step", plain, 0.9),
        _critical("flux-step with a tank, at any hour", tanks, None),
        Figure(
            "clean-water: resistance",
            count,
            "the truth",
            f"worst {resistance:.1%}",
            "2%",
            resistance <= 0.02,
        ),
        Figure(
            "clean-water: offset", count, "its tolerance", f"worst {offset:.2f}", "1", offset <= 1.0
        ),
        *_calibrated("calibrate", models),
        *_calibrated("calibrate, flawed", flawed),
    ]
