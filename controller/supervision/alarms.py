"""Alarms: which there are, and how a cause becomes one."""

from typing import NamedTuple

from controller.records import Alarm, AlarmId, Causes, Event, EventKind, Severity
from controller.supervision.stages import Scene


class Rule(NamedTuple):
    severity: Severity
    raise_after_s: float = 0.0
    clear_after_s: float = 0.0
    latching: bool = False


RULES = {
    AlarmId.TMP_TRIP: Rule(Severity.CRITICAL, latching=True),
    AlarmId.PUMP_DISOBEYS: Rule(Severity.CRITICAL, latching=True),
    AlarmId.REPEATED_STOPS: Rule(Severity.CRITICAL, latching=True),
    AlarmId.STATE_LOST: Rule(Severity.CRITICAL, latching=True),
    AlarmId.OTHER_CONTROLLER: Rule(Severity.CRITICAL),
    AlarmId.AIR_FAILED: Rule(Severity.CRITICAL),
    AlarmId.TANK_HIGH: Rule(Severity.WARNING, clear_after_s=300.0),
    AlarmId.CLEAN_DUE: Rule(Severity.WARNING),
    AlarmId.RECOVERY_DUE: Rule(Severity.WARNING, clear_after_s=600.0),
    AlarmId.CLEAN_MISSED: Rule(Severity.WARNING, latching=True),
    AlarmId.PUMP_IDLE: Rule(Severity.CRITICAL),
    AlarmId.TMP_HIGH: Rule(Severity.CRITICAL),
    AlarmId.LINK_LOST: Rule(Severity.CRITICAL, raise_after_s=1.0),
    AlarmId.PLC_STOPPED: Rule(Severity.CRITICAL),
    AlarmId.WRITE_FAILED: Rule(Severity.CRITICAL, clear_after_s=2.0),
    AlarmId.BAD_SIGNAL: Rule(Severity.CRITICAL, raise_after_s=2.0, clear_after_s=2.0),
    AlarmId.BAD_SIDE_SIGNAL: Rule(Severity.WARNING, raise_after_s=5.0, clear_after_s=2.0),
    AlarmId.BACKWASH_PRESSURE: Rule(Severity.WARNING, latching=True),
    AlarmId.NOT_FILTERING: Rule(Severity.WARNING),
    AlarmId.NOT_CLEANING: Rule(Severity.WARNING),
    AlarmId.SETPOINT_IGNORED: Rule(Severity.WARNING, clear_after_s=10.0),
    AlarmId.LINK_UNSTABLE: Rule(Severity.WARNING),
    AlarmId.IN_FALLBACK: Rule(Severity.WARNING, raise_after_s=1800.0, clear_after_s=60.0),
    AlarmId.REVERSAL_LIMIT: Rule(Severity.WARNING, clear_after_s=600.0),
    AlarmId.PUMP_HELD: Rule(Severity.INFO),
    AlarmId.MODEL_MISFIT: Rule(Severity.WARNING, raise_after_s=60.0, clear_after_s=60.0),
    AlarmId.POLICY_FAILED: Rule(Severity.WARNING, clear_after_s=60.0),
    AlarmId.DEMAND_UNMET: Rule(Severity.WARNING, raise_after_s=60.0, clear_after_s=600.0),
    AlarmId.IRREVERSIBLE_GROWTH: Rule(Severity.WARNING, clear_after_s=600.0),
    AlarmId.HISTORY: Rule(Severity.WARNING, clear_after_s=2.0),
    AlarmId.CHECKPOINT: Rule(Severity.WARNING),
}
# What nobody can tell while the PLC is away: these stand as they were until it is back.
_NEED_READINGS = (
    AlarmId.BAD_SIGNAL,
    AlarmId.BAD_SIDE_SIGNAL,
    AlarmId.PUMP_HELD,
    AlarmId.OTHER_CONTROLLER,
)
TRIPS = (AlarmId.TMP_TRIP, AlarmId.PUMP_DISOBEYS, AlarmId.REPEATED_STOPS, AlarmId.STATE_LOST)
_RANK = {Severity.CRITICAL: 0, Severity.WARNING: 1, Severity.INFO: 2}


