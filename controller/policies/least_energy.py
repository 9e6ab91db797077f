"""Gas, flux and cycle together, for the least pump and blower energy per net volume."""

import math
from typing import Any

from controller.policies.adaptive import Schedule
from controller.policies.ceiling import Ceiling
from controller.policies.cycle_search import better_cycle
from controller.policies.energy_plan import EnergyPlan
from controller.policies.protocol import Decision, Setup, Situation
from controller.records import AlarmId
from controller.settings.policy import LeastEnergySettings
from controller.settings.units import HOUR, LMH, MINUTE
from controller.signals import FILTER

_PLANNED_SHARE = 0.97  # of the ceiling: planning the gas for less leaves room to catch up
_SURPLUS = 1.002
_UNSEEN_RAMP_S = 3.0
_REPLAN_S = MINUTE
_LOOK_AHEAD_S = 15 * MINUTE
_FLUX_CATCH_UP_S = 10 * MINUTE
_GAS_CATCH_UP_S = 2 * HOUR
_LARGEST_DEBT_S = 20 * MINUTE  # of demand; more than this is lost for good
_ALARMING_DEBT_S = 8 * MINUTE
_GAS_RISE_S = 10 * MINUTE
_GAS_FALL_S = 6 * MINUTE
_GROWTH_RESPONSE_S = 12 * HOUR
_LEAST_PRESSURE_SHARE = 0.3

_PLANNED = "Gas, flux and cycle are the cheapest that deliver the demand under the TMP ceiling."
_LEAST_GAS = "The lowest approved gas rate is enough to deliver the demand under the TMP ceiling."
_SPARING = "Extra gas holds TMP below its ceiling, to slow the irreversible fouling."
_UNMET = "The demand cannot be met under the TMP ceiling, so the flux is cut back at full gas."
_RESTING = "Even the lowest approved flux would pass the TMP ceiling, so the membrane rests."
_LEARNING = "There is no valid model of the plant, so the timer runs, under the TMP ceiling."
_TOO_FAST = "Irreversible resistance grows faster than its limit, even at full gas."


