"""The baselines' control law. It acts straight on the plant, with perfect sensors."""

import math
from typing import NamedTuple

from controller.settings.quantities import Range
from controller.settings.units import HOUR, M_PER_H, MBAR, format_duration
from controller.signals import FILTER, Phase
from mbrctl.studies.comparison.outcome import Outcome

LAW_INTERVAL_S = 30.0
_TRIGGER_INTERVAL_S = 10.0


class Law(NamedTuple):
    """A timer, to which a TMP trigger or a feedback of TMP on gas can be added."""

    filter_s: float
    clean_s: float
    gas_m_s: float
    trigger_pa: float = math.inf
    rise_pa: float = math.inf
    setpoint_pa: float | None = None
    """For a PI loop from the cycle's peak TMP to the logarithm of the gas rate."""
    gain: float = 0.0
    reset_s: float = HOUR

    def describe(self) -> str:
        parts = [f"{format_duration(self.filter_s)} / {format_duration(self.clean_s)}"]
        if self.trigger_pa < math.inf:
            parts.append(f"trigger {self.trigger_pa / MBAR:.0f} mbar")
        if self.rise_pa < math.inf:
            parts.append(f"rise {self.rise_pa / MBAR:.3g} mbar")
        if self.setpoint_pa:
            parts.append(f"TMP {self.setpoint_pa / MBAR:.0f} mbar, gain {self.gain:.2g}")
        elif self.gas_m_s:
            parts.append(f"gas {self.gas_m_s / M_PER_H:.2g} m/h")
        return ", ".join(parts)


class Duty(NamedTuple):
    """What every baseline must do. With a demand, its flux is trimmed to deliver exactly that."""

    duration_s: float
    flux_m_s: float
    shortest_filter_s: float
    tmp_max_pa: float
    demand_m_s: float | None
    fluxes: Range
    gases: Range


def run_law(law: Law, duty: Duty, outcome: Outcome, step_s: float) -> Outcome:
    """The plant is advanced by at most `step_s` at a time, whatever the law's own interval."""

    def advance(duration_s: float, phase: Phase) -> None:
        steps = math.ceil(duration_s / step_s)
        for _ in range(steps):
            plant.advance(duration_s / steps, phase, flux_m_s, gas_m_s)
            outcome.look()

    interval_s = (
        _TRIGGER_INTERVAL_S if min(law.trigger_pa, law.rise_pa) < math.inf else LAW_INTERVAL_S
    )
    plant, flux_m_s, gas_m_s = outcome.plant, duty.flux_m_s, law.gas_m_s
    if duty.demand_m_s:
        spent_m = (
            duty.demand_m_s * (law.filter_s + law.clean_s)
            + (plant.sheet.backwash_flux_m_s or 0.0) * law.clean_s
        )
        flux_m_s = duty.fluxes.clamp(spent_m / law.filter_s)
    last_peak_pa, base_m_s = 0.0, gas_m_s
    while plant.time_s < duty.duration_s and not outcome.tripped:
        filtered_s, trigger_pa, start_s, start_m = 0.0, math.inf, plant.time_s, plant.net_volume_m
        while filtered_s < law.filter_s and plant.time_s < duty.duration_s:
            taken_s = min(interval_s, law.filter_s - filtered_s)
            advance(taken_s, FILTER)
            filtered_s += taken_s
            if law.setpoint_pa:
                push = law.gain * min(max(last_peak_pa, plant.tmp_pa) / law.setpoint_pa - 1.0, 1.0)
                base_m_s = duty.gases.clamp(base_m_s * math.exp(push * taken_s / law.reset_s))
                gas_m_s = duty.gases.clamp(base_m_s * math.exp(push))
            if trigger_pa == math.inf and filtered_s >= 30.0:
                trigger_pa = min(law.trigger_pa, plant.tmp_pa + law.rise_pa, 1e9)
            if plant.tmp_pa >= trigger_pa and filtered_s >= duty.shortest_filter_s:
                break
        last_peak_pa, outcome.tripped = plant.tmp_pa, plant.tmp_pa > duty.tmp_max_pa
        if plant.time_s >= duty.duration_s:
            break
        outcome.count_cleaning()
        advance(law.clean_s, plant.sheet.clean_phase)
        if duty.demand_m_s:
            short_m = duty.demand_m_s * (plant.time_s - start_s) - (plant.net_volume_m - start_m)
            debt_m = duty.demand_m_s * plant.time_s - plant.net_volume_m
            flux_m_s = duty.fluxes.clamp(flux_m_s + (0.5 * short_m + 0.05 * debt_m) / filtered_s)
    return outcome
