"""The fouling analysis of each cycle, made as its samples arrive, live or from a log."""

import math
import statistics
from collections import deque
from typing import Any, NamedTuple

from controller.estimation.insight import Insight
from controller.models.water import darcy_tmp_pa, permeability_20c_m_s_pa, viscosity_pa_s
from controller.records import Cycle, Event
from controller.sensing.chemical_cleaning import CLEANING_PAUSE_S, Spell
from controller.sensing.cleans import CleanWatch
from controller.settings.control import ControlSettings
from controller.settings.units import HOUR
from controller.signals import BACKWASH, CHEMICAL_CLEAN, FILTER, RELAX, STOP, Phase, Sample, is_gap

_RECOMPRESSION_S = 30.0
_FIRST_SAMPLES_S = 5.0
_RECENT_CYCLES = 15
_LEAST_RISE = 0.01  # of the resistance: a smaller rise is noise, and has no recovery
_WILD_FACTOR = 5.0  # times the highest flux of the rig, and times the sample before
UNCLEANED_CYCLE_S = HOUR  # the forecast's own resolution, and several to a block of a trial


class Tally(NamedTuple):
    net_volume_m: float
    """Since the batch began."""
    cycle: Cycle | None
    """The cycle that ended at this sample."""
    is_cleaned: bool = False
    """Whether the PLC is running a chemical clean, or that cycle shows one that was not known."""


class _OpenCycle:
    """The sums of a cycle in progress."""

    def __init__(self, sample: Sample, time_s: float, pause_s: float) -> None:
        self.utc_s, self.plant_s = sample.utc_s, sample.plant_s
        self.time_s, self.pause_s = time_s, pause_s
        self.follows_clean = False
        self.clean_phase: Phase = STOP
        self.filter_s = self.clean_s = self.volume_m = self.hydraulic_j_m2 = self.degree_s = 0.0
        self.filter_volume_m = 0.0
        self.gas_m: float | None = None
        self.metered_pump_j_m2 = self.unknown_gas_s = 0.0
        self.metered_blower_j_m2: float | None = None
        self.peak_pa = -math.inf
        self.first_s = math.inf
        self.first_sum = self.first_count = 0.0
        self.count = self.sum_t = self.sum_tt = self.sum_r = self.sum_tr = 0.0

    def add_energy(self, sample: Sample, volume_m: float, elapsed_s: float) -> None:
        """A machine's meter speaks for it. Without a good reading, its work is counted."""
        if sample.pump_power_w_m2 is None:
            self.hydraulic_j_m2 += abs((sample.tmp_pa or 0.0) * volume_m)
        else:
            self.metered_pump_j_m2 += sample.pump_power_w_m2 * elapsed_s
        if sample.blower_power_w_m2 is not None:
            so_far = self.metered_blower_j_m2 or 0.0
            self.metered_blower_j_m2 = so_far + sample.blower_power_w_m2 * elapsed_s
        elif sample.gas_m_s is not None:
            self.gas_m = (self.gas_m or 0.0) + sample.gas_m_s * elapsed_s
        elif sample.phase not in (None, STOP):
            self.unknown_gas_s += elapsed_s

    def add_resistance(self, resistance_per_m: float) -> None:
        time_s = self.filter_s
        if time_s <= self.first_s + _FIRST_SAMPLES_S:
            self.first_s = min(self.first_s, time_s)
            self.first_sum += resistance_per_m
            self.first_count += 1.0
        elif time_s >= _RECOMPRESSION_S:
            self.count += 1.0
            self.sum_t += time_s
            self.sum_tt += time_s * time_s
            self.sum_r += resistance_per_m
            self.sum_tr += time_s * resistance_per_m

    def line(self) -> tuple[float, float] | None:
        """The intercept and slope of resistance against time, after the recompression."""
        spread = self.count * self.sum_tt - self.sum_t**2
        if self.count < 2 or spread <= 0.0:
            return None
        slope = (self.count * self.sum_tr - self.sum_t * self.sum_r) / spread
        return (self.sum_r - slope * self.sum_t) / self.count, slope


