"""What the plant asks of the membrane: by a demand tag, or by its tank's level."""

import math
from typing import NamedTuple

from controller.sensing.usual_day import Plan, UsualDay
from controller.settings.control import ControlSettings
from controller.settings.rig import TankSettings
from controller.settings.units import DAY, HOUR, MINUTE
from controller.signals import CHEMICAL_CLEAN, Sample

_INFLOW_LAG_S = 4 * MINUTE  # long enough to see through waves, short enough for a storm
_MEAN_INFLOW_LAG_S = DAY  # a quicker mean would add to the daily swing, and not even it out
_FIRST_GUESS_S = 4 * HOUR  # the weight of the inflow that the rig's usual flux suggests
_DEPARTURE_LAG_S = 12 * HOUR  # of the inflow from its usual day, as on a holiday
_WILD_FILL = 0.1  # one sample moves the estimate no more than an error of this much
_USUAL_FILL = 0.36  # below the middle, as a storm needs more room than a quiet night
_DAILY_ROOM = 0.42  # of the tank, around that: what a usual day may use
_RETURN_S = 2.5 * HOUR
_KEPT_FILLS = (0.08, 0.75)
_MARGIN_S = 20 * MINUTE
_QUIET = 1.05  # of the mean inflow: more is a storm, whatever the hour
_RESUME_FILL = 0.2
_LEVEL_MEMORY_S = 10 * MINUTE


class Duty(NamedTuple):
    demand_m_s: float | None = None
    """The net flux that is called for."""
    fill: float | None = None
    """From 0 at the tank's low level to 1 at its overflow. None if no good level is known."""
    overflow_in_s: float = math.inf
    stands_by: bool = False
    is_tagged: bool = False
    room_s: float = math.inf
    """How long the tank could take the inflow with the pump at rest."""
    is_quiet: bool = True
    """Whether the inflow is as low as a usual day lets one hope for."""


