"""Cake, pore clogging and the AM2b biology of Benyahia et al. (2024), for one square metre.

Fouling follows Eqs. 7 to 11, relaxation Eqs. 13 and 14, sparging Eq. 19, and the biology Eqs. 15
and 16. The open area A shrinks as the membrane fouls. Every flux here is Q_out/A₀, which a meter
sees; the paper's J is that times `blockage`.
"""

from typing import NamedTuple

from controller.models.ellouze import cake_after
from controller.settings.units import GRAM, HOUR, LMH

SMP_SHARE_OF_COD = 0.15
"""Section 4.2.1: the rest of a measured COD counts as substrate."""
_PORE_WEIGHT_RATIO = 15.0  # β₁/β₂
_STEP_CHANGE = 0.03  # the share by which one step may change the flux
_MOST_STEPS = 500


class BenyahiaParameters(NamedTuple):
    """The defaults are Tables 1 and A1, with the lightest cake weights of section 3.2."""

    membrane_resistance_per_m: float = 1.11e13
    """R₀."""
    specific_cake_resistance_m_kg: float = 5e14
    """α."""
    specific_pore_resistance_m_kg: float = 1e13
    """α′."""
    porosity: float = 0.7
    """ε."""
    cake_blocking_kg_m2: float = 10 * GRAM
    """σ: this much cake halves the open area."""
    pore_blocking_kg_m2: float = 10 * GRAM
    """σ′."""
    cake_weight_substrate: float = 0.1
    """C_s."""
    cake_weight_biomass: float = 0.1
    """C_x."""
    cake_weight_smp: float = 0.1
    """C_smp."""
    pore_weight_smp: float = 0.3
    """β₁."""
    relax_efficiency_per_s: float = 25 / HOUR
    """ω and ω′."""
    scour_efficiency_per_m: float = 5.0
    """k_m for each unit of gas rate. The paper has no gas rate: here 1 m/h gives its 5/h."""
    irreversible_share: float = 0.0
    """x: the part of the mass at the end of a filtration that stays for good."""


class Deposit(NamedTuple):
    """What is on and in the membrane, in kg/m². The floors are the irreversible parts."""

    cake: float
    pores: float
    cake_floor: float
    pore_floor: float


CLEAN = Deposit(0.0, 0.0, 0.0, 0.0)


class Liquor(NamedTuple):
    """The concentrations in the tank, in kg/m³."""

    acidogens: float = 1.0
    """X₁."""
    methanogens: float = 1.0
    """X₂."""
    organics: float = 1.0
    """S₁."""
    acids: float = 1.0
    """S₂."""
    smp: float = 1.0
    """Soluble microbial products."""


def measured_liquor(cod_kg_m3: float, biomass_kg_m3: float) -> Liquor:
    """The liquor that two laboratory values stand for. Fouling sees only X₁ + X₂ and S₁ + S₂."""
    smp = SMP_SHARE_OF_COD * cod_kg_m3
    return Liquor(biomass_kg_m3, 0.0, cod_kg_m3 - smp, 0.0, smp)


def foulants_kg_m3(membrane: BenyahiaParameters, liquor: Liquor) -> tuple[float, float]:
    """What each m³ of permeate leaves as cake, and in the pores (Eqs. 7 and 8)."""
    substrate = liquor.organics + liquor.acids
    to_cake = (
        membrane.cake_weight_substrate * substrate
        + membrane.cake_weight_biomass * (liquor.acidogens + liquor.methanogens)
        + membrane.cake_weight_smp * liquor.smp
    )
    return to_cake, membrane.pore_weight_smp * (liquor.smp + substrate / _PORE_WEIGHT_RATIO)


def blockage(membrane: BenyahiaParameters, cake: float, pores: float) -> float:
    """A₀/A (Eq. 10)."""
    return 1.0 + cake / membrane.cake_blocking_kg_m2 + pores / membrane.pore_blocking_kg_m2


def apparent_resistance_per_m(membrane: BenyahiaParameters, cake: float, pores: float) -> float:
    """The resistance that Darcy's law gives for the whole area A₀ (Eqs. 9 to 11)."""
    crowding = blockage(membrane, cake, pores)
    fouling = (
        membrane.specific_cake_resistance_m_kg * cake
        + membrane.specific_pore_resistance_m_kg * pores / membrane.porosity
    )
    return (membrane.membrane_resistance_per_m + fouling * crowding) * crowding


def _deposited(
    deposit: Deposit, cake_growth: float, pore_growth: float, scour_per_s: float, duration_s: float
) -> tuple[float, float]:
    loose = cake_after(deposit.cake - deposit.cake_floor, cake_growth, scour_per_s, duration_s)
    return deposit.cake_floor + loose, deposit.pores + pore_growth * duration_s


