"""When a maintenance clean is due, and the one request that asks the PLC for it."""

import math
from enum import Enum, auto

from controller.policies.in_force import InForce
from controller.records import AlarmId, Band, Causes, Event, EventKind, Outlook
from controller.sensing.demand import Duty
from controller.settings.chemical_cleaning import MaintenanceSettings
from controller.settings.control import ControlSettings
from controller.settings.quantities import Range
from controller.settings.units import DAY, HOUR, MINUTE
from controller.signals import CHEMICAL_CLEAN, FILTER, STANDBY, Authority
from controller.supervision.stages import Approval, Order, Scene

_PATIENCE_S = 10 * MINUTE  # for the PLC to begin
_PLANNED_PATIENCE_S = 6 * HOUR  # for the disk, which a simulated plant may far outrun
_LONGEST_PUT_OFF_S = DAY  # within which a tank has its quietest hour
_SPARE_ROOM = 1.25  # times the inflow of one clean
_SETTLED_S = 6 * HOUR
_RECOVERED = 0.85
_OVERRUN = 2.0  # times its duration
_ADVICE = (
    "A maintenance clean is due, as {}. Run one, and enter it in the logbook unless the PLC "
    "signals it."
)
_RECOVERY = (
    "Maintenance cleans no longer restore the capacity that the rig needs. Plan a recovery clean."
)
_ASKED = "Asked the PLC for a maintenance clean, as {}."
_FULL, _WISHED = "the spare capacity is used up", "the policy wants one"
_LONGEST = "its longest interval is ending"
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
        self,
        settings: ControlSettings,
        authority: Authority,
        in_force: InForce,
        events: list[Event],
    ) -> None:
        self.since_s = 0.0
        """The time since the last clean or request, or else since the first start."""
        self.is_stored = True
        """Cleared by a service until its disk knows of a planned request, which waits for that."""
        self._clean = settings.chemical_cleaning.maintenance
        self._may_ask = authority is Authority.COMMAND and settings.has_clean_request
        self._in_force, self._events = in_force, events
        self._request, self._why = _Request.NONE, _LONGEST
        self._open_s = self._due_s = self._running_s = 0.0
        self._runs_on_request = self._is_full = False
        self._spent_per_m = 0.0
        """While a recovery clean is advised: the resistance that the last clean left."""

    @property
    def is_open(self) -> bool:
        """Whether a request awaits its clean."""
        return self._request is not _Request.NONE

    @property
    def is_coming(self) -> bool:
        return self.is_open or (self._may_ask and self._due_s > 0.0)

    @property
    def at_rest(self) -> bool | None:
        """The output while nothing is asked for."""
        return False if self._may_ask else None

    def resume(self, since_s: float, is_open: bool) -> None:
        self.since_s = since_s
        self._due_s = max(since_s - self._clean.interval[1], 0.0) if self._clean else 0.0
        self._request = _Request.WITHDRAWN if is_open else _Request.NONE

    def note_clean(self, ago_s: float = 0.0) -> None:
        """One from before the last clean or request changes nothing."""
        if ago_s <= self.since_s:
            self.since_s, self._due_s, self._request = ago_s, 0.0, _Request.NONE
            self._is_full = False

    def approve(self, approval: Approval, order: Order, scene: Scene) -> Approval:
        """`approval`, with the request and what is amiss with it."""
        self._watch(scene)
        approval.causes = self._ask(approval, order, scene, self._clean) if self._clean else None
        if self._is_full and self._clean is None:
            approval.causes = {AlarmId.CLEAN_DUE: _ADVICE.format(_FULL)}
        if self._spent_per_m:
            approval.causes = {**(approval.causes or {}), AlarmId.RECOVERY_DUE: _RECOVERY}
        return approval

    def _ask(
        self, approval: Approval, order: Order, scene: Scene, clean: MaintenanceSettings
    ) -> Causes | None:
        (shortest_s, longest_s), duration_s = (
            self._in_force.chosen.reserve.intervals_s,
            clean.duration,
        )
        is_wanted = order.decision.chemical_clean or self._is_full or self._due_s > 0.0
        if not self.is_open and self.since_s >= (shortest_s if is_wanted else longest_s):
            if not self._due_s:
                self._why = _FULL if self._is_full else _WISHED if is_wanted else _LONGEST
            self._due_s += scene.sample.elapsed_s
            is_time = is_time_to_clean(scene.duty, duration_s, self._due_s)
            if self._may_ask and is_time and _may_begin(order, scene):
                self.note_clean()
                self._request, self._open_s = _Request.PLANNED, 0.0
        causes = self._pursue(order, scene) if self.is_open else self._advice()
        if self._runs_on_request and self._running_s > _OVERRUN * duration_s + _PATIENCE_S:
            causes = {AlarmId.NOT_FILTERING: _ENDLESS}
        if self._may_ask:
            asks = self._request is _Request.STANDING
            approval.command = approval.command._replace(chemical_clean=asks)
        return causes

    def _watch(self, scene: Scene) -> None:
        sample = scene.sample
        if self._request is not _Request.PLANNED:
            self.since_s += sample.elapsed_s
        if sample.step == CHEMICAL_CLEAN:
            self._runs_on_request |= self.is_open
            self._running_s += sample.elapsed_s
        elif sample.phase is not None:
            self._running_s, self._runs_on_request = 0.0, False
        if scene.tally.is_cleaned:
            self.note_clean()
        if scene.tally.cycle:
            reserve = self._in_force.chosen.reserve
            left, room = reserve.time_left_s(), reserve.room()
            # What was measured before a clean says nothing of the membrane after it.
            self._is_full = left is not None and not left.value and self.since_s > _SETTLED_S
            if room and (room.is_spent or room.floor_per_m < _RECOVERED * self._spent_per_m):
                self._spent_per_m = room.floor_per_m if room.is_spent else 0.0

    def outlook(self) -> Outlook:
        reserve, clean = self._in_force.chosen.reserve, self._clean
        due_s, room, lasting = reserve.time_left_s(), reserve.room(), reserve.lasting
        if clean:
            allowed = Range(*(max(end_s - self.since_s, 0.0) for end_s in reserve.intervals_s))
            ends_s = due_s or (
                allowed.high,
                allowed.low if reserve.has_limit else math.inf,
                math.inf,
            )
            due_s = Band(*(0.0 if self._due_s else allowed.clamp(end_s) for end_s in ends_s))
        return Outlook(
            self.since_s,
            due_s,
            reserve.capacity_m_s(),
            reserve.peak_m_s,
            lasting.growth_per_m_s if lasting.is_known else None,
            lasting.cake_share if lasting.is_known else None,
            bool(self._spent_per_m or (room and room.is_spent)),
        )

    def _pursue(self, order: Order, scene: Scene) -> Causes | None:
        if self._request is _Request.PLANNED and self.is_stored and _may_begin(order, scene):
            self._request, self._open_s = _Request.STANDING, 0.0
            self._events.append(
                Event(
                    scene.sample.utc_s, EventKind.SERVICE, _ASKED.format(self._why), "maintenance"
                )
            )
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
        return {AlarmId.CLEAN_DUE: _ADVICE.format(self._why)} if self._due_s else None


def is_time_to_clean(duty: Duty, duration_s: float, due_s: float) -> bool:
    """A clean that is due waits, for up to a day, for a quiet hour with room in the tank."""
    return (duty.is_quiet and duty.room_s > _SPARE_ROOM * duration_s) or due_s > _LONGEST_PUT_OFF_S


def _may_begin(order: Order, scene: Scene) -> bool:
    is_between = scene.position.phase is FILTER or scene.duty.stands_by
    return is_between and not order.is_experiment and _is_free(order, scene)


def _is_free(order: Order, scene: Scene) -> bool:
    """Whether mbrctl has the rig, sees it, and knows that its last write held."""
    sample = scene.sample
    return (
        scene.charge.commanded is not None
        and sample.step in (None, STANDBY)
        and "chemical_cleaning" not in sample.faults
        and not (order.halted or order.hands_back or sample.blind or scene.reading.held_by)
    )
