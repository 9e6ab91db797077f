"""Overpressure, in both directions and under any authority. One odd sample shows none."""

import math

from controller.records import AlarmId, Causes
from controller.settings.control import ControlSettings
from controller.settings.units import MBAR, MINUTE
from controller.signals import BACKWASH, FILTER, Sample
from controller.supervision.stages import Scene

_DISTINCT_S = 0.9  # closer samples may be one measurement, read twice
_STEADY_SHARE = 0.2  # by which the flux may change between two samples, and still be steady
_FORESEEN_SUCTION = 0.98  # of the limit
_FORESEEN_BACKWASH = 0.8  # of the limit; the model knows a backwash less well
_RELIEF_S = 2 * MINUTE


class _Excess:
    """Confirms a pressure above a limit by a second one, with at most one sample between."""

    def __init__(self, limit_pa: float) -> None:
        self._limit_pa = limit_pa
        self._samples_under = 2
        self._lasted_s = 0.0

    def confirms(self, pressure_pa: float, sample: Sample, is_foreseen: bool) -> bool:
        self._lasted_s += sample.elapsed_s
        if pressure_pa <= self._limit_pa:
            self._samples_under += 1
            return False
        is_first, self._samples_under = self._samples_under >= 2, 0
        if is_first:
            self._lasted_s = 0.0
            return is_foreseen
        return sample.fresh and self._lasted_s >= _DISTINCT_S


class SuctionCheck:
    """A trip where mbrctl runs the rig, and else an alarm."""

    def __init__(self, settings: ControlSettings) -> None:
        self._limit_pa = settings.bounds().tmp_max_pa
        self._excess = _Excess(self._limit_pa)
        self._message = f"TMP exceeded its limit of {self._limit_pa / MBAR:.4g} mbar."
        self._last_flux_m_s = math.inf
        self._unrelieved_s = 0.0

    def examine(self, scene: Scene) -> Causes | None:
        sample, tmp_pa = scene.sample, scene.sample.tmp_pa
        if tmp_pa is not None:
            phase, flux_m_s = sample.phase, sample.flux_m_s or 0.0
            is_past = phase is BACKWASH or sample.tmp_is_held
            suction_pa = 0.0 if is_past else abs(tmp_pa) if phase is None else tmp_pa
            is_foreseen = (
                scene.insight.estimate.tmp_predicted_pa or 0.0
            ) > _FORESEEN_SUCTION * self._limit_pa and abs(
                flux_m_s - self._last_flux_m_s
            ) < _STEADY_SHARE * flux_m_s
            self._last_flux_m_s = flux_m_s
            if self._excess.confirms(suction_pa, sample, is_foreseen):
                if not (scene.charge.withheld or scene.plc_may_run_pump):
                    self._unrelieved_s = 0.0
                    return {AlarmId.TMP_TRIP: self._message}
                # It is over once the next filtration has got as far without it.
                self._unrelieved_s = _RELIEF_S + min(scene.position.filtered_s, 60 * MINUTE)
            elif phase is FILTER:
                self._unrelieved_s -= sample.elapsed_s
        return {AlarmId.TMP_HIGH: self._message} if self._unrelieved_s > 0.0 else None


class BackwashPressureCheck:
    """The guard cuts a backwash short at the first high sample, so the second may be in the next.

    The cause stands until a whole backwash has stayed within the limit.
    """

    def __init__(self, settings: ControlSettings) -> None:
        self._limit_pa = settings.bounds().backwash_tmp_max_pa
        self._excess = _Excess(self._limit_pa)
        message = f"The backwash pressure exceeded its limit of {self._limit_pa / MBAR:.4g} mbar."
        self._cause = {AlarmId.BACKWASH_PRESSURE: message}
        self._in_backwash = self._passed = self._passed_before = self._stands = False

    def examine(self, scene: Scene) -> Causes | None:
        sample, tmp_pa = scene.sample, scene.sample.tmp_pa
        reverses = sample.phase is BACKWASH or scene.charge.commanded is BACKWASH
        if tmp_pa is not None and (reverses or sample.phase is not FILTER):
            predicted_pa = scene.insight.estimate.tmp_predicted_pa or 0.0
            is_foreseen = self._passed_before or -predicted_pa > _FORESEEN_BACKWASH * self._limit_pa
            self._stands |= self._excess.confirms(
                sample.backwash_pa, sample, is_foreseen and reverses
            )
            self._passed |= reverses and sample.backwash_pa > self._limit_pa
            self._in_backwash |= reverses
        elif self._in_backwash and sample.phase is FILTER and not reverses:
            self._stands &= self._passed
            self._passed_before, self._passed, self._in_backwash = self._passed, False, False
        return self._cause if self._stands else None