class LeastEnergy:
    """Three speeds: each tick the flux holds the ceiling, each minute the gas follows the model,
    and each cycle the times take a step toward the cheapest. Permeate that the ceiling costs is
    kept as a debt, which first the flux and then the gas pay back.
    """

    def __init__(self, setup: Setup) -> None:
        settings, bounds = setup.settings, setup.bounds
        assert isinstance(settings, LeastEnergySettings)
        assert bounds.flux_m_s is not None
        assert bounds.gas_m_s is not None
        self._setup, self._settings = setup, settings
        self._fluxes, self._gases = bounds.flux_m_s, bounds.gas_m_s
        self._schedule = Schedule(setup)
        self._ceiling = Ceiling(setup, settings.tmp_ceiling, self._fluxes.low)
        self._usual_gas_m_s = self._gases.high if setup.rig.gas is None else setup.rig.gas
        self._gas_m_s = self._usual_gas_m_s
        self._flux_m_s = setup.rig.flux_m_s or self._fluxes.clamp(1.2 * settings.net_flux)
        self._reason = _LEARNING
        self._alarms: tuple[tuple[AlarmId, str], ...] = ()
        self._pressure_share = 1.0
        self._debt_m = self._cycle_debt_m = self._last_flux_m_s = 0.0
        self._since_plan_s = math.inf

    def decide(self, situation: Situation) -> Decision:
        self._keep_account(situation)
        ceiling = self._ceiling
        ceiling.update(situation, self._flux_m_s)
        knows = situation.estimate.valid and self._setup.knowledge.knows_cleaning
        cycle = self._planned_cycle(situation) if knows else self._cycle_without_model(situation)
        return Decision(
            0.0 if ceiling.must_clean else cycle.filter_time_s,
            cycle.clean_time_s,
            _RESTING if ceiling.must_rest else cycle.reason,
            self._fluxes.clamp(min(self._flux_m_s, ceiling.most_flux_m_s)),
            self._gas_m_s,
            stop=ceiling.must_rest,
            fallback=not knows,
            alarms=self._alarms,
        )

    def _planned_cycle(self, situation: Situation) -> Decision:
        schedule = self._schedule
        self._since_plan_s += situation.elapsed_s
        if situation.cycle or self._since_plan_s >= _REPLAN_S:
            self._plan(situation)
        return schedule.probe or Decision(schedule.filter_s, schedule.clean_s, self._reason)

    def _cycle_without_model(self, situation: Situation) -> Decision:
        """The timer. Gas moves toward the usual rate, or the highest if the ceiling binds."""
        binds = self._ceiling.most_flux_m_s <= self._flux_m_s
        short_m_s = (self._gases.high if binds else self._usual_gas_m_s) - self._gas_m_s
        self._gas_m_s += max(short_m_s, 0.0) * min(situation.elapsed_s / _GAS_RISE_S, 1.0)
        self._since_plan_s, timer = math.inf, self._setup.timer
        # With a valid estimate, all that is missing is to see a cleaning. So that comes early.
        share = 0.5 if situation.estimate.valid else 1.0
        return Decision(share * timer.filter_time_s, timer.clean_time_s, _LEARNING)

    def _keep_account(self, situation: Situation) -> None:
        demand_m_s = self._settings.net_flux
        counted_s = min(situation.elapsed_s, _LOOK_AHEAD_S)
        owed_m = (_SURPLUS * demand_m_s - situation.flux_m_s) * counted_s
        self._debt_m = min(self._debt_m + owed_m, _LARGEST_DEBT_S * demand_m_s)
        if situation.phase is FILTER and not situation.cycle:
            self._last_flux_m_s = situation.flux_m_s
        elif situation.cycle:
            # The ramp up to a fresh membrane's flux is longer than the ramp down from a fouled
            # one's. Slow sampling misses that difference, and the permeate that it costs.
            unseen_s = min(self._setup.rig.period, _UNSEEN_RAMP_S)
            self._debt_m += max(self._flux_m_s - self._last_flux_m_s, 0.0) * unseen_s
        if situation.cycle or self._ceiling.must_rest:
            self._debt_m = self._cycle_debt_m = max(self._debt_m, -_REPLAN_S * demand_m_s)
            self._alarms = self._alarms_due()

    def _alarms_due(self) -> tuple[tuple[AlarmId, str], ...]:
        demand_m_s = self._settings.net_flux
        unmet = (
            f"The net flux is falling short of {demand_m_s / LMH:.3g} LMH under the TMP ceiling."
        )
        due = (
            (AlarmId.DEMAND_UNMET, unmet, self._debt_m > _ALARMING_DEBT_S * demand_m_s),
            (AlarmId.IRREVERSIBLE_GROWTH, _TOO_FAST, self._pressure_share <= _LEAST_PRESSURE_SHARE),
        )
        return tuple((alarm, message) for alarm, message, present in due if present)

    def _plan(self, situation: Situation) -> None:
        setup, schedule, demand_m_s = self._setup, self._schedule, self._settings.net_flux
        since_s, self._since_plan_s = min(self._since_plan_s, 2 * _REPLAN_S), 0.0
        self._heed_growth(since_s)
        ceiling_pa = _PLANNED_SHARE * self._pressure_share * self._settings.tmp_ceiling
        plan = EnergyPlan(setup, demand_m_s + self._cycle_debt_m / _GAS_CATCH_UP_S, ceiling_pa)
        if situation.cycle:
            schedule.next_cycle()
            schedule.filter_s, schedule.clean_s = better_cycle(
                setup, schedule.filter_s, schedule.clean_s, plan.energy_j_m3
            )
        times_s = schedule.filter_s, schedule.clean_s
        catch_up_m_s = self._cycle_debt_m / max(_FLUX_CATCH_UP_S, 2.0 * sum(times_s))
        self._flux_m_s = self._fluxes.clamp(
            plan.needed_flux_m_s(*times_s, demand_m_s + catch_up_m_s)
        )
        cake = situation.estimate.cake_resistance_per_m or 0.0
        cycles = min(max(round(_LOOK_AHEAD_S / sum(times_s)), 1), 6)
        gas_m_s = plan.gas_m_s(cake, situation.filtered_s, *times_s, cycles)
        if self._pressure_share < 1.0:
            self._reason = _SPARING
        else:
            self._reason = (
                _UNMET
                if gas_m_s is None
                else _LEAST_GAS
                if gas_m_s <= self._gases.low
                else _PLANNED
            )
        # Gas rises at once, and falls only as fast as its effect can be learned.
        lowest_m_s = self._gas_m_s * math.exp(-since_s / _GAS_FALL_S)
        self._gas_m_s = max(self._gases.high if gas_m_s is None else gas_m_s, lowest_m_s)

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
