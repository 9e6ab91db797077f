"""The model that the estimator learns: Ellouze's cake, with local power laws around it.

In filtration, with u = ln((g + g₀) / (g_ref + g₀)) for the gas rate g,

    d(cake)/dt = k·J·(J / J_ref)^b·exp(−a·u) − s·exp(0.7·u)·cake,

and t seconds of backwash or relaxation leave exp(−η·T·(t / T)ⁿ·exp(h·u)) of the cake. The
references J_ref, g_ref and T follow the operating point, so the exponents are local slopes and
the model assumes little about the plant. At the references it is Ellouze et al. (2023).
A negative s stands for a cake that compresses, whose resistance grows ever faster.
"""

import math
from typing import NamedTuple

from controller.models.singular_arc import CakeModel
from controller.settings.units import M_PER_H

_GAS_FLOOR_M_S = 0.05 * M_PER_H  # g₀, which keeps the logarithm finite with the gas off
_SCOUR_EXPONENT = 0.7  # shear grows a little more slowly than the gas
_LEAST_AT_FULL_FLOW = 0.1  # even the shortest cleaning does something


def gas_level(gas_m_s: float) -> float:
    """The logarithmic scale on which gas acts: u is the difference of two levels."""
    return math.log(_GAS_FLOOR_M_S + gas_m_s if gas_m_s > 0.0 else _GAS_FLOOR_M_S)


def deposit_factor(
    flux_shift: float, gas_shift: float, flux_exponent: float, gas_exponent: float
) -> float:
    """The factor on k at ln(J / J_ref) = `flux_shift` and u = `gas_shift`."""
    return math.exp(flux_exponent * flux_shift - gas_exponent * gas_shift)


def scour_factor(gas_shift: float) -> float:
    """The factor on s."""
    return math.exp(_SCOUR_EXPONENT * gas_shift)


def at_full_flow_s(duration_s: float, lost_s: float) -> float:
    """What the pump's ramp leaves of a filtration or a backwash."""
    return max(duration_s - lost_s, _LEAST_AT_FULL_FLOW * duration_s)


def cleaning_dose_s(
    duration_s: float,
    reference_s: float,
    time_exponent: float,
    gas_shift: float,
    gas_exponent: float,
) -> float:
    """What multiplies η in the exponent of the cake that is left."""
    shape: float = (duration_s / reference_s) ** time_exponent
    return reference_s * shape * math.exp(gas_exponent * gas_shift)


class FoulingModel(NamedTuple):
    """What has been learned of a rig, for its own way of cleaning."""

    residual_per_m: float
    fouling_rate_per_m2: float
    """k."""
    scour_per_s: float
    """s."""
    cleaning_efficiency_per_s: float
    """η."""
    flux_exponent: float
    """b."""
    gas_exponent: float
    """a."""
    cleaning_time_exponent: float
    """n."""
    cleaning_gas_exponent: float
    """h."""
    reference_flux_m_s: float
    reference_gas_level: float
    reference_clean_s: float
    backwash_flux_m_s: float
    viscosity_pa_s: float
    relax_efficiency_per_s: float = 0.0
    """η of a relaxation, also where the rig's own way of cleaning is the backwash."""

    def kept_by_relaxation(self, relax_s: float, gas_m_s: float | None) -> float:
        """The share of the cake that a relaxation leaves. None is the reference gas rate."""
        return math.exp(-self.relax_efficiency_per_s * self._dose_s(relax_s, gas_m_s))

    def _gas_shift(self, gas_m_s: float | None) -> float:
        return 0.0 if gas_m_s is None else gas_level(gas_m_s) - self.reference_gas_level

    def _dose_s(self, clean_s: float, gas_m_s: float | None) -> float:
        return cleaning_dose_s(
            clean_s,
            self.reference_clean_s,
            self.cleaning_time_exponent,
            self._gas_shift(gas_m_s),
            self.cleaning_gas_exponent,
        )

    def at(self, flux_m_s: float, gas_m_s: float | None, clean_s: float) -> CakeModel:
        """The linear model at one operating point, with cleanings of `clean_s` at full flow."""
        gas_shift = self._gas_shift(gas_m_s)
        flux_shift = math.log(flux_m_s / self.reference_flux_m_s)
        deposit = deposit_factor(flux_shift, gas_shift, self.flux_exponent, self.gas_exponent)
        return CakeModel(
            self.residual_per_m,
            self.fouling_rate_per_m2 * flux_m_s * deposit,
            self.scour_per_s * scour_factor(gas_shift),
            self.cleaning_efficiency_per_s * self._dose_s(clean_s, gas_m_s) / clean_s,
            flux_m_s,
            self.backwash_flux_m_s,
            self.viscosity_pa_s,
        )
