"""The controller for a loop that the user closes."""

import math
from dataclasses import fields
from numbers import Real
from operator import attrgetter

from controller.errors import InputError
from controller.records import Record
from controller.signals import Authority, Phase, Reading
from mbrctl.rigfile import Rig
from mbrctl.wiring import make_controller

_values_of = attrgetter(*(field.name for field in fields(Reading)))  # quicker than a copy


class Controller:
    """Decides as the service does, but opens no connection and stores nothing.

    The authority is the rig file's, or `command` with every output if it has no `[plc]`.
    """

    def __init__(self, rig: Rig) -> None:
        if not isinstance(rig, Rig):
            raise InputError(
                f"Controller needs what load_rig or parse_rig returns, not {rig!r:.60}"
            )
        self._stages = make_controller(rig, rig.plc.authority if rig.plc else Authority.COMMAND)
        self._time_s = -math.inf

    def step(self, reading: Reading) -> Record:
        """Take the plant's state at `reading.time_s`. Apply the record's `command`, if it has one.

        A reading with no `remote` is on remote, and one with no `utc_s` is labelled by `time_s`.
        `reading` is not changed, and may be used again. Raises InputError, and changes nothing, if
        its time is not later than the last one's.
        """
        if not isinstance(reading, Reading):
            raise InputError(f"step needs a Reading, not {reading!r:.60}")
        own = Reading(*_values_of(reading))
        own.time_s = own.monotonic_s = self._later(reading.time_s)
        own.utc_s = own.utc_s or own.time_s
        if own.remote is None and "remote" not in own.faults:
            own.remote = True
        if own.phase is not None and type(own.phase) is not Phase:
            own.phase = _phase(own.phase)
        own.faults, own.extras = dict(own.faults), dict(own.extras)  # the record keeps them
        self._time_s = own.time_s
        return self._stages.step(own)

    def _later(self, time_s: object) -> float:
        if not (isinstance(time_s, float | Real) and math.isfinite(time_s)):
            raise InputError(f"time_s must be a finite number of seconds, not {time_s!r}")
        if float(time_s) <= self._time_s:
            raise InputError(
                f"time_s must advance, but {time_s} follows {self._time_s}; give each Reading its "
                "time, and make a new Controller for a new run"
            )
        return float(time_s)


def _phase(code: int) -> Phase:
    try:
        return Phase(code)
    except ValueError:
        raise InputError(f"phase must be a Phase or its code, 0 to 3, not {code!r}") from None
