"""Several filtrations in a row, with a relaxation after each but the last.

A filtration is linear in the cake that it starts from, so the whole run is one `Leg`.
"""

import math

from controller.models.singular_arc import (
    CakeModel,
    Leg,
    backwash,
    filtration,
    steady_cycle,
    steady_peak,
)


def filtrations(
    model: CakeModel, cake_per_m: float, filter_s: float, count: int, kept: float
) -> Leg:
    """`kept` is the share of the cake that each relaxation leaves."""
    first = filtration(model, cake_per_m, filter_s)
    if count == 1:
        return first
    carried = math.exp(-model.decay_per_s * filter_s)
    last, starts = first.last_cake_per_m, cake_per_m
    for _ in range(count - 1):
        starts += kept * last
        last = first.last_cake_per_m + carried * (kept * last - cake_per_m)
    mean = filtration(model, starts / count, filter_s)
    return Leg(
        count * filter_s,
        count * mean.volume_m,
        count * mean.energy_j_m2,
        mean.mean_cake_per_m,
        last,
    )


def steady_round(
    model: CakeModel, filter_s: float, backwash_s: float, count: int, kept: float
) -> tuple[Leg, Leg]:
    """The filtrations and the one backwash that a fixed timer settles into."""
    if count == 1:
        return steady_cycle(model, filter_s, backwash_s)
    gained = filtrations(model, 0.0, filter_s, count, kept).last_cake_per_m
    removal = model.backwash_efficiency_per_s * backwash_s - (count - 1) * math.log(max(kept, 1e-9))
    cleaning = backwash(
        model, steady_peak(gained, removal + count * model.decay_per_s * filter_s), backwash_s
    )
    return filtrations(model, cleaning.last_cake_per_m, filter_s, count, kept), cleaning
