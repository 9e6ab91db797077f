"""Gas, flux and cycle together, for the least pump and blower energy per net volume."""

import math
from typing import Any

from controller.policies.account import Account
from controller.policies.ceiling import Ceiling
from controller.policies.cycle_search import Rhythm
from controller.policies.energy_plan import EnergyPlan, needed_flux_m_s
from controller.policies.protocol import Decision, Setup, Situation
from controller.policies.schedule import Schedule
from controller.records import AlarmId
from controller.settings.policy import LeastEnergySettings
from controller.settings.quantities import Range
from controller.settings.units import HOUR, LMH, MINUTE
from controller.signals import FILTER

_PLANNED_SHARE = 0.97  # of the ceiling: planning the gas for less leaves room to catch up
_REPLAN_S = MINUTE
_FLUX_CATCH_UP_S = 10 * MINUTE
_GAS_CATCH_UP_S = 2 * HOUR
_GAS_RISE_S = 10 * MINUTE
_GAS_FALL_S = 6 * MINUTE
_GROWTH_RESPONSE_S = 12 * HOUR
_LEAST_PRESSURE_SHARE = 0.3
_FLUX_LAG_S = MINUTE
_PUMP_GAINS = Range(0.7, 1.1)  # the flux for each unit of setpoint; beyond these it is a fault
_LEAST_FLUX_M_S = 0.5 * LMH

_PLANNED = "Gas, flux and cycle are the cheapest that deliver the demand under the TMP ceiling."
_FOLLOWING = "Gas and cycle are the cheapest that keep the PLC's own flux under the TMP ceiling."
_LEAST_GAS = "The lowest approved gas rate is enough to deliver the demand under the TMP ceiling."
_SPARING = "Extra gas holds TMP below its ceiling, to slow the irreversible fouling."
_UNMET = "The demand cannot be met under the TMP ceiling, so the flux is cut back at full gas."
_FULL_GAS = "The gas is at its highest, since the model expects TMP to reach its ceiling."
_TOO_MUCH = "The demand is more than the highest approved flux can deliver."
_TOO_HIGH = "The PLC's own flux cannot be kept under the TMP ceiling, even at full gas."
_RESTING = "Even the lowest approved flux would pass the TMP ceiling, so the membrane rests."
_LEARNING = "There is no valid model of the plant, so the timer runs, under the TMP ceiling."
_TOO_FAST = "Irreversible resistance grows faster than its limit, even at full gas."


