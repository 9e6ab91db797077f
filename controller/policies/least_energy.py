"""Gas, flux and cycle together, for the least pump and blower energy per net volume."""

import math
from typing import Any

from controller.policies.cycle_search import Rhythm
from controller.policies.delivery import TOO_HIGH, TOO_MUCH, UNMET, Alarms, Delivery
from controller.policies.energy_plan import EnergyPlan
from controller.policies.protocol import Decision, Setup, Situation
from controller.policies.schedule import Schedule
from controller.records import AlarmId
from controller.settings.policy import LeastEnergySettings
from controller.settings.quantities import Range
from controller.settings.units import HOUR, MINUTE

_PLANNED_SHARE = 0.97  # of the ceiling: planning the gas for less leaves room to catch up
_REPLAN_S = MINUTE
_GAS_CATCH_UP_S = 2 * HOUR
_GAS_RISE_S = 10 * MINUTE
_GAS_FALL_S = 6 * MINUTE
_GROWTH_RESPONSE_S = 12 * HOUR
_LEAST_PRESSURE_SHARE = 0.3

_PLANNED = "Air scour, flux and cycle meet the demand under the TMP ceiling with the least energy."
_FOLLOWING = "At the PLC's flux, air scour and cycle hold the TMP ceiling with the least energy."
_LEAST_GAS = "The minimum air scour is enough to meet the demand under the TMP ceiling."
_SPARING = "Air scour is raised to lower TMP and slow the irreversible fouling."
_FULL_GAS = "Air scour is at its maximum, as TMP is expected to reach its ceiling."
_LEARNING = "Until the fouling is learned, the fixed timer runs and TMP is held under its ceiling."
_TOO_FAST = "Irreversible fouling is growing faster than allowed, even at full air scour."


class LeastEnergy:
    """Three speeds: each tick the flux holds the ceiling, each minute the gas follows the model,
    and each cycle the times take a step toward the cheapest. What the flux cannot pay back of a
    debt of permeate, the gas does.
    """

    def __init__(self, setup: Setup) -> None:
        settings, bounds = setup.settings, setup.bounds
        assert isinstance(settings, LeastEnergySettings)
        assert bounds.gas_m_s is not None
        self._setup, self._settings, self._gases = setup, settings, bounds.gas_m_s
        self._schedule = Schedule(setup)
        self._delivery = Delivery(setup, settings)
        self._usual_gas_m_s = self._gases.high if setup.rig.gas is None else setup.rig.gas
        self._gas_m_s = self._usual_gas_m_s
        self._reason = _LEARNING
        self._alarms: Alarms = ()
        self._pressure_share = 1.0
        self._since_plan_s = math.inf

    def decide(self, situation: Situation) -> Decision:
        delivery = self._delivery
        self._since_plan_s += situation.elapsed_s
        is_due = bool(situation.cycle) or self._since_plan_s >= _REPLAN_S
        round_ends = bool(situation.cycle) or (is_due and not self._setup.bounds.cleans)
        fluxes = delivery.update(situation, round_ends)
        knows = situation.estimate.valid and (
            self._setup.knowledge.knows_cleaning or not self._setup.bounds.cleans
        )
        if knows and (is_due or self._reason is _LEARNING):
            self._plan(situation, fluxes)
        cycle = (
            self._schedule.decision(self._reason)
            if knows
            else self._without_model(situation, fluxes, is_due)
        )
        if round_ends or delivery.ceiling.must_rest:
            self._alarms = delivery.alarms(self._reason)
            if self._pressure_share <= _LEAST_PRESSURE_SHARE:
                self._alarms += ((AlarmId.IRREVERSIBLE_GROWTH, _TOO_FAST),)
        return delivery.decision(cycle, self._gas_m_s, self._alarms, not knows)

    def _without_model(self, situation: Situation, fluxes: Range, is_due: bool) -> Decision:
        """The timer. Gas moves toward the usual rate, or the highest if the ceiling binds."""
        timer = self._setup.timer
        if is_due or self._reason is not _LEARNING:
            self._since_plan_s, self._reason = 0.0, _LEARNING
            self._delivery.set_flux(Rhythm.of(timer), fluxes)
        binds = self._delivery.is_cut_back
        short_m_s = (self._gases.high if binds else self._usual_gas_m_s) - self._gas_m_s
        self._gas_m_s += max(short_m_s, 0.0) * min(situation.elapsed_s / _GAS_RISE_S, 1.0)
        # With a valid estimate, all that is missing is to see a cleaning. So that comes early.
        share = 0.5 if situation.estimate.valid else 1.0
        return timer._replace(filter_time_s=share * timer.filter_time_s, reason=_LEARNING)

    def _plan(self, situation: Situation, fluxes: Range) -> None:
        setup, schedule, account = self._setup, self._schedule, self._delivery.account
        since_s, self._since_plan_s = min(self._since_plan_s, 2 * _REPLAN_S), 0.0
        self._heed_growth(since_s)
        is_ours = self._delivery.approved_fluxes is not None
        # A PLC that follows the inflow makes up for the cleanings by itself.
        net_m_s = account.demand_m_s if is_ours else self._settings.net_flux
        plan = EnergyPlan(
            setup,
            fluxes,
            (net_m_s or 0.0) + account.debt_m / _GAS_CATCH_UP_S * is_ours,
            self._delivery.ceiling.headroom_pa(_PLANNED_SHARE * self._pressure_share),
            counts_surplus=situation.demand_is_tanks or not (is_ours and net_m_s),
        )
        if situation.cycle and setup.bounds.cleans:
            schedule.next_cycle(plan.energy_j_m3)
        self._delivery.set_flux(schedule.rhythm, fluxes)
        gas_m_s = plan.gas_m_s(situation, schedule.rhythm)
        self._reason = self._why(gas_m_s, is_ours)
        # Gas rises at once, and falls only as fast as its effect can be learned.
        lowest_m_s = self._gas_m_s * math.exp(-since_s / _GAS_FALL_S)
        self._gas_m_s = max(self._gases.high if gas_m_s is None else gas_m_s, lowest_m_s)

    def _why(self, gas_m_s: float | None, sets_flux: bool) -> str:
        if self._pressure_share < 1.0:
            return _SPARING
        if gas_m_s is None and not sets_flux:
            return TOO_HIGH
        if gas_m_s is None and self._delivery.is_cut_back:
            return UNMET
        if sets_flux and self._delivery.lacks_flux(self._schedule.rhythm):
            return TOO_MUCH
        if gas_m_s is None:
            return _FULL_GAS
        if gas_m_s <= self._gases.low:
            return _LEAST_GAS
        return _PLANNED if sets_flux else _FOLLOWING

    def _heed_growth(self, since_s: float) -> None:
        """Plan for a lower TMP while the irreversible resistance grows too fast."""
        limit, growth = (
            self._settings.irreversible_growth_max,
            self._setup.knowledge.irreversible_growth_per_m_s,
        )
        if limit and growth is not None:
            excess = min(max(growth / limit - 1.0, -1.0), 3.0)
            share = self._pressure_share * math.exp(-excess * since_s / _GROWTH_RESPONSE_S)
            self._pressure_share = min(max(share, _LEAST_PRESSURE_SHARE), 1.0)

    def save(self) -> list[Any]:
        return [self._schedule.save(), self._gas_m_s, self._pressure_share]

    def restore(self, saved: Any) -> None:
        self._schedule.restore(saved[0])
        self._gas_m_s = self._gases.clamp(float(saved[1]))
        if self._settings.irreversible_growth_max:
            self._pressure_share = min(max(float(saved[2]), _LEAST_PRESSURE_SHARE), 1.0)
