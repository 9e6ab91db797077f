"""The step: one reading in, one record out.

It opens nothing, awaits nothing and never asks the time, so the live loop, a simulation and a
replay all run it alike, and the same readings always give the same records. Each stage keeps its
own state, and hands the next one a value.
"""

from collections.abc import Mapping

from controller.estimation.estimator import Estimator
from controller.estimation.knowledge import Knowledge
from controller.policies.in_force import InForce
from controller.policies.protocol import PolicyFactory
from controller.records import Causes, Event, Record
from controller.sensing.cycles import CycleTracker
from controller.sensing.demand import Demand
from controller.sensing.validation import Validator
from controller.settings.control import ControlSettings
from controller.signals import Authority, Reading
from controller.supervision.alarms import AlarmBook
from controller.supervision.authority import Mandate
from controller.supervision.checks import Checks, Outcomes
from controller.supervision.experiment import Experiments
from controller.supervision.guard import Guard
from controller.supervision.maintenance import Maintenance
from controller.supervision.orders import Orders
from controller.supervision.recorder import Recorder
from controller.supervision.sequence import PumpSequence
from controller.supervision.stages import Scene


class Controller:
    """The stages of one rig's control. `events` waits for the next record."""

    def __init__(
        self,
        settings: ControlSettings,
        authority: Authority = Authority.OBSERVE,
        custom: Mapping[str, PolicyFactory] | None = None,
    ) -> None:
        self.settings, self.authority, self.bounds = settings, authority, settings.bounds()
        self.events: list[Event] = []
        self.validator = Validator(settings)
        self.mandate = Mandate(authority)
        self.estimator = Estimator(settings)
        self.knowledge = Knowledge(self.estimator, self.bounds.clean_phase)
        self.in_force = InForce(settings, self.bounds, self.knowledge, custom or {}, authority)
        self.cycles = CycleTracker(settings, self.events)
        self.sequence = PumpSequence(settings)
        self.demand = Demand(settings)
        self.checks, self.outcomes = Checks(settings), Outcomes(settings)
        self.alarms = AlarmBook(self.events)
        self.experiments = Experiments(self.in_force, authority, self.knowledge, self.events)
        self.orders = Orders(settings, authority, self.in_force, self.experiments)
        self.guard = Guard(settings)
        self.maintenance = Maintenance(settings, authority, self.in_force, self.events)
        self.recorder = Recorder(self.events)

    def step(self, reading: Reading, conditions: Causes | None = None) -> Record:
        """`conditions` are the causes of alarms that arise outside the step."""
        measured = self.validator.validate(reading)
        charge = self.mandate.charge(reading, measured, conditions)
        sample = charge.complete(measured)
        insight = self.estimator.update(sample, may_hide_backwash=charge.commanded is None)
        tally = self.cycles.count(sample, insight, self.experiments.label or self.in_force.kind)
        if tally.cycle:
            self.knowledge.lasting.take(tally.cycle)
            self.experiments.note_cycle()
        position = self.sequence.advance(sample, charge, insight)
        duty = self.demand.update(sample, insight.flux_m_s)
        cleans = self.maintenance.since_s, self.maintenance.is_coming
        scene = Scene(reading, sample, charge, insight, tally, position, duty, *cleans)

        dangers = self.checks.examine(scene)
        order = self.orders.decide(scene, self.alarms.trip(dangers), dangers)
        approval = self.guard.approve(order, scene, dangers)
        approval = self.maintenance.approve(approval, order, scene)
        command = self.mandate.write(order, approval, scene)

        shortfalls = self.outcomes.examine(scene, order, approval)
        alarms = self.alarms.update(scene, conditions, dangers, shortfalls, approval.causes)
        return self.recorder.record(scene, order, approval, command, alarms)