class TankFollower:
    """Estimates the inflow from the level and the permeate, all in metres of permeate."""

    def __init__(self, tank: TankSettings, area_m2: float, inflow_m_s: float) -> None:
        self._low_m, high_m = tank.level
        self._span_m = high_m - self._low_m
        self._capacity_m = self._span_m * tank.area / area_m2
        self._inflow_m_s = self._mean_inflow_m_s = self._flux_m_s = inflow_m_s
        self._usual_day = UsualDay(_DAILY_ROOM * self._capacity_m)
        self._fill: float | None = None
        self._shown = (math.nan, math.nan)
        self._seen_s = self._unseen_s = self._departure_m_s = 0.0
        self._plan = Plan(inflow_m_s, inflow_m_s, 0.0)
        self._stands_by = False

    def update(self, level_m: float | None, flux_m_s: float, elapsed_s: float) -> Duty:
        is_followed = self._unseen_s + elapsed_s <= _LEVEL_MEMORY_S and self._fill is not None
        self._usual_day.take(self._inflow_m_s if is_followed else None, elapsed_s)
        self._plan = self._today(elapsed_s if is_followed else 0.0)
        if level_m is None:
            return self._without_level(flux_m_s, elapsed_s)
        shown = (level_m - self._low_m) / self._span_m
        if self._fill is None or not is_followed:
            self._fill = shown
        else:
            self._fill = self._follow(self._fill, shown, flux_m_s, elapsed_s)
        self._unseen_s, self._shown = 0.0, (self._shown[1], shown)
        if all(each < 0.0 for each in self._shown):
            self._stands_by = True
        elif all(each > _RESUME_FILL for each in self._shown):
            self._stands_by = False
        return Duty(
            self._demand_m_s(self._fill),
            self._fill,
            self._overflow_in_s(self._fill, self._flux_m_s),
            self._stands_by,
            room_s=self._overflow_in_s(self._fill, 0.0),
            is_quiet=self._plan.is_quiet and self._inflow_m_s < _QUIET * self._mean_inflow_m_s,
        )

    def _today(self, followed_s: float) -> Plan:
        """The usual day, moved by as much as the inflow has lately departed from it."""
        usual = self._usual_day.plan()
        if usual is None:
            return Plan(self._mean_inflow_m_s, self._mean_inflow_m_s, 0.0)
        departure_m_s = self._inflow_m_s - usual.inflow_m_s
        weight = followed_s / (followed_s + _DEPARTURE_LAG_S)
        self._departure_m_s = by = self._departure_m_s + weight * (
            departure_m_s - self._departure_m_s
        )
        return Plan(max(usual.inflow_m_s + by, 0.0), usual.flux_m_s + by, *usual[2:])

    def _follow(self, fill: float, shown: float, flux_m_s: float, elapsed_s: float) -> float:
        """A critically damped observer of the fill and the inflow."""
        fill += (self._inflow_m_s - flux_m_s) * elapsed_s / self._capacity_m
        error = min(max(shown - fill, -_WILD_FILL), _WILD_FILL)
        kept = math.exp(-elapsed_s / _INFLOW_LAG_S)
        if elapsed_s > 0.0:
            self._inflow_m_s += (1.0 - kept) ** 2 * error * self._capacity_m / elapsed_s
            self._seen_s += elapsed_s
            weight = elapsed_s / min(self._seen_s + _FIRST_GUESS_S, _MEAN_INFLOW_LAG_S)
            self._mean_inflow_m_s += weight * (self._inflow_m_s - self._mean_inflow_m_s)
        self._flux_m_s += (1.0 - kept) * (flux_m_s - self._flux_m_s)
        return fill + (1.0 - kept * kept) * error

    def _demand_m_s(self, fill: float) -> float:
        """An even flux, so that the tank takes the swings, until it nears either end."""
        _, flux_m_s, stored_m, _ = self._plan
        even_m_s = flux_m_s + ((fill - _USUAL_FILL) * self._capacity_m - stored_m) / _RETURN_S
        low, high = _KEPT_FILLS
        most_m_s = self._inflow_m_s + (fill - low) * self._capacity_m / _MARGIN_S
        # Once that high, it draws down gently: the membrane is near its most already.
        within_s = _MARGIN_S if fill < high else _RETURN_S / 2.0
        least_m_s = self._inflow_m_s + (fill - high) * self._capacity_m / within_s
        return max(min(even_m_s, most_m_s), least_m_s, 0.0)

    def _overflow_in_s(self, fill: float, flux_m_s: float) -> float:
        rise_m_s = self._inflow_m_s - flux_m_s
        return max(1.0 - fill, 0.0) * self._capacity_m / rise_m_s if rise_m_s > 0.0 else math.inf

    def _without_level(self, flux_m_s: float, elapsed_s: float) -> Duty:
        """The fill is reckoned from the usual inflow. Nothing but time can end a standby."""
        if self._fill is not None:
            weight = elapsed_s / (elapsed_s + _LEVEL_MEMORY_S)
            self._inflow_m_s += weight * (self._plan.inflow_m_s - self._inflow_m_s)
            fill = self._fill + (self._inflow_m_s - flux_m_s) * elapsed_s / self._capacity_m
            self._fill = min(max(fill, 0.0), 1.0)
        self._unseen_s += elapsed_s
        self._stands_by &= self._unseen_s < _LEVEL_MEMORY_S
        demand_m_s = None if self._fill is None else self._demand_m_s(self._fill)
        return Duty(demand_m_s, stands_by=self._stands_by, room_s=0.0)


class Demand:
    """A demand tag comes before the tank, whose level still decides a standby."""

    def __init__(self, settings: ControlSettings) -> None:
        tank, usual_m_s = settings.tank, 0.8 * (settings.rig.flux_m_s or 0.0)
        self._tank = tank and TankFollower(tank, settings.rig.area, usual_m_s)
        self._tagged_m_s: float | None = None
        self._last_two: tuple[float, ...] = ()

    def update(self, sample: Sample, flux_m_s: float) -> Duty:
        """While the demand tag is bad, its last value stands."""
        if sample.demand_m_s is not None:
            recent = (*self._last_two, max(sample.demand_m_s, 0.0))
            self._tagged_m_s, self._last_two = sorted(recent)[len(recent) // 2], recent[-2:]
        duty = _NO_DUTY
        if self._tank:
            drawn_m_s = 0.0 if sample.step == CHEMICAL_CLEAN else flux_m_s
            duty = self._tank.update(sample.level_m, drawn_m_s, sample.elapsed_s)
        if self._tagged_m_s is None:
            return duty
        return duty._replace(demand_m_s=self._tagged_m_s, is_tagged=True)


_NO_DUTY = Duty()
