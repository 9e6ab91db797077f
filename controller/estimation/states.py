"""The filter's states, what is assumed of them before any data, and how fast they may change."""

import math
from collections.abc import Sequence

from controller.estimation.kalman import Belief
from controller.settings.model import ModelSettings
from controller.settings.units import HOUR

(
    CAKE,
    RESIDUAL,
    SLACK,  # the resistance that a layer lacks while it recompresses after a cleaning
    FOULING,  # k
    SCOUR,  # s
    BACKWASH_TIME,  # 1/η, in which the cake that explains a given drop in TMP is nearly linear
    RELAX_TIME,  # 1/η with the pump at rest
    FLUX_EXPONENT,  # b
    GAS_EXPONENT,  # a
    TIME_EXPONENT,  # n
    CLEANING_GAS_EXPONENT,  # h
    DRIFT,  # the residual's present change, per second
    TILT,  # what the resistance seems to gain with ln(flux): compression, or an unknown offset
    HEAD,  # what the gauge's offset gains with each metre of the tank's level
    OLD_CAKE,  # the cake that was there before the first sample
) = STATES = range(15)

PLAUSIBLE = {
    FOULING: (0.0, math.inf),
    SCOUR: (-2e-3, 0.05),  # below zero, a cake compresses as it grows, and so grows ever faster
    BACKWASH_TIME: (2.0, 1e4),
    RELAX_TIME: (5.0, 1e7),
    FLUX_EXPONENT: (-1.0, 6.0),  # near a critical flux, deposition is very steep in flux and gas
    GAS_EXPONENT: (0.2, 4.0),
    TIME_EXPONENT: (0.5, 1.8),
    CLEANING_GAS_EXPONENT: (0.0, 1.5),
    OLD_CAKE: (0.0, math.inf),
}
CYCLE_S = 600.0  # the time scale on which a rig's cake is expected to matter
SWING_PER_S = 0.025 / HOUR
"""The usual DRIFT over the residual: that of a head which swings by a tenth of TMP in a day."""
SWING_LASTS_S = 6 * HOUR  # a quarter of that day

# Each prior is a mean and a standard deviation.
_SLACK_SHARE = 0.0, 0.05  # of the total
_BRISKNESS = 0.1, 2.0  # what a cycle adds, over the total: a few percent to several times
_SCOUR_PER_S = 1e-4, 1e-3  # a cake takes longer than a cycle to level off
_BACKWASH_S = 60.0, 120.0  # from a backwash that removes all to one that removes a sixth
_RELAXATION_S = 100.0, 150.0  # a usual relaxation of a minute removes about half
_FLUX_EXPONENT = 0.7, 0.8  # suction holds more of what arrives
_GAS_EXPONENT = 0.8, 0.6  # shear grows a little more slowly than the gas
_TIME_EXPONENT = 1.0, 0.15  # removal is close to exponential
_GAS_IN_RELAXATION = 0.5, 0.3  # gas is all that cleans there
_GAS_IN_BACKWASH = 0.1, 0.15  # and here it only helps
_TILT_SHARE = 0.0, 0.2  # of the total: a head of 20 mbar beside 100
_HEAD_PA_PER_M = 0.0, 9810.0  # from a gauge that allows for the level to one that does not
_UNKNOWN = 3.0  # times the total, which the first measurement settles
# The priors above admit any rig. These are of an ordinary one, for where the data cannot tell.
_ORDINARY_BRISKNESS = 0.04, 0.03  # TMP rises by 0.1 to 1 mbar/min from about 100 mbar
_ORDINARY_SCOUR_PER_S = 0.0, 3e-4  # and nearly in a straight line
ORDINARY_BACKWASH_S = 25.0, 15.0  # as its supplier meant it: two thirds or more go in 30 to 60 s
_TELLING_BRISKNESS = 0.005  # a rise that is known this well needs no such help
_ORDINARY_SD = 2.5
# The errors of what `[model]` gives, as shares of each value.
_FILED_MEMBRANE, _FILED_EFFICIENCY, _FILED_RATE, _FILED_SHAPE = 0.02, 0.1, 0.2, 0.03
_FILED_CAKE = 0.1  # of the total
_FILED_MISMATCH = 0.3  # of what membrane and cake together leave unexplained
_LEAST_SCOUR_PER_S = 1e-5  # none that a day's run could show

# How far each state wanders in an hour. Sludge changes within hours, and the rest over days.
_WANDER_SHARE = {FOULING: 0.05, SCOUR: 0.02, BACKWASH_TIME: 0.01, RELAX_TIME: 0.01}
_WANDER_OF_TOTAL = {RESIDUAL: 0.001, SLACK: 0.002, TILT: 0.01}
_WANDER = {
    SCOUR: 2e-6, FLUX_EXPONENT: 0.03, GAS_EXPONENT: 0.03, TIME_EXPONENT: 0.005,
    CLEANING_GAS_EXPONENT: 0.01,
}  # fmt: skip
_WANDER_BRISKNESS = 1e-4  # lets a fouling rate of zero recover


