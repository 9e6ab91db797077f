"""The flux that delivers a demand under a TMP ceiling, for the policies that have both."""

from controller.policies.account import Account
from controller.policies.ceiling import Ceiling
from controller.policies.cycle_search import Rhythm, needed_flux_m_s
from controller.policies.protocol import Decision, Setup, Situation
from controller.records import AlarmId
from controller.settings.policy import DutySettings
from controller.settings.quantities import Range
from controller.settings.units import LMH, MINUTE
from controller.signals import FILTER

TOO_MUCH = "The demand is more than the highest approved flux can deliver."
TOO_HIGH = "At the flux that the PLC sets, even full air scour cannot keep TMP under its ceiling."
UNMET = "Even full air scour cannot meet the demand under the TMP ceiling, so the flux is reduced."
_RESTING = "Even the lowest approved flux would take TMP over its ceiling, so the membrane rests."

_CATCH_UP_S = 10 * MINUTE
_FLUX_LAG_S = MINUTE
_PUMP_GAINS = Range(0.7, 1.1)  # the flux for each unit of setpoint; beyond these it is a fault
_LEAST_FLUX_M_S = 0.5 * LMH

Alarms = tuple[tuple[AlarmId, str], ...]


class Delivery:
    """Permeate that the ceiling costs is kept as a debt, which the flux pays back.

    Where the PLC sets the flux, or nothing states a demand, it goes by the flux that it sees.
    """

    def __init__(
        self, setup: Setup, settings: DutySettings, doubts_cleanings: bool = False
    ) -> None:
        self.ceiling = Ceiling(setup, settings.tmp_ceiling, doubts_cleanings)
        self.account = Account(setup, settings.net_flux)
        self.flux_m_s = self._seen_flux_m_s = setup.rig.flux_m_s or 0.0
        """The true flux that is wanted in filtration."""
        self._setup = setup
        self._setpoint_m_s: float | None = None
        self._pump_gain = 1.0

    def update(self, situation: Situation, round_ends: bool) -> Range:
        """Gives the true fluxes that a plan may count on."""
        settles = round_ends or self.ceiling.must_rest
        self.account.update(situation, self.flux_m_s, settles)
        self._watch_pump(situation)
        fluxes = self.fluxes()
        self.ceiling.update(situation, self.flux_m_s, fluxes.low)
        return fluxes

    @property
    def approved_fluxes(self) -> Range | None:
        """None where the policy leaves the flux alone."""
        is_ours = self._setup.sets_flux and self.account.demand_m_s is not None
        return self._setup.bounds.flux_m_s if is_ours else None

    @property
    def is_cut_back(self) -> bool:
        return self.ceiling.most_flux_m_s <= self.flux_m_s

    def fluxes(self) -> Range:
        if approved := self.approved_fluxes:
            return Range(approved.low * self._pump_gain, approved.high * self._pump_gain)
        seen_m_s = max(self._seen_flux_m_s, _LEAST_FLUX_M_S)
        return Range(seen_m_s, seen_m_s)

    def _watch_pump(self, situation: Situation) -> None:
        """An open-loop pump gives less than its setpoint as the suction rises."""
        if situation.phase is not FILTER or situation.filtered_s < self._setup.knowledge.settling_s:
            return
        weight = situation.elapsed_s / (situation.elapsed_s + _FLUX_LAG_S)
        flux_m_s = situation.counted_flux_m_s
        self._seen_flux_m_s += (weight if self._seen_flux_m_s else 1.0) * (
            flux_m_s - self._seen_flux_m_s
        )
        if self._setpoint_m_s and not situation.is_advice:
            gain = _PUMP_GAINS.clamp(flux_m_s / self._setpoint_m_s)
            self._pump_gain += 0.2 * weight * (gain - self._pump_gain)

    def set_flux(self, rhythm: Rhythm, fluxes: Range) -> None:
        account, cycle_s = self.account, rhythm.filter_s + rhythm.clean_s
        catch_up_s = max(_CATCH_UP_S, 2.0 * cycle_s if self._setup.bounds.cleans else 0.0)
        net_m_s = (account.demand_m_s or 0.0) + account.debt_m / catch_up_s
        self.flux_m_s = fluxes.clamp(needed_flux_m_s(self._setup, rhythm, net_m_s))

    def lacks_flux(self, rhythm: Rhythm) -> bool:
        demand_m_s = self.account.demand_m_s or 0.0
        return needed_flux_m_s(self._setup, rhythm, demand_m_s) > self.fluxes().high

    def alarms(self, reason: str) -> Alarms:
        demand_lmh = (self.account.demand_m_s or 0.0) / LMH
        limit = "at the highest approved flux" if reason is TOO_MUCH else "under the TMP ceiling"
        is_advice = self.account.is_frozen
        falls = "would fall" if is_advice else "is falling"
        unmet = f"The net flux {falls} short of {demand_lmh:.3g} LMH {limit}."
        due = (
            (TOO_HIGH, reason is TOO_HIGH),
            (_RESTING, self.ceiling.must_rest),
            (unmet, reason in (TOO_MUCH, UNMET) if is_advice else self.account.is_far_behind),
        )
        return tuple((AlarmId.DEMAND_UNMET, message) for message, present in due if present)

    def decision(
        self, cycle: Decision, gas_m_s: float, alarms: Alarms, is_fallback: bool = False
    ) -> Decision:
        """`cycle`, with the flux, and with what the ceiling calls for."""
        ceiling, approved = self.ceiling, self.approved_fluxes
        flux_m_s = min(self.flux_m_s, ceiling.most_flux_m_s)
        self._setpoint_m_s = approved.clamp(flux_m_s / self._pump_gain) if approved else None
        return Decision(
            0.0 if ceiling.must_clean else cycle.filter_time_s,
            cycle.clean_time_s,
            _RESTING if ceiling.must_rest else cycle.reason,
            self._setpoint_m_s,
            gas_m_s,
            ceiling.must_rest,
            is_fallback,
            None,
            alarms,
            cycle.relax_time_s,
            1 if ceiling.must_clean and cycle.backwash_every else cycle.backwash_every,
            cycle.chemical_clean,
        )
