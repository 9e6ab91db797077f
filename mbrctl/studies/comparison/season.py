"""The baselines of a rig with a tank or chemical cleans, tuned with hindsight."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize

from controller.models.water import VISCOSITY_20C_PA_S, permeability_20c_m_s_pa
from controller.settings.bounds import USUAL_CLEAN_TIME_S, USUAL_FILTER_TIME_S
from controller.settings.quantities import Range
from controller.settings.units import DAY, HOUR, M_PER_H, MBAR, format_duration
from controller.signals import BACKWASH
from mbrctl.rigfile import Rig
from mbrctl.studies.comparison.baselines import Baselines
from mbrctl.studies.comparison.law_run import LawRun
from mbrctl.studies.comparison.laws import Law
from mbrctl.studies.comparison.outcome import Outcome
from mbrctl.studies.workers import Report, ignore
from simulator.plants.base import Plant

MOST_SPILLED = 0.003
CEILING_SLACK = 0.05
_DELIVERED_SHARE = 0.995
_WEEK = 7 * DAY
_SEARCH_COARSENESS, _FINAL_COARSENESS = 25.0, 4.0
_HOPELESS = 2.0  # times the spill that a whole run is allowed, at which a search gives it up
_PENALTY = 0.3  # on the logarithm of the cost, for each unit of shortfall
_BISECTIONS = 4
_NUDGES = (0.0, 0.02, 0.06)  # more gas, where the finer final run just misses the duty

Knobs = Sequence[float]
"""From 0 to 1: the filtration, the cleaning, the gas, and the time between chemical cleans."""


def _at(span: Range | tuple[float, float], share: float) -> float:
    low, high = span
    return float(low * (high / low) ** share) if low else high * share


class SeasonBaselines(Baselines):
    """Each follows the tank as a policy does, and keeps to the approved interval between cleans.

    None has to keep a capacity for the peak inflow.
    """

    def __init__(
        self, rig: Rig, new_plant: Callable[[], Plant], duration_s: float, report: Report = ignore
    ) -> None:
        super().__init__(rig, new_plant, duration_s)
        clean = rig.chemical_cleaning.maintenance
        self.goal = "cost" if rig.cost else "total energy"
        self._duty = self._duty._replace(
            demand_m_s=None if rig.tank else self._duty.demand_m_s,
            tank=rig.tank,
            maintenance=clean,
            backwash_tmp_max_pa=self._bounds.backwash_tmp_max_pa,
            area_m2=rig.rig.area,
        )
        self._intervals_s = Range(*clean.interval) if clean else Range(math.inf, math.inf)
        self._report = report

    def entrants(self) -> list[str]:
        return [
            "supplier", "usual_timer", "best_fixed", "tmp_trigger", "gas_feedback",
            "gas_by_flux", "permeability_trend",
        ]  # fmt: skip

    def duty(self) -> str:
        duty, (low, high) = self._duty, self._duty.gases
        sentence = super().duty().removesuffix(".")
        if duty.tank:
            sentence += f", and to spill at most {MOST_SPILLED:.1%} of the inflow"
        sentence += f", on {low / M_PER_H:.3g} to {high / M_PER_H:.3g} m/h of gas."
        if duty.maintenance and duty.duration_s < 2 * self._intervals_s.high:
            longest = format_duration(2 * self._intervals_s.high)
            sentence += f" A run of less than {longest} hides much of what lasting fouling costs."
        return sentence

    def supplier(self) -> Outcome:
        return self._finish("supplier's practice", self._standard())

    def usual_timer(self) -> Outcome:
        law = self._standard()._replace(
            filter_s=USUAL_FILTER_TIME_S, clean_s=USUAL_CLEAN_TIME_S[BACKWASH]
        )
        return self._finish("600 s / 45 s timer", law)

    def permeability_trend(self) -> Outcome:
        return self._finish("permeability trend", self._standard()._replace(follows_trend=True))

    def _standard(self) -> Law:
        sheet, weekly_s = self._new_plant().sheet, self._intervals_s.clamp(_WEEK)
        return Law(sheet.filter_time_s, sheet.clean_time_s, self._gas_m_s, interval_s=weekly_s)

    def best_fixed(self) -> Outcome:
        return self._tuned("best fixed settings", self._fixed, (1.0, 0.66, 0.33, 0.1), 35)

    def _fixed(self, knobs: Knobs) -> Law:
        return Law(
            _at(self._bounds.filter_time_s, knobs[0]) if self._bounds.cleans else DAY,
            _at(self._clean_times_s, knobs[1]) if self._bounds.cleans else 0.0,
            _at(self._duty.gases, knobs[2]),
            interval_s=_at(self._intervals_s, knobs[3]) if self._duty.maintenance else math.inf,
        )

    def tmp_trigger(self) -> Outcome:
        def law(knobs: Knobs) -> Law:
            rise_pa = _at((2 * MBAR, 0.5 * self._ceiling_pa), knobs[0])
            return self._fixed([1.0, *knobs[1:]])._replace(rise_pa=rise_pa)

        return self._tuned("tuned TMP trigger", law, (1.0, 0.4), 15)

    def gas_feedback(self) -> Outcome:
        def law(knobs: Knobs) -> Law:
            setpoint_pa = _at((0.4, 0.98), 1.0 - knobs[2]) * self._ceiling_pa
            return self._fixed(knobs)._replace(setpoint_pa=setpoint_pa, gain=4.0, reset_s=HOUR)

        return self._tuned("tuned feedback of TMP on gas", law, (1.0, 0.4), 15)

    def gas_by_flux(self) -> Outcome:
        (low, high), flux_m_s = self._duty.gases, self._duty.flux_m_s
        at_ceiling_per_m = self._ceiling_pa / (VISCOSITY_20C_PA_S * flux_m_s)

        def law(knobs: Knobs) -> Law:
            threshold = permeability_20c_m_s_pa(_at((0.35, 1.2), knobs[3]) * at_ceiling_per_m)
            return self._fixed(knobs)._replace(
                gas_per_flux=_at((0.6 * low, 1.3 * high), knobs[2]) / flux_m_s,
                interval_s=math.inf,
                least_permeability=threshold if self._duty.maintenance else 0.0,
            )

        return self._tuned("tuned gas in proportion to flux", law, (1.0, 0.7, 0.45, 0.2), 35)

    def shortfall(self, outcome: Outcome, slack: float = CEILING_SLACK) -> float:
        over = max(outcome.peak_tmp_pa / self._ceiling_pa - 1.0 - slack, 0.0)
        spill = math.log(max(outcome.spilled / MOST_SPILLED, 1.0))
        share = outcome.net_flux_m_s / self._duty.demand_m_s if self._duty.demand_m_s else 1.0
        return 5.0 * over + spill + 50.0 * max(_DELIVERED_SHARE - share, 0.0) + outcome.tripped

    def _season(self, law: Law, name: str, coarseness: float, most_spill_m: float) -> Outcome:
        plant = self._new_plant()
        plant.coarseness = coarseness
        outcome = Outcome(name, self._rig.energy, plant, law.describe(), rig=self._rig)
        return LawRun(law, self._duty, outcome, 10.0 * coarseness).run(most_spill_m)

    def _finish(self, name: str, law: Law) -> Outcome:
        return self._season(law, name, _FINAL_COARSENESS, math.inf)

    def _tuned(
        self, name: str, law_of: Callable[[Knobs], Law], waits: Sequence[float], tries: int
    ) -> Outcome:
        """The least gas for each of `waits`, and then Nelder-Mead from the best of those."""
        duty, tried = self._duty, dict[tuple[float, ...], tuple[float, float]]()
        most_spill_m = _HOPELESS * MOST_SPILLED * duty.flux_m_s * duty.duration_s
        waits = waits if duty.maintenance else waits[:1]

        def judge(knobs: "np.typing.ArrayLike") -> tuple[float, float]:
            """The penalised logarithm of the cost, and the shortfall."""
            key = tuple(np.clip(knobs, 0.0, 1.0).tolist())
            if key not in tried:
                run = self._season(law_of(key), name, _SEARCH_COARSENESS, most_spill_m)
                short = self.shortfall(run) + max(1.0 - run.plant.time_s / duty.duration_s, 0.0)
                cost = math.log(min(max(self.score(run), 1e-30), 1e30))
                tried[key] = (cost + _PENALTY * short, short)
                self._report(len(tried) / (len(waits) * (_BISECTIONS + 1) + tries + 6))
            return tried[key]

        timer = self._first_timer()
        for wait in waits:
            low, high = 0.0, 1.0
            for _ in range(_BISECTIONS if judge([*timer, 0.0, wait])[1] else 0):
                gas = (low + high) / 2.0
                low, high = (gas, high) if judge([*timer, gas, wait])[1] else (low, gas)
            if not low:
                break  # the least gas is enough, so more cleans can only cost more
        start = np.array(min(tried, key=tried.__getitem__))
        steps = np.diag(np.where(start < 0.6, 1.0, -1.0) * [0.2, 0.25, 0.1, 0.15])
        options = {"initial_simplex": np.array([start, *(start + steps)]), "maxfev": tries}
        minimize(lambda knobs: judge(knobs)[0], start, method="Nelder-Mead", options=options)  # type: ignore[call-overload]
        best = min(tried, key=lambda key: (tried[key][1] > 0.0, tried[key][0]))
        for nudge in _NUDGES:
            outcome = self._finish(name, law_of([*best[:2], min(best[2] + nudge, 1.0), best[3]]))
            if tried[best][1] or not self.shortfall(outcome):
                break
        return outcome

    def _first_timer(self) -> tuple[float, float]:
        """Short cycles are nearly always best, with a backwash that outlasts the pump's lag."""
        (low_s, high_s), lag_s = self._clean_times_s, self._new_plant().flaws.flow_lag_s
        wanted_s = self._clean_times_s.clamp(27.0 + 3.0 * lag_s)
        return 0.15, math.log(wanted_s / low_s) / math.log(
            high_s / low_s
        ) if high_s > low_s else 0.0
