"""The fouling that only chemicals remove: its level, what drives it, and what a clean recovers.

It goes by finished cycles alone, and by the best hour of each day, when the cake is thinnest. So
it does not depend on how the estimator splits the resistance. TMP counts as the gauge shows it.

With D for the resistance that ten minutes of filtration lay down, as a share of the first day's,

    growth = a·(J / J₀)·exp(0.068·(J − J₀) / LMH) + b·D / (D + 0.08) + c·D.

The first term is that of Janus (2013). The others stand for any law by which the cake drives it:
one that saturates, and one that does not. A Kalman filter learns a, b and c.
"""

import math
from typing import Any

import numpy as np

from controller.estimation.kalman import Belief
from controller.models.water import VISCOSITY_20C_PA_S, viscosity_pa_s
from controller.records import EXPERIMENT_ENDING, Cycle
from controller.settings.units import DAY, HOUR, LMH, MINUTE

LEVEL, BY_FLUX, BY_ANY_CAKE, BY_THICK_CAKE = range(4)
_DRIVERS = (BY_FLUX, BY_ANY_CAKE, BY_THICK_CAKE)
_PRIORS_PER_DAY = ((0.01, 0.04), (0.04, 0.2), (0.15, 0.3))  # mean and deviation of a, b and c
_WANDER_PER_DAY = 0.05  # of each, as the sludge changes
_LEVEL_WANDER_PER_DAY = 0.01
_FLUX_SCALE_M_S = LMH / 0.068
_THIN_DEPOSIT = 0.08
_DEPOSIT_S = 10 * MINUTE
_DEPOSIT_LAG_S = 20 * MINUTE
_LEFT_DEPOSITS = (0.3, 0.8)  # what a cleaning leaves of the cake, in D, and its deviation
_MOST_LEFT = 0.4  # of the resistance
_LEVEL_ERROR = 0.03
_SURPRISE_SD = 3.0
_UPSET, _UPSET_HOURS = 1.3, 6  # a level this much higher for this long does not wait for the day
_FIRST_LOOK_S = 4 * HOUR  # after a start or a clean
_MEMORY_S = 2 * DAY
_USUAL_RECOVERY = 0.65
_RECOVERY_WEIGHT = 0.4
_TELLING_RISE = 0.1
_Z90 = 1.645


