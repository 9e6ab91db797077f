"""Whether TMP agrees with the flow: no permeate without suction, and no suction without it."""

import math

from controller.settings.control import ControlSettings
from controller.settings.units import MBAR, MINUTE
from controller.signals import BACKWASH, FILTER, Sample

NO_PRESSURE = "it shows no suction although permeate flows"
DEAF = "it no longer falls when the flow stops"

_FALLEN_SHARE, _UNMOVED_SHARE = 0.5, 0.1  # of the TMP in filtration
_FLUX_LAG_S = 10.0
_TMP_LAG_S = 3.0
_RISE_PA = 1.5 * MBAR  # above the lagged TMP: more than noise
_STEADY_SHARE = 0.85  # of the lagged flux: below it, a damped meter is trailing a pump that stopped
_RETRY_S = MINUTE
_LOWEST_AT_REST_PA = -50 * MBAR  # what a sound gauge can show with no flow, by its static head
_CLEAR_CHANGE_PA = 20 * MBAR


class SuctionProof:
    """Finds TMP bad once permeate has flowed for `follow_time` with too little suction, or none.

    A pump that stands cannot show whether the gauge is back. So the gauge gets another try when
    its reading changes, or after a minute if a sound one might read the same. It stays `doubted`
    until it has shown suction.
    """

    def __init__(self, settings: ControlSettings) -> None:
        self.is_bad = self.is_doubted = False
        self._follow_s, self._running_m_s = settings.follow_s, settings.running_flux_m_s
        self._permeability = settings.limits.permeability_max
        self._lagged_m_s = self._lacking_s = self._waited_s = self._scatter_pa = 0.0
        self._lagged_pa, self._lacking_pa = 0.0, math.nan

    def take(self, tmp_pa: float, flux_m_s: float, sample: Sample) -> None:
        phase, elapsed_s = sample.phase, sample.elapsed_s
        self._lagged_m_s += (flux_m_s - self._lagged_m_s) * elapsed_s / (elapsed_s + _FLUX_LAG_S)
        self._lagged_pa += (tmp_pa - self._lagged_pa) * elapsed_s / (elapsed_s + _TMP_LAG_S)
        flows = phase is FILTER and flux_m_s > self._running_m_s
        if not flows or flux_m_s < _STEADY_SHARE * self._lagged_m_s:
            if self.is_bad:
                self._wait(tmp_pa, elapsed_s)
        elif tmp_pa * self._permeability < flux_m_s:
            is_rising = tmp_pa > self._lagged_pa + _RISE_PA  # a damped gauge, after a backwash
            share = 0.0 if is_rising else self._follow_s / (self._follow_s + sample.update_s)
            self._lack(tmp_pa, min(share * elapsed_s, self._follow_s / 3.0))
        elif self._lacking_s or self.is_doubted:
            self._show(min(elapsed_s, self._follow_s / 3.0))

    def _lack(self, tmp_pa: float, elapsed_s: float) -> None:
        change_pa = abs(tmp_pa - self._lacking_pa) if self._lacking_s > 0.0 else 0.0
        self._scatter_pa = max(change_pa, 0.9 * self._scatter_pa) if change_pa else 0.0
        self._lacking_pa, self._waited_s = tmp_pa, 0.0
        self._lacking_s = min(max(self._lacking_s, 0.0) + elapsed_s, self._follow_s)
        if self._lacking_s >= 0.999 * self._follow_s:
            self.is_bad = self.is_doubted = True

    def _show(self, elapsed_s: float) -> None:
        """Suction counts for more than the lack of it, which every start of the pump shows."""
        self._lacking_s -= 4.0 * elapsed_s
        self.is_bad &= self._lacking_s > 0.0
        if self._lacking_s <= (-self._follow_s if self.is_doubted else 0.0):
            self._lacking_s, self.is_doubted = 0.0, False

    def _wait(self, tmp_pa: float, elapsed_s: float) -> None:
        self._waited_s += elapsed_s
        changed = abs(tmp_pa - self._lacking_pa) > min(5.0 * self._scatter_pa, _CLEAR_CHANGE_PA)
        if changed or (self._waited_s > _RETRY_S and tmp_pa > _LOWEST_AT_REST_PA):
            self.is_bad, self._lacking_s = False, 0.0


class ReliefProof:
    """Finds TMP bad, however noisy, if it stays at its level in filtration through a stop or a
    backwash in which it used to fall, as behind a closed valve. It is good again once it moves off.
    """

    def __init__(self, settings: ControlSettings) -> None:
        self.is_bad = False
        self._follow_s = settings.follow_s
        self._falls = {True: 0, False: 0}
        """For a backwash and for a stop, how many samples have shown the fall."""
        self._unmoved_s, self._has_left_level = 0.0, False

    def take(self, tmp_pa: float, level_pa: float, pump_has_left: bool, sample: Sample) -> None:
        if sample.phase is FILTER:
            self._unmoved_s *= not sample.update_s  # a slow gauge may miss one stop after another
            self._has_left_level = False
            return
        reverses = sample.phase is BACKWASH
        band_pa = min(_UNMOVED_SHARE * level_pa + _RISE_PA, _FALLEN_SHARE * level_pa)
        if not abs(tmp_pa - level_pa) < band_pa:
            self._falls[reverses] += tmp_pa < _FALLEN_SHARE * level_pa
            self._unmoved_s, self.is_bad, self._has_left_level = 0.0, False, True
        elif reverses and self._has_left_level:  # an unsigned gauge only passes through zero
            self._falls[True] = max(self._falls[True] - 1, 0)
        elif pump_has_left and self._falls[reverses] > 1 and not sample.tmp_is_held:
            self._unmoved_s += sample.elapsed_s
            self.is_bad |= self._unmoved_s > self._follow_s + sample.update_s
