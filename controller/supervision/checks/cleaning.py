"""Whether the membrane is cleaned when it is due, and for long enough."""

from controller.records import AlarmId, Causes
from controller.settings.control import ControlSettings
from controller.signals import BACKWASH, CHEMICAL_CLEAN, FILTER, RELAX, STOP, Command, Phase
from controller.supervision.guard import ENOUGH_OF_A_CLEANING
from controller.supervision.stages import Approval, Order, Scene

_LATE_SHARE = 0.25  # of the filtration time
_USUAL_SHORT_CLEANING_S = 20.0


def seen_phase(scene: Scene, relaxes: bool) -> Phase:
    """Many PLCs report their own relaxation as a pump that is off."""
    phase = scene.position.phase
    is_rest = phase is STOP and relaxes and scene.charge.commanded is None and not scene.sample.step
    return RELAX if is_rest else phase


def time_of(setpoints: Command, phase: Phase, is_mixed: bool) -> float | None:
    if phase is FILTER:
        return setpoints.filter_time_s
    return setpoints.relax_time_s if is_mixed and phase is RELAX else setpoints.clean_time_s


def by_what(scene: Scene) -> str:
    """A caution to add to a complaint, where the phase is only read off the flow meter."""
    is_inferred = scene.reading.phase is None and not scene.charge.commands
    return " (judged by the flow, as there is no phase tag)" if is_inferred else ""


def can_see_cleanings(settings: ControlSettings, setpoints: Command | None) -> bool:
    """Whether the PLC's cleanings are too long to fall between two samples."""
    clean_s = setpoints and setpoints.clean_time_s
    return (clean_s or _USUAL_SHORT_CLEANING_S) >= 2.0 * settings.rig.period


class CleaningCheck:
    """The complaint stands until a cleaning has run its course.

    Where the PLC sequences by its own times, the measure is `limits.filter_time`, if it is given.
    """

    def __init__(self, settings: ControlSettings) -> None:
        self._settings, self._bounds = settings, settings.bounds()
        self._follow_s = settings.follow_s
        self._longest_s = settings.limits.filter_time and settings.limits.filter_time[1]
        self._filtered_s = self._cleaned_s = self._late_s = 0.0
        self._is_cut = self._was_cut = self._is_short = False
        self._complaint: str | None = None

    def examine(self, scene: Scene, order: Order, approval: Approval) -> Causes | None:
        charge, sample = scene.charge, scene.sample
        if sample.step == CHEMICAL_CLEAN or not self._bounds.cleans:
            self._filtered_s, self._late_s, self._complaint = 0.0, 0.0, None
        elif charge.commanded is not None or sample.phase is not None:
            phase = seen_phase(scene, self._bounds.relaxes)
            if phase is FILTER:
                self._filter(scene, approval)
            elif phase is not STOP:
                self._clean(scene, order, approval)
        elif sample.blind_s > 2.0 * self._follow_s:  # the PLC may have cleaned unseen
            self._filtered_s = self._late_s = 0.0
        return {AlarmId.NOT_CLEANING: self._complaint} if self._complaint else None

    def _enough_s(self, scene: Scene, approval: Approval) -> float:
        setpoints = scene.charge.setpoints
        is_given = scene.charge.commands or (setpoints and setpoints.clean_time_s)
        return ENOUGH_OF_A_CLEANING * (
            approval.cleaning_s if is_given else self._bounds.clean_time_s.low
        )

    def _clean(self, scene: Scene, order: Order, approval: Approval) -> None:
        self._cleaned_s += scene.sample.elapsed_s
        is_enough = self._cleaned_s >= self._enough_s(scene, approval)
        if is_enough:
            self._filtered_s = self._late_s = 0.0
        ruling = approval.ruling
        is_ours = scene.charge.commanded is BACKWASH
        self._is_short = not is_enough and (is_ours or self._is_short)
        if is_ours and (ruling.objection or order.halted):
            self._is_short = False  # the reason is known
        if is_ours and ruling.objection:
            self._is_cut = True
            if self._was_cut or (ruling.protects and not is_enough):
                self._complaint = f"A backwash was interrupted. {ruling.objection}"

    def _filter(self, scene: Scene, approval: Approval) -> None:
        if self._cleaned_s:
            if not (self._filtered_s or self._is_cut):
                self._complaint = None
            elif self._is_short and scene.charge.commands:
                self._complaint = "A backwash was interrupted while the PLC was unreachable."
            self._is_short = False
            if scene.charge.commands:  # the guard has begun a new cycle, and knows what it owes
                self._filtered_s = self._late_s = 0.0
            self._cleaned_s, self._was_cut, self._is_cut = 0.0, self._is_cut, False
        elapsed_s = scene.sample.elapsed_s
        self._filtered_s = 0.0 if scene.insight.hidden_backwash else self._filtered_s + elapsed_s
        due_s = self._due_s(scene, approval)
        if due_s is None or self._filtered_s <= due_s:
            self._late_s = 0.0
            return
        self._late_s += min(elapsed_s, self._follow_s)
        if self._late_s > _LATE_SHARE * due_s + self._follow_s:
            why = approval.ruling.objection if scene.charge.commands else None
            self._complaint = self._complaint or (
                f"A cleaning is overdue{by_what(scene)}. {why or 'The rig goes on filtering.'}"
            )

    def _due_s(self, scene: Scene, approval: Approval) -> float | None:
        setpoints = scene.charge.setpoints
        if scene.charge.commands:
            return approval.command.filter_time_s
        if not can_see_cleanings(self._settings, setpoints):
            return None
        return (setpoints and setpoints.filter_time_s) or self._longest_s
