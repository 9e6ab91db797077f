"""The filter's states, and what is assumed of them before any data."""

import math

from controller.estimation.kalman import Belief
from controller.settings.model import ModelSettings
from controller.settings.units import DAY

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
    DRIFT,  # the residual's growth, per second
    TILT,  # what the resistance seems to gain with ln(flux): compression, or an unknown offset
    HEAD,  # what the gauge's offset gains with each metre of the tank's level
) = STATES = range(14)

PLAUSIBLE = {
    FOULING: (0.0, math.inf),
    SCOUR: (-2e-3, 0.05),  # below zero, a cake compresses as it grows, and so grows ever faster
    BACKWASH_TIME: (2.0, 1e4),
    RELAX_TIME: (5.0, 1e7),
    FLUX_EXPONENT: (-1.0, 3.0),
    GAS_EXPONENT: (0.2, 4.0),
    TIME_EXPONENT: (0.5, 1.8),
    CLEANING_GAS_EXPONENT: (0.0, 1.5),
}
WATER_PA_PER_M = 9810.0
CYCLE_S = 600.0  # the time scale on which a rig's cake is expected to matter


def first_belief(
    model: ModelSettings,
    solids_kg_m3: float | None,
    total: float,
    flux_m_s: float,
    relaxes: bool,
    constant_flux: bool,
) -> Belief:
    """What to assume on first seeing the resistance `total`: wide, except where `model` knows."""
    specific = model.specific_cake_resistance
    brisk = total / (flux_m_s * CYCLE_S)  # the k that doubles the resistance in one cycle
    priors = {
        CAKE: (0.3 * total, 0.4 * total),
        RESIDUAL: (0.7 * total, 3.0 * total),
        SLACK: (0.0, 0.05 * total),
        FOULING: (0.1 * brisk, 2.0 * brisk),
        SCOUR: (1e-4, 1e-3),
        BACKWASH_TIME: (80.0, 100.0),
        RELAX_TIME: (200.0, 250.0) if relaxes else (1000.0, 1000.0),
        FLUX_EXPONENT: (0.7 if constant_flux else 0.0, 0.8),
        GAS_EXPONENT: (0.8, 0.6),
        TIME_EXPONENT: (1.0, 0.15),
        CLEANING_GAS_EXPONENT: (0.5, 0.3) if relaxes else (0.1, 0.15),
        DRIFT: (0.0, 0.1 * total / DAY),
        TILT: (0.0, 0.2 * total if constant_flux else 0.0),
        HEAD: (0.0, WATER_PA_PER_M),
    }
    if specific and model.initial_cake is not None:
        cake = min(specific * model.initial_cake, 0.95 * total)
        priors[CAKE], priors[RESIDUAL] = (cake, 0.1 * total), (total - cake, total)
    if model.membrane_resistance:
        residual = min(model.membrane_resistance, total)
        unexplained = 0.0 if model.initial_cake is None else abs(total - residual - priors[CAKE][0])
        priors[RESIDUAL] = (residual, math.hypot(0.02 * residual, 0.3 * unexplained))
        priors[CAKE] = (total - residual, total)
    if specific and solids_kg_m3:
        priors[FOULING] = (specific * solids_kg_m3, 0.2 * specific * solids_kg_m3)
    if model.shear is not None and solids_kg_m3:
        scour = model.shear * solids_kg_m3 * flux_m_s
        priors[SCOUR] = (scour, 0.2 * scour + 1e-5)
    if model.backwash_efficiency:  # in the model that this belongs to, rest removes nothing
        priors[RELAX_TIME] = (PLAUSIBLE[RELAX_TIME][1], 0.0)
    for index, rate in (
        (BACKWASH_TIME, model.backwash_efficiency),
        (RELAX_TIME, model.relax_efficiency),
    ):
        if rate:
            priors[index] = (1.0 / rate, 0.1 / rate)
            priors[TIME_EXPONENT] = (1.0, 0.03)
    return Belief([priors[state][0] for state in STATES], [priors[state][1] for state in STATES])
