"""The baselines, each tuned with hindsight on the very run that it is judged on."""

import itertools
import math
from collections.abc import Callable
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy.optimize import minimize

from controller.models.search import least_sufficient
from controller.policies.runner import fixed_timer
from controller.settings.bounds import USUAL_CLEAN_TIME_S, USUAL_FILTER_TIME_S
from controller.settings.policy import DutySettings
from controller.settings.quantities import Range
from controller.settings.units import HOUR, LMH, MBAR, MINUTE
from controller.signals import BACKWASH
from mbrctl.rigfile import Rig
from mbrctl.studies.comparison.law_run import LAW_INTERVAL_S, LawRun
from mbrctl.studies.comparison.laws import Duty, Law
from mbrctl.studies.comparison.outcome import Outcome
from simulator.plants.base import Plant

Goal = Literal["cost", "total energy", "pump energy", "net flux"]

_FAILED = 1e3  # added to the logarithm of a cost
_DELIVERED_SHARE = 0.995
_TUNED_SLACK = 0.003  # on the ceiling: the tolerance of the search for the least gas
_JUDGED_SLACK = 0.02  # what the error of a pressure sensor may cost a policy


class Baselines:
    """The goal follows the rig file: with a demand and a ceiling, the least total energy that
    meets both; else the least pump energy, or at constant TMP the most net flux.
    """

    def __init__(self, rig: Rig, new_plant: Callable[[], Plant], duration_s: float) -> None:
        self._rig, self._new_plant, self._bounds = rig, new_plant, rig.bounds()
        sheet, bounds = new_plant().sheet, self._bounds
        flux_m_s = rig.rig.flux_m_s or sheet.flux_m_s
        self._gas_m_s = sheet.gas_m_s if rig.rig.gas is None else rig.rig.gas
        self._ceiling_pa, demand_m_s = bounds.tmp_max_pa, None
        self.goal: Goal = "pump energy" if rig.rig.operation == "constant-flux" else "net flux"
        if isinstance(rig.policy, DutySettings):
            self.goal, self._ceiling_pa, demand_m_s = (
                "total energy",
                rig.policy.tmp_ceiling,
                rig.policy.net_flux,
            )
        self._duty = Duty(
            duration_s, flux_m_s, bounds.filter_time_s.low, bounds.tmp_max_pa, demand_m_s,
            bounds.flux_m_s or Range(flux_m_s, flux_m_s),
            bounds.gas_m_s or Range(self._gas_m_s, self._gas_m_s), self._ceiling_pa,
        )  # fmt: skip
        clean_s = fixed_timer(rig.policy, bounds).clean_time_s
        self._clean_times_s = (
            bounds.clean_time_s if bounds.clean_time_is_free else Range(clean_s, clean_s)
        )

        self._search = lru_cache(maxsize=16)(self._run)

    def entrants(self) -> list[str]:
        """The methods that give a baseline each. The first stands for the supplier's settings."""
        names = ["usual_timer", "best_fixed"]
        if self.goal != "net flux":  # TMP tells nothing where it is held constant
            names.append("tmp_trigger")
        if self.goal == "total energy":  # elsewhere gas is not the policy's to choose
            names.append("gas_feedback")
        return names

    def duty(self) -> str:
        """One sentence."""
        demand_m_s, tmp = self._duty.demand_m_s, f"{self._ceiling_pa / MBAR:.0f} mbar"
        if demand_m_s:
            return f"The duty is to deliver {demand_m_s / LMH:.3g} LMH net, with TMP under {tmp}."
        return f"The duty is to keep TMP under {tmp}."

    def score(self, outcome: Outcome) -> float:
        """By the goal. Less is better."""
        if self.goal == "net flux":
            return 1.0 / outcome.net_flux_m_s if outcome.net_flux_m_s > 0.0 else math.inf
        if self.goal == "cost" and (bill := outcome.cost_per_m3):
            return bill.total
        return outcome.pump_j_m3 if self.goal == "pump energy" else outcome.total_j_m3

    def usual_timer(self) -> Outcome:
        law = Law(USUAL_FILTER_TIME_S, USUAL_CLEAN_TIME_S[BACKWASH], self._gas_m_s)
        return self._final("600 s / 45 s timer", law)

    def best_fixed(self) -> Outcome:
        def law(filter_s: float, clean_s: float) -> Law:
            return self._with_least_gas(Law(filter_s, clean_s, self._gas_m_s))

        best = self._tune(law, [self._bounds.filter_time_s, self._clean_times_s], [4, 3], 25)
        return self._final("best fixed settings", best)

    def tmp_trigger(self) -> Outcome:
        """The better of a trigger on TMP and one on its rise within the cycle."""
        longest_s, ceiling_pa = self._bounds.filter_time_s.high, self._ceiling_pa

        def on_level(level_pa: float, clean_s: float) -> Law:
            return self._with_least_gas(Law(longest_s, clean_s, self._gas_m_s, trigger_pa=level_pa))

        def on_rise(rise_pa: float, clean_s: float) -> Law:
            return self._with_least_gas(Law(longest_s, clean_s, self._gas_m_s, rise_pa=rise_pa))

        candidates = (
            self._tune(
                on_level,
                [Range(0.08 * ceiling_pa, 0.97 * ceiling_pa), self._clean_times_s],
                [5, 1],
                15,
            ),
            self._tune(
                on_rise, [Range(0.5 * MBAR, 0.5 * ceiling_pa), self._clean_times_s], [5, 1], 15
            ),
        )
        return self._final("tuned TMP trigger", min(candidates, key=self._cost))

    def gas_feedback(self) -> Outcome:
        def law(filter_s: float, clean_s: float, gain: float, reset_s: float) -> Law:
            def at(margin: float) -> Law:
                setpoint_pa = (1.0 - margin) * self._ceiling_pa
                return Law(
                    filter_s,
                    clean_s,
                    self._gas_m_s,
                    setpoint_pa=setpoint_pa,
                    gain=gain,
                    reset_s=reset_s,
                )

            margin = least_sufficient(lambda margin: self._load(at(margin)), 0.0, 0.5, 2e-3)
            return at(0.5 if margin is None else margin)

        ranges = [
            self._bounds.filter_time_s,
            self._clean_times_s,
            Range(1.0, 40.0),
            Range(5 * MINUTE, 2 * HOUR),
        ]
        return self._final(
            "tuned feedback of TMP on gas", self._tune(law, ranges, [3, 2, 1, 1], 45)
        )

    def _run(self, law: Law, name: str = "", step_s: float = LAW_INTERVAL_S) -> Outcome:
        outcome = Outcome(name, self._rig.energy, self._new_plant(), law.describe(), rig=self._rig)
        return LawRun(law, self._duty, outcome, step_s).run()

    def _final(self, name: str, law: Law) -> Outcome:
        return self._run(law, name, self._rig.rig.period)

    def _load(self, law: Law) -> float:
        """Peak TMP over the ceiling. A run that trips early counts as worse."""
        outcome = self._search(law)
        unfinished = 1.0 - outcome.plant.time_s / self._duty.duration_s if outcome.tripped else 0.0
        return outcome.peak_tmp_pa / self._ceiling_pa * (1.0 + unfinished)

    def _with_least_gas(self, law: Law) -> Law:
        if self.goal != "total energy":
            return law
        gases = self._duty.gases
        gas_m_s = least_sufficient(lambda gas: self._load(law._replace(gas_m_s=gas)), *gases, 2e-3)
        return law._replace(gas_m_s=gases.high if gas_m_s is None else gas_m_s)

    def shortfall(self, outcome: Outcome, slack: float = _JUDGED_SLACK) -> float:
        """By what share a run misses the ceiling or the demand."""
        over = outcome.peak_tmp_pa / self._ceiling_pa - 1.0 - slack
        under = (
            _DELIVERED_SHARE - outcome.net_flux_m_s / self._duty.demand_m_s
            if self._duty.demand_m_s
            else 0.0
        )
        return max(over, 0.0) + 10.0 * max(under, 0.0) + outcome.tripped

    def _cost(self, law: Law) -> float:
        outcome = self._search(law)
        shortfall = self.shortfall(outcome, _TUNED_SLACK)
        if shortfall or outcome.net_flux_m_s <= 0.0:
            return _FAILED + shortfall - outcome.plant.time_s / self._duty.duration_s
        return math.log(self.score(outcome))

    def _tune(
        self, law_of: Callable[..., Law], ranges: list[Range], grid: list[int], tries: int
    ) -> Law:
        """A grid over the logarithms of `ranges`, then Nelder-Mead from its best point."""
        tried: dict[tuple[float, ...], tuple[float, Law]] = {}

        def cost(shares: "np.typing.ArrayLike") -> float:
            ends = zip(ranges, np.clip(shares, 0.0, 1.0).tolist(), strict=True)
            values = tuple(low * (high / low) ** share for (low, high), share in ends)
            if values not in tried:
                law = law_of(*values)
                tried[values] = (self._cost(law), law)
            return tried[values][0]

        axes = [(np.arange(count) + 0.5) / count for count in grid]
        start = np.array(min(itertools.product(*axes), key=cost))
        simplex = [start, *(start + np.diag(np.where(start < 0.6, 0.2, -0.2)))]
        options = {
            "initial_simplex": np.array(simplex),
            "maxfev": tries,
            "xatol": 0.01,
            "fatol": 2e-4,
        }
        minimize(cost, start, method="Nelder-Mead", options=options)  # type: ignore[call-overload]
        return min(tried.values(), key=lambda each: each[0])[1]
