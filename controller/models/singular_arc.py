"""The backwash schedule of least pump energy at constant flux (Ellouze et al. 2023, appendix).

Cake is counted as resistance (α·m), which is all that the schedule depends on. Volumes are net
and, like energies, per m² of membrane. Energies are hydraulic.
"""

import math
from typing import NamedTuple

from controller.models.ellouze import cake_after, mean_cake, time_to_reach
from controller.models.search import minimise
from controller.models.water import darcy_tmp_pa


class CakeModel(NamedTuple):
    """A rig at one operating point. d(cake)/dt is growth − decay·cake, or −η·cake in backwash."""

    residual_per_m: float
    """R_m."""
    growth_per_m_s: float
    """α·C·J: the paper's b_p."""
    decay_per_s: float
    """C·J·β: the paper's a_p."""
    backwash_efficiency_per_s: float
    """η: the paper's a_r."""
    flux_m_s: float
    backwash_flux_m_s: float
    """Zero on a rig that relaxes."""
    viscosity_pa_s: float

    def power_w_m2(self, flux_m_s: float, cake_per_m: float) -> float:
        """Eqs. 13 to 16."""
        return flux_m_s * darcy_tmp_pa(
            flux_m_s, self.viscosity_pa_s, self.residual_per_m + cake_per_m
        )


class Leg(NamedTuple):
    """A stretch of operation, and the cake in it."""

    duration_s: float
    volume_m: float
    energy_j_m2: float
    mean_cake_per_m: float
    last_cake_per_m: float


def _leg(
    model: CakeModel, cake: float, flux: float, growth: float, decay: float, duration_s: float
) -> Leg:
    mean = mean_cake(cake, growth, decay, duration_s)
    energy = model.power_w_m2(flux, mean) * duration_s
    return Leg(
        duration_s, flux * duration_s, energy, mean, cake_after(cake, growth, decay, duration_s)
    )


def filtration(model: CakeModel, cake_per_m: float, duration_s: float) -> Leg:
    return _leg(
        model, cake_per_m, model.flux_m_s, model.growth_per_m_s, model.decay_per_s, duration_s
    )


def backwash(model: CakeModel, cake_per_m: float, duration_s: float) -> Leg:
    efficiency = model.backwash_efficiency_per_s
    return _leg(model, cake_per_m, -model.backwash_flux_m_s, 0.0, efficiency, duration_s)


def steady_peak(gained_per_m: float, removal: float) -> float:
    """The cake at which a cycle that keeps exp(−`removal`) of it loses as much as it gains.

    A cake that runs away has no steady cycle, and gets one that is far too thick.
    """
    return gained_per_m / -math.expm1(-max(removal, 1e-6))


def steady_cycle(model: CakeModel, filter_s: float, backwash_s: float) -> tuple[Leg, Leg]:
    """The filtration and the backwash that a fixed timer settles into."""
    gained = cake_after(0.0, model.growth_per_m_s, model.decay_per_s, filter_s)
    removal = model.backwash_efficiency_per_s * backwash_s
    cleaning = backwash(
        model, steady_peak(gained, removal + model.decay_per_s * filter_s), backwash_s
    )
    return filtration(model, cleaning.last_cake_per_m, filter_s), cleaning


def cycle_energy_j_m3(model: CakeModel, filter_s: float, backwash_s: float) -> float:
    """The energy per net volume of a timer in endless operation. Infinite if it yields none."""
    forward, reverse = steady_cycle(model, filter_s, backwash_s)
    volume_m = forward.volume_m + reverse.volume_m
    return (forward.energy_j_m2 + reverse.energy_j_m2) / volume_m if volume_m > 0 else math.inf


def best_filter_time_s(
    model: CakeModel, backwash_s: float, low_s: float = 30.0, high_s: float = 86400.0
) -> float:
    """The timer of least energy in endless operation."""
    best = minimise(
        lambda log_s: cycle_energy_j_m3(model, math.exp(log_s), backwash_s),
        math.log(low_s),
        math.log(high_s),
    )
    return math.exp(best)


class Arc(NamedTuple):
    """The cake that is best held, and how."""

    cake_per_m: float
    """α·m̄."""
    control: float
    """ū: +1 is all filtration and −1 all backwash."""
    net_flux_m_s: float
    energy_j_m3: float
    """λ_V: what a net cubic metre costs on the arc."""
    last_filtration_s: float
    """How long before the end of a batch to leave the arc (Eqs. A.4 and A.5)."""

    def filter_time_s(self, backwash_s: float) -> float:
        """The filtration between backwashes that makes up ū (Eq. 18)."""
        return backwash_s * (1.0 + self.control) / (1.0 - self.control)


