"""The guard, which has the last word over every policy and every operator request."""

from typing import NamedTuple

from controller.records import AlarmId, Causes
from controller.settings.control import ControlSettings
from controller.settings.quantities import Range
from controller.settings.units import HOUR, MBAR, MINUTE
from controller.signals import (
    BACKWASH,
    CHEMICAL_CLEAN,
    FILTER,
    RELAX,
    STANDBY,
    STOP,
    Command,
    Phase,
    Sample,
)
from controller.supervision.pace import Pace
from controller.supervision.stages import Approval, Order, Position, Ruling, Scene

ENOUGH_OF_A_CLEANING = 0.5  # the share of its time after which a cleaning is not made up for
_STEP_INTERVAL_S = 5 * MINUTE  # spares the starter of a blower that has a few fixed steps
_JITTER = 0.02  # of a period, by which a tick may come early
_PLAIN = {phase: Ruling(phase) for phase in Phase}
_STANDBY = Ruling(STOP, "The tank is low, so the rig stands by.")
_IN_CHEMICAL_CLEAN = Ruling(STOP, "The PLC is running a chemical clean.")
_AFTER_A_GAP = (
    "The backwash waits for the minimum filtration time, as the PLC may have cleaned during a "
    "gap in the data."
)


class _Times(NamedTuple):
    filter_s: float
    clean_s: float
    relax_s: float | None = None
    every: int = 1

    def of(self, phase: Phase) -> float:
        return self.relax_s if phase is RELAX and self.relax_s else self.clean_s


