"""One baseline on one plant. It acts straight on the plant, with perfect sensors."""

import math
from statistics import fmean

from controller.models.water import darcy_resistance_per_m, permeability_20c_m_s_pa, viscosity_pa_s
from controller.sensing.demand import Duty as TankDuty
from controller.sensing.demand import TankFollower
from controller.settings.units import DAY, HOUR
from controller.signals import FILTER, STOP, Phase
from controller.supervision.maintenance import is_time_to_clean
from mbrctl.studies.comparison.laws import Duty, Law
from mbrctl.studies.comparison.outcome import Outcome
from simulator.pump import Pump

LAW_INTERVAL_S = 30.0
_TRIGGER_INTERVAL_S = 10.0
_SLOW_INTERVAL_S = 120.0  # is enough for a flux that follows a tank
_CUT_BACK_SHARE = 0.99  # of the ceiling
_BACKWASH_SHARE = 0.96  # of its limit, at which a filtration ends early
_CATCH_UP_S = 2 * HOUR  # for the permeate that a clean has cost
_TREND_DAYS = (4, 14)
_TREND_STEP = 0.03
_TOLERATED_TREND = 1.25


class LawRun:
    """The plant is advanced by at most `step_s` at a time, whatever the law's own interval."""

    def __init__(self, law: Law, duty: Duty, outcome: Outcome, step_s: float) -> None:
        self._law, self._duty, self._outcome, self._step_s = law, duty, outcome, step_s
        self._plant = plant = outcome.plant
        self._is_season, self._drive = duty.is_season, plant.advance
        self._backwash_pa, self._rises = 0.0, dict[int, float]()
        if duty.is_season:
            pump = Pump(plant, plant.flaws)
            pump.on_step, self._drive = self._watch_backwash, pump.run
        has_trigger = min(law.trigger_pa, law.rise_pa) < math.inf
        trigger_s = LAW_INTERVAL_S if duty.is_season else _TRIGGER_INTERVAL_S
        outcome.planned_interval_s = law.interval_s
        plain_s = _SLOW_INTERVAL_S if duty.is_season else LAW_INTERVAL_S
        self._interval_s = trigger_s if has_trigger else plain_s
        self._follower = (
            TankFollower(duty.tank, duty.area_m2, 0.8 * duty.flux_m_s) if duty.tank else None
        )
        self._tank_duty = TankDuty()
        self._wanted_m_s = self._gross_m_s(duty.demand_m_s) if duty.demand_m_s else duty.flux_m_s
        self._flux_m_s, self._gas_m_s, self._base_m_s = self._wanted_m_s, law.gas_m_s, law.gas_m_s
        self._last_peak_pa = self._due_s = self._cleaned_s = 0.0
        self._permeability, self._pump_gain = math.inf, 1.0
        self._trend = _Trend()

    def run(self, most_spill_m: float = math.inf) -> Outcome:
        """It gives up once the tank has spilled `most_spill_m`."""
        plant, outcome, duty = self._plant, self._outcome, self._duty
        while plant.time_s < duty.duration_s and not outcome.tripped:
            start_s, start_m = plant.time_s, plant.net_volume_m
            filtered_s = self._filter()
            self._last_peak_pa, outcome.tripped = plant.tmp_pa, plant.tmp_pa > duty.tmp_max_pa
            if plant.time_s >= duty.duration_s or outcome.spill_m > most_spill_m:
                break
            if self._is_season:
                self._note_permeability()
            outcome.count_cleaning()
            self._clean()
            self._set_flux(plant.time_s - start_s, plant.net_volume_m - start_m, filtered_s)
            if duty.maintenance:
                self._look_after_membrane(plant.time_s - start_s)
        return outcome

    def _advance(self, duration_s: float, phase: Phase) -> None:
        steps = math.ceil(duration_s / self._step_s)
        for _ in range(steps):
            self._drive(duration_s / steps, phase, self._flux_m_s, self._gas_m_s)
            self._outcome.look()

    def _filter(self) -> float:
        law, duty, plant = self._law, self._duty, self._plant
        filtered_s, trigger_pa = 0.0, math.inf
        while filtered_s < law.filter_s and plant.time_s < duty.duration_s:
            taken_s = min(self._interval_s, law.filter_s - filtered_s)
            if self._is_season and max(plant.tmp_pa, self._last_peak_pa) > 0.85 * duty.ceiling_pa:
                taken_s = min(taken_s, 2 * LAW_INTERVAL_S)
                self._filter_near_ceiling(taken_s, filtered_s)
            else:
                self._advance(taken_s, FILTER)
            filtered_s += taken_s
            if law.setpoint_pa:
                error = max(self._last_peak_pa, plant.tmp_pa) / law.setpoint_pa - 1.0
                push = law.gain * min(error, 1.0)
                base_m_s = self._base_m_s * math.exp(push * taken_s / law.reset_s)
                self._base_m_s = duty.gases.clamp(base_m_s)
                self._gas_m_s = duty.gases.clamp(self._base_m_s * math.exp(push))
            if trigger_pa == math.inf and filtered_s >= 30.0:
                trigger_pa = min(law.trigger_pa, plant.tmp_pa + law.rise_pa, 1e9)
            is_due = plant.tmp_pa >= trigger_pa or (self._is_season and self._is_too_thick())
            if is_due and filtered_s >= duty.shortest_filter_s:
                break
        return filtered_s

    def _filter_near_ceiling(self, duration_s: float, filtered_s: float) -> None:
        """The resistance is taken to rise as it did at this point of the last cycle."""
        plant, place = self._plant, round(filtered_s / LAW_INTERVAL_S)
        if not filtered_s:
            return self._advance(duration_s, FILTER)
        most_m_s = self._most_flux_m_s(plant.tmp_pa * self._rises.get(place, 1.0))
        self._flux_m_s, before = min(self._wanted_m_s, most_m_s), plant.tmp_pa / plant.flux_m_s
        self._advance(duration_s, FILTER)
        self._rises[place] = max(plant.tmp_pa / plant.flux_m_s / before, 1.0)
        return None

    def _most_flux_m_s(self, tmp_pa: float) -> float:
        most_m_s = self._flux_m_s * _CUT_BACK_SHARE * self._duty.ceiling_pa / max(tmp_pa, 1.0)
        return max(most_m_s, self._duty.fluxes.low)

    def _is_too_thick(self) -> bool:
        plant, most_pa = self._plant, _BACKWASH_SHARE * self._duty.backwash_tmp_max_pa
        reverse_m_s = plant.sheet.backwash_flux_m_s or 0.0
        return plant.tmp_pa * reverse_m_s > most_pa * self._flux_m_s

    def _watch_backwash(self, elapsed_s: float) -> None:
        self._backwash_pa = max(self._backwash_pa, -self._plant.tmp_pa)

    def _clean(self) -> None:
        """Like the guard, it cuts short a backwash that passes its limit."""
        clean_s, phase = self._law.clean_s, self._plant.sheet.clean_phase
        steps = (
            math.ceil(clean_s / _TRIGGER_INTERVAL_S)
            if self._is_season and self._is_too_thick()
            else 1
        )
        self._backwash_pa = 0.0
        for _ in range(steps):
            if self._backwash_pa <= self._duty.backwash_tmp_max_pa:
                self._advance(clean_s / steps, phase)

    def _gross_m_s(self, net_m_s: float, filter_s: float | None = None) -> float:
        filter_s, clean_s = filter_s or self._law.filter_s, self._law.clean_s
        returned_m = (self._plant.sheet.backwash_flux_m_s or 0.0) * clean_s
        return self._duty.fluxes.clamp((net_m_s * (filter_s + clean_s) + returned_m) / filter_s)

    def _set_flux(self, cycle_s: float, volume_m: float, filtered_s: float) -> None:
        duty, plant = self._duty, self._plant
        debt_m = (duty.demand_m_s or 0.0) * plant.time_s - plant.net_volume_m
        if self._follower:
            self._follow_tank(cycle_s, volume_m)
            net_m_s = self._tank_duty.demand_m_s or 0.0
        elif duty.demand_m_s and self._is_season:
            net_m_s = duty.demand_m_s + debt_m / _CATCH_UP_S
        elif duty.demand_m_s:
            short_m = duty.demand_m_s * cycle_s - volume_m
            trim_m_s = (0.5 * short_m + 0.05 * debt_m) / filtered_s
            self._flux_m_s = duty.fluxes.clamp(self._flux_m_s + trim_m_s)
            return
        else:
            return
        gross_m_s = self._gross_m_s(net_m_s, filtered_s)
        self._wanted_m_s = duty.fluxes.clamp(gross_m_s / self._pump_gain)
        self._flux_m_s = min(self._wanted_m_s, self._most_flux_m_s(self._last_peak_pa))
        if self._law.gas_per_flux:
            self._gas_m_s = duty.gases.clamp(self._law.gas_per_flux * gross_m_s)

    def _follow_tank(self, elapsed_s: float, volume_m: float) -> None:
        """Tell the follower of the level, and stand by at the least gas while that is low."""
        follower, plant, gas_m_s = self._follower, self._plant, self._gas_m_s
        assert follower is not None
        assert plant.tank is not None
        self._tank_duty = follower.update(plant.tank.level_m, volume_m / elapsed_s, elapsed_s)
        self._gas_m_s = self._duty.gases.low
        while self._tank_duty.stands_by and plant.time_s < self._duty.duration_s:
            self._advance(_SLOW_INTERVAL_S, STOP)
            self._tank_duty = follower.update(plant.tank.level_m, 0.0, _SLOW_INTERVAL_S)
        self._gas_m_s = gas_m_s

    def _note_permeability(self) -> None:
        plant = self._plant
        viscosity = viscosity_pa_s(plant.temperature_c)
        total_per_m = darcy_resistance_per_m(plant.tmp_pa, plant.flux_m_s, viscosity)
        self._permeability = permeability_20c_m_s_pa(total_per_m - plant.cake_resistance_per_m)
        self._pump_gain = plant.flux_m_s / self._flux_m_s
        if self._law.follows_trend and (step := self._trend.step(plant.time_s, total_per_m)):
            gas_m_s = min(self._gas_m_s * (1.0 + step), self._law.gas_m_s)
            self._gas_m_s = self._duty.gases.clamp(gas_m_s)

    def _look_after_membrane(self, cycle_s: float) -> None:
        """Cleans keep to the rig file's interval, and wait for room in the tank, as the guard's."""
        law, plant, clean = self._law, self._plant, self._duty.maintenance
        assert clean is not None
        since_s, (shortest_s, longest_s) = plant.time_s - self._cleaned_s, clean.interval
        is_wanted = since_s >= law.interval_s or self._permeability < law.least_permeability
        if since_s < (shortest_s if is_wanted or self._due_s else longest_s):
            return
        self._due_s += cycle_s
        if is_time_to_clean(self._tank_duty, clean.duration, self._due_s):
            self._outcome.chemical_cleans_s.append(plant.time_s)
            gas_m_s, self._gas_m_s = self._gas_m_s, 0.0
            self._advance(clean.duration, STOP)
            plant.soak(plant.sheet.maintenance_clean.dose)
            self._gas_m_s, self._cleaned_s, self._due_s = gas_m_s, plant.time_s, 0.0
            self._trend.was_cleaned = True
            if self._follower:
                self._follow_tank(clean.duration, 0.0)


class _Trend:
    """After Ferrero et al. (2011): less air while the last days foul no faster than the last weeks.

    The days on both sides of a clean are left out.
    """

    def __init__(self) -> None:
        self.was_cleaned = False
        self._today: list[float] = []
        self._yesterday: float | None = None
        self._rises: list[float] = []
        self._midnight_s = DAY

    def step(self, time_s: float, resistance_per_m: float) -> float:
        """The share by which the air should change now."""
        self._today.append(math.log(resistance_per_m))
        if time_s < self._midnight_s:
            return 0.0
        today = None if self.was_cleaned else fmean(self._today)
        yesterday, self._yesterday = self._yesterday, today
        self._today, self.was_cleaned, self._midnight_s = [], False, self._midnight_s + DAY
        if today is None or yesterday is None:
            return 0.0
        self._rises.append(today - yesterday)
        short, long = (fmean(self._rises[-days:]) for days in _TREND_DAYS)
        return _TREND_STEP if short > _TOLERATED_TREND * max(long, 0.0) else -_TREND_STEP
