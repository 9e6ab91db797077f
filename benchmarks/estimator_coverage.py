"""The estimate against the truth, with no `[model]` section, and on a real log.

The estimator was developed on seeds below 1000. The real log is left out unless MBRCTL_SHARED
names the folder of public data.
"""

import os
import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks.figure import Figure
from controller.settings.units import HOUR
from harness.scores import (
    REGIMES,
    EstimatorScore,
    coverage,
    matching_plant,
    score_log,
    score_regime,
)
from mbrctl.rigfile import load_rig
from mbrctl.studies.sources import load_series


def _figures(work: str, scores: list[EstimatorScore], is_whole: bool) -> list[Figure]:
    """The band is judged on a plant's runs together, since one regime can leave it rightly wide."""
    runs = f"{len(scores)} runs"
    _, errors, shares, shown, masses = zip(*scores, strict=True)
    error, share = statistics.median(errors), statistics.fmean(shares)
    band = ("85 to 99%", 0.85 <= share <= 0.99) if is_whole else ()
    mass = f"at most {max(masses):.2f} times; shown {statistics.fmean(shown):.0%} of the time"
    return [
        Figure(f"Cake resistance {work}", runs, "true cake", f"{error:.1%}", "25%", error <= 0.25),
        Figure(f"95% band {work}", runs, "true cake", f"{share:.1%}", *band),
        Figure(f"Cake mass {work}", runs, "true mass", mass, "3 times", max(masses) <= 3.0),
    ]


def _real_log(shared: Path) -> list[Figure]:
    rig = load_rig(shared / "examples" / "mines.toml")
    ratio, steepest = score_log(
        rig, load_series(rig, [shared / "data" / "mines-2010-train1.csv"])[0]
    )
    work, jump = "the Mines log", f"{steepest * 1e3:.2f} g/m²"
    return [
        Figure(
            f"TMP error on {work}", "1 row ahead", "no change", f"{ratio:.3f}", "0.70", ratio <= 0.7
        ),
        Figure(
            f"Cake on {work}",
            "largest rise",
            "solids brought",
            f"{jump} more",
            "0",
            steepest < 1e-6,
        ),
    ]


def measure(
    seeds: range = range(8000, 8020), duration_s: float = 12 * HOUR, period: str = "1 s"
) -> list[Figure]:
    figures = []
    with ProcessPoolExecutor() as pool:
        for name in ("field", "pilot"):
            every = []
            for regime in REGIMES:
                run = partial(score_regime, name, regime, duration_s, period=period)
                scores = list(pool.map(run, seeds))
                figures += _figures(f"on {name}, {regime}", scores, is_whole=False)
                every += scores
            figures += _figures(f"on {name}, all regimes", every, is_whole=True)
    for kind in ("adaptive", "timer"):
        share = statistics.fmean(coverage(matching_plant(s), kind, duration_s, s) for s in seeds)
        work = f"95% band on matching plants, {kind}"
        figures.append(Figure(work, f"{len(seeds)} runs", "true cake", f"{share:.1%}"))
    shared = os.environ.get("MBRCTL_SHARED")
    return figures + (_real_log(Path(shared)) if shared else [])
