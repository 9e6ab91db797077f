"""What passes between a PLC and the controller."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum
from typing import Literal, NamedTuple, Protocol


class Phase(IntEnum):
    """What the permeate pump is doing. The values are the default codes on the wire."""

    STOP = 0
    FILTER = 1
    BACKWASH = 2
    RELAX = 3

    @property
    def label(self) -> str:
        return self.name.lower()


STOP, FILTER, BACKWASH, RELAX = Phase
STANDBY, CHEMICAL_CLEAN = "standby", "chemical-clean"
"""The extra steps that mbrctl knows by name."""


class Authority(StrEnum):
    """How much the rig file allows the controller to write."""

    OBSERVE = "observe"
    SETPOINTS = "setpoints"
    COMMAND = "command"


class Clock(StrEnum):
    """Where control time comes from."""

    WALL = "wall"
    PLC = "plc"
    LOCKSTEP = "lockstep"


class Command(NamedTuple):
    """The values of one write. A driver leaves out those that are None or have no tag."""

    phase: Phase | None = None
    flux_m_s: float | None = None
    gas_m_s: float | None = None
    filter_time_s: float | None = None
    clean_time_s: float | None = None
    heartbeat: int | None = None
    relax_time_s: float | None = None
    """In a mixed cycle, where `clean_time_s` is that of the backwash."""
    backwash_every: int | None = None
    """Likewise: every so many cleanings is a backwash, and the others are relaxations."""
    chemical_clean: bool | None = None
    """Asks the PLC for a maintenance clean: true from the request until it is seen to begin."""


@dataclass(slots=True)
class Reading:
    """The plant at one instant.

    A value is None where the rig has no such signal or its quality is not good. `faults` tells
    the two apart: it maps each bad signal to the cause. The signals' names are tmp, flux,
    temperature, gas, solids, phase, remote, permit, clock, counter, level, demand,
    chemical_cleaning, pump_power and blower_power.

    TMP and flux are positive in filtration. In backwash either sign will do if `phase` is known.
    """

    tmp_pa: float | None = None
    flux_m_s: float | None = None
    temperature_c: float | None = None
    gas_m_s: float | None = None
    solids_kg_m3: float | None = None
    phase: Phase | None = None
    remote: bool | None = None
    """Whether the PLC's selector allows remote control."""
    held_by: tuple[str, ...] = ()
    """The outside permissives that now forbid pumping. One that cannot be read counts."""
    clock_s: float | None = None
    counter: float | None = None
    """Any number that the PLC's program keeps changing while it runs."""
    outputs: Command | None = None
    """The outputs as read back: after each connect, and after a write that may have failed."""
    faults: Mapping[str, str] = field(default_factory=dict)
    link_error: str | None = None
    """Why nothing could be read, if so."""
    time_s: float = 0.0
    """Control time, which never runs backwards. The caller of a driver sets the three times."""
    monotonic_s: float = 0.0
    """Time that passes even while the PLC's clock stands still."""
    utc_s: float = 0.0
    """Seconds since 1970: a label, never the base of a decision."""
    accepted: Command | None = None
    """The last write that the PLC took, as it received it: rounded to what each tag can hold, and
    None for what has no tag. None altogether if the last write failed, or no driver is there."""
    rival: Literal["suspected", "confirmed"] | None = None
    """Whether someone else may be changing the heartbeat. Nothing is written while this is set."""
    level_m: float | None = None
    chemical_cleaning: bool = False
    """True while the PLC runs a chemical clean."""
    demand_m_s: float | None = None
    """The net flux that the plant asks for."""
    step: str | None = None
    """The name of an extra step that the PLC is in, such as standby. `phase` is then STOP."""
    pump_power_w_m2: float | None = None
    blower_power_w_m2: float | None = None
    extras: Mapping[str, float | None] = field(default_factory=dict)
    """The user's own tags by name, each in its own unit. None marks a bad value."""


@dataclass(slots=True)
class Sample:
    """A reading after validation. TMP and flux are negative in backwash; bad values are None."""

    elapsed_s: float
    """Control time since the last sample."""
    tmp_pa: float | None
    flux_m_s: float | None
    temperature_c: float | None
    gas_m_s: float | None
    solids_kg_m3: float | None
    phase: Phase | None
    faults: Mapping[str, str]
    blind: str | None
    """Why TMP, flux or phase is unknown, if one is."""
    fresh: bool = True
    """False if the PLC's clock or counter has not moved since the last sample."""
    lifeless: bool = False
    """Whether they have not been seen to move for `limits.stale_time`."""
    utc_s: float = 0.0
    plant_s: float = 0.0
    """The clock tag, carried on by control time while it cannot be read."""
    blind_s: float = 0.0
    """How long `blind` has lasted."""
    doubt: str | None = None
    """Why a signal that was bad, and is being given another try, is not yet trusted."""
    caution: str | None = None
    """Why a signal that is believed may yet be bad."""
    update_s: float = 0.0
    """How old TMP or flux may be, if its transmitter is slower than the samples."""
    is_odd: bool = False
    """Whether TMP or flux has jumped in steady filtration. The next sample tells if it is real."""
    tmp_is_held: bool = False
    """Whether TMP is, outside filtration, as it was in filtration, and stands quite still."""
    is_mute: bool = False
    """Whether both TMP and flux are held by nature, so that neither shows what the pump does."""
    backwash_pa: float = 0.0
    """The reverse pressure, not counting what a slow gauge still shows of the filtration."""
    flux_is_trailing: bool = False
    """Whether what passes for a backwash's flow is only the filtration's, dying away."""
    flux_shows_backwash: bool = False
    """Whether the flow meter is known to show a backwash, with either sign."""
    gas_is_measured: bool = True
    level_m: float | None = None
    demand_m_s: float | None = None
    """The net flux that the plant asks for."""
    step: str | None = None
    """The PLC's extra step, or CHEMICAL_CLEAN. `phase` is then STOP, whatever the pump does."""
    pump_power_w_m2: float | None = None
    blower_power_w_m2: float | None = None
    extras: Mapping[str, float | None] = field(default_factory=dict)
    """The user's own tags by name, each in its own unit. None marks a bad value."""
    flux_is_signed: bool = False
    """Whether the flow meter is known to show a backwash as negative."""


def is_gap(elapsed_s: float, usual_s: float) -> bool:
    """Whether an interval is too long for the sample that ends it to speak for."""
    return elapsed_s > 5.0 * usual_s + 60.0


class Driver(Protocol):
    """One connection to one PLC. Every call returns or raises within a bounded time."""

    async def read(self) -> Reading:
        """Read all inputs, connecting first if need be. Raises LinkError."""

    async def write(self, command: Command) -> None:
        """Write once, the heartbeat last. Never connects, queues or repeats.

        Raises WriteRefusedError, WriteUnknownError or, if nothing was sent, LinkError.
        """

    async def close(self) -> None:
        """End the session and free the connection."""
