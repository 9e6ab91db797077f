"""Experiments: who may start one, what ends it, and how the rig goes back to its policy."""

import math
from typing import Any

from controller.estimation.knowledge import Knowledge
from controller.experiments.plans import lacking, make_plan
from controller.experiments.points import Point
from controller.experiments.results import Result, as_event, make_result, summarised
from controller.policies.in_force import InForce
from controller.policies.protocol import Decision
from controller.records import (
    EXPERIMENT_ENDING,
    Causes,
    Event,
    EventKind,
    ExperimentKind,
    Severity,
)
from controller.settings.quantities import Range
from controller.settings.units import DAY, MBAR, MINUTE
from controller.signals import CHEMICAL_CLEAN, FILTER, Authority
from controller.supervision.alarms import RULES
from controller.supervision.checks.supply import HIGH_FILL
from controller.supervision.experiment_run import Run
from controller.supervision.stages import Scene

RESTARTED = "the service was restarted"
_ROOMY_FILLS = Range(0.15, 0.55)
_PATIENCE_S = 20.0  # of real time, for a service that has just started to take the pump
_HAND_BACK_S = _LEVELLESS_S = MINUTE
_LEAST_FITTED_STEPS = 3


class Experiments:
    """One runs at a time, in place of the policy. Its result is appended to `events`."""

    def __init__(
        self,
        in_force: InForce,
        authority: Authority,
        knowledge: Knowledge,
        events: list[Event],
    ) -> None:
        self.run: Run | None = None
        self.label: str | None = None
        """What the present cycle is marked with, if an experiment has had a part in it."""
        self.fits_models = False
        """Set by a service that will fit the samples of a calibration."""
        self.found_flux_m_s: float | None = None
        """The flux that the PLC ran at by itself, until an experiment set one."""
        settings = in_force.settings
        self._in_force, self._authority = in_force, authority
        self._glitch_s = settings.glitch_s * (settings.limits.on_bad_signal == "stop")
        self._levelless_s: float | None = None
        self._is_alone = False
        self._knowledge, self._events = knowledge, events
        self._wanted: ExperimentKind | None = None
        self._give_up_s: float | None = None
        self._hindrance: str | None = "no reading has come yet"
        self._every_s = settings.experiment.flux_step.every or math.inf
        self._since_s = self._easing_s = 0.0
        self._last: tuple[float | None, float | None] = (None, None)

    def refusal(self, kind: ExperimentKind) -> str | None:
        """Why it cannot start now."""
        if self.run or self._wanted:
            return "Another experiment is running; stop it first."
        hindered = (
            self._hindrance and f"The {kind} experiment cannot start, because {self._hindrance}."
        )
        return lacking(self._in_force.settings, self._authority, kind) or hindered

    def start(self, kind: ExperimentKind, is_alone: bool = False) -> None:
        """At the next tick at which nothing hinders it.

        A service that runs for it alone waits for its PLC, and keeps no schedule.
        """
        self._wanted, self._give_up_s, self._is_alone = kind, None, is_alone

    def close(self, utc_s: float) -> bool:
        """The service is ending. Whether that leaves a result to record."""
        self.fits_models = False
        return self.stop("the service was stopped", utc_s)

    def stop(self, why: str, utc_s: float) -> bool:
        """Whether there was one to stop."""
        was_wanted, self._wanted = self._wanted, None
        if self.run:
            self._end(self.run, why, utc_s)
            return True
        if was_wanted:
            self._tell(make_result(self._in_force.settings, was_wanted, [], utc_s, 0.0, why), utc_s)
        return was_wanted is not None

    def note_cycle(self) -> None:
        self.label = self.label if self.run else None

    def decide(self, scene: Scene, overruled: str | None, dangers: Causes) -> Decision | None:
        """`overruled` is why an operator, a trip or a batch has the rig, if so."""
        sample = scene.sample
        self._hindrance = overruled or self._hindrance_in(scene, dangers)
        self._since_s += sample.elapsed_s
        if self.run is None:
            if self._wanted or (self._since_s >= self._every_s and not self._is_alone):
                self._try_to_begin(scene)
            if self.run is None:
                return None
        why = self._hindrance or self.run.passes_bound(sample)
        decision = None if why else self.run.decide(scene)
        if decision is None:
            self._end(self.run, why or self.run.ended_by, sample.utc_s)
        return decision

    def _hindrance_in(self, scene: Scene, dangers: Causes) -> str | None:
        sample, fill = scene.sample, scene.duty.fill
        if fill is not None:
            self._levelless_s = 0.0
        elif self._levelless_s is not None or "level" in sample.faults:
            self._levelless_s = (self._levelless_s or 0.0) + sample.elapsed_s
        if not scene.charge.reachable:
            return "the PLC is not answering"
        if scene.charge.withheld:
            return "the selector is not on remote, or mbrctl is not in control of the pump"
        if sample.blind and (self.run is None or sample.blind_s >= self._glitch_s):
            return sample.blind
        if scene.plc_may_run_pump:
            is_clean = sample.step == CHEMICAL_CLEAN
            return (
                "the PLC is running a chemical clean" if is_clean else "a permissive holds the pump"
            )
        if scene.duty.stands_by or (fill is not None and fill > HIGH_FILL):
            return f"the tank is {'low' if scene.duty.stands_by else 'about to overflow'}"
        if (self._levelless_s or 0.0) > _LEVELLESS_S * bool(self.run):
            return "the tank's level is not known"
        faults = [alarm for alarm in dangers if RULES[alarm].severity is Severity.CRITICAL]
        faults = [alarm for alarm in faults if not (sample.blind and alarm == "bad-signal")]
        return f"the alarm {faults[0]} is active" if faults else None

    def _try_to_begin(self, scene: Scene) -> None:
        utc_s, duty = scene.sample.utc_s, scene.duty
        kind = self._wanted or "flux-step"
        if self._wanted is None:  # by the schedule, which waits for a tank with room
            is_calm = duty.is_quiet or self._since_s > self._every_s + DAY
            if not (is_calm and (duty.fill is None or _ROOMY_FILLS.holds(duty.fill))):
                return
            if scene.position.phase is not FILTER or scene.awaits_clean:
                return
        if self._hindrance or scene.charge.is_first:
            if self._wanted and (scene.charge.reachable or not self._is_alone):
                now_s = scene.reading.monotonic_s
                self._give_up_s = self._give_up_s or now_s + _PATIENCE_S
                if self._hindrance and now_s > self._give_up_s:
                    self.stop(self._hindrance, utc_s)
            return
        self._wanted, self._since_s = None, 0.0 if kind == "flux-step" else self._since_s
        if why := lacking(self._in_force.settings, self._authority, kind):
            self._events.append(Event(utc_s, EventKind.REFUSAL, why))
            return
        plan = make_plan(self._in_force.settings, kind)
        self.run, self.label = (
            Run(plan, self._in_force.settings, self._knowledge, utc_s),
            kind + EXPERIMENT_ENDING,
        )
        bound = f"It ends if TMP passes {plan.tmp_max_pa / MBAR:.0f} mbar."
        message = f"The {kind} experiment has begun. {bound}"
        self._events.append(Event(utc_s, EventKind.SERVICE, message, "experiment"))

    def _end(self, run: Run, why: str | None, utc_s: float) -> None:
        points = run.points_so_far()
        result = make_result(
            self._in_force.settings, run.plan.kind, points, run.start_utc_s, run.elapsed_s, why
        )
        if run.plan.kind == "calibrate" and self.fits_models and len(points) >= _LEAST_FITTED_STEPS:
            result = summarised(result | {"is_fitting": True})
        self._tell(result, utc_s)
        self.run, self._easing_s = None, _HAND_BACK_S
        self.found_flux_m_s = self.found_flux_m_s or run.found_flux_m_s

    def _tell(self, result: Result, utc_s: float) -> None:
        """The schedule then leaves the rig to its policy for a while."""
        self._events.append(as_event(result, utc_s))
        self._since_s = min(self._since_s, max(self._every_s / 2.0, self._every_s - DAY))

    def eased(
        self, flux_m_s: float | None, gas_m_s: float | None, elapsed_s: float
    ) -> tuple[float | None, float | None]:
        """After an experiment, a higher flux and a lower gas rate are reached over a minute."""
        if self.run:
            self._last = (flux_m_s, gas_m_s)
        elif self._easing_s > 0.0:
            self._easing_s -= elapsed_s
            share, (last_flux, last_gas) = max(self._easing_s, 0.0) / _HAND_BACK_S, self._last
            if flux_m_s is not None and last_flux is not None:
                flux_m_s -= share * max(flux_m_s - last_flux, 0.0)
            if gas_m_s is not None and last_gas is not None:
                gas_m_s += share * max(last_gas - gas_m_s, 0.0)
        return flux_m_s, gas_m_s

    def save(self) -> list[Any]:
        run = self.run
        return [self._since_s, run and [run.plan.kind, run.points, run.start_utc_s, run.elapsed_s]]

    def restore(self, saved: list[Any], utc_s: float) -> None:
        """One that a restart cut short is reported, and never resumed."""
        self._since_s = max(float(saved[0]), 0.0)
        if saved[1]:
            kind, rows, start_s, lasted_s = saved[1]
            settings, points = self._in_force.settings, [*map(Point._make, rows)]
            self._tell(make_result(settings, kind, points, start_s, lasted_s, RESTARTED), utc_s)
