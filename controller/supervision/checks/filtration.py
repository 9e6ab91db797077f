"""Whether the rig makes permeate, and whether its pump is stopped again and again."""

from controller.records import AlarmId, Causes
from controller.settings.control import ControlSettings
from controller.settings.units import DAY, HOUR, MINUTE, format_duration
from controller.signals import BACKWASH, CHEMICAL_CLEAN, FILTER, RELAX, STANDBY, STOP
from controller.supervision.guard import ENOUGH_OF_A_CLEANING
from controller.supervision.modes import Finding
from controller.supervision.stages import Approval, Order, Scene

_PATIENCE_S = 10 * MINUTE  # beyond the cleaning time
_HELD_PATIENCE_S = 4 * HOUR  # `pump-held` says why meanwhile; a chemical clean takes hours
_STEP_PATIENCE_S: dict[str | None, float] = {STANDBY: DAY, CHEMICAL_CLEAN: DAY}
_RESTART_S = MINUTE  # left to the pump when such a hold ends
_CREDIT = 20.0  # the pause that one second of filtration makes up for, so a spurt is no recovery
_BARREN = "The rig makes no net permeate: each backwash uses all the water that was filtered."
_CANNOT_STOP = {
    AlarmId.SETPOINT_IGNORED: "A stop is still selected, but stopping needs command authority."
}
_MOST_STOPS = 5
_CALM_S = 30 * MINUTE


class FiltrationCheck:
    """Only a trip, an operator's stop or a delivered batch excuses a rig from filtering."""

    def __init__(self, settings: ControlSettings) -> None:
        bounds = settings.bounds()
        self._idle_m_s = settings.idle_flux_m_s
        self._longest_backwash_s = settings.follow_s + (
            bounds.clean_time_s.high if bounds.clean_phase is BACKWASH else _PATIENCE_S
        )
        self._longest_step_s = max(MINUTE, 2.0 * settings.rig.period)
        self._idle_s = self._reversed_s = self._held_s = 0.0
        self._barren_s = 0.0
        self._complaint: str | None = None

    def examine(self, scene: Scene, order: Order, approval: Approval) -> Causes | None:
        sample = scene.sample
        elapsed_s = min(sample.elapsed_s, self._longest_step_s)
        if order.halted:
            self._idle_s, self._reversed_s, self._complaint = 0.0, 0.0, None
        elif sample.phase is FILTER and (
            sample.flux_m_s is None or sample.flux_m_s > self._idle_m_s
        ):
            self._held_s = 0.0
            self._idle_s, self._reversed_s = max(self._idle_s - _CREDIT * elapsed_s, 0.0), 0.0
            self._complaint = self._complaint if self._idle_s else None
        elif sample.phase is not None or scene.charge.commanded is STOP:
            self._pause(scene, approval, elapsed_s)
        if cycle := scene.tally.cycle:
            lasted_s = min(cycle.filter_time_s + cycle.clean_time_s, _PATIENCE_S / 2.0)
            is_barren = cycle.net_volume_m <= 0.0 and not order.is_experiment
            self._barren_s = self._barren_s + lasted_s if is_barren else 0.0
        complaint = self._complaint or (_BARREN if self._barren_s >= _PATIENCE_S else None)
        if order.halted:
            self._barren_s = 0.0
            return _CANNOT_STOP if order.hands_back and order.finding is not Finding.TRIP else None
        return {AlarmId.NOT_FILTERING: complaint} if complaint else None

    def _pause(self, scene: Scene, approval: Approval, elapsed_s: float) -> None:
        longest_s = _PATIENCE_S + approval.cleaning_s
        is_held = approval.ruling.alarm is AlarmId.PUMP_HELD and scene.charge.commands
        patience_s = _STEP_PATIENCE_S.get(approval.step, _HELD_PATIENCE_S * is_held)
        self._held_s = self._held_s + elapsed_s if patience_s else 0.0
        is_excused = self._held_s < patience_s
        self._idle_s = min(self._idle_s + elapsed_s, longest_s - is_excused * _RESTART_S)
        reverses = scene.sample.phase is BACKWASH and not scene.plc_may_run_pump
        self._reversed_s = self._reversed_s + elapsed_s if reverses else 0.0
        if self._reversed_s > self._longest_backwash_s:
            lasted = format_duration(self._longest_backwash_s)
            self._complaint = f"The pump has been backwashing for over {lasted}."
        elif self._idle_s >= longest_s and not self._complaint:
            why = approval.ruling.objection if scene.charge.commands else None
            self._complaint = f"The rig has made no permeate for over 10 min. {why or ''}".strip()


class StopCount:
    """Trips a rig whose pump is stopped for its protection, restarted, and stopped again.

    The count starts afresh after a cycle with no such stop, or half an hour of filtration.
    """

    def __init__(self, settings: ControlSettings) -> None:
        self._stops = 0
        self._calm_s = 0.0
        self._cycle_is_calm = True

    def examine(self, scene: Scene, order: Order, approval: Approval) -> Causes | None:
        commanded, ruling = scene.charge.commanded, approval.ruling
        if ruling.protects:
            enough_s = ENOUGH_OF_A_CLEANING * approval.cleaning_s
            if commanded is FILTER or (commanded is BACKWASH and scene.position.phase_s < enough_s):
                return None if order.hands_back else self._count(ruling.objection)
        elif commanded is FILTER:
            self._calm_s += scene.sample.elapsed_s
            if self._calm_s > _CALM_S:
                self._stops = 0
        elif commanded in (BACKWASH, RELAX) and ruling.phase is not commanded:
            self._stops, self._cycle_is_calm = 0 if self._cycle_is_calm else self._stops, True
        return None

    def _count(self, why: str | None) -> Causes | None:
        self._stops, self._calm_s, self._cycle_is_calm = self._stops + 1, 0.0, False
        if self._stops < _MOST_STOPS:
            return None
        self._stops = 0
        return {AlarmId.REPEATED_STOPS: f"The pump had to be stopped {_MOST_STOPS} times. {why}"}