class _Hour:
    """The cycles of one hour, and the exposure up to its end."""

    def __init__(self) -> None:
        self.starts: list[float] = []
        self.duration_s = self.sum_per_m = self.deposit = 0.0
        self.exposure = np.zeros(len(_DRIVERS))

    @property
    def start_per_m(self) -> float:
        return sorted(self.starts)[len(self.starts) // 2]


class Lasting:
    """Nothing but `deposit` means anything until `is_known`."""

    def __init__(self) -> None:
        self.first_per_m = self._first_flux_m_s = self._flux_m_s = 0.0
        self.deposit = 0.0
        """D, of the last cycles."""
        self.floor_per_m = self.best_per_m = 0.0
        """The level after the last clean, and the lowest that it has been."""
        self.worst_per_m = 0.0
        """The highest hourly mean of the last day, cake included."""
        self.recovery = _USUAL_RECOVERY
        """The share of the growth since the clean before it that a clean removes."""
        self.viscosity_pa_s, self.net_flux_m_s, self._seen_s = VISCOSITY_20C_PA_S, 0.0, 0.0
        """Of the last days: the mean viscosity, and the mean net flux."""
        means, deviations = zip(*_PRIORS_PER_DAY, strict=True)
        self._belief = Belief([1.0, *means], [1.0, *deviations])
        self._drive, self._usual_drive = np.zeros(len(_DRIVERS)), np.zeros(len(_DRIVERS))
        self._exposure = np.zeros(len(_DRIVERS))
        """Since the level was last brought up to date, in days."""
        self._before_per_m: float | None = None
        """The level before a clean whose result has not been seen yet."""
        self._judged_per_m = self._old_floor_per_m = 0.0
        """Likewise, until its result is sure; and the floor that it had grown from."""
        self._begin_day(_FIRST_LOOK_S)

    def _begin_day(self, length_s: float) -> None:
        self._hour, self._best_hour, self._left_s = _Hour(), _Hour(), length_s
        self._worst_today_per_m, self._high_hours = 0.0, list[_Hour]()

    @property
    def is_known(self) -> bool:
        return self.floor_per_m > 0.0 and self._before_per_m is None

    @property
    def knows_last_clean(self) -> bool:
        return self.is_known and not self._judged_per_m

    @property
    def level_per_m(self) -> float:
        """The membrane with its lasting fouling, now."""
        return self.first_per_m * max(float(self._to_now() @ self._belief.mean), _LEVEL_ERROR)

    @property
    def level_doubt_per_m(self) -> float:
        """Half the width of its 90% band."""
        return _Z90 * self.first_per_m * math.sqrt(self._belief.project(self._to_now()))

    def _to_now(self) -> "np.typing.NDArray[np.float64]":
        return np.array([1.0, *self._exposure])

    @property
    def growth_per_m_s(self) -> float:
        """At the load of the last days."""
        return self.first_per_m / DAY * float(self._usual_drive @ self._belief.mean[1:])

    @property
    def growth_doubt_per_m_s(self) -> float:
        variance = self._belief.project(np.array([0.0, *self._usual_drive]))
        return _Z90 * self.first_per_m / DAY * math.sqrt(variance)

    @property
    def cake_share(self) -> float:
        """How much of that growth the cake drives, and not the flux."""
        parts = self._usual_drive * self._belief.mean[1:]
        return float(1.0 - parts[0] / parts.sum()) if parts.sum() > 0.0 else 0.0

    def slopes_per_m_s(self) -> tuple[float, float]:
        """What the growth gains just now with ln(flux), and with ln(deposit)."""
        flux, thin, thick = self._drive * self._belief.mean[1:] * self.first_per_m / DAY
        by_flux = flux * (1.0 + self._flux_m_s / _FLUX_SCALE_M_S)
        unsaturated = _THIN_DEPOSIT / (max(self.deposit, 0.0) + _THIN_DEPOSIT)
        return float(by_flux), float(thin * unsaturated + thick)

    def take(self, cycle: Cycle) -> None:
        if cycle.after_chemical_cleaning:
            self._note_clean()
        parts = (cycle.membrane_resistance_per_m, cycle.internal_resistance_per_m)
        if None in parts or cycle.net_volume_m <= 0.0 or cycle.policy.endswith(EXPERIMENT_ENDING):
            return
        start_per_m = sum(filter(None, (*parts, cycle.external_resistance_per_m)))
        rise_per_m, duration_s = cycle.cake_resistance_per_m or 0.0, cycle.duration_s
        flux_m_s = cycle.net_volume_m / cycle.filter_time_s
        if self._seen_s < HOUR:  # by their means, as the first cycle may be only a scrap
            weight = duration_s / (self._seen_s + duration_s)
            self.first_per_m += weight * (start_per_m - self.first_per_m)
            self._first_flux_m_s += weight * (flux_m_s - self._first_flux_m_s)
        self._flux_m_s = flux_m_s
        deposit = rise_per_m / self.first_per_m * _DEPOSIT_S / max(cycle.filter_time_s, MINUTE)
        self.deposit += (deposit - self.deposit) * duration_s / (duration_s + _DEPOSIT_LAG_S)
        self._expose(cycle, flux_m_s)
        hour = self._hour
        hour.starts.append(start_per_m)
        hour.sum_per_m += start_per_m + rise_per_m / 2.0
        hour.duration_s += duration_s
        if hour.duration_s >= HOUR:
            self._end_hour()

    def _expose(self, cycle: Cycle, flux_m_s: float) -> None:
        deposit, duration_s = max(self.deposit, 0.0), cycle.duration_s
        excess = min((flux_m_s - self._first_flux_m_s) / _FLUX_SCALE_M_S, 5.0)
        by_flux = flux_m_s / self._first_flux_m_s * math.exp(excess)
        share = cycle.filter_time_s / duration_s
        self._drive = share * np.array([by_flux, deposit / (deposit + _THIN_DEPOSIT), deposit])
        self._exposure = self._exposure + self._drive * duration_s / DAY
        self._seen_s = min(self._seen_s + duration_s, _MEMORY_S)
        weight = min(duration_s / self._seen_s, 1.0)
        self._usual_drive += weight * (self._drive - self._usual_drive)
        self.viscosity_pa_s += weight * (viscosity_pa_s(cycle.temperature_c) - self.viscosity_pa_s)
        self.net_flux_m_s += weight * (cycle.net_volume_m / duration_s - self.net_flux_m_s)

    def _end_hour(self) -> None:
        hour, self._hour = self._hour, _Hour()
        hour.exposure, hour.deposit = self._exposure, max(self.deposit, 0.0)
        if not self._best_hour.starts or hour.start_per_m < self._best_hour.start_per_m:
            self._best_hour = hour
        self._worst_today_per_m = max(self._worst_today_per_m, hour.sum_per_m / len(hour.starts))
        self.worst_per_m = max(self.worst_per_m, self._worst_today_per_m)
        self._left_s -= hour.duration_s
        room_per_m = self.first_per_m * _SURPRISE_SD * _LEFT_DEPOSITS[1] * hour.deposit
        is_high = hour.start_per_m > _UPSET * self.level_per_m + room_per_m
        self._high_hours = [*self._high_hours, hour] if is_high and self.is_known else []
        if len(self._high_hours) >= _UPSET_HOURS:
            self._end_day(min(self._high_hours, key=lambda each: each.start_per_m))
        elif self._left_s <= 0.0:
            self._end_day(self._best_hour)

    def _end_day(self, best: _Hour) -> None:
        belief = self._belief
        self._advance(best.exposure)
        wander = (_WANDER_PER_DAY * belief.mean[driver] for driver in _DRIVERS)
        belief.blur([sd**2 for sd in (_LEVEL_WANDER_PER_DAY, *wander)])
        start = best.start_per_m / self.first_per_m
        left, doubt = (deposits * best.deposit for deposits in _LEFT_DEPOSITS)
        level = start - min(left, _MOST_LEFT * start)
        doubt = math.hypot(_LEVEL_ERROR * level, doubt)
        surprise = level - belief.mean[LEVEL]
        if surprise**2 > _SURPRISE_SD**2 * (belief.variance(LEVEL) + doubt**2):
            # An upset, or a rig that fouls far faster than was thought. The next days tell which.
            belief.widen(LEVEL, surprise**2)
            belief.widen(BY_FLUX, (surprise / 2.0) ** 2)
        belief.observe(LEVEL, level, doubt)
        for driver in _DRIVERS:
            if belief.mean[driver] < 0.0:
                belief.shift(driver, 0.0)
        for driver in _DRIVERS:
            belief.put(driver, max(belief.mean[driver], 0.0))
        self._note_floor(self.first_per_m * max(belief.mean[LEVEL], _LEVEL_ERROR))
        self.worst_per_m = self._worst_today_per_m
        self._begin_day(DAY)

    def _advance(self, exposure: "np.typing.NDArray[np.float64]") -> None:
        gradient = np.array([1.0, *exposure])
        self._belief.move(LEVEL, float(gradient @ self._belief.mean), gradient, 0.0)
        self._exposure = self._exposure - exposure

    def _note_floor(self, level_per_m: float) -> None:
        """The first hours after a clean catch up on its lost flow, so it is judged a day later."""
        before_per_m, self._before_per_m = self._before_per_m, None
        if before_per_m:
            self._judged_per_m, self._old_floor_per_m = before_per_m, self.floor_per_m
        if before_per_m or not 0.0 < self.floor_per_m <= level_per_m:
            self.floor_per_m = level_per_m
        self.best_per_m = min(self.best_per_m or math.inf, self.floor_per_m)
        if self._judged_per_m and not before_per_m:
            grown_per_m = self._judged_per_m - self._old_floor_per_m
            if grown_per_m > _TELLING_RISE * self._old_floor_per_m:
                removed = (self._judged_per_m - self.floor_per_m) / grown_per_m
                self.recovery += _RECOVERY_WEIGHT * (min(max(removed, 0.0), 1.0) - self.recovery)
            self._judged_per_m = 0.0

    def _note_clean(self) -> None:
        if self.floor_per_m and self._before_per_m is None:
            self._before_per_m = self.level_per_m
        self.worst_per_m = 0.0
        self.doubt_level()

    def doubt_level(self) -> None:
        """Anything may have been done to the membrane. What drives its fouling is still known."""
        self._advance(self._exposure)
        self._belief.widen(LEVEL, self._belief.mean[LEVEL] ** 2)
        self._begin_day(_FIRST_LOOK_S)

    def save(self) -> dict[str, Any]:
        best = self._best_hour
        return {
            "numbers": {name: getattr(self, name) for name in _SAVED},
            "before_per_m": self._before_per_m,
            "mean": self._belief.mean,
            "covariance": self._belief.covariance.tolist(),
            "drives": [self._exposure.tolist(), self._usual_drive.tolist()],
            "best_hour": [best.starts, best.deposit, best.exposure.tolist()],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Raises, and changes nothing, if any part of `saved` is damaged."""
        numbers = {name: float(saved["numbers"][name]) for name in _SAVED}
        mean, covariance = np.array(saved["mean"], float), np.array(saved["covariance"], float)
        starts, deposit, exposed = saved["best_hour"]
        drives = np.array([*saved["drives"], exposed], float).reshape(3, len(_DRIVERS))
        before_per_m, best = float(saved["before_per_m"] or 0.0), _Hour()
        best.starts, best.deposit, best.exposure = [*map(float, starts)], float(deposit), drives[2]
        every = [*numbers.values(), *mean, *covariance.flat, *drives.flat, *best.starts]
        if not math.isfinite(sum(every) + before_per_m + best.deposit):
            raise ValueError("what was learned of the lasting fouling is not a number")
        belief = Belief(mean.reshape(4).tolist(), [0.0] * 4)
        belief.covariance[...] = covariance
        vars(self).update(numbers)
        self._belief, self._before_per_m, self._best_hour = belief, before_per_m or None, best
        self._exposure, self._usual_drive = drives[:2]


_SAVED = (
    "first_per_m", "_first_flux_m_s", "floor_per_m", "best_per_m", "worst_per_m", "recovery",
    "viscosity_pa_s", "net_flux_m_s", "_seen_s", "_left_s", "_judged_per_m", "_old_floor_per_m",
)  # fmt: skip
