"""Whether the PLC and its signals are there, and stay there."""

from controller.records import AlarmId, Causes
from controller.sensing.validation import describe_faults
from controller.settings.control import ControlSettings
from controller.settings.units import MINUTE
from controller.supervision.checks.timing import Episodes
from controller.supervision.stages import Scene

_WINDOW_S = 10 * MINUTE
_LINK_FAILURES = 3
_SIGNAL_DROPOUTS = 10
_RIVAL = (
    "Something else is changing the heartbeat, so mbrctl writes nothing: stop the other controller."
)


class LinkCheck:
    def __init__(self, settings: ControlSettings) -> None:
        window_s = max(_WINDOW_S, 3 * _SIGNAL_DROPOUTS * settings.rig.period)
        self._failures = Episodes(_LINK_FAILURES, window_s)
        self._dropouts = Episodes(_SIGNAL_DROPOUTS, window_s)
        self._last_failure = self._last_dropout = ""

    def examine(self, scene: Scene) -> Causes:
        reading, sample, charge = scene.reading, scene.sample, scene.charge
        causes = {}
        failed = reading.link_error is not None or charge.write_failed
        if failed:
            self._last_failure = reading.link_error or "a write failed"
        if self._failures.recurs(failed, reading.time_s):
            message = f"The link to the PLC keeps failing. Latest failure: {self._last_failure}"
            causes[AlarmId.LINK_UNSTABLE] = message
        faulty = charge.reachable and bool(sample.faults)
        if faulty:
            self._last_dropout = describe_faults(sample.faults) or ""
        if self._dropouts.recurs(faulty, reading.time_s):
            causes[AlarmId.BAD_SIDE_SIGNAL] = f"A signal keeps dropping out: {self._last_dropout}."
        if reading.link_error is not None:
            causes[AlarmId.LINK_LOST] = f"The PLC does not answer: {reading.link_error}"
        elif sample.lifeless and not sample.faults:
            causes[AlarmId.PLC_STOPPED] = f"The PLC seems to be in STOP: {sample.blind}."
        elif sample.faults or sample.doubt:
            described = "; ".join(filter(None, (describe_faults(sample.faults), sample.doubt)))
            # A PLC that holds the pump for a clean of its own may show anything meanwhile.
            is_grave = sample.lifeless or (
                (sample.blind or sample.doubt) and not scene.plc_may_run_pump
            )
            alarm = AlarmId.BAD_SIGNAL if is_grave else AlarmId.BAD_SIDE_SIGNAL
            causes[alarm] = f"{described[0].upper()}{described[1:]}."
        elif sample.caution:
            causes[AlarmId.BAD_SIDE_SIGNAL] = f"{sample.caution}."
        if reading.rival == "confirmed":
            causes[AlarmId.OTHER_CONTROLLER] = _RIVAL
        return causes