def filtered(
    membrane: BenyahiaParameters,
    deposit: Deposit,
    foulants: tuple[float, float],
    drive_per_s: float,
    gas_m_s: float,
    duration_s: float,
) -> tuple[Deposit, float]:
    """The deposit after filtering at TMP/μ = `drive_per_s`, and the permeate in m³/m².

    Midpoint steps, each as long as the speed of fouling allows.
    """
    to_cake, to_pores = foulants
    scour_per_s, share = membrane.scour_efficiency_per_m * gas_m_s, membrane.irreversible_share
    volume_m, most_per_s = 0.0, _STEP_CHANGE * _MOST_STEPS / max(duration_s, 1.0)
    while duration_s > 0.0:
        resistance = apparent_resistance_per_m(membrane, deposit.cake, deposit.pores)
        flux = drive_per_s / resistance
        a_second_on = apparent_resistance_per_m(
            membrane, deposit.cake + flux * to_cake, deposit.pores + flux * to_pores
        )
        speed_per_s = min(a_second_on / resistance - 1.0 + scour_per_s / 4.0, most_per_s)
        step_s = duration_s / max(1.0, speed_per_s * duration_s / _STEP_CHANGE)
        cake, pores = _deposited(deposit, flux * to_cake, flux * to_pores, scour_per_s, step_s / 2)
        flux = drive_per_s / apparent_resistance_per_m(membrane, cake, pores)
        cake, pores = _deposited(deposit, flux * to_cake, flux * to_pores, scour_per_s, step_s)
        cake_floor = max(deposit.cake_floor, share * cake)
        deposit = Deposit(cake, pores, cake_floor, max(deposit.pore_floor, share * pores))
        volume_m += flux * step_s
        duration_s -= step_s
    return deposit, volume_m


def relaxed(membrane: BenyahiaParameters, deposit: Deposit, duration_s: float) -> Deposit:
    """Eqs. 13 and 14 as their text means them: each mass decays towards its floor."""
    cake, pores, cake_floor, pore_floor = deposit
    left = cake_after(1.0, 0.0, membrane.relax_efficiency_per_s, duration_s)
    return Deposit(
        cake_floor + (cake - cake_floor) * max(left, 0.0),
        pore_floor + (pores - pore_floor) * max(left, 0.0),
        cake_floor,
        pore_floor,
    )


# The reactor of Table A1, under the paper's symbols and in its units: hours, litres and g/L.
_V, _Q_W, _S1_IN, _S2_IN, _BETA = 50.0, 1.5, 90.0, 20.0, 0.6
_M1, _M2, _M_SMP, _K_S1, _K_S2, _K_I, _K_SMP = 1.2, 1.5, 0.14, 10.0, 5.0, 15.0, 3.0
_K1, _K2, _K3, _KD1, _KD2 = 25.0, 15.0, 16.08, 0.2, 0.18
_B1, _B2, _B3, _B4 = 40.0, 0.6, 3.0, 1.3
_RETURN_X, _RETURN_S, _RETURN_SMP = 0.01, 0.001, 0.001


def liquor_after(
    membrane: BenyahiaParameters,
    start: Liquor,
    at: Liquor,
    flux_m_s: float | None,
    duration_s: float,
) -> Liquor:
    """Move `start` along the slope that Eq. 15 has `at` a liquor, or Eq. 16 without a flux."""
    x1, x2, s1, s2, smp = at
    if flux_m_s is None:
        feed, loss_x, loss_s, loss_smp = 0.0, -_RETURN_X, -_RETURN_S, -_RETURN_SMP
    else:
        out, waste = flux_m_s / LMH / _V, _Q_W / _V
        feed = out + waste
        loss_x = waste + out * membrane.cake_weight_biomass
        loss_s = feed + out * membrane.cake_weight_substrate
        loss_smp = _BETA * feed + (1.0 - _BETA) * waste + out * membrane.cake_weight_smp
    on_s1 = _M1 * s1 / (_K_S1 + s1) * x1
    on_s2 = _M2 * s2 / (_K_S2 + s2 + s2 * s2 / _K_I) * x2
    on_smp = _M_SMP * smp / (_K_SMP + smp) * x1
    new_smp = _B3 * on_s1 + _B4 * on_s2 + _KD1 * x1 + _KD2 * x2
    hours = duration_s / HOUR
    return Liquor(
        start[0] + hours * (on_s1 + on_smp - (_KD1 + loss_x) * x1),
        start[1] + hours * (on_s2 - (_KD2 + loss_x) * x2),
        start[2] + hours * (feed * _S1_IN - loss_s * s1 - _K1 * on_s1),
        start[3] + hours * (feed * _S2_IN - loss_s * s2 - _K3 * on_s2 + _K2 * on_s1 + _B2 * on_smp),
        start[4] + hours * (new_smp - _B1 * on_smp - loss_smp * smp),
    )
