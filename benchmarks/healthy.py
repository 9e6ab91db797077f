"""False stops and alarms on healthy rigs: one simulated day each, drawn by `harness.healthy`.

Supervision was developed on seeds below 7000. These seeds are others.
"""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.figure import Figure
from controller.settings.units import DAY
from harness.healthy import healthy_run


def measure(seeds: range = range(7000, 7100)) -> list[Figure]:
    with ProcessPoolExecutor() as pool:
        days = list(pool.map(partial(healthy_run, duration_s=DAY), seeds))
    stops, rigs = sum(day.false_stops for day in days), f"{len(days)} rig-days"
    critical = sum((day.critical for day in days), Counter[str]())
    warned = Counter(alarm for day in days for alarm in day.warnings)
    clogged = sum(day.has_clogged for day in days)
    broken_off = sum(day.broken_off for day in days)
    troubled = [
        str(seed) for seed, day in zip(seeds, days, strict=True) if day.false_stops or day.critical
    ]
    return [
        Figure("False stops", rigs, "", str(stops), "0", not stops),
        Figure("Critical alarms", rigs, "", _listed(critical), "none", not critical),
        Figure("Seeds with either", rigs, "", ", ".join(troubled) or "none"),
        Figure("Backwashes ended at a wild sample", rigs, "", str(broken_off)),
        Figure("Days with a warning", rigs, "", _listed(warned)),
        Figure("Days that ended with a clogged membrane", rigs, "", str(clogged)),
    ]


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{alarm} {count}" for alarm, count in counts.most_common()) or "none"