class AlarmBook:
    """The alarms in force. What happens to them is appended to `events`."""

    def __init__(self, events: list[Event]) -> None:
        self.active: tuple[Alarm, ...] = ()
        self._trip: Alarm | None = None
        self._monotonic_s = 0.0
        self._events = events
        self._alarms: dict[AlarmId, Alarm] = {}
        self._changing_s: dict[AlarmId, float] = {}

    def trip(self, causes: Causes) -> str | None:
        """The message of the trip that stands, or that `causes` are about to raise."""
        if self._trip:
            return self._trip.message
        return next((causes[trip] for trip in TRIPS if trip in causes), None) if causes else None

    def update(self, scene: Scene, *found: Causes | None) -> tuple[Alarm, ...]:
        """Take all of this tick's causes, and give the alarms in force."""
        reading, last_s = scene.reading, self._monotonic_s
        self._monotonic_s = reading.monotonic_s
        if any(found) or self._alarms or self._changing_s:
            causes: dict[AlarmId, str] = {}
            if not scene.charge.reachable:
                causes = {
                    key: self._alarms[key].message for key in _NEED_READINGS if key in self._alarms
                }
            for each in filter(None, found):
                causes.update(each)
            # In lockstep no time passes while the PLC is away, but an alarm's delay must.
            self._weigh(
                causes, scene.sample.elapsed_s or reading.monotonic_s - last_s, reading.utc_s
            )
        return self.active

    def _weigh(self, causes: Causes, elapsed_s: float, utc_s: float) -> None:
        for alarm_id in dict.fromkeys((*causes, *self._alarms, *self._changing_s)):
            alarm, message = self._alarms.get(alarm_id), causes.get(alarm_id)
            if (message is not None) == (alarm is not None and alarm.cause_present):
                self._changing_s.pop(alarm_id, None)
                if alarm and message and message != alarm.message and not alarm.latching:
                    self._set(alarm_id, alarm._replace(message=message))
                continue
            rule = RULES[alarm_id]
            lasted_s = self._changing_s.get(alarm_id, -elapsed_s) + elapsed_s
            self._changing_s[alarm_id] = lasted_s
            if lasted_s >= (rule.clear_after_s if message is None else rule.raise_after_s):
                del self._changing_s[alarm_id]
                self._change(alarm_id, message, utc_s)

    def _change(self, alarm_id: AlarmId, message: str | None, utc_s: float) -> None:
        alarm, rule = self._alarms.get(alarm_id), RULES[alarm_id]
        if alarm is None:
            alarm = Alarm(alarm_id.value, rule.severity, message or "", utc_s, rule.latching)
            self._log(EventKind.ALARM_RAISED, alarm, utc_s)
        self._settle(alarm._replace(cause_present=message is not None), utc_s)

    def acknowledge(self, alarm_id: str, utc_s: float) -> bool:
        """False if no such alarm is in force."""
        alarm = next((alarm for alarm in self.active if alarm.id == alarm_id), None)
        if alarm and not alarm.acknowledged:
            self._log(EventKind.ALARM_ACKNOWLEDGED, alarm, utc_s)
            self._settle(alarm._replace(acknowledged=True), utc_s)
        return alarm is not None

    def _settle(self, alarm: Alarm, utc_s: float) -> None:
        stands = alarm.cause_present or (alarm.latching and not alarm.acknowledged)
        if not stands:
            self._log(EventKind.ALARM_CLEARED, alarm, utc_s)
        self._set(AlarmId(alarm.id), alarm if stands else None)

    def _set(self, alarm_id: AlarmId, alarm: Alarm | None) -> None:
        if alarm:
            self._alarms[alarm_id] = alarm
        else:
            del self._alarms[alarm_id]
        self.active = tuple(sorted(self._alarms.values(), key=lambda each: _RANK[each.severity]))
        self._trip = next((self._alarms[trip] for trip in TRIPS if trip in self._alarms), None)

    def _log(self, kind: EventKind, alarm: Alarm, utc_s: float) -> None:
        self._events.append(Event(utc_s, kind, alarm.message, alarm.id, alarm.severity))

    def latch(self, alarm_id: AlarmId, message: str, since_utc_s: float) -> None:
        """Put back an alarm from before a restart. It waits to be acknowledged."""
        severity = RULES[alarm_id].severity
        alarm = Alarm(alarm_id.value, severity, message, since_utc_s, True, cause_present=False)
        self._set(alarm_id, alarm)

    def raise_latched(self, alarm_id: AlarmId, message: str, utc_s: float) -> None:
        """Raise an alarm whose cause is already past."""
        self.latch(alarm_id, message, utc_s)
        self._log(EventKind.ALARM_RAISED, self._alarms[alarm_id], utc_s)
