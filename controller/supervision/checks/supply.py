"""What filtration depends on: the scouring air, and room in the tank."""

from controller.records import AlarmId, Causes
from controller.settings.control import ControlSettings
from controller.settings.units import M_PER_H, MINUTE
from controller.signals import FILTER
from controller.supervision.stages import Scene

_BLOWING_SHARE = 0.3  # of the expected rate
_METER_ZERO_M_S = 0.02 * M_PER_H
_LONGEST_SURE_PERIOD_S = 10.0  # slower samples could fall between the pulses every time
_PULSE_S = 4.0  # slower samples may catch a pulse only once
_GAP_MARGIN = 1.5
_RETRY_S = 5 * MINUTE
_AIR_FAILED = {AlarmId.AIR_FAILED: "The scouring air has failed."}

HIGH_FILL, _SAFE_FILL = 0.92, 0.8
_WARNING_S = 15 * MINUTE
_TANK_HIGH = {AlarmId.TANK_HIGH: "The tank is about to overflow."}


class AirCheck:
    """Air has failed when filtration has gone on for `limits.air_time` with not one pulse of it.

    Some PLCs blow only while the pump filters. There the air gets another try now and then.
    """

    def __init__(self, settings: ControlSettings) -> None:
        self._usual_m_s, self._blower = settings.rig.gas, settings.blower
        self._patience_s = max(settings.limits.air_time, 4.5 * settings.rig.period)
        self._is_sure = settings.rig.period <= _LONGEST_SURE_PERIOD_S
        self._airless_s = self._airless_rest_s = self._longest_gap_s = 0.0
        self._blows = self._rests_without_air = self._has_failed = False

    def examine(self, scene: Scene) -> Causes | None:
        sample, setpoints = scene.sample, scene.charge.setpoints
        expected_m_s = self._usual_m_s
        if setpoints and setpoints.gas_m_s is not None:
            expected_m_s = setpoints.gas_m_s
        if sample.gas_m_s is not None and sample.gas_is_measured and expected_m_s:
            self._judge(sample.gas_m_s, expected_m_s, scene)
        elif self._has_failed and scene.charge.reachable and "gas" not in sample.faults:
            self._has_failed = False
        return _AIR_FAILED if self._has_failed else None

    def _judge(self, gas_m_s: float, expected_m_s: float, scene: Scene) -> None:
        elapsed_s = scene.sample.elapsed_s
        blew, self._blows = self._blows, gas_m_s >= _BLOWING_SHARE * expected_m_s - _METER_ZERO_M_S
        if self._blows and (blew or not self._has_failed or elapsed_s > _PULSE_S):
            if not self._has_failed:
                self._longest_gap_s = max(self._longest_gap_s, self._airless_s)
                self._rests_without_air |= (
                    self._airless_rest_s > 2.0 * self._longest_gap_s + _PULSE_S
                )
            self._airless_s = self._airless_rest_s = 0.0
            self._is_sure, self._has_failed = True, False
        elif scene.sample.phase is FILTER:
            self._airless_s += min(elapsed_s, self._patience_s / 4.0)
            self._has_failed |= self._is_sure and self._airless_s > self._longest_pause_s(
                expected_m_s
            )
        else:
            self._airless_rest_s += elapsed_s
            if scene.sample.step and not self._has_failed:  # its pulses begin afresh after this
                self._airless_s = 0.0
            if self._has_failed and self._rests_without_air and self._airless_rest_s > _RETRY_S:
                self._airless_s, self._airless_rest_s, self._has_failed = 0.0, 0.0, False

    def _longest_pause_s(self, expected_m_s: float) -> float:
        blower = self._blower
        off_s = blower.on_time * (blower.rate / expected_m_s - 1.0) if blower else 0.0
        return max(self._patience_s, _GAP_MARGIN * off_s)


class TankCheck:
    def __init__(self, settings: ControlSettings) -> None:
        self._is_high = False

    def examine(self, scene: Scene) -> Causes | None:
        fill, soon = scene.duty.fill, scene.duty.overflow_in_s < _WARNING_S
        if fill is not None:
            self._is_high = soon or fill > (_SAFE_FILL if self._is_high else HIGH_FILL)
        return _TANK_HIGH if self._is_high else None
