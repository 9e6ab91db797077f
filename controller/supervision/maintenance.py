"""When a maintenance clean is due, and the one request that asks the PLC for it."""

from enum import Enum, auto

from controller.records import AlarmId, Causes, Event, EventKind
from controller.settings.control import ControlSettings
from controller.settings.units import DAY, HOUR, MINUTE
from controller.signals import CHEMICAL_CLEAN, FILTER, STANDBY, Authority
from controller.supervision.stages import Approval, Order, Scene

_PATIENCE_S = 10 * MINUTE  # for the PLC to begin
_PLANNED_PATIENCE_S = 6 * HOUR  # for the disk, which a simulated plant may far outrun
_LONGEST_PUT_OFF_S = DAY  # within which a tank has its quietest hour
_SPARE_ROOM = 1.25  # times the inflow of one clean
_OVERRUN = 2.0  # times its duration
_LEAST_SEEN = 0.1  # of a clean's duration: a shorter signal is a glitch, or a clean that failed
_ADVICE = (
    "A maintenance clean is due. Run one, and enter it in the logbook unless the PLC signals it."
)
_ASKED = "Asked the PLC for a maintenance clean."
_ENDLESS = "The maintenance clean has lasted over twice its time, so the rig makes no permeate."
_HELD_UP = "A maintenance clean is overdue, since the rig has not been free to ask for one."
_MISSED = (
    "A maintenance clean was to begin, but none was seen. The request is not repeated, so find out "
    "whether the PLC ran it, and run it by hand if not."
)


class _Request(Enum):
    NONE = auto()
    PLANNED = auto()
    STANDING = auto()
    WITHDRAWN = auto()


class Maintenance:
    """A request counts as a clean from the moment that it is planned, whatever comes of it.

    Only time that the controller has seen pass counts, so no clock or restart can hasten the next.
    """

    def __init__(
        self, settings: ControlSettings, authority: Authority, events: list[Event]
    ) -> None:
        self.since_s = 0.0
        """The time since the last clean or request, or else since the first start."""
        self.is_stored = True
        """Cleared by a service until its disk knows of a planned request, which waits for that."""
        self._clean = settings.chemical_cleaning.maintenance
        self._may_ask = authority is Authority.COMMAND and settings.has_clean_request
        self._events = events
        self._request = _Request.NONE
        self._open_s = self._due_s = self._running_s = 0.0
        self._runs_on_request = False

    @property
    def is_open(self) -> bool:
        """Whether a request awaits its clean."""
        return self._request is not _Request.NONE

    @property
    def at_rest(self) -> bool | None:
        """The output while nothing is asked for."""
        return False if self._may_ask else None

    def resume(self, since_s: float, is_open: bool) -> None:
        self.since_s = since_s
        self._due_s = max(since_s - self._clean.interval[1], 0.0) if self._clean else 0.0
        self._request = _Request.WITHDRAWN if is_open else _Request.NONE

    def note_clean(self) -> None:
        self.since_s, self._due_s, self._request = 0.0, 0.0, _Request.NONE

    def approve(self, approval: Approval, order: Order, scene: Scene) -> Approval:
        """`approval`, with the request and what is amiss with it."""
        if self._clean is None:
            return approval
        (shortest_s, longest_s), duration_s = self._clean.interval, self._clean.duration
        self._watch(scene, duration_s)
        is_wanted = order.decision.chemical_clean or self._due_s > 0.0
        if not self.is_open and self.since_s >= (shortest_s if is_wanted else longest_s):
            self._due_s += scene.sample.elapsed_s
            has_room = scene.duty.room_s > _SPARE_ROOM * duration_s
            is_time = has_room or self._due_s > _LONGEST_PUT_OFF_S
            if self._may_ask and is_time and _may_begin(order, scene):
                self.note_clean()
                self._request, self._open_s = _Request.PLANNED, 0.0
        approval.causes = self._pursue(order, scene) if self.is_open else self._advice()
        if self._runs_on_request and self._running_s > _OVERRUN * duration_s + _PATIENCE_S:
            approval.causes = {AlarmId.NOT_FILTERING: _ENDLESS}
        if self._may_ask:
            asks = self._request is _Request.STANDING
            approval.command = approval.command._replace(chemical_clean=asks)
        return approval

    def _watch(self, scene: Scene, duration_s: float) -> None:
        sample = scene.sample
        if self._request is not _Request.PLANNED:
            self.since_s += sample.elapsed_s
        if sample.step == CHEMICAL_CLEAN:
            self._runs_on_request |= self.is_open
            if self._running_s >= _LEAST_SEEN * duration_s:
                self.note_clean()
            self._running_s += sample.elapsed_s
        elif sample.phase is not None:
            self._running_s, self._runs_on_request = 0.0, False
        if scene.tally.has_found_clean:
            self.note_clean()

    def _pursue(self, order: Order, scene: Scene) -> Causes | None:
        if self._request is _Request.PLANNED and self.is_stored and _may_begin(order, scene):
            self._request, self._open_s = _Request.STANDING, 0.0
            self._events.append(Event(scene.sample.utc_s, EventKind.SERVICE, _ASKED, "maintenance"))
        elif self._request is _Request.STANDING and not _is_free(order, scene):
            self._request = _Request.WITHDRAWN
        if scene.sample.step != CHEMICAL_CLEAN:
            self._open_s += scene.sample.elapsed_s
        is_unsent = self._request is _Request.PLANNED
        if self._open_s <= (_PLANNED_PATIENCE_S if is_unsent else _PATIENCE_S):
            return None
        self._request = _Request.NONE
        return {AlarmId.CLEAN_MISSED: _MISSED}

    def _advice(self) -> Causes | None:
        if self._may_ask:
            return (
                {AlarmId.CLEAN_DUE: _HELD_UP} if self._due_s > _LONGEST_PUT_OFF_S + HOUR else None
            )
        return {AlarmId.CLEAN_DUE: _ADVICE} if self._due_s else None


def _may_begin(order: Order, scene: Scene) -> bool:
    return (scene.position.phase is FILTER or scene.duty.stands_by) and _is_free(order, scene)


def _is_free(order: Order, scene: Scene) -> bool:
    """Whether mbrctl has the rig, sees it, and knows that its last write held."""
    sample = scene.sample
    return (
        scene.charge.commanded is not None
        and sample.step in (None, STANDBY)
        and "chemical_cleaning" not in sample.faults
        and not (order.halted or order.hands_back or sample.blind or scene.reading.held_by)
    )
