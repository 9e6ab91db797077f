"""The step: one reading in, one record out.

It opens nothing, awaits nothing and never asks the time, so the live loop, a simulation and a
replay all run it alike, and the same readings always give the same records. The state is changed
in place, since copying it would cost more than the step itself.
"""

from collections.abc import Mapping

from controller.estimation.estimator import Estimator
from controller.estimation.knowledge import Knowledge
from controller.policies.in_force import Regime
from controller.policies.protocol import Decision, PolicyFactory, Situation
from controller.records import AlarmId, Cycle, Estimate, Event, EventKind, Mode, Overview, Record
from controller.sensing.cycles import CycleTracker
from controller.sensing.validation import FROZEN, Validator
from controller.settings.control import ControlSettings
from controller.signals import (
    BACKWASH,
    FILTER,
    RELAX,
    STOP,
    Authority,
    Command,
    Phase,
    Reading,
    Sample,
)
from controller.supervision.alarms import NEED_READINGS, AlarmBook
from controller.supervision.authority import Outputs
from controller.supervision.checks import Watch
from controller.supervision.guard import Guard
from controller.supervision.modes import TRANSITIONS, Finding
from controller.supervision.orders import Director
from controller.supervision.sequence import PumpSequence

_NO_CONDITIONS: Mapping[AlarmId, str] = {}
_NO_POLICIES: Mapping[str, PolicyFactory] = {}
_IDLE = (STOP, RELAX)
_AUTOMATIC = (Finding.WELL, Finding.DEGRADED)


