"""Whether the pump does as it is told."""

from controller.records import AlarmId, Causes
from controller.settings.control import ControlSettings
from controller.signals import BACKWASH, FILTER, RELAX, STOP, Phase, Sample
from controller.supervision.checks.timing import Approach, telling_s
from controller.supervision.stages import Scene

_CLOSING_SHARE = 0.12  # more than a pump's pulsation, less than a slow meter falls in a brief rest
_NO_SUCTION_SHARE = 0.5  # of the TMP that a flux took in filtration
_REVERSE_PRESSURE_SHARE = 0.2  # of that filtration's TMP
_TURNING_SHARE = 1.5  # of `follow_time`, allowed on top of it after a backwash
_SMOOTHING = 0.3
_TOLERATED_LAPSES = 0.1  # the share of the time for which a pump may lapse, after it has obeyed


class PumpCheck:
    """Times add up over phases that are each shorter than `follow_time`, and over lapses.

    The flow meter overrules the PLC's word, which may be an echo of the command. But a meter that
    is still closing on its goal is only damped, and one that TMP contradicts is only held.
    """

    def __init__(self, settings: ControlSettings) -> None:
        self._follow_s, self._period_s = settings.follow_s, settings.rig.period
        self._constant_flux = settings.rig.operation == "constant-flux"
        self._idle_m_s, self._running_m_s = settings.idle_flux_m_s, settings.running_flux_m_s
        self._flow, self._suction = Approach(_CLOSING_SHARE), Approach(_CLOSING_SHARE)
        self._filtering_pa = self._filtering_m_s = 0.0
        self._forget()

    def _forget(self) -> None:
        self._told: Phase = STOP
        self._wanted: Phase = STOP
        self._astray_in: Phase = STOP
        self._astray_s = self._idle_before_s = 0.0
        self._idle_s: dict[Phase, float] = {}
        """By direction, how long the pump has stood since it last ran that way when told to."""
        self._has_obeyed = False
        self._ran_in: Phase = STOP
        self._lapses_s = self._turning_s = 0.0
        self._lapse: Causes | None = None

    def examine(self, scene: Scene) -> Causes | None:
        charge, sample = scene.charge, scene.sample
        if charge.reachable and (charge.withheld or scene.plc_may_run_pump):
            self._forget()  # the PLC may run the pump as it likes, as in a clean of its own
        elif charge.commanded is not None and sample.fresh and not (sample.blind or sample.step):
            self._judge(charge.commanded, scene)
        if self._astray_s > self._follow_s:
            return _cause(self._told, self._astray_in)
        for direction, idle_s in self._idle_s.items():
            if idle_s > self._follow_s:
                return _cause(direction, STOP)
        return self._lapse

    def _judge(self, commanded: Phase, scene: Scene) -> None:
        sample, wanted = scene.sample, _direction(commanded)
        if wanted is not self._wanted:
            filtered = self._wanted is FILTER and self._has_obeyed
            self._wanted, self._idle_before_s = wanted, self._idle_s.get(wanted, 0.0)
            self._turning_s = _TURNING_SHARE * self._follow_s * (self._ran_in not in (wanted, STOP))
            self._has_obeyed, self._ran_in = False, self._ran_in if wanted is STOP else wanted
            self._flow.forget()
            self._suction.forget()
            if filtered:  # so that a rest of one sample can show the fall
                self._suction.closes(self._filtering_pa)
        doing = self._action(sample)
        if doing is not self._astray_in:
            self._astray_in, self._astray_s = doing, 0.0
        if doing is wanted or (doing is STOP and self._shows_backwash(scene)):
            if not sample.flux_is_trailing:
                self._obeys(sample)
            return
        elapsed_s = telling_s(sample, self._period_s, self._follow_s)
        closes = self._closes(doing, sample)
        self._turning_s -= elapsed_s
        if doing is STOP and wanted is FILTER and self._turning_s > 0.0:
            return  # a slow flow loop is still coming out of reverse, which a blind meter hides
        if doing is STOP:
            idle_s = self._idle_before_s if closes else self._idle_s.get(wanted, 0.0) + elapsed_s
            self._idle_s[wanted] = idle_s
        elif sample.is_mute and scene.reading.phase is not doing:
            return  # neither instrument says anything
        elif closes or (doing is FILTER and self._only_the_meter_filters(scene)):
            self._astray_s = 0.0
            return
        else:
            self._told, self._astray_s = commanded, self._astray_s + elapsed_s
        if self._has_obeyed and max(self._astray_s, self._idle_s.get(wanted, 0.0)) < self._follow_s:
            self._lapses_s = min(self._lapses_s + elapsed_s, 2.0 * self._follow_s)
            if self._lapses_s >= 2.0 * self._follow_s:
                self._lapse = _cause(commanded, doing)

    def _obeys(self, sample: Sample) -> None:
        self._idle_before_s, self._turning_s, self._has_obeyed = 0.0, 0.0, True
        if self._lapses_s:
            self._lapses_s = max(self._lapses_s - _TOLERATED_LAPSES * sample.elapsed_s, 0.0)
            self._lapse = self._lapse if self._lapses_s > self._follow_s else None
        if self._idle_s and self._idle_s.pop(self._wanted, 0.0) > self._follow_s:
            self._idle_s.clear()  # a pump that was dead in both directions is back
        if self._wanted is FILTER:
            self._filtering_pa += _SMOOTHING * ((sample.tmp_pa or 0.0) - self._filtering_pa)
            self._filtering_m_s += _SMOOTHING * ((sample.flux_m_s or 0.0) - self._filtering_m_s)
            self._flow.forget()

    def _action(self, sample: Sample) -> Phase:
        """FILTER, BACKWASH or STOP, by the flow meter where that can tell, and else by the PLC."""
        flux_m_s = sample.flux_m_s or 0.0
        if abs(flux_m_s) > self._running_m_s:
            return FILTER if flux_m_s > 0.0 else BACKWASH
        if sample.phase is FILTER:
            return STOP if self._constant_flux and flux_m_s < self._idle_m_s else FILTER
        if sample.phase is BACKWASH:
            return STOP if sample.flux_shows_backwash and flux_m_s > -self._idle_m_s else BACKWASH
        return STOP

    def _closes(self, doing: Phase, sample: Sample) -> bool:
        goal_m_s = {FILTER: self._running_m_s, BACKWASH: -self._running_m_s}.get(self._wanted, 0.0)
        flow_closes = self._flow.closes(abs((sample.flux_m_s or 0.0) - goal_m_s))
        suction_falls = doing is FILTER and self._suction.closes(max(sample.tmp_pa or 0.0, 0.0))
        return flow_closes or suction_falls

    def _shows_backwash(self, scene: Scene) -> bool:
        """Whether the gauge shows the backwash that the meter misses."""
        least_pa = _REVERSE_PRESSURE_SHARE * self._filtering_pa
        return self._wanted is BACKWASH and -(scene.reading.tmp_pa or 0.0) > least_pa > 0.0

    def _only_the_meter_filters(self, scene: Scene) -> bool:
        sample, reported = scene.sample, scene.reading.phase
        if reported is FILTER:
            return False
        usual = self._filtering_pa * (sample.flux_m_s or 0.0)
        return (scene.reading.tmp_pa or 0.0) * self._filtering_m_s < _NO_SUCTION_SHARE * usual


def _direction(phase: Phase) -> Phase:
    return STOP if phase is RELAX else phase


def _cause(told: Phase, doing: Phase) -> Causes:
    if doing is STOP:
        return {AlarmId.PUMP_IDLE: f"The pump was told to {told.label}, but no flow is measured."}
    return {AlarmId.PUMP_DISOBEYS: f"The pump was told to {told.label} but is in {doing.label}."}