class CycleTracker:
    """Keeps the running totals, and closes a cycle when filtration begins after a cleaning.

    A rig that never cleans has a cycle closed after each hour of filtration.

    The split follows Ellouze et al. (2023), section 3. The first samples give membrane plus
    internal resistance. The line through the later ones adds the external resistance at its start
    and the cake at its end. Unless it is given, the membrane's own is the lowest that
    the running median of the starts has been.
    """

    def __init__(self, settings: ControlSettings, events: list[Event] | None = None) -> None:
        self.net_volume_m = 0.0
        self.told: tuple[bool, bool] | None = None
        """For a log, whose cycles are known: whether the next sample begins one, and whether the
        cleaning before it was unseen."""
        self.cleans = CleanWatch(settings.chemical_cleaning, [] if events is None else events)
        self._energy, self._usual_gas_m_s = settings.energy, settings.rig.gas or 0.0
        self._given_membrane_per_m = settings.model.membrane_resistance
        self._lowest_start_per_m = math.inf
        self._interval_s = settings.rig.period
        fluxes = settings.bounds().flux_m_s
        self._wild_m_s = _WILD_FACTOR * fluxes.high if fluxes else math.inf
        self._idle_m_s, self._last_flux_m_s = settings.idle_flux_m_s, math.inf
        self._number = 0
        self._open: _OpenCycle | None = None
        self._pause_s = 0.0
        self._explained_s = 0.0
        """The part of the pause that was spent in named steps, and so hides no chemical clean."""
        self._never_cleans = settings.rig.cleaning == "none"
        self._recent: deque[tuple[float, float]] = deque(maxlen=_RECENT_CYCLES)
        """The resistance at the start and at the end of each recent filtration."""

    def count(self, sample: Sample, insight: Insight, policy: str) -> Tally:
        hidden, was_open = insight.hidden_backwash, self._open
        has_ended = self.cleans.take(sample)
        begins, hidden = self.told or (hidden or self._is_due(sample), hidden)
        cycle = self._close(sample, policy, hidden) if begins else None
        is_dosing = sample.step == CHEMICAL_CLEAN
        flux_m_s = 0.0 if is_dosing else self._volume_flux(sample.phase, insight.flux_m_s)
        self._add(sample, flux_m_s, insight.temperature_c, insight.measured_per_m)
        if cycle and was_open and cycle.after_chemical_cleaning and not was_open.follows_clean:
            return Tally(self.net_volume_m, cycle, True)
        return Tally(self.net_volume_m, cycle, self.cleans.is_running or has_ended)

    def _volume_flux(self, phase: Phase | None, flux_m_s: float) -> float:
        """Neither one wild sample nor the zero of a meter at rest makes permeate."""
        last_m_s, self._last_flux_m_s = self._last_flux_m_s, flux_m_s
        size_m_s = abs(flux_m_s)
        if size_m_s > self._wild_m_s and size_m_s > _WILD_FACTOR * abs(last_m_s):
            return last_m_s
        return 0.0 if phase is STOP and size_m_s < self._idle_m_s else flux_m_s

    def _add(
        self, sample: Sample, flux_m_s: float, temperature_c: float, resistance_per_m: float | None
    ) -> None:
        """Count the interval before `sample`."""
        cycle, phase, elapsed_s = self._open, sample.phase, sample.elapsed_s
        if elapsed_s > self._interval_s:
            usual_s, self._interval_s = self._interval_s, min(elapsed_s, 2.0 * self._interval_s)
            if is_gap(elapsed_s, usual_s):
                self._pause_s += elapsed_s
                elapsed_s = usual_s
        volume_m = flux_m_s * elapsed_s
        self.net_volume_m += volume_m
        if resistance_per_m:
            self._pause_s = self._explained_s = 0.0
        else:
            self._pause_s += elapsed_s
            self._explained_s += elapsed_s if sample.step else 0.0
        if cycle is None or phase is None:
            return
        tmp_pa = sample.tmp_pa or 0.0
        cycle.volume_m += volume_m
        cycle.add_energy(sample, volume_m, elapsed_s)
        if phase is FILTER:
            cycle.filter_s += elapsed_s
            cycle.filter_volume_m += volume_m
            cycle.degree_s += temperature_c * elapsed_s
            if tmp_pa > cycle.peak_pa:
                cycle.peak_pa = tmp_pa
            if resistance_per_m:
                cycle.add_resistance(resistance_per_m)
        elif phase is not STOP:
            cycle.clean_s += elapsed_s
            cycle.clean_phase = BACKWASH if BACKWASH in (phase, cycle.clean_phase) else RELAX

    def _is_due(self, sample: Sample) -> bool:
        """Whether `sample` begins a cycle, as filtration does after a cleaning or a long pause."""
        cycle = self._open
        if sample.phase is not FILTER:
            return False
        if cycle is None or cycle.clean_phase is not STOP or self.cleans.has_just_ended:
            return True
        if self._never_cleans and cycle.filter_s >= UNCLEANED_CYCLE_S:
            return True
        pause_s = self._pause_s + sample.elapsed_s
        return pause_s >= CLEANING_PAUSE_S > 3.0 * self._interval_s and cycle.first_count > 0.0

    def _close(self, sample: Sample, policy: str, hidden: bool) -> Cycle | None:
        """Begin a cycle and give the last one, which an unseen backwash ended if `hidden`."""
        pause_s = self._pause_s - self._explained_s + sample.elapsed_s
        cycle, self._open = self._open, _OpenCycle(sample, self.cleans.time_s, pause_s)
        self._open.follows_clean = self.cleans.mark_cycle()
        if cycle is None:
            return None
        if cycle.filter_s <= 0.0:
            self._open.follows_clean |= cycle.follows_clean
            return None
        self._number += 1
        temperature_c = cycle.degree_s / cycle.filter_s
        blower_j_m2 = cycle.metered_blower_j_m2
        if cycle.gas_m is not None:
            gas_m = cycle.gas_m + self._usual_gas_m_s * cycle.unknown_gas_s
            blower_j_m2 = (blower_j_m2 or 0.0) + self._energy.blower_j_m2(gas_m)
        return Cycle(
            number=self._number,
            start_utc_s=cycle.utc_s,
            end_utc_s=sample.utc_s,
            start_plant_s=cycle.plant_s,
            filter_time_s=cycle.filter_s,
            clean_time_s=cycle.clean_s,
            clean_phase=BACKWASH if hidden else cycle.clean_phase,
            policy=policy,
            net_volume_m=cycle.volume_m,
            pump_energy_j_m2=cycle.metered_pump_j_m2 + self._energy.pump_j_m2(cycle.hydraulic_j_m2),
            blower_energy_j_m2=blower_j_m2,
            peak_tmp_pa=cycle.peak_pa if cycle.peak_pa > 0.0 else None,
            temperature_c=temperature_c,
            **self._analyse(cycle, temperature_c, sample.utc_s),
        )

    def _analyse(self, cycle: _OpenCycle, temperature_c: float, utc_s: float) -> dict[str, Any]:
        line, recent = cycle.line(), self._recent
        cleaned = cycle.follows_clean
        permeability = rate = recovery = membrane = internal = external = cake = None
        if line is not None:
            intercept, slope = line
            end = intercept + slope * cycle.filter_s
            start = min(cycle.first_sum / cycle.first_count, intercept)
            rise = recent[-1][1] - recent[-1][0] if recent and not self._never_cleans else 0.0
            if rise > _LEAST_RISE * abs(start):
                recovery = (recent[-1][1] - start) / rise
            flux_m_s = cycle.filter_volume_m / cycle.filter_s
            spell = Spell(cycle.time_s, start, end, flux_m_s, cycle.count, cycle.pause_s)
            cleaned |= start > 0.0 and self.cleans.shows_clean(spell, utc_s)
            if start > 0.0:
                membrane = min(self._membrane_per_m(start, end, cleaned), start)
                internal, external, cake = start - membrane, intercept - start, end - intercept
            permeability = permeability_20c_m_s_pa(cycle.sum_r / cycle.count)
            rate = darcy_tmp_pa(flux_m_s, viscosity_pa_s(temperature_c), slope)
        return {
            "permeability_20c_m_s_pa": permeability,
            "fouling_rate_pa_s": rate,
            "backwash_recovery": recovery,
            "membrane_resistance_per_m": membrane,
            "internal_resistance_per_m": internal,
            "external_resistance_per_m": external,
            "cake_resistance_per_m": cake,
            "after_chemical_cleaning": cleaned,
        }

    def _membrane_per_m(self, start: float, end: float, cleaned: bool) -> float:
        if cleaned:
            self._recent.clear()
        self._recent.append((start, end))
        usual = statistics.median(each for each, _ in self._recent)
        if len(self._recent) >= 3:  # one odd cycle must not set it for good
            self._lowest_start_per_m = min(self._lowest_start_per_m, usual)
        return self._given_membrane_per_m or min(self._lowest_start_per_m, usual)

    def save(self) -> dict[str, Any]:
        lowest = self._lowest_start_per_m
        return {"number": self._number, "lowest_start_per_m": lowest if lowest < math.inf else None}

    def restore(self, saved: dict[str, Any]) -> None:
        self._number = int(saved["number"])
        self._lowest_start_per_m = float(saved["lowest_start_per_m"] or math.inf)