def singular_arc(model: CakeModel) -> Arc | None:
    """The root of the paper's N(m). None where backwashing never pays for its energy and water."""
    residual, growth, decay, efficiency, flux, back_flux, _ = model
    leverage = efficiency * flux**2 - decay * back_flux**2
    if growth <= 0.0 or leverage <= 0.0:
        return None
    # N(m) = 0, divided by μ·leverage, is square·m² − 2·linear·m − constant = 0.
    square, linear = decay * back_flux + efficiency * flux, growth * back_flux
    constant = linear * (efficiency * residual * flux * (flux + back_flux) + growth * back_flux**2)
    cake = (linear + math.sqrt(linear**2 + square * constant / leverage)) / square
    rise = growth - decay * cake
    if rise <= 0.0 or cake <= 0.0:
        return None
    filtering = efficiency * cake / (efficiency * cake + rise)
    net_flux = filtering * flux - (1.0 - filtering) * back_flux
    power = filtering * model.power_w_m2(flux, cake)
    power += (1.0 - filtering) * model.power_w_m2(back_flux, cake)
    last_cake = power / net_flux / (model.viscosity_pa_s * flux) - residual
    last_s = time_to_reach(cake, last_cake, growth, decay)
    if math.isinf(last_s):
        return None
    return Arc(cake, 2.0 * filtering - 1.0, net_flux, power / net_flux, last_s)


class Batch(NamedTuple):
    """The ideal way to a target volume. Any of its stages may take no time."""

    first_backwash_s: float
    first_filtration_s: float
    arc_s: float
    last_filtration_s: float
    entry_volume_m: float | None
    exit_volume_m: float | None
    """None, like the entry, if the batch never holds the arc."""
    energy_j_m2: float


def finishing_energy_j_m2(
    model: CakeModel, cake_per_m: float, volume_m: float, backwash_s: float
) -> float:
    """The energy to backwash for `backwash_s`, and then filter straight to the target."""
    reverse = backwash(model, cake_per_m, backwash_s)
    filter_s = (volume_m - reverse.volume_m) / model.flux_m_s
    return reverse.energy_j_m2 + filtration(model, reverse.last_cake_per_m, filter_s).energy_j_m2


def approach(model: CakeModel, arc: Arc, cake_per_m: float) -> Leg:
    """The way to the arc: filtration from below, backwash from above."""
    if cake_per_m > arc.cake_per_m:
        duration_s = time_to_reach(cake_per_m, arc.cake_per_m, 0.0, model.backwash_efficiency_per_s)
        return backwash(model, cake_per_m, duration_s)
    duration_s = time_to_reach(cake_per_m, arc.cake_per_m, model.growth_per_m_s, model.decay_per_s)
    return filtration(model, cake_per_m, duration_s)


def plan_batch(model: CakeModel, cake_per_m: float, volume_m: float) -> Batch:
    """The cheaper of two ways: by the arc, or one backwash (perhaps none) and one filtration."""
    arc = singular_arc(model)
    longest_s = 10.0 / model.backwash_efficiency_per_s
    entry = approach(model, arc, cake_per_m) if arc else None
    if entry:
        longest_s = entry.duration_s if entry.volume_m < 0.0 else 0.0
    backwash_s = minimise(
        lambda duration_s: finishing_energy_j_m2(model, cake_per_m, volume_m, duration_s),
        0.0,
        longest_s,
        grid=20,
    )
    filter_s = (volume_m + model.backwash_flux_m_s * backwash_s) / model.flux_m_s
    energy = finishing_energy_j_m2(model, cake_per_m, volume_m, backwash_s)
    direct = Batch(backwash_s, 0.0, 0.0, filter_s, None, None, energy)
    if arc is None or entry is None:
        return direct
    last = filtration(model, arc.cake_per_m, arc.last_filtration_s)
    held_m = volume_m - entry.volume_m - last.volume_m
    energy = entry.energy_j_m2 + held_m * arc.energy_j_m3 + last.energy_j_m2
    if held_m <= 0.0 or energy > direct.energy_j_m2:
        return direct
    first_s = (entry.duration_s, 0.0) if entry.volume_m < 0.0 else (0.0, entry.duration_s)
    return Batch(
        *first_s,
        held_m / arc.net_flux_m_s,
        last.duration_s,
        entry.volume_m,
        volume_m - last.volume_m,
        energy,
    )


def timer_batch_energy_j_m2(
    model: CakeModel, cake_per_m: float, volume_m: float, filter_s: float, backwash_s: float
) -> float:
    """The energy that a fixed timer needs for a batch. Infinite if it yields no net permeate."""
    energy = 0.0
    while volume_m > model.flux_m_s * filter_s:
        forward = filtration(model, cake_per_m, filter_s)
        reverse = backwash(model, forward.last_cake_per_m, backwash_s)
        net_m, cycle_j_m2 = (
            forward.volume_m + reverse.volume_m,
            forward.energy_j_m2 + reverse.energy_j_m2,
        )
        if net_m <= 0.0:
            return math.inf
        settled = math.isclose(reverse.last_cake_per_m, cake_per_m, rel_tol=1e-9)
        cycles = math.ceil((volume_m - forward.volume_m) / net_m) if settled else 1
        energy, volume_m = energy + cycles * cycle_j_m2, volume_m - cycles * net_m
        cake_per_m = reverse.last_cake_per_m
    return energy + finishing_energy_j_m2(model, cake_per_m, volume_m, 0.0)
