"""The guard, which has the last word over every policy and every operator request."""

from controller.records import AlarmId
from controller.settings.control import ControlSettings
from controller.settings.quantities import Range
from controller.settings.units import HOUR, MBAR
from controller.signals import BACKWASH, FILTER, RELAX, STOP, Command, Phase, Sample
from controller.supervision.stages import Approval, Order, Position, Ruling, Scene

ENOUGH_OF_A_CLEANING = 0.5  # the share of its time after which a cleaning is not made up for
_TAKEOVER_S = 30.0
_JITTER = 0.02  # of a period, by which a tick may come early
_PLAIN = {phase: Ruling(phase) for phase in Phase}
_AFTER_A_GAP = (
    "The backwash waits for the shortest filtration, as the PLC may have cleaned while unseen."
)


class Guard:
    """Turns an order into outputs within the rig file's limits."""

    def __init__(self, settings: ControlSettings) -> None:
        self._bounds = settings.bounds()
        self._limits = settings.limits
        self._period_s, self._glitch_s = settings.rig.period, settings.glitch_s
        self._takeover_s = 0.0
        self._taken_over: tuple[float | None, float | None] = (None, None)
        self._owes_backwash = False
        """Once begun or paused for, a backwash is owed until enough of it has run."""

    def approve(self, order: Order, scene: Scene) -> Approval:
        bounds = self._bounds
        clean_s = bounds.clean_time_s.clamp(order.decision.clean_time_s)
        is_due = self._is_owed(scene, clean_s)
        filter_s = bounds.filter_time_s.clamp(0.0 if is_due else order.decision.filter_time_s)
        flux_m_s, gas_m_s = self._led(order, scene)
        ruling = self._rule(order, scene, filter_s, clean_s)
        return Approval(self._command(ruling.phase, flux_m_s, gas_m_s, filter_s, clean_s), ruling)

    def _is_owed(self, scene: Scene, clean_s: float) -> bool:
        position, charge = scene.position, scene.charge
        reverses = position.phase is BACKWASH
        has_run = reverses and position.phase_s >= ENOUGH_OF_A_CLEANING * clean_s
        if has_run or (charge.reachable and not charge.commands):
            self._owes_backwash = False
        return self._owes_backwash and not reverses

    def setpoints(self, order: Order) -> Command:
        """The order's times, flux and gas within the limits, with no phase."""
        filter_s = self._bounds.filter_time_s.clamp(order.decision.filter_time_s)
        clean_s = self._bounds.clean_time_s.clamp(order.decision.clean_time_s)
        return self._command(None, order.flux_m_s, order.gas_m_s, filter_s, clean_s)

    def _command(
        self,
        phase: Phase | None,
        flux_m_s: float | None,
        gas_m_s: float | None,
        filter_s: float,
        clean_s: float,
    ) -> Command:
        bounds = self._bounds
        if most := self._limits.reversals_per_hour:  # for a PLC that sequences by itself
            filter_s = max(filter_s, bounds.filter_time_s.clamp(HOUR / most - clean_s))
        flux_m_s, gas_m_s = _within(bounds.flux_m_s, flux_m_s), _within(bounds.gas_m_s, gas_m_s)
        return Command(phase, flux_m_s, gas_m_s, filter_s, clean_s)

    def _led(self, order: Order, scene: Scene) -> tuple[float | None, float | None]:
        """On taking over, flux and gas are led from where the PLC left them instead of stepping."""
        sample = scene.sample
        if order.halted or order.hands_back:
            self._takeover_s = 0.0
        elif scene.charge.takes_over:
            self._taken_over = (sample.flux_m_s if sample.phase is FILTER else None, sample.gas_m_s)
            self._takeover_s = _TAKEOVER_S
        elif self._takeover_s > 0.0:
            self._takeover_s -= sample.elapsed_s
        if self._takeover_s <= 0.0:
            return order.flux_m_s, order.gas_m_s
        share, (flux_m_s, gas_m_s) = self._takeover_s / _TAKEOVER_S, self._taken_over
        return _between(order.flux_m_s, flux_m_s, share), _between(order.gas_m_s, gas_m_s, share)

    def _rule(self, order: Order, scene: Scene, filter_s: float, clean_s: float) -> Ruling:
        sample, position, bounds = scene.sample, scene.position, self._bounds
        if order.decision.stop:
            return _PLAIN[STOP]
        if held_by := scene.reading.held_by:
            return Ruling(
                STOP, f"The pump is held by {', '.join(held_by)}.", alarm=AlarmId.PUMP_HELD
            )
        if sample.blind:
            if self._rides_out(sample, position):
                what = "Filtration" if position.phase is FILTER else "Relaxation"
                return Ruling(
                    position.phase, f"{what} goes on for a moment although {sample.blind}."
                )
            return Ruling(STOP, f"The pump is stopped because {sample.blind}.", protects=True)
        if position.phase is bounds.clean_phase:
            if position.phase is BACKWASH and sample.backwash_pa > bounds.backwash_tmp_max_pa:
                limit = f"{bounds.backwash_tmp_max_pa / MBAR:.4g} mbar"
                why = f"The backwash passed {limit}, so it was cut short."
                return Ruling(STOP, why, protects=True)
            if not self._is_over(position.phase_s, clean_s, bounds.clean_time_s):
                return _PLAIN[position.phase]
        elif self._is_over(position.filtered_s, filter_s, bounds.filter_time_s):
            return self._begin_cleaning(scene)
        return self._after_pause(FILTER, position)

    def _rides_out(self, sample: Sample, position: Position) -> bool:
        """Filtration and relaxation ride out a glitch. No backwash does, and nothing starts."""
        if sample.blind_s > self._glitch_s:
            return False
        if position.phase is RELAX:
            return not self._at_most(position.phase_s, self._bounds.clean_time_s)
        in_time = not self._at_most(position.filtered_s, self._bounds.filter_time_s)
        return position.phase is FILTER and in_time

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

    def _begin_cleaning(self, scene: Scene) -> Ruling:
        sample, position, bounds = scene.sample, scene.position, self._bounds
        if bounds.clean_phase is RELAX:
            return _PLAIN[RELAX]
        overdue = self._at_most(position.filtered_s, bounds.filter_time_s)
        if self.reversals_used_up(position):
            why = f"The backwash waits, as {self._limits.reversals_per_hour} an hour is the limit."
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


def _within(allowed: Range | None, value: float | None) -> float | None:
    return None if allowed is None or value is None else allowed.clamp(value)


def _between(wanted: float | None, found: float | None, share: float) -> float | None:
    return wanted if found is None or wanted is None else wanted + (found - wanted) * share