class Guard:
    """Turns an order into outputs within the rig file's limits."""

    def __init__(self, settings: ControlSettings) -> None:
        self._bounds = settings.bounds()
        self._limits = settings.limits
        self._period_s, self._glitch_s = settings.rig.period, settings.glitch_s
        limits, steps = self._limits, self._limits.gas_steps or ()
        interval_s = (
            _STEP_INTERVAL_S * bool(steps) if limits.gas_interval is None else limits.gas_interval
        )
        self._flux = Pace(self._bounds.flux_m_s, limits.flux_ramp, limits.flux_interval)
        self._gas = Pace(self._bounds.gas_m_s, limits.gas_ramp, interval_s, steps)
        self._stood_by = False
        self._owes_backwash = False
        """Once begun or paused for, a backwash is owed until enough of it has run."""

    def approve(self, order: Order, scene: Scene, dangers: Causes) -> Approval:
        times = self._times(order)
        if self._is_owed(scene, times.clean_s, AlarmId.PUMP_IDLE in dangers):
            times = times._replace(filter_s=self._bounds.filter_time_s.low, every=1)
        ruling = self._rule(order, scene, times, AlarmId.AIR_FAILED in dangers)
        step = scene.sample.step or (
            STANDBY if ruling is _STANDBY and scene.charge.commands else None
        )
        is_own_stop = scene.charge.commanded not in (None, FILTER) and ruling is not _STANDBY
        flux_m_s, gas_m_s = self._paced(order, scene, step == STANDBY and not is_own_stop)
        command = self._command(ruling.phase, flux_m_s, gas_m_s, times)
        return Approval(command, ruling, times.of(scene.position.phase), step)

    def _times(self, order: Order) -> _Times:
        bounds, decision = self._bounds, order.decision
        filter_s = bounds.filter_time_s.clamp(decision.filter_time_s)
        clean_s = bounds.clean_time_s.clamp(decision.clean_time_s)
        if not (bounds.relax_time_s and bounds.backwash_every):
            return _Times(filter_s, clean_s)
        every = round(bounds.backwash_every.clamp(order.backwash_every or 1))
        return _Times(
            filter_s, clean_s, bounds.relax_time_s.clamp(order.relax_time_s or 0.0), every
        )

    def _is_owed(self, scene: Scene, clean_s: float, pump_is_idle: bool) -> bool:
        position, charge = scene.position, scene.charge
        reverses = position.phase is BACKWASH
        has_run = reverses and position.phase_s >= ENOUGH_OF_A_CLEANING * clean_s
        if (has_run and not pump_is_idle) or (charge.reachable and not charge.commands):
            self._owes_backwash = False
        return self._owes_backwash and not reverses

    def setpoints(self, order: Order) -> Command:
        """The order's times, flux and gas within the limits, with no phase and no ramp."""
        flux_m_s, gas_m_s = self._flux.at_once(order.flux_m_s), self._gas.at_once(order.gas_m_s)
        return self._command(None, flux_m_s, gas_m_s, self._times(order))

    def _command(
        self, phase: Phase | None, flux_m_s: float | None, gas_m_s: float | None, times: _Times
    ) -> Command:
        filter_s, clean_s, relax_s, every = times
        if not self._bounds.cleans:
            return Command(phase, flux_m_s, gas_m_s)
        if most := self._limits.reversals_per_hour:  # for a PLC that sequences by itself
            shortest_s = (HOUR / most - clean_s - (every - 1) * (relax_s or 0.0)) / every
            filter_s = max(filter_s, self._bounds.filter_time_s.clamp(shortest_s))
        return Command(
            phase, flux_m_s, gas_m_s, filter_s, clean_s, None, relax_s, (relax_s and every) or None
        )

    def _paced(
        self, order: Order, scene: Scene, stands_by: bool
    ) -> tuple[float | None, float | None]:
        """The interval never delays a return to safe settings, or the air after a standby."""
        sample, flux, gas = scene.sample, self._flux, self._gas
        stood_by, self._stood_by = self._stood_by, stands_by
        if order.hands_back:
            return flux.leap(order.flux_m_s), gas.leap(order.gas_m_s)
        if scene.charge.takes_over:
            flux.take_over(sample.flux_m_s if sample.phase is FILTER else None, sample.elapsed_s)
            gas.take_over(
                None if sample.gas_m_s is None else scene.insight.gas_m_s, sample.elapsed_s
            )
        saves_air = stands_by and self._limits.gas_ramp is None  # a ramp would bring it back late
        gas_m_s = 0.0 if saves_air and order.gas_m_s is not None else order.gas_m_s
        is_urgent = order.halted or (stood_by and not stands_by)
        return (
            flux.move(order.flux_m_s, sample.elapsed_s, not order.halted),
            gas.move(gas_m_s, sample.elapsed_s, not is_urgent),
        )

    def _rule(self, order: Order, scene: Scene, times: _Times, lacks_air: bool) -> Ruling:
        sample, position = scene.sample, scene.position
        if order.decision.stop:
            return _PLAIN[STOP]
        if held_by := scene.reading.held_by:
            why = f"The pump is held by {', '.join(held_by)}."
            return Ruling(STOP, why, alarm=AlarmId.PUMP_HELD)
        if sample.step == CHEMICAL_CLEAN:
            return _IN_CHEMICAL_CLEAN
        if sample.blind:
            return self._while_blind(sample, position)
        if ruling := self._in_cleaning(sample, position, times):
            return ruling
        if lacks_air:
            return Ruling(STOP, "The pump is stopped because the scouring air has failed.", True)
        if scene.duty.stands_by:
            return _STANDBY
        is_due = self._is_over(position.filtered_s, times.filter_s, self._bounds.filter_time_s)
        # Some PLCs give a name to any pump that stands, also in the guard's own pause.
        is_put_off = sample.step and position.phase is STOP and scene.charge.commanded is not STOP
        if is_due and not is_put_off:
            return self._begin_cleaning(scene, times.every)
        return self._after_pause(FILTER, position)

    def _cleaning_range(self, phase: Phase) -> Range | None:
        """None if this rig has no such cleaning."""
        bounds = self._bounds
        if phase is bounds.clean_phase and bounds.cleans:
            return bounds.clean_time_s
        return bounds.relax_time_s if phase is RELAX else None

    def _in_cleaning(self, sample: Sample, position: Position, times: _Times) -> Ruling | None:
        """None unless a cleaning runs, and is not yet over."""
        allowed, most_pa = self._cleaning_range(position.phase), self._bounds.backwash_tmp_max_pa
        if allowed is None:
            return None
        if position.phase is BACKWASH and sample.backwash_pa > most_pa:
            why = f"The backwash was cut short, as its pressure exceeded {most_pa / MBAR:.4g} mbar."
            return Ruling(STOP, why, protects=True)
        is_over = self._is_over(position.phase_s, times.of(position.phase), allowed)
        return None if is_over else _PLAIN[position.phase]

    def _while_blind(self, sample: Sample, position: Position) -> Ruling:
        """Filtration and relaxation ride out a glitch. No backwash does, and nothing starts."""
        what, lasted_s, allowed = "Relaxation", position.phase_s, self._cleaning_range(RELAX)
        if position.phase is FILTER:
            what, lasted_s, allowed = "Filtration", position.filtered_s, self._bounds.filter_time_s
        is_brief = sample.blind_s <= self._glitch_s and position.phase in (FILTER, RELAX)
        if is_brief and allowed and not self._at_most(lasted_s, allowed):
            return Ruling(position.phase, f"{what} goes on for a moment although {sample.blind}.")
        return Ruling(STOP, f"The pump is stopped because {sample.blind}.", protects=True)

    def _at_most(self, lasted_s: float, allowed: Range) -> bool:
        """Whether one more period would pass the upper limit."""
        return lasted_s + (1.0 - _JITTER) * self._period_s > allowed.high

    def _is_over(self, lasted_s: float, wanted_s: float, allowed: Range) -> bool:
        if lasted_s + 1.5 * self._period_s < wanted_s:
            return False
        enough = lasted_s + _JITTER * self._period_s >= allowed.low
        return self._at_most(lasted_s, allowed) or (
            enough and lasted_s + 0.5 * self._period_s >= wanted_s
        )

    def _begin_cleaning(self, scene: Scene, every: int) -> Ruling:
        sample, position, bounds = scene.sample, scene.position, self._bounds
        may_reverse = position.relaxations + 1 >= every and not self.reversals_used_up(position)
        if bounds.clean_phase is RELAX or (bounds.relax_time_s and not may_reverse):
            return _PLAIN[RELAX]
        overdue = self._at_most(position.filtered_s, bounds.filter_time_s)
        if self.reversals_used_up(position):
            most = self._limits.reversals_per_hour
            why = f"The backwash waits, as the limit of {most} backwashes an hour has been reached."
            return Ruling(STOP if overdue else FILTER, why, alarm=AlarmId.REVERSAL_LIMIT)
        if not overdue and not self.has_filtered_enough(position):
            return Ruling(FILTER, _AFTER_A_GAP)
        is_high = (sample.tmp_pa or 0.0) > bounds.tmp_max_pa
        if scene.charge.is_first or not sample.fresh or is_high:
            return _PLAIN[STOP if overdue or position.phase is not FILTER else FILTER]
        self._owes_backwash = True
        return self._after_pause(BACKWASH, position)

    def _after_pause(self, phase: Phase, position: Position) -> Ruling:
        pause_s = self._limits.reversal_pause
        reverses = position.direction is not phase and position.direction is not STOP
        if reverses and position.idle_s + _JITTER * self._period_s < pause_s:
            return _PLAIN[STOP]
        return _PLAIN[STOP if reverses and pause_s and not position.idle_s else phase]

    def has_filtered_enough(self, position: Position) -> bool:
        """Whether the shortest filtration has been seen to pass since the last cleaning."""
        return self._is_over(position.watched_s, 0.0, self._bounds.filter_time_s)

    def reversals_used_up(self, position: Position) -> bool:
        most = self._limits.reversals_per_hour
        return most is not None and position.backwashes_in_last_hour >= most
