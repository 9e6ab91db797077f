"""The record of a tick: its mode, its reason, and all that it saw and decided."""

from controller.records import Alarm, Estimate, Event, EventKind, Mode, Record
from controller.sensing.validation import SUSPICIONS
from controller.signals import FILTER, Command, Sample
from controller.supervision.authority import PLC_HAS_PUMP
from controller.supervision.modes import TRANSITIONS, Finding
from controller.supervision.stages import Approval, Order, Scene


class Recorder:
    """Empties `events` into each record. `last` is the latest one."""

    def __init__(self, events: list[Event]) -> None:
        self.last: Record | None = None
        self._events = events

    def record(
        self,
        scene: Scene,
        order: Order,
        approval: Approval,
        command: Command | None,
        alarms: tuple[Alarm, ...],
    ) -> Record:
        sample, estimate, tally = scene.sample, scene.insight.estimate, scene.tally
        reason = approval.ruling.objection or order.decision.reason
        if command is None:
            reason = _why_silent(scene, order, reason)
        was = self.last.mode if self.last else Mode.STARTING
        mode = TRANSITIONS[was][order.finding]
        events = (*scene.insight.events, *self._events)
        self._events.clear()
        if mode is not was:
            events += (Event(sample.utc_s, EventKind.MODE, reason, old=was.value, new=mode.value),)
        tmp_pa, flux_m_s = _with_evidence(scene, sample)
        self.last = Record(
            sample.utc_s, sample.plant_s, scene.charge.reachable, sample.phase, tmp_pa, flux_m_s,
            sample.temperature_c, sample.gas_m_s if sample.gas_is_measured else None,
            sample.solids_kg_m3, sample.faults, estimate, mode, order.policy, approval.command,
            command, reason, _next_clean_s(approval.command, scene.position.filtered_s),
            _as_mass(order.decision.cake_target_per_m, estimate), tally.net_volume_m, alarms,
            events, tally.cycle, sample.level_m, scene.duty.demand_m_s, approval.step,
            sample.pump_power_w_m2, sample.blower_power_w_m2, sample.extras,
        )  # fmt: skip
        return self.last


def _why_silent(scene: Scene, order: Order, reason: str) -> str:
    if order.finding is Finding.TRIP:
        return reason
    if order.finding is Finding.NO_PLC and not (scene.sample.lifeless and scene.sample.faults):
        return "The PLC is not answering or not running, so nothing is written."
    if scene.sample.blind:
        return f"No decision is made and nothing is written, because {scene.sample.blind}."
    why = scene.charge.withheld or PLC_HAS_PUMP
    is_acronym = reason[1:2].isupper()
    return f"{why}: {reason if is_acronym else reason[:1].lower() + reason[1:]}"


def _with_evidence(scene: Scene, sample: Sample) -> tuple[float | None, float | None]:
    """No decision uses a value that is suspected, but the suspicion may be wrong."""
    if not sample.blind:
        return sample.tmp_pa, sample.flux_m_s
    return (
        scene.reading.tmp_pa if sample.faults.get("tmp") in SUSPICIONS else sample.tmp_pa,
        scene.reading.flux_m_s if sample.faults.get("flux") in SUSPICIONS else sample.flux_m_s,
    )


def _next_clean_s(approved: Command, filtered_s: float) -> float | None:
    if approved.phase is not FILTER or approved.filter_time_s is None:
        return None
    return max(approved.filter_time_s - filtered_s, 0.0)


def _as_mass(resistance_per_m: float | None, estimate: Estimate) -> float | None:
    if resistance_per_m and estimate.cake_kg_m2 and estimate.cake_resistance_per_m:
        return resistance_per_m * estimate.cake_kg_m2 / estimate.cake_resistance_per_m
    return None