class LeastEnergy:
    """Three speeds: each tick the flux holds the ceiling, each minute the gas follows the model,
    and each cycle the times take a step toward the cheapest. Permeate that the ceiling costs is
    kept as a debt, which first the flux and then the gas pay back.

    Where the PLC sets the flux, or nothing states a demand, it plans for the flux that it sees.
    """

    def __init__(self, setup: Setup) -> None:
        settings, bounds = setup.settings, setup.bounds
        assert isinstance(settings, LeastEnergySettings)
        assert bounds.gas_m_s is not None
        self._setup, self._settings, self._gases = setup, settings, bounds.gas_m_s
        self._schedule = Schedule(setup)
        self._ceiling = Ceiling(setup, settings.tmp_ceiling)
        self._account = Account(setup, settings.net_flux)
        self._usual_gas_m_s = self._gases.high if setup.rig.gas is None else setup.rig.gas
        self._gas_m_s = self._usual_gas_m_s
        self._flux_m_s = self._seen_flux_m_s = setup.rig.flux_m_s or 0.0
        self._setpoint_m_s: float | None = None
        self._reason = _LEARNING
        self._alarms: tuple[tuple[AlarmId, str], ...] = ()
        self._pressure_share = self._pump_gain = 1.0
        self._since_plan_s = math.inf

    def decide(self, situation: Situation) -> Decision:
        ceiling, account = self._ceiling, self._account
        self._since_plan_s += situation.elapsed_s
        is_due = bool(situation.cycle) or self._since_plan_s >= _REPLAN_S
        round_ends = bool(situation.cycle) or (is_due and not self._setup.bounds.cleans)
        account.update(situation, self._flux_m_s, settles=round_ends or ceiling.must_rest)
        self._watch_pump(situation)
        fluxes = self._fluxes()
        ceiling.update(situation, self._flux_m_s, fluxes.low)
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
        if round_ends or ceiling.must_rest:
            self._alarms = self._alarms_due()
        self._setpoint_m_s = self._flux_setpoint_m_s()
        return Decision(
            0.0 if ceiling.must_clean else cycle.filter_time_s,
            cycle.clean_time_s,
            _RESTING if ceiling.must_rest else cycle.reason,
            self._setpoint_m_s,
            self._gas_m_s,
            ceiling.must_rest,
            not knows,
            None,
            self._alarms,
            cycle.relax_time_s,
            1 if ceiling.must_clean and cycle.backwash_every else cycle.backwash_every,
        )

    @property
    def _approved_fluxes(self) -> Range | None:
        """None where this policy leaves the flux alone."""
        is_ours = self._setup.sets_flux and self._account.demand_m_s is not None
        return self._setup.bounds.flux_m_s if is_ours else None

    def _fluxes(self) -> Range:
        """The true fluxes that a plan may count on."""
        if approved := self._approved_fluxes:
            return Range(approved.low * self._pump_gain, approved.high * self._pump_gain)
        seen_m_s = max(self._seen_flux_m_s, _LEAST_FLUX_M_S)
        return Range(seen_m_s, seen_m_s)

    def _flux_setpoint_m_s(self) -> float | None:
        approved, flux_m_s = self._approved_fluxes, min(self._flux_m_s, self._ceiling.most_flux_m_s)
        return approved.clamp(flux_m_s / self._pump_gain) if approved else None

    def _watch_pump(self, situation: Situation) -> None:
        """An open-loop pump gives less than its setpoint as the suction rises."""
        if situation.phase is not FILTER or situation.filtered_s < self._setup.knowledge.settling_s:
            return
        weight = situation.elapsed_s / (situation.elapsed_s + _FLUX_LAG_S)
        flux_m_s = situation.counted_flux_m_s
        self._seen_flux_m_s += (weight if self._seen_flux_m_s else 1.0) * (
            flux_m_s - self._seen_flux_m_s
        )
        if self._setpoint_m_s:
            gain = _PUMP_GAINS.clamp(flux_m_s / self._setpoint_m_s)
            self._pump_gain += 0.2 * weight * (gain - self._pump_gain)

    def _without_model(self, situation: Situation, fluxes: Range, is_due: bool) -> Decision:
        """The timer. Gas moves toward the usual rate, or the highest if the ceiling binds."""
        timer = self._setup.timer
        if is_due or self._reason is not _LEARNING:
            self._since_plan_s, self._reason = 0.0, _LEARNING
            self._set_flux(Rhythm.of(timer), fluxes)
        binds = self._ceiling.most_flux_m_s <= self._flux_m_s
        short_m_s = (self._gases.high if binds else self._usual_gas_m_s) - self._gas_m_s
        self._gas_m_s += max(short_m_s, 0.0) * min(situation.elapsed_s / _GAS_RISE_S, 1.0)
        # With a valid estimate, all that is missing is to see a cleaning. So that comes early.
        share = 0.5 if situation.estimate.valid else 1.0
        return timer._replace(filter_time_s=share * timer.filter_time_s, reason=_LEARNING)

    def _set_flux(self, rhythm: Rhythm, fluxes: Range) -> None:
        account, cycle_s = self._account, rhythm.filter_s + rhythm.clean_s
        catch_up_s = max(_FLUX_CATCH_UP_S, 2.0 * cycle_s if self._setup.bounds.cleans else 0.0)
        net_m_s = (account.demand_m_s or 0.0) + account.debt_m / catch_up_s
        self._flux_m_s = fluxes.clamp(needed_flux_m_s(self._setup, rhythm, net_m_s))

    def _alarms_due(self) -> tuple[tuple[AlarmId, str], ...]:
        demand_lmh = (self._account.demand_m_s or 0.0) / LMH
        limit = (
            "at the highest approved flux" if self._reason is _TOO_MUCH else "under the TMP ceiling"
        )
        unmet = f"The net flux is falling short of {demand_lmh:.3g} LMH {limit}."
        due = (
            (AlarmId.DEMAND_UNMET, _TOO_HIGH, self._reason is _TOO_HIGH),
            (AlarmId.DEMAND_UNMET, _RESTING, self._ceiling.must_rest),
            (AlarmId.DEMAND_UNMET, unmet, self._account.is_far_behind),
            (AlarmId.IRREVERSIBLE_GROWTH, _TOO_FAST, self._pressure_share <= _LEAST_PRESSURE_SHARE),
        )
        return tuple((alarm, message) for alarm, message, present in due if present)

    def _plan(self, situation: Situation, fluxes: Range) -> None:
        setup, schedule, account = self._setup, self._schedule, self._account
        since_s, self._since_plan_s = min(self._since_plan_s, 2 * _REPLAN_S), 0.0
        self._heed_growth(since_s)
        is_ours = self._approved_fluxes is not None
        # A PLC that follows the inflow makes up for the cleanings by itself.
        net_m_s = account.demand_m_s if is_ours else self._settings.net_flux
        plan = EnergyPlan(
            setup,
            fluxes,
            (net_m_s or 0.0) + account.debt_m / _GAS_CATCH_UP_S * is_ours,
            self._ceiling.headroom_pa(_PLANNED_SHARE * self._pressure_share),
            counts_surplus=situation.demand_is_tanks or not (is_ours and net_m_s),
        )
        if situation.cycle and setup.bounds.cleans:
            schedule.next_cycle(plan.energy_j_m3)
        self._set_flux(schedule.rhythm, fluxes)
        gas_m_s = plan.gas_m_s(situation, schedule.rhythm)
        self._reason = self._why(gas_m_s, is_ours)
        # Gas rises at once, and falls only as fast as its effect can be learned.
        lowest_m_s = self._gas_m_s * math.exp(-since_s / _GAS_FALL_S)
        self._gas_m_s = max(self._gases.high if gas_m_s is None else gas_m_s, lowest_m_s)

    def _why(self, gas_m_s: float | None, sets_flux: bool) -> str:
        if self._pressure_share < 1.0:
            return _SPARING
        if gas_m_s is None and not sets_flux:
            return _TOO_HIGH
        if gas_m_s is None and self._ceiling.most_flux_m_s <= self._flux_m_s:
            return _UNMET
        if sets_flux and self._lacks_flux():
            return _TOO_MUCH
        if gas_m_s is None:
            return _FULL_GAS
        if gas_m_s <= self._gases.low:
            return _LEAST_GAS
        return _PLANNED if sets_flux else _FOLLOWING

    def _lacks_flux(self) -> bool:
        demand_m_s = self._account.demand_m_s or 0.0
        return needed_flux_m_s(self._setup, self._schedule.rhythm, demand_m_s) > self._fluxes().high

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
