"""Gas, flux, cycle and chemical cleans together, for the least cost per net volume.

Cleans make room for lasting fouling, so each unit of it has a price: the cost of a clean, over the
room that the clean makes. What the cake adds to that fouling then prices the cake, and gas is
bought for as long as it saves more than it costs.
"""

import math
from collections.abc import Callable
from typing import Any

from controller.models.fouling import gas_level
from controller.policies.clean_price import CleanPrice
from controller.policies.cycle_search import Rhythm, better_rhythm, needed_flux_m_s, net_flux_m_s
from controller.policies.delivery import TOO_HIGH, TOO_MUCH, UNMET, Alarms, Delivery
from controller.policies.protocol import Decision, Setup, Situation
from controller.policies.thin_cake import cake_level
from controller.settings.policy import LeastCostSettings
from controller.settings.quantities import Range
from controller.settings.units import MINUTE
from controller.signals import FILTER

_REPLAN_S = MINUTE
_RHYTHM_EVERY_S = 20 * MINUTE
_MEAN_LAG_S = 5 * MINUTE
_GAS_LAG_S = 10 * MINUTE
_PRICED_GAS_LAG_S = 40 * MINUTE
_LARGEST_PULL = math.log(3.0)
_LOWEST_WISH = 0.85  # of the lowest gas rate, so that noise does not lift the gas off it
_GAS_EFFECT = 2.5  # what ln(deposit) falls by with ln(gas), near a critical flux
_LOADS = Range(0.95, 1.15)  # of the ceiling: over these the gas goes from lowest to highest
_BRIMMING = 0.8  # of the tank: above it, a flux that nears the ceiling gets all the gas at once
_HARD_LIMIT = 0.97  # of a limit that no cutting back can hold, at which the gas is highest
_NOTABLE = 1.05  # times the lowest gas rate
_IDLE_WORTH = 0.2  # of the gas that would thin the cake, while none is bought for it
_PRESSURE_WEIGHT = 0.3
_MOST_FLUX_WEIGHT = 6.0
_LEAST_CAKE_SHARE = 0.1

_LEAST = "Air scour is at its minimum, as extra air would cost more than it saves in cleans."
_EASING = "Air scour is being reduced, as the extra air costs more than it saves in cleans."
_SPARING = "Air scour is raised, as it saves more in cleans and membrane life than it costs."
_FOR_FLOW = "Air scour is raised to keep TMP under its ceiling, which is cheaper than a clean now."
_FOR_BACKWASH = "Air scour is raised to thin the cake and keep the backwash pressure in limits."


