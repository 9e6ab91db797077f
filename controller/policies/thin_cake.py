"""How the cake of an ordinary membrane depends on the rhythm. It needs only the pump's lag."""

import math

from controller.models.fouling import at_full_flow_s
from controller.models.mixed_cycle import steady_round
from controller.models.singular_arc import CakeModel
from controller.policies.cycle_search import Rhythm, at_full_flow
from controller.policies.protocol import Setup
from controller.signals import BACKWASH

_FLUX_EXPONENT = 2.5  # of the deposit, a little above a critical flux
_BACKWASH_PER_S = 0.0125  # of a thick cake: where the cake is thin, the rhythm matters little
_RELAXATION_PER_S = 0.005
_LOST_TO_CLEANING = 1.8  # times the pump's lost time: a backwash lifts nothing at part flow


def cake_level(setup: Setup, rhythm: Rhythm, flux_m_s: float) -> float:
    """The logarithm of the mean cake that `rhythm` settles into, give or take a constant."""
    reverses = setup.bounds.clean_phase is BACKWASH
    clean_s = at_full_flow_s(rhythm.clean_s, _LOST_TO_CLEANING * setup.knowledge.lost_s * reverses)
    per_s = _BACKWASH_PER_S if reverses else _RELAXATION_PER_S
    model = CakeModel(0.0, 1.0, 0.0, per_s, 1.0, 0.0, 1.0)
    kept = math.exp(-_RELAXATION_PER_S * rhythm.relax_s)
    forward_s = at_full_flow(setup, rhythm).forward_s
    forward, _ = steady_round(model, forward_s, clean_s, rhythm.every, kept)
    return math.log(forward.mean_cake_per_m) + _FLUX_EXPONENT * math.log(flux_m_s)