def brisk_rate_per_m2(total: float, flux_m_s: float) -> float:
    """The k that doubles the resistance in one cycle."""
    return total / (flux_m_s * CYCLE_S)


def presume_ordinary_fouling(belief: Belief, flux_m_s: float) -> bool:
    """Does so if the first filtration showed too little of its rise, and nothing against."""
    brisk = brisk_rate_per_m2(belief.mean[CAKE] + belief.mean[RESIDUAL], flux_m_s)
    is_unsure = belief.variance(FOULING) > (_TELLING_BRISKNESS * brisk) ** 2
    if not (is_unsure and _presume(belief, FOULING, *_scaled(_ORDINARY_BRISKNESS, brisk))):
        return False
    _presume(belief, SCOUR, *_ORDINARY_SCOUR_PER_S)
    return True


def _presume(belief: Belief, state: int, usual: float, sd: float) -> bool:
    agrees = (belief.mean[state] - usual) ** 2 < _ORDINARY_SD**2 * (belief.variance(state) + sd**2)
    if agrees:
        belief.observe(state, usual, sd)
    return agrees


def wander_in_an_hour(mean: Sequence[float], flux_m_s: float) -> list[float]:
    """A standard deviation for each state."""
    total = mean[CAKE] + mean[RESIDUAL]
    sd = [
        _WANDER_SHARE.get(state, 0.0) * abs(mean[state])
        + _WANDER_OF_TOTAL.get(state, 0.0) * total
        + _WANDER.get(state, 0.0)
        for state in STATES
    ]
    sd[FOULING] += _WANDER_BRISKNESS * brisk_rate_per_m2(total, flux_m_s)
    return sd


def instrument_priors(total: float) -> dict[int, tuple[float, float]]:
    """Those of the states from TILT on."""
    return {TILT: _scaled(_TILT_SHARE, total), HEAD: _HEAD_PA_PER_M, OLD_CAKE: (0.0, 0.0)}


def _scaled(prior: tuple[float, float], scale: float) -> tuple[float, float]:
    return prior[0] * scale, prior[1] * scale


def first_belief(
    model: ModelSettings,
    solids_kg_m3: float | None,
    total: float,
    flux_m_s: float,
    relaxes: bool,
    constant_flux: bool,
) -> Belief:
    """What to assume on first seeing the resistance `total`: wide, except where `model` knows.

    Unless `model` tells of a cake, all that is there counts as residual until a cleaning moves it.
    """
    specific = model.specific_cake_resistance
    priors = instrument_priors(total) | {
        CAKE: (0.0, 0.0),
        RESIDUAL: (total, _UNKNOWN * total),
        SLACK: _scaled(_SLACK_SHARE, total),
        FOULING: _scaled(_BRISKNESS, brisk_rate_per_m2(total, flux_m_s)),
        SCOUR: _SCOUR_PER_S,
        BACKWASH_TIME: _BACKWASH_S,
        RELAX_TIME: _RELAXATION_S,
        FLUX_EXPONENT: _FLUX_EXPONENT if constant_flux else (0.0, _FLUX_EXPONENT[1]),
        GAS_EXPONENT: _GAS_EXPONENT,
        TIME_EXPONENT: _TIME_EXPONENT,
        CLEANING_GAS_EXPONENT: _GAS_IN_RELAXATION if relaxes else _GAS_IN_BACKWASH,
        DRIFT: (0.0, SWING_PER_S * total),
    }
    if specific and model.initial_cake is not None:
        cake = min(specific * model.initial_cake, total / (1.0 + _FILED_MEMBRANE))
        priors[CAKE], priors[RESIDUAL] = (cake, _FILED_CAKE * total), (total - cake, total)
    if model.membrane_resistance:
        residual = min(model.membrane_resistance, total)
        unexplained = 0.0 if model.initial_cake is None else abs(total - residual - priors[CAKE][0])
        doubt = math.hypot(_FILED_MEMBRANE * residual, _FILED_MISMATCH * unexplained)
        priors[RESIDUAL], priors[CAKE] = (residual, doubt), (total - residual, total)
    if specific and solids_kg_m3:
        priors[FOULING] = _scaled((1.0, _FILED_RATE), specific * solids_kg_m3)
    if model.shear is not None and solids_kg_m3:
        scour = model.shear * solids_kg_m3 * flux_m_s
        priors[SCOUR] = (scour, _FILED_RATE * scour + _LEAST_SCOUR_PER_S)
    if model.backwash_efficiency:  # in the model that this belongs to, rest removes nothing
        priors[RELAX_TIME] = (PLAUSIBLE[RELAX_TIME][1], 0.0)
    for index, rate in (
        (BACKWASH_TIME, model.backwash_efficiency),
        (RELAX_TIME, model.relax_efficiency),
    ):
        if rate:
            priors[index] = _scaled((1.0, _FILED_EFFICIENCY), 1.0 / rate)
            priors[TIME_EXPONENT] = (1.0, _FILED_SHAPE)
    return Belief([priors[state][0] for state in STATES], [priors[state][1] for state in STATES])
