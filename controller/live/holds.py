"""What holds the pump, and must outlast any restart: trips, an operator's order, a full batch.

The wait for the next maintenance clean is kept with them.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

from controller.records import AlarmId, Event, EventKind, OperatorMode
from controller.settings.units import HOUR
from controller.signals import Authority
from controller.step import Controller

_STRICTNESS = (OperatorMode.AUTOMATIC, OperatorMode.HOLD, OperatorMode.STOP)


class Latched(NamedTuple):
    id: AlarmId
    message: str
    since_utc_s: float


class Holds(NamedTuple):
    alarms: tuple[Latched, ...] = ()
    """The latched ones. The others come back by themselves if their causes last."""
    operator_mode: OperatorMode = OperatorMode.AUTOMATIC
    delivered_m: float | None = None
    since_clean_s: float = 0.0
    """In whole hours while the service runs, so that it seldom has to be written."""
    awaits_clean: bool = False

    @classmethod
    def of(cls, controller: Controller) -> Self:
        latched = (each for each in controller.alarms.active if each.latching)
        alarms = tuple(
            Latched(AlarmId(each.id), each.message, each.since_utc_s) for each in latched
        )
        orders, maintenance = controller.orders, controller.maintenance
        since_s = maintenance.since_s // HOUR * HOUR
        return cls(alarms, orders.operator_mode, orders.delivered_m, since_s, maintenance.is_open)

    def as_table(self) -> dict[str, Any]:
        return self._asdict()

    @classmethod
    def parse(cls, saved: Any) -> Self | None:
        """From `as_table`, or from a checkpoint. None if any part of it is damaged."""
        try:
            if not isinstance(saved["alarms"], list):
                return None
            alarms = tuple(
                Latched(AlarmId(name), str(message), _finite(since_utc_s))
                for name, message, since_utc_s in saved["alarms"]
            )
            delivered_m = saved["delivered_m"] if "delivered_m" in saved else _full_batch_m(saved)
            delivered_m = None if delivered_m is None else _finite(delivered_m)
            clean = _finite(saved.get("since_clean_s", 0.0)), bool(saved.get("awaits_clean"))
            return cls(alarms, OperatorMode(saved["operator_mode"]), delivered_m, *clean)
        except (ArithmeticError, LookupError, TypeError, ValueError):
            return None

    @classmethod
    def strictest(cls, copies: Iterable[Self]) -> Self:
        """Whatever any copy holds."""
        copies = [*copies] or [cls()]
        alarms = {alarm.id: alarm for copy in reversed(copies) for alarm in copy.alarms}
        volumes_m = (copy.delivered_m for copy in copies if copy.delivered_m is not None)
        mode = max((copy.operator_mode for copy in copies), key=_STRICTNESS.index)
        since_s = max(min(copy.since_clean_s for copy in copies), 0.0)
        awaits = any(copy.awaits_clean for copy in copies)
        return cls(tuple(alarms.values()), mode, next(volumes_m, None), since_s, awaits)

    def impose(self, controller: Controller, utc_s: float) -> None:
        for alarm in self.alarms:
            controller.alarms.latch(*alarm)
        controller.orders.operator_mode = self.operator_mode
        controller.orders.delivered_m = self.delivered_m
        controller.maintenance.resume(self.since_clean_s, self.awaits_clean)
        if self.delivered_m is not None:
            controller.cycles.net_volume_m = self.delivered_m
        standing = {
            f"an operator's {self.operator_mode}": self.operator_mode is not OperatorMode.AUTOMATIC,
            "a delivered batch": self.delivered_m is not None,
        }
        for what in (what for what, stands in standing.items() if stands):
            message = f"From before the restart, {what} still stands. Choose automatic to end it."
            if controller.authority is not Authority.COMMAND:
                message += " With this authority, mbrctl cannot stop the pump."
            controller.events.append(Event(utc_s, EventKind.SERVICE, message, "checkpoint"))


def _finite(number: Any) -> float:
    if not math.isfinite(number):
        raise ValueError(number)
    return float(number)


def _full_batch_m(checkpoint: Any) -> Any:
    """A checkpoint without `delivered_m` shows a delivered batch by its volume."""
    target_m, volume_m = checkpoint["batch"]
    is_full = target_m is not None and volume_m >= target_m
    return volume_m if is_full and checkpoint["authority"] == Authority.COMMAND else None
