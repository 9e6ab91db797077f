"""The checks that turn a tick's sample into the causes of alarms."""

from controller.records import AlarmId
from controller.sensing.validation import Validator, describe_faults
from controller.settings.control import Bounds, ControlSettings
from controller.settings.units import MBAR
from controller.signals import BACKWASH, FILTER, STOP, Phase, Reading, Sample

_NEAR_LIMIT_SHARE = 0.9
_SLOW_SAMPLING_S = 5.0
_RUNNING_FACTOR = 3.0  # a flux this many times the idle threshold is no meter offset


class Watch:
    def __init__(self, settings: ControlSettings, bounds: Bounds, validator: Validator) -> None:
        self._tmp_max_pa = bounds.tmp_max_pa
        self._follow_s = max(settings.limits.follow_time, 2.5 * settings.rig.period)
        self._period_s = settings.rig.period
        self._constant_flux = settings.rig.operation == "constant-flux"
        self._validator = validator
        self._was_near_limit = False
        self._astray_s = self._idle_s = 0.0
        self._confirmed = True

    def causes(
        self, reading: Reading, sample: Sample, commanded: Phase | None, in_charge: bool
    ) -> dict[AlarmId, str]:
        """`commanded` is the phase that was last written, if that write is known to have held."""
        causes: dict[AlarmId, str] = {}
        if reading.link_error is not None:
            causes[AlarmId.LINK_LOST] = f"The PLC does not answer: {reading.link_error}"
        elif sample.plc_stopped:
            causes[AlarmId.PLC_STOPPED] = f"The PLC seems to be in STOP: {sample.blind}."
        elif sample.faults:
            alarm = AlarmId.BAD_SIGNAL if sample.blind else AlarmId.BAD_SIDE_SIGNAL
            described = describe_faults(sample.faults) or ""
            causes[alarm] = f"{described[0].upper()}{described[1:]}."
        if sample.tmp_pa is not None:
            self._check_tmp(causes, sample.tmp_pa, sample, in_charge)
        if commanded is None or sample.blind:
            self._astray_s = self._idle_s = 0.0
        elif sample.fresh:
            self._check_pump(causes, commanded, sample)
        return causes

    def _check_tmp(
        self, causes: dict[AlarmId, str], tmp_pa: float, sample: Sample, in_charge: bool
    ) -> None:
        """One wild sample is no trip, but a second is, and so is a first after a steady climb."""
        suction_pa = (
            0.0 if sample.phase is BACKWASH else abs(tmp_pa) if sample.phase is None else tmp_pa
        )
        confirmed = self._was_near_limit or self._period_s >= _SLOW_SAMPLING_S
        self._was_near_limit = suction_pa > _NEAR_LIMIT_SHARE * self._tmp_max_pa
        if confirmed and suction_pa > self._tmp_max_pa:
            alarm = AlarmId.TMP_TRIP if in_charge else AlarmId.TMP_HIGH
            causes[alarm] = f"TMP passed its limit of {self._tmp_max_pa / MBAR:.4g} mbar."

    def _check_pump(self, causes: dict[AlarmId, str], commanded: Phase, sample: Sample) -> None:
        doing = self._pump_action(sample)
        wanted = commanded if commanded is FILTER or commanded is BACKWASH else STOP
        if doing is wanted:
            # A pump that is stuck in filtration agrees again as soon as a short backwash is over.
            # So agreement only counts once the pump has been seen to change with its command.
            if self._confirmed or wanted is not FILTER:
                self._astray_s = 0.0
            self._idle_s, self._confirmed = 0.0, self._confirmed or wanted is not FILTER
            return
        # After a stall, the command may be far younger than the last reading.
        elapsed_s = min(sample.elapsed_s, 2.0 * self._period_s)
        if doing is STOP:
            self._idle_s += elapsed_s
            self._astray_s, self._confirmed = 0.0, True
        else:
            self._astray_s += elapsed_s
            self._confirmed = wanted is FILTER
        if self._astray_s > self._follow_s:
            causes[AlarmId.PUMP_DISOBEYS] = (
                f"The pump was told to {commanded.label} but is in {doing.label}."
            )
        elif self._idle_s > self._follow_s:
            causes[AlarmId.PUMP_IDLE] = f"The pump was told to {commanded.label} but does not run."

    def _pump_action(self, sample: Sample) -> Phase:
        """FILTER, BACKWASH or STOP, by the flow meter where that can tell, and else by the PLC."""
        flux_m_s, pumping_m_s = sample.flux_m_s or 0.0, self._validator.pumping_m_s
        if abs(flux_m_s) > _RUNNING_FACTOR * pumping_m_s:
            return FILTER if flux_m_s > 0.0 else BACKWASH
        if sample.phase is FILTER:
            return STOP if self._constant_flux and flux_m_s < pumping_m_s else FILTER
        if sample.phase is BACKWASH:
            return STOP if self._validator.signed_flux and flux_m_s > -pumping_m_s else BACKWASH
        return STOP
