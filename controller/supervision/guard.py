"""The guard, which has the last word over every policy and every operator request."""

from controller.policies.in_force import Regime
from controller.policies.protocol import Decision
from controller.records import AlarmId
from controller.settings.control import Bounds, ControlSettings
from controller.settings.quantities import Range
from controller.settings.units import HOUR, MBAR
from controller.signals import BACKWASH, FILTER, RELAX, STOP, Command, Phase, Sample
from controller.supervision.sequence import PumpSequence

_TAKEOVER_S = 30.0
_JITTER = 0.02  # of a period, by which a tick may come early


class Guard:
    """Turns a decision into outputs within the rig file's limits.

    After `approve`, `objection` says why the decision was overruled, if it was, and `alarm` what
    the operator should be told of it.
    """

    def __init__(
        self, settings: ControlSettings, bounds: Bounds, sequence: PumpSequence, regime: Regime
    ) -> None:
        self.objection: str | None = None
        self.alarm: AlarmId | None = None
        self._bounds = bounds
        self._regime = regime
        self._limits = settings.limits
        self._period_s = settings.rig.period
        self._sequence = sequence
        self._blind_s = self._takeover_s = 0.0
        self._taken_over: tuple[float | None, float | None] = (None, None)

    def take_over(self, sample: Sample) -> None:
        """Lead the setpoints from where the PLC left them, instead of stepping."""
        self._taken_over = (sample.flux_m_s if sample.phase is FILTER else None, sample.gas_m_s)
        self._takeover_s = _TAKEOVER_S + sample.elapsed_s

    def approve(
        self, decision: Decision, sample: Sample, held_by: tuple[str, ...], may_backwash: bool
    ) -> Command:
        bounds = self._bounds
        filter_s = bounds.filter_time_s.clamp(decision.filter_time_s)
        clean_s = bounds.clean_time_s.clamp(decision.clean_time_s)
        self.objection = self.alarm = None
        self._blind_s = self._blind_s + sample.elapsed_s if sample.blind else 0.0
        if decision.stop:
            phase = STOP
        elif held_by:
            phase = self._object(
                STOP, f"The pump is held by {', '.join(held_by)}.", AlarmId.PUMP_HELD
            )
        elif sample.blind:
            phase = self._while_blind(sample.blind)
        else:
            phase = self._next_phase(filter_s, clean_s, sample, may_backwash and sample.fresh)
        flux_m_s = self._regime.flux_m_s if decision.flux_m_s is None else decision.flux_m_s
        gas_m_s = self._regime.gas_m_s if decision.gas_m_s is None else decision.gas_m_s
        if self._takeover_s > 0.0:
            self._takeover_s -= sample.elapsed_s
            flux_m_s, gas_m_s = map(self._lead, self._taken_over, (flux_m_s, gas_m_s))
        if most := self._limits.reversals_per_hour:  # for a PLC that sequences by itself
            filter_s = max(filter_s, bounds.filter_time_s.clamp(HOUR / most - clean_s))
        return Command(
            phase,
            _within(bounds.flux_m_s, flux_m_s),
            _within(bounds.gas_m_s, gas_m_s),
            filter_s,
            clean_s,
        )

    def _lead(self, found: float | None, wanted: float | None) -> float | None:
        if found is None or wanted is None:
            return wanted
        return wanted + (found - wanted) * max(self._takeover_s, 0.0) / _TAKEOVER_S

    def _object(self, phase: Phase, objection: str, alarm: AlarmId | None = None) -> Phase:
        self.objection, self.alarm = objection, alarm
        return phase

    def _while_blind(self, why: str) -> Phase:
        """Filtration rides out a glitch. Nothing else goes on, and nothing starts."""
        sequence = self._sequence
        brief = self._blind_s <= max(self._limits.stale_time, self._period_s)
        in_time = not self._at_most(sequence.filtered_s, self._bounds.filter_time_s)
        if sequence.phase is FILTER and brief and in_time:
            return self._object(FILTER, f"Filtration goes on for a moment although {why}.")
        return self._object(STOP, f"The pump is stopped because {why}.")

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

    def _next_phase(
        self, filter_s: float, clean_s: float, sample: Sample, may_backwash: bool
    ) -> Phase:
        sequence, bounds = self._sequence, self._bounds
        if sequence.phase is bounds.clean_phase:
            if sequence.phase is BACKWASH and -(sample.tmp_pa or 0.0) > bounds.backwash_tmp_max_pa:
                limit = f"{bounds.backwash_tmp_max_pa / MBAR:.4g} mbar"
                why = f"The backwash passed {limit}, so it was cut short."
                return self._object(STOP, why, AlarmId.BACKWASH_PRESSURE)
            if not self._is_over(sequence.phase_s, clean_s, bounds.clean_time_s):
                return sequence.phase
        elif self._is_over(sequence.filtered_s, filter_s, bounds.filter_time_s):
            return self._begin_cleaning(sample, may_backwash)
        return self._after_pause(FILTER)

    def _begin_cleaning(self, sample: Sample, may_backwash: bool) -> Phase:
        sequence, bounds = self._sequence, self._bounds
        if bounds.clean_phase is RELAX:
            return RELAX
        overdue = self._at_most(sequence.filtered_s, bounds.filter_time_s)
        waiting = STOP if overdue or sequence.phase is not FILTER else FILTER
        if self.reversals_used_up():
            why = f"The backwash waits, as {self._limits.reversals_per_hour} an hour is the limit."
            return self._object(STOP if overdue else FILTER, why, AlarmId.REVERSAL_LIMIT)
        if not overdue and not self.has_filtered_enough():
            return FILTER
        if not may_backwash or (sample.tmp_pa or 0.0) > bounds.tmp_max_pa:
            return waiting
        return self._after_pause(BACKWASH)

    def _after_pause(self, phase: Phase) -> Phase:
        sequence = self._sequence
        reverses = sequence.direction is not phase and sequence.direction is not STOP
        if reverses and sequence.idle_s + _JITTER * self._period_s < self._limits.reversal_pause:
            return STOP
        return STOP if reverses and self._limits.reversal_pause and not sequence.idle_s else phase

    def has_filtered_enough(self) -> bool:
        """Whether the shortest filtration has been seen to pass since the last cleaning."""
        return self._is_over(self._sequence.watched_s, 0.0, self._bounds.filter_time_s)

    def reversals_used_up(self) -> bool:
        most = self._limits.reversals_per_hour
        return most is not None and self._sequence.backwashes_in_last_hour() >= most


def _within(allowed: Range | None, value: float | None) -> float | None:
    return None if allowed is None or value is None else allowed.clamp(value)
