"""Whether the rig runs at the flux, gas rate and times that its PLC took."""

import math

from controller.records import AlarmId, Causes
from controller.settings.control import ControlSettings
from controller.settings.units import LMH, M_PER_H, MINUTE, format_duration
from controller.signals import BACKWASH, FILTER, RELAX, STANDBY, STOP, Command, Phase
from controller.supervision.checks.cleaning import by_what, can_see_cleanings, seen_phase, time_of
from controller.supervision.checks.timing import Approach, telling_s
from controller.supervision.stages import Scene

_FLUX_SHARE = 0.2  # more than an open-loop pump droops
_GAS_SHARE = 0.25
_GAS_ZERO_M_S = 0.03 * M_PER_H
_GAS_SMOOTHING_S = MINUTE  # pulsed air counts by its mean
_GAS_PATIENCE_S = 2 * MINUTE
_CLOSING_SHARE = 0.1
_TIME_SHARE = 0.15
_TIME_SAMPLES = 3.0
_MISSES = 2


class _Level:
    """A flux or gas rate, judged in filtration. It may lag its setpoint by `lag_s`."""

    def __init__(self, share: float, zero: float, lag_s: float, patience_s: float) -> None:
        self._share, self._zero, self._lag_s, self._patience_s = share, zero, lag_s, patience_s
        self._approach = Approach(_CLOSING_SHARE)
        self.forget()

    def forget(self) -> None:
        self._lagged: float | None = None
        self._astray_s = 0.0
        self.is_astray = False

    def start_from(self, measured: float, wanted: float) -> None:
        """After a backwash, an unsigned meter falls to zero before it closes on its goal."""
        self._approach.allow(abs(measured - wanted))

    def take(self, measured: float, wanted: float, elapsed_s: float) -> None:
        lagged = wanted if self._lagged is None else self._lagged
        self._lagged = lagged = lagged + (wanted - lagged) * elapsed_s / (elapsed_s + self._lag_s)
        low, high = (lagged, wanted) if lagged < wanted else (wanted, lagged)
        if (
            low * (1.0 - self._share) - self._zero
            <= measured
            <= high * (1.0 + self._share) + self._zero
        ):
            if self._astray_s:
                # A damped signal passes through the band on its way to a wrong level.
                self._astray_s = max(self._astray_s - 2.0 * elapsed_s, 0.0) * self.is_astray
                self.is_astray = self._astray_s > 0.0
                self._approach.forget()
        elif self._approach.closes(abs(measured - wanted)) and not self.is_astray:
            self._astray_s = elapsed_s
        else:
            self._astray_s = min(self._astray_s + elapsed_s, self._patience_s)
            self.is_astray |= self._astray_s >= self._patience_s


class _Step:
    """One step of the PLC's own sequencer, against every time that it was given meanwhile."""

    def __init__(self, verb: str) -> None:
        self._verb = verb
        self.misses = 0
        self.complaint = ""
        self.begin(is_whole=False)

    def begin(self, is_whole: bool) -> None:
        self._is_whole, self._overran = is_whole, False
        self._lasted_s, self._least_s, self._most_s = 0.0, math.inf, 0.0

    def run(self, wanted_s: float | None, elapsed_s: float, slack_s: float) -> None:
        if wanted_s is None:
            return
        self._lasted_s += elapsed_s
        self._least_s, self._most_s = min(self._least_s, wanted_s), max(self._most_s, wanted_s)
        if not self._overran and self._lasted_s > (1.0 + _TIME_SHARE) * self._most_s + slack_s:
            self._overran = True
            self._miss(f"{self._verb} for longer than {format_duration(self._most_s)}")

    def end(self, slack_s: float) -> None:
        if self._is_whole and self._lasted_s and not self._overran:
            if self._lasted_s < (1.0 - _TIME_SHARE) * self._least_s - slack_s:
                self._miss(f"{self._verb} for less than {format_duration(self._least_s)}")
            else:
                self.misses = 0

    def _miss(self, complaint: str) -> None:
        self.misses, self.complaint = self.misses + 1, complaint


