"""The one state machine: which mode follows from what the checks found."""

from enum import Enum, auto

from controller.records import Mode


class Finding(Enum):
    """The gravest thing that a tick's checks found, gravest first."""

    TRIP = auto()
    """A trip is latched."""
    NO_PLC = auto()
    """The link is down, or the PLC's program stands still."""
    NO_AUTHORITY = auto()
    """The rig file says observe, the selector is not on remote, or someone else is writing."""
    OPERATOR = auto()
    """An operator has asked for hold or stop."""
    DEGRADED = auto()
    """A signal is bad, or the policy has no decision."""
    WELL = auto()


_FREE = {
    Finding.TRIP: Mode.TRIPPED,
    Finding.NO_PLC: Mode.STARTING,
    Finding.NO_AUTHORITY: Mode.OBSERVING,
    Finding.OPERATOR: Mode.MANUAL,
    Finding.DEGRADED: Mode.FALLBACK,
    Finding.WELL: Mode.CONTROLLING,
}

# A policy gets the pump only from fallback, manual or observing: never on the first reading
# after a start, a lost link or a trip.
TRANSITIONS: dict[Mode, dict[Finding, Mode]] = {
    Mode.STARTING: _FREE | {Finding.WELL: Mode.FALLBACK},
    Mode.OBSERVING: _FREE,
    Mode.CONTROLLING: _FREE,
    Mode.FALLBACK: _FREE,
    Mode.MANUAL: _FREE,
    Mode.TRIPPED: _FREE | {Finding.WELL: Mode.FALLBACK},
}