class LeastCost:
    """It goes by what each cycle measures, since a model of thick cake drifts over weeks."""

    def __init__(self, setup: Setup) -> None:
        settings, gases = setup.settings, setup.bounds.gas_m_s
        assert isinstance(settings, LeastCostSettings)
        assert gases is not None
        self._setup, self._gases = setup, gases
        self._delivery, self._price = Delivery(setup, settings, True), CleanPrice(setup)
        self._rhythm = Rhythm.of(setup.timer)
        self._gas_m_s = self._pressed_m_s = gases.high if setup.rig.gas is None else setup.rig.gas
        self._priced_m_s = gases.low
        self._mean_pa_per_flux = self._need = 0.0
        """The need for gas: from 0 with room to spare, to 1 where only full gas will do."""
        self._since_plan_s, self._since_rhythm_s = math.inf, 0.0
        self._cycle = self._rhythm.decision(_LEAST)
        self._alarms: Alarms = ()

    def decide(self, situation: Situation) -> Decision:
        delivery, elapsed_s = self._delivery, situation.elapsed_s
        self._since_plan_s += elapsed_s
        is_due = bool(situation.cycle) or self._since_plan_s >= _REPLAN_S
        round_ends = bool(situation.cycle) or (is_due and not self._setup.bounds.cleans)
        fluxes = delivery.update(situation, round_ends)
        if situation.phase is FILTER and (pa_per_flux := delivery.ceiling.pa_per_flux):
            weight = elapsed_s / (elapsed_s + _MEAN_LAG_S) if self._mean_pa_per_flux else 1.0
            self._mean_pa_per_flux += weight * (pa_per_flux - self._mean_pa_per_flux)
        if situation.cycle:
            self._price.take(situation.cycle, situation.since_clean_s)
            if situation.cycle.after_chemical_cleaning:
                delivery.account.make_up_for(self._price.clean.duration)
        if is_due:
            self._plan(situation, fluxes)
        if round_ends or delivery.ceiling.must_rest:
            self._alarms = delivery.alarms(self._cycle.reason)
        return delivery.decision(self._cycle, self._gas_m_s, self._alarms)

    def _plan(self, situation: Situation, fluxes: Range) -> None:
        since_s, self._since_plan_s = min(self._since_plan_s, 2 * _REPLAN_S), 0.0
        self._since_rhythm_s += since_s
        if situation.cycle and self._setup.bounds.cleans and self._since_rhythm_s > _RHYTHM_EVERY_S:
            self._since_rhythm_s = 0.0
            self._rhythm = better_rhythm(self._setup, self._rhythm, self._strain(fluxes))
        self._delivery.set_flux(self._rhythm, fluxes)
        reason = self._set_gas(since_s, fluxes, situation.fill or 0.0)
        wants_clean = self._price.wants_clean(situation.since_clean_s)
        self._cycle = self._rhythm.decision(reason)._replace(chemical_clean=wants_clean)

    def _set_gas(self, since_s: float, fluxes: Range, fill: float) -> str:
        """The more of what pressure needs and of what pays. Gives the reason."""
        setup, delivery, (low, high) = self._setup, self._delivery, self._gases
        ceiling = delivery.ceiling
        by_flow = self._mean_pa_per_flux * delivery.flux_m_s / ceiling.headroom_pa()
        peak_pa_per_flux = ceiling.peak_pa_per_flux * _LOADS.high / _HARD_LIMIT
        by_least_flow = peak_pa_per_flux * fluxes.low / ceiling.headroom_pa()
        by_backwash = (
            peak_pa_per_flux * setup.knowledge.backwash_drive_m_s / setup.bounds.backwash_tmp_max_pa
        )
        load = _LOADS.clamp(max(by_flow, by_least_flow, by_backwash))
        self._need = (load - _LOADS.low) / (_LOADS.high - _LOADS.low)
        if delivery.account.is_far_behind or ceiling.must_rest:
            self._need = float(not delivery.lacks_flux(self._rhythm)) or self._need
        is_spilling = fill > _BRIMMING and by_flow > _LOADS.low
        self._need = 1.0 if is_spilling else self._need
        is_urgent = is_spilling or by_least_flow >= load > _LOADS.low
        lag_s = _REPLAN_S if is_urgent else _GAS_LAG_S
        wanted_m_s = low + self._need * (high - low)
        self._pressed_m_s += min(since_s / lag_s, 1.0) * (wanted_m_s - self._pressed_m_s)
        self._buy_gas(since_s)
        self._gas_m_s = self._gases.clamp(max(self._pressed_m_s, self._priced_m_s))
        if self._need >= 1.0 and delivery.is_cut_back:
            return UNMET if delivery.approved_fluxes else TOO_HIGH
        if delivery.approved_fluxes and delivery.lacks_flux(self._rhythm):
            return TOO_MUCH
        if self._priced_m_s > max(wanted_m_s, low):
            return _SPARING
        if self._need:
            return _FOR_BACKWASH if by_backwash >= load else _FOR_FLOW
        return _EASING if self._gas_m_s > _NOTABLE * low else _LEAST

    def _buy_gas(self, since_s: float) -> None:
        """Move toward the rate at which a little more gas would just pay for itself."""
        _, by_deposit = self._price.slopes_per_s()
        costs = self._price.of_gas_per_s(math.exp(gas_level(self._priced_m_s)))
        pays = by_deposit * _GAS_EFFECT / costs if costs else math.inf
        pull = min(max(math.log(max(pays, 1e-9)), -_LARGEST_PULL), _LARGEST_PULL)
        step_m_s = math.exp(gas_level(self._priced_m_s)) * pull * since_s / _PRICED_GAS_LAG_S
        wishes = Range(_LOWEST_WISH * self._gases.low, self._gases.high)
        self._priced_m_s = wishes.clamp(self._priced_m_s + step_m_s)

    def _strain(self, fluxes: Range) -> Callable[[Rhythm], float]:
        """Of a rhythm: its cake, and the flux that it needs, each by what it costs just now."""
        setup, delivery, price = self._setup, self._delivery, self._price
        by_flux, by_deposit = price.slopes_per_s()
        by_gas = price.of_gas_per_s(math.exp(gas_level(self._gas_m_s))) / _GAS_EFFECT
        is_bought = self._gas_m_s > _NOTABLE * self._gases.low
        cake_worth = max(by_deposit, by_gas * (1.0 if is_bought else _IDLE_WORTH), 1e-30)
        by_pump = price.of_pump_per_s(2.0 * self._mean_pa_per_flux * delivery.flux_m_s**2)
        weight = (by_flux + by_pump) / cake_worth
        if self._need and self._mean_pa_per_flux:
            share = min(price.lasting_pa_per_flux / self._mean_pa_per_flux, 1.0 - _LEAST_CAKE_SHARE)
            weight += _PRESSURE_WEIGHT * self._need * share / (1.0 - share)
        net_m_s = delivery.account.demand_m_s
        if net_m_s is None:  # the PLC's flux should deliver what it does on the rig file's timer
            net_m_s = net_flux_m_s(setup, Rhythm.of(setup.timer), fluxes.high)
        most_m_s = delivery.ceiling.most_flux_m_s if delivery.approved_fluxes else math.inf
        net_m_s, may_lack_flux = (
            max(min(net_m_s, most_m_s), fluxes.low / 2.0),
            most_m_s > fluxes.high,
        )

        def strain(rhythm: Rhythm) -> float:
            flux_m_s = needed_flux_m_s(setup, rhythm, net_m_s)
            shortage = max(flux_m_s / fluxes.high - 1.0, 0.0) if may_lack_flux else 0.0
            level = cake_level(setup, rhythm, flux_m_s)
            return level + min(weight, _MOST_FLUX_WEIGHT) * math.log(flux_m_s) + 100.0 * shortage

        return strain

    def save(self) -> list[Any]:
        return [self._rhythm.save(), self._price.save()]

    def restore(self, saved: Any) -> None:
        self._rhythm = self._rhythm.restored(self._setup, saved[0])
        self._price.restore(saved[1])
