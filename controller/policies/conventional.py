"""What plants do today: a fixed timer, or a backwash when TMP is high."""

import math

from controller.policies.protocol import Decision, Setup, Situation
from controller.settings.policy import TmpTriggerSettings
from controller.settings.units import MBAR
from controller.signals import FILTER

_SETTLING_S = 20.0
_SMOOTHING_S = 3.0
_DEFAULT_RISE = 0.2
_FALLBACK_TRIGGER_SHARE = 0.8


class Timer:
    def __init__(self, setup: Setup) -> None:
        self._decision = setup.timer

    def decide(self, situation: Situation) -> Decision:
        return self._decision


class TmpTrigger:
    """Cleans when TMP reaches a level, or has risen by some amount within the cycle."""

    def __init__(self, setup: Setup) -> None:
        settings = setup.settings
        assert isinstance(settings, TmpTriggerSettings)
        self._level_pa, self._rise_pa = settings.tmp_trigger, settings.tmp_rise
        self._longest_s = settings.filter_time or setup.bounds.filter_time_s.high
        self._clean_s = setup.timer.clean_time_s
        self._period_s = setup.rig.period
        self._smooth_pa = self._start_pa = 0.0
        conditions = [f"reaches {self._level_pa / MBAR:.4g} mbar"] if self._level_pa else []
        conditions += [f"has risen by {self._rise_pa / MBAR:.4g} mbar"] if self._rise_pa else []
        condition = " or ".join(conditions) or f"has risen by {_DEFAULT_RISE:.0%}"
        self._reason = f"The membrane is cleaned when TMP {condition}."

    def decide(self, situation: Situation) -> Decision:
        filtered_s, filter_s = situation.filtered_s, self._longest_s
        if situation.phase is FILTER:
            weight = (
                situation.elapsed_s / (situation.elapsed_s + _SMOOTHING_S)
                if self._start_pa
                else 1.0
            )
            self._smooth_pa += weight * (situation.tmp_pa - self._smooth_pa)
            if filtered_s <= _SETTLING_S or not self._start_pa:
                self._start_pa = self._smooth_pa
            short_pa, risen_pa = (
                self._trigger_pa() - self._smooth_pa,
                self._smooth_pa - self._start_pa,
            )
            if short_pa <= 0.0:
                filter_s = 0.0
            elif risen_pa > 0.0:
                left_s = max(filtered_s * short_pa / risen_pa, self._period_s)
                filter_s = min(filtered_s + left_s, filter_s)
        elif not filtered_s:
            self._start_pa = 0.0
        return Decision(filter_s, self._clean_s, self._reason)

    def _trigger_pa(self) -> float:
        if not (self._level_pa or self._rise_pa):
            return self._start_pa * (1.0 + _DEFAULT_RISE)
        return min(self._level_pa or math.inf, self._start_pa + (self._rise_pa or math.inf))


class Fallback:
    """The timer, with a TMP trigger below the pressure limits, for a policy with no decision."""

    def __init__(self, setup: Setup) -> None:
        reason = "The policy has no valid estimate of the fouling, so the fixed timer runs."
        self._timer = setup.timer._replace(reason=reason, fallback=True)
        reason = "The rig cleans early, as TMP is near its limit and there is no fouling estimate."
        self._trigger = self._timer._replace(filter_time_s=0.0, reason=reason, backwash_every=1)
        self._setup = setup
        self._constant_flux = setup.rig.operation == "constant-flux"

    def decide(self, situation: Situation) -> Decision:
        return self._trigger if self.is_near_limit(situation) else self._timer

    def is_near_limit(self, situation: Situation) -> bool:
        flux_m_s = situation.flux_m_s
        if not (self._constant_flux and situation.phase is FILTER and flux_m_s > 0.0):
            return False
        limit_pa = flux_m_s * self._setup.highest_pa_per_flux(flux_m_s)
        is_high = (
            situation.tmp_pa - self._setup.knowledge.tmp_offset_pa
            >= _FALLBACK_TRIGGER_SHARE * limit_pa
        )
        return is_high and situation.filtered_s > max(_SETTLING_S, self._setup.knowledge.settling_s)