class Controller:
    """The state of one rig's control, and the step that advances it."""

    def __init__(
        self,
        settings: ControlSettings,
        authority: Authority = Authority.OBSERVE,
        custom: Mapping[str, PolicyFactory] = _NO_POLICIES,
    ) -> None:
        self.settings, self.authority, self.bounds = settings, authority, settings.bounds()
        self.mode = Mode.STARTING
        self.last: Record | None = None
        self.events: list[Event] = []
        """What has happened since the last record."""
        self.alarms = AlarmBook(self.events)
        self.estimator = Estimator(settings)
        self.knowledge = Knowledge(self.estimator, self.bounds.clean_phase)
        self.regime = Regime(settings, self.bounds, self.knowledge, custom)
        self.director = Director(self.regime)
        self.sequence = PumpSequence()
        self.guard = Guard(settings, self.bounds, self.sequence, self.regime)
        self.cycles = CycleTracker(settings)
        self._validator = Validator(settings, self.bounds)
        self._watch = Watch(settings, self.bounds, self._validator)
        self._outputs = Outputs(settings, authority)
        self._clock_offset_s: float | None = None
        self._monotonic_s = 0.0

    def step(self, reading: Reading, conditions: Mapping[AlarmId, str] = _NO_CONDITIONS) -> Record:
        """`conditions` are the causes of alarms that arise outside the step."""
        outputs, sequence, was = self._outputs, self.sequence, self.mode
        sample = self._validator.validate(reading)
        blind = sample.blind is not None
        reachable = reading.link_error is None and not sample.plc_stopped
        in_charge = reachable and outputs.is_authorised(reading)
        commanded = self._follow_pump(sample, in_charge and AlarmId.WRITE_FAILED not in conditions)
        measured_gas_m_s = sample.gas_m_s
        if measured_gas_m_s is None and in_charge and outputs.written:
            sample.gas_m_s = outputs.written.gas_m_s  # with no meter, the setpoint stands in
        estimate = self.estimator.update(sample, may_hide_backwash=commanded is None)
        plant_s = self._plant_s(reading)
        cycle = self._account(sample, reading.utc_s, plant_s)
        causes = self._watch.causes(reading, sample, commanded, in_charge)
        self._raise_alarms(causes, conditions, reading, sample, reachable)

        situation = Situation(
            sample.elapsed_s, sequence.phase, sequence.filtered_s, sample.tmp_pa or 0.0,
            sample.flux_m_s or 0.0, self.estimator.temperature_c, self.cycles.net_volume_m,
            estimate, cycle,
        )  # fmt: skip
        first_reading = was is Mode.STARTING
        finding, decision = self.director.decide(situation, self.alarms.trip, blind, first_reading)
        if not in_charge:
            self.director.clean_requested = False
            if finding is not Finding.TRIP:
                finding = Finding.NO_AUTHORITY if reachable else Finding.NO_PLC
        elif outputs.written is None:
            self.guard.take_over(sample)
        approved = self.guard.approve(decision, sample, reading.held_by, not first_reading)
        writes = in_charge and not outputs.hands_back(decision, blind, sequence.phase)
        outputs.written = outputs.write(approved, reading) if writes else None
        reason = self.guard.objection or decision.reason
        if not writes:
            reason = self._why_silent(decision, sample, finding)

        self.mode = mode = TRANSITIONS[was][finding]
        if mode is not was:
            self.events.append(
                Event(reading.utc_s, EventKind.MODE, reason, old=was.value, new=mode.value)
            )
        kind = self.regime.running.settings.kind
        if self.regime.trial:
            self.regime.trial.advance(cycle, finding in _AUTOMATIC and not blind)
        self.last = record = Record(
            reading.utc_s, plant_s, reachable, sample.phase, sample.tmp_pa, sample.flux_m_s,
            sample.temperature_c, measured_gas_m_s, sample.solids_kg_m3, sample.faults, estimate,
            mode, kind, approved, outputs.written, reason, self._next_clean_s(approved),
            _as_mass(decision.cake_target_per_m, estimate), self.cycles.net_volume_m,
            self.alarms.active, tuple(self.events), cycle,
        )  # fmt: skip
        self.events.clear()
        if blind:
            _keep_frozen_values(record, reading)
        return record

    def _follow_pump(self, sample: Sample, write_held: bool) -> Phase | None:
        """Time the phase that was commanded or, if none is known to be, the one that is seen."""
        written = self._outputs.written
        commanded = written.phase if written and write_held else None
        if commanded in _IDLE and sample.phase in _IDLE:
            sample.phase = commanded  # many PLCs report both as a pump that is off
        self.sequence.advance(sample.phase if commanded is None else commanded, sample.elapsed_s)
        return commanded

    def _plant_s(self, reading: Reading) -> float:
        """The clock tag, carried on by control time while it cannot be read."""
        if reading.clock_s is not None:
            self._clock_offset_s = reading.clock_s - reading.time_s
            return reading.clock_s
        if self._clock_offset_s is None:
            self._clock_offset_s = -reading.time_s
        return reading.time_s + self._clock_offset_s

    def _account(self, sample: Sample, utc_s: float, plant_s: float) -> Cycle | None:
        estimator, cycles, cycle = self.estimator, self.cycles, None
        hidden = estimator.hidden_backwash
        if hidden:
            message = "A backwash fell between two samples."
            self.events.append(Event(utc_s, EventKind.HIDDEN_BACKWASH, message))
            self.sequence.note_cleaning()
        if hidden or cycles.is_due(sample):
            cycle = cycles.close(sample, utc_s, plant_s, self.regime.running.settings.kind, hidden)
        flux_m_s = sample.flux_m_s or 0.0
        if sample.phase is BACKWASH and not estimator.backwash.is_metered(flux_m_s):
            flux_m_s = -estimator.backwash.flux_m_s
        cycles.add(sample, flux_m_s, estimator.temperature_c, estimator.measured_per_m)
        return cycle

    def _raise_alarms(
        self,
        causes: dict[AlarmId, str],
        conditions: Mapping[AlarmId, str],
        reading: Reading,
        sample: Sample,
        reachable: bool,
    ) -> None:
        if conditions:
            causes.update(conditions)
        if self.estimator.misfit:
            causes[AlarmId.MODEL_MISFIT] = "The fouling model has stopped fitting the measurements."
        if self.director.standing.alarms and self.mode is not Mode.MANUAL:
            causes.update(self.director.standing.alarms)
        if self.guard.alarm and self._outputs.written and self._outputs.written.phase is not None:
            causes[self.guard.alarm] = self.guard.objection or ""
        if not reachable:
            standing = (alarm for alarm in self.alarms.active if alarm.id in NEED_READINGS)
            causes.update({AlarmId(alarm.id): alarm.message for alarm in standing})
        # With the PLC away its clock stands still, and an alarm's delay must pass all the same.
        waited_s, self._monotonic_s = reading.monotonic_s - self._monotonic_s, reading.monotonic_s
        self.alarms.update(causes, sample.elapsed_s or waited_s, reading.utc_s)

    def _why_silent(self, decision: Decision, sample: Sample, finding: Finding) -> str:
        if finding is Finding.TRIP:
            return decision.reason
        if finding is Finding.NO_PLC:
            return "The PLC is not answering or not running, so nothing is written."
        if sample.blind:
            return f"No decision is made and nothing is written, because {sample.blind}."
        observes = self.authority is Authority.OBSERVE
        reason = self.guard.objection or decision.reason
        why = "Advice only" if observes else "The PLC has the pump, so advice only"
        return f"{why}: {reason[:1].lower()}{reason[1:]}"

    def _next_clean_s(self, approved: Command) -> float | None:
        if approved.phase is not FILTER or approved.filter_time_s is None:
            return None
        left_s = approved.filter_time_s - self.sequence.filtered_s
        return left_s if left_s > 0.0 else 0.0

    def parting_command(self) -> Command | None:
        return self._outputs.parting(self.regime.chosen.timer)

    def overview(self) -> Overview:
        return Overview(
            operator_mode=self.director.operator_mode,
            settings=self.regime.table(),
            limits=self.bounds.as_table(),
            policy_keys=self.regime.policy_keys(),
            tmp_max_pa=self.bounds.tmp_max_pa,
            parameters=self.knowledge.parameters(),
            irreversible_growth_per_m_s=self.knowledge.irreversible_growth_per_m_s,
            trial=self.regime.trial.result if self.regime.trial else None,
        )


def _as_mass(resistance_per_m: float | None, estimate: Estimate) -> float | None:
    if resistance_per_m and estimate.cake_kg_m2 and estimate.cake_resistance_per_m:
        return resistance_per_m * estimate.cake_kg_m2 / estimate.cake_resistance_per_m
    return None


def _keep_frozen_values(record: Record, reading: Reading) -> None:
    """No decision uses them, but they are the evidence, and the suspicion may be wrong."""
    if record.faults.get("tmp") == FROZEN:
        record.tmp_pa = reading.tmp_pa
    if record.faults.get("flux") == FROZEN:
        record.flux_m_s = reading.flux_m_s
