"""The permeate that is asked for, and what is owed of it."""

from controller.policies.protocol import Setup, Situation
from controller.settings.units import MINUTE
from controller.signals import FILTER

_SURPLUS = 1.002
_SURPLUS_FOR_ZERO = 1.006  # a meter whose zero has not shown may read 1.2% too much
_MAKE_UP = 0.02
_UNSEEN_RAMP_S = 3.0
_LONGEST_COUNTED_S = 15 * MINUTE
_LARGEST_CREDIT_S = MINUTE  # of demand, like the next two
_LARGEST_DEBT_S = 20 * MINUTE  # more than this is lost for good
_ALARMING_DEBT_S = 8 * MINUTE


class Account:
    """A tank's level is its own account, so then nothing is owed. Advice changes no account."""

    def __init__(self, setup: Setup, net_flux_m_s: float | None) -> None:
        self.demand_m_s = net_flux_m_s
        """None while nothing says what is asked for."""
        self.debt_m = 0.0
        """As it stood at the end of the last round, so that it does not swing within one."""
        self.is_frozen = False
        self._period_s, self._knowledge = setup.rig.period, setup.knowledge
        self._running_m = self._last_flux_m_s = self._idle_s = 0.0

    def make_up_for(self, idle_s: float) -> None:
        """Owe the demand of this long a stop as well, and pay it back slowly."""
        self._idle_s += idle_s

    @property
    def is_far_behind(self) -> bool:
        return self.debt_m > _ALARMING_DEBT_S * (self.demand_m_s or 0.0)

    def update(self, situation: Situation, flux_m_s: float, settles: bool) -> None:
        """`flux_m_s` is the planned one. The debt is brought up to date if it `settles`."""
        if situation.demand_m_s is not None:
            self.demand_m_s = situation.demand_m_s
        demand_m_s = self.demand_m_s
        self.is_frozen = situation.is_advice and not situation.demand_is_tanks
        if demand_m_s is None or situation.demand_is_tanks:
            self.debt_m = self._running_m = self._idle_s = 0.0
            return
        if self.is_frozen:
            return
        counted_s = min(situation.elapsed_s, _LONGEST_COUNTED_S)
        surplus = _SURPLUS if self._knowledge.knows_meter_zero else _SURPLUS_FOR_ZERO
        if self._idle_s > 0.0:
            surplus, self._idle_s = surplus + _MAKE_UP, self._idle_s - _MAKE_UP * counted_s
        owed_m = (surplus * demand_m_s - situation.counted_flux_m_s) * counted_s
        self._running_m = min(self._running_m + owed_m, _LARGEST_DEBT_S * demand_m_s)
        if situation.phase is FILTER and not situation.cycle:
            self._last_flux_m_s = situation.flux_m_s
        elif situation.cycle:
            # The ramp up to a fresh membrane's flux is longer than the ramp down from a fouled
            # one's. Slow sampling misses that difference, and the permeate that it costs.
            unseen_s = min(self._period_s, _UNSEEN_RAMP_S)
            self._running_m += max(flux_m_s - self._last_flux_m_s, 0.0) * unseen_s
        if settles:
            self.debt_m = self._running_m = max(self._running_m, -_LARGEST_CREDIT_S * demand_m_s)
