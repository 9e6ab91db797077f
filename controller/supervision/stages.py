"""The values that the stages of supervision hand to each other."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from controller.estimation.insight import Insight
from controller.policies.protocol import Decision
from controller.records import AlarmId, Causes
from controller.sensing.cycles import Tally
from controller.sensing.demand import Duty
from controller.signals import (
    CHEMICAL_CLEAN,
    RELAX,
    STOP,
    Command,
    Phase,
    Reading,
    Sample,
)
from controller.supervision.modes import Finding

_IDLE = (STOP, RELAX)


@dataclass(slots=True)
class Charge:
    """Who has the pump at this tick, and what it was last told."""

    reachable: bool
    """The PLC answers, and its program runs."""
    is_first: bool
    """No reading came at the tick before."""
    withheld: str | None
    """Why nothing may be written, as the start of a sentence. None if mbrctl is in charge."""
    commands: bool
    """In charge of the pump's phase too."""
    takes_over: bool
    """In charge, with nothing written at the tick before."""
    write_failed: bool
    commanded: Phase | None
    """The phase that was last written, if that write is known to have held."""
    setpoints: Command | None
    """That write as the PLC received it, likewise."""
    written: Command | None
    """And as it was sent."""

    def complete(self, sample: Sample) -> Sample:
        """`sample`, with what the last write tells where the instruments do not."""
        commanded, setpoints = self.commanded, self.setpoints
        is_off = sample.phase in _IDLE and not sample.step
        if is_off and commanded is not sample.phase and commanded in _IDLE:
            sample = replace(sample, phase=commanded)  # many PLCs report both as a pump that is off
        if sample.gas_m_s is None and setpoints and setpoints.gas_m_s is not None:
            is_soaking = sample.step == CHEMICAL_CLEAN  # for which a PLC stops the scour
            gas_m_s = 0.0 if is_soaking else setpoints.gas_m_s
            sample = replace(sample, gas_m_s=gas_m_s, gas_is_measured=False)
        return sample


@dataclass(slots=True)
class Position:
    """Where the pump is in its cycle: as commanded or, if no command is known to hold, as seen."""

    phase: Phase
    phase_s: float
    """The time in this phase. Infinite for a cleaning whose start went unseen."""
    filtered_s: float
    """Filtration since the last cleaning. A stop does not reset it."""
    watched_s: float
    """The part of that since the last time that a cleaning could have passed unseen."""
    direction: Phase | None
    """The way that the pump last turned. None after a restart, when it may be either."""
    idle_s: float
    backwashes_in_last_hour: int
    relaxations: int
    """Since the last backwash."""


@dataclass(slots=True)
class Scene:
    """All that is known of the rig at this tick."""

    reading: Reading
    sample: Sample
    charge: Charge
    insight: Insight
    tally: Tally
    position: Position
    duty: Duty
    since_clean_s: float
    awaits_clean: bool
    """Whether a maintenance clean will be asked for, or has been and has not begun."""

    @property
    def plc_may_run_pump(self) -> bool:
        """Whether the PLC may do as it likes with the pump, as in a clean of its own."""
        return bool(self.reading.held_by) or self.sample.step == CHEMICAL_CLEAN


@dataclass(slots=True)
class Order:
    """The decision that counts, with the flux and gas that go with it."""

    finding: Finding
    policy: str
    decision: Decision
    flux_m_s: float | None
    gas_m_s: float | None
    relax_time_s: float | None
    backwash_every: int | None
    halted: bool = False
    """Whether a trip, an operator or a delivered batch stops the pump."""
    hands_back: bool = False
    """Whether to fall silent, so that the PLC's watchdog takes the pump."""
    is_experiment: bool = False


class Ruling(NamedTuple):
    """The phase that the guard allows."""

    phase: Phase
    objection: str | None = None
    """Why that is not the phase that the order asks for, if it is not."""
    protects: bool = False
    """Whether the pump is stopped for a bad signal or for backwash pressure."""
    alarm: AlarmId | None = None
    """The alarm, if any, that the objection is the message of."""


@dataclass(slots=True)
class Approval:
    """An order within the rig file's limits."""

    command: Command
    ruling: Ruling
    cleaning_s: float
    """The time of the cleaning that runs or, if none does, of a backwash."""
    step: str | None
    """The extra step that the rig is in: the PLC's, or a standby that mbrctl orders."""
    causes: Causes | None = None
    """What is amiss with the maintenance cleans."""
