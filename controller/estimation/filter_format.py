"""The filter as a checkpoint holds it."""

from typing import Any

import numpy as np

from controller.estimation.filter import FoulingFilter
from controller.estimation.kalman import Belief
from controller.estimation.old_cake import OldCake
from controller.estimation.states import CAKE, DRIFT, RESIDUAL, STATES, TILT, instrument_priors
from controller.settings.units import DAY


def saved_filter(fouling: FoulingFilter) -> dict[str, Any]:
    return {
        "mean": fouling.belief.mean.copy(),
        "covariance": fouling.belief.covariance.tolist(),
        "references": [
            fouling.reference_flux_m_s,
            fouling.reference_gas_level,
            fouling.reference_clean_s,
        ],
        "roughness": fouling.roughness,
        "growth": [fouling.growth.per_m_s, fouling.growth.seen_s],
        "old_cake": [fouling.old_cake.doubt_share, fouling.old_cake.peak_per_m],
        "floor": fouling.bound_cake.floor_per_m,
        "was_cleaned": fouling.old_cake.cleanings > 0,
    }


def restored_filter(saved: dict[str, Any]) -> FoulingFilter:
    """Raises ValueError unless `saved` is a filter that could have been running."""
    if "growth" not in saved:
        saved = _from_first_format(saved)
    belief = Belief([float(value) for value in saved["mean"]], [0.0] * len(STATES))
    belief.covariance[:] = saved["covariance"]
    (growth, seen_s), (doubt_share, peak) = saved["growth"], saved["old_cake"]
    flux_m_s, gas_level, clean_s = map(float, saved["references"])
    positive = [belief.mean[RESIDUAL], flux_m_s, clean_s, saved["roughness"], 1.0 + seen_s]
    numbers = [
        *belief.mean,
        *belief.covariance.flat,
        *positive,
        gas_level,
        growth,
        doubt_share,
        peak,
        saved.get("floor") or 0.0,
    ]
    if len(belief.mean) != len(STATES) or not np.isfinite(numbers).all():
        raise ValueError("the saved estimate is not finite")
    if min(positive) <= 0.0:
        raise ValueError("the saved estimate is not physical")
    fouling = FoulingFilter(belief, flux_m_s, gas_level, clean_s)
    fouling.roughness = saved["roughness"]
    fouling.growth.per_m_s, fouling.growth.seen_s = growth, seen_s
    fouling.old_cake = old = OldCake(is_known=bool(saved["was_cleaned"]))
    old.doubt_share, old.peak_per_m = doubt_share, peak
    fouling.bound_cake.floor_per_m = saved.get("floor")
    fouling.age(0.0)
    return fouling


def _from_first_format(saved: dict[str, Any]) -> dict[str, Any]:
    """That format had the states before TILT, and its DRIFT was the lasting growth."""
    mean = saved["mean"]
    added = instrument_priors(mean[CAKE] + mean[RESIDUAL])
    covariance = np.diag([added.get(state, (0.0, 0.0))[1] ** 2 for state in STATES])
    covariance[:TILT, :TILT] = saved["covariance"]
    return saved | {
        "mean": [*mean, *(added[state][0] for state in STATES[TILT:])],
        "covariance": covariance,
        "growth": [mean[DRIFT], DAY],
        "old_cake": [0.0, mean[CAKE]],
        "was_cleaned": True,
    }