class SetpointCheck:
    def __init__(self, settings: ControlSettings) -> None:
        self._settings = settings
        self._follow_s, self._period_s = settings.follow_s, settings.rig.period
        self._idle_m_s = settings.idle_flux_m_s  # below it, the alarm is `pump-idle`
        self._sets_flux = settings.rig.operation == "constant-flux"
        self._is_mixed = settings.bounds().backwash_every is not None
        self._relaxes = settings.bounds().relaxes
        self._flux = _Level(_FLUX_SHARE, 0.0, self._follow_s, 4.0 * self._follow_s / 3.0)
        self._gas = _Level(
            _GAS_SHARE, _GAS_ZERO_M_S, 2.0 * _GAS_SMOOTHING_S, max(_GAS_PATIENCE_S, self._follow_s)
        )
        self._steps = {
            FILTER: _Step("filters"),
            BACKWASH: _Step("backwashes"),
            RELAX: _Step("relaxes"),
        }
        self._phase: Phase | None = None
        """The step that is being timed."""
        self._last_phase: Phase = STOP
        self._gas_m_s: float | None = None
        self._complaints: dict[str, str] = {}

    def examine(self, scene: Scene) -> Causes | None:
        charge, sample = scene.charge, scene.sample
        if charge.reachable and charge.withheld:
            self._forget()
        elif (
            charge.setpoints is None
            or sample.blind
            or scene.plc_may_run_pump
            or sample.step == STANDBY
        ):
            self._phase = None
        else:
            if sample.phase is FILTER and scene.position.phase is FILTER:
                self._judge_levels(charge.setpoints, scene)
            if charge.commanded is None:
                self._judge_times(charge.setpoints, scene)
        if not self._complaints:
            return None
        complaints = ", and ".join(self._complaints.values())
        return {AlarmId.SETPOINT_IGNORED: f"The rig does not follow its setpoints: {complaints}."}

    def _forget(self) -> None:
        self._flux.forget()
        self._gas.forget()
        for step in self._steps.values():
            step.misses = 0
        self._phase = self._gas_m_s = None
        self._complaints.clear()

    def _judge_levels(self, setpoints: Command, scene: Scene) -> None:
        sample = scene.sample
        elapsed_s = telling_s(sample, self._period_s, self._follow_s)
        sent = scene.charge.written or setpoints  # a tag may fall short of it
        flux_m_s, wanted_m_s = sample.flux_m_s or 0.0, sent.flux_m_s
        is_written = setpoints.flux_m_s is not None
        if self._sets_flux and is_written and wanted_m_s and flux_m_s > self._idle_m_s:
            if scene.position.phase_s <= self._follow_s:
                self._flux.start_from(flux_m_s, wanted_m_s)
            self._flux.take(flux_m_s, wanted_m_s, elapsed_s)
            if self._flux.is_astray != ("flux" in self._complaints):
                self._toggle("flux", f"the flux is {_far(flux_m_s, wanted_m_s, LMH)} LMH")
        gas_m_s, wanted_m_s = sample.gas_m_s, sent.gas_m_s
        if gas_m_s is not None and wanted_m_s is not None and setpoints.gas_m_s is not None:
            mean_m_s = wanted_m_s if self._gas_m_s is None else self._gas_m_s
            mean_m_s += (gas_m_s - mean_m_s) * elapsed_s / (elapsed_s + _GAS_SMOOTHING_S)
            self._gas_m_s = mean_m_s
            self._gas.take(mean_m_s, wanted_m_s, elapsed_s)
            if self._gas.is_astray != ("gas" in self._complaints):
                self._toggle("gas", f"the gas rate is {_far(mean_m_s, wanted_m_s, M_PER_H)} m/h")

    def _toggle(self, name: str, complaint: str) -> None:
        if self._complaints.pop(name, None) is None:
            self._complaints[name] = complaint

    def _judge_times(self, setpoints: Command, scene: Scene) -> None:
        phase, last = seen_phase(scene, self._relaxes), self._last_phase
        self._last_phase = phase
        if phase is not last and self._phase:  # one odd sample begins no step
            phase = self._phase
        if phase is STOP or not can_see_cleanings(self._settings, setpoints):
            return
        slack_s = _TIME_SAMPLES * self._period_s
        if scene.reading.phase is None:  # the phase is read off a meter, which may be damped
            slack_s += self._follow_s
        if phase is not self._phase:
            if self._phase:
                self._steps[self._phase].end(slack_s)
            self._steps[phase].begin(is_whole=self._phase is not None)
            self._phase = phase
        self._steps[phase].run(
            time_of(setpoints, phase, self._is_mixed), scene.sample.elapsed_s, slack_s
        )
        for each, step in self._steps.items():
            if (step.misses >= _MISSES) != (each.label in self._complaints):
                self._toggle(each.label, f"it {step.complaint}{by_what(scene)}")
        every = setpoints.backwash_every
        if bool(every and scene.position.relaxations > 2 * every) != ("every" in self._complaints):
            self._toggle("every", f"it does not backwash every {every} cycles")


def _far(measured: float, wanted: float, unit: float) -> str:
    return f"far {'below' if measured < wanted else 'above'} the requested {wanted / unit:.3g}"
