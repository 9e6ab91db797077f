"""One experiment on its way through its steps."""

import math
from enum import Enum, auto
from typing import Any

import numpy as np

from controller.estimation.insight import Insight
from controller.estimation.knowledge import Knowledge
from controller.experiments.flux_step import is_past_critical
from controller.experiments.plans import LEAST_CALIBRATION_STEPS, Plan, Step, may_sweep
from controller.experiments.points import SETTLING_SHARE, Point, measure, sweep_at
from controller.experiments.results import steps_as_json
from controller.models.water import darcy_tmp_pa, viscosity_pa_s
from controller.policies.protocol import Decision
from controller.policies.runner import fixed_timer
from controller.settings.control import ControlSettings
from controller.settings.units import LMH, MBAR
from controller.signals import BACKWASH, FILTER, RELAX, STOP, Sample
from controller.supervision.stages import Scene

_COARSE_PA = 1.5 * MBAR  # a gauge with such steps hides a slow rise, unless the flux is swept
_SWEPT_GRAINS, _MOST_SWEEP = 1.0, 0.15  # to either side: in steps of the gauge, and of the flux
_SLACK = 0.05  # of the TMP bound: what counts as near it, and as well past it
_LEAST_ROWS = 3
_LEAST_SHARE = 0.4  # of its time, that a step must have lasted to count
_MOST_SETTLING = 0.6
_MOST_ROWS = 3000  # of one step, however fast the loop runs
_CALIBRATED = ("fouling_rate", "residual_resistance")


class _Stage(Enum):
    REST = auto()
    FILTER = auto()
    CLEAN = auto()


class Run:
    """It begins by ending the cycle in progress. The guard times each filtration and cleaning."""

    def __init__(
        self, plan: Plan, settings: ControlSettings, knowledge: Knowledge, utc_s: float
    ) -> None:
        self.plan, self.start_utc_s, self.elapsed_s = plan, utc_s, 0.0
        self.points: list[Point] = []
        self.found_flux_m_s: float | None = None
        """The flux at its start, if that was the PLC's own."""
        self.ended_by: str | None = None
        """Why it left steps out, if it chose to end early."""
        self._settings, self._knowledge, self._bounds = settings, knowledge, settings.bounds()
        self._timer = fixed_timer(settings.policy, self._bounds)
        self._left, self._number = list(plan.steps), 0
        self._step = Step("cycle", None, None, 0.0, 0.0, self._timer.clean_time_s)
        self._stage, self._stage_s, self._clean_s = _Stage.FILTER, 0.0, self._step.clean_s
        self._rows: list[tuple[float, ...]] = []
        self._resting: list[tuple[float, ...]] = []
        self._reason = f"The {plan.kind} experiment first ends the cycle in progress."
        self._lead_flux_m_s: float | None = None
        self._grain_pa, self._last_pa = math.inf, math.nan

    def passes_bound(self, sample: Sample) -> str | None:
        """The cycle in progress has some slack, since a policy may have left it at the bound."""
        bound_pa = self.plan.tmp_max_pa * (1.0 if self._number else 1.0 + _SLACK)
        if sample.phase is FILTER and (sample.tmp_pa or 0.0) > bound_pa and not sample.is_odd:
            return f"TMP passed {self.plan.tmp_max_pa / MBAR:.0f} mbar"
        return None

    def _would_pass_bound(self, step: Step, insight: Insight) -> bool:
        """Whether TMP, which follows the flux at once, would be past the bound as `step` begins."""
        flux_m_s, estimate, expected_pa = step.flux_m_s or 0.0, insight.estimate, 0.0
        if self.points:
            last = self.points[-1]
            head_pa = next((each.rest[1] for each in reversed(self.points) if each.rest), 0.0)
            start_pa = last.tmp_pa - last.rate_pa_s * last.duration_s / 2.0 - head_pa
            expected_pa = head_pa + start_pa * flux_m_s / last.flux_m_s
        elif estimate.valid and estimate.residual_resistance_per_m:
            viscosity = viscosity_pa_s(insight.temperature_c)
            expected_pa = darcy_tmp_pa(flux_m_s, viscosity, estimate.residual_resistance_per_m)
        return expected_pa > (1.0 + _SLACK) * self.plan.tmp_max_pa

    def decide(self, scene: Scene) -> Decision | None:
        """None once it is over."""
        self.elapsed_s += scene.sample.elapsed_s
        self._stage_s += scene.sample.elapsed_s
        if not self._number and scene.charge.written and self._lead_flux_m_s is None:
            self._lead_flux_m_s = scene.charge.written.flux_m_s
        is_near = (scene.sample.tmp_pa or 0.0) > (1.0 - _SLACK) * self.plan.tmp_max_pa
        if is_near and not self._number and self._lead_flux_m_s and self._bounds.flux_m_s:
            self._lead_flux_m_s = self._bounds.flux_m_s.low
        if not (self._number or self._lead_flux_m_s) and scene.sample.phase is FILTER:
            self.found_flux_m_s = max(self.found_flux_m_s or 0.0, scene.insight.flux_m_s)
        self._collect(scene)
        if not self._move_on(scene):
            return None
        step, flux_m_s = self._step, self._step.flux_m_s if self._number else self._lead_flux_m_s
        if flux_m_s and step.sweep_m_s and self._stage is _Stage.FILTER:
            flux_m_s += step.sweep_m_s * sweep_at(self._stage_s)
        if scene.position.phase is FILTER:  # until then, the last step's cleaning may be running
            self._clean_s = step.clean_s
        return Decision(
            step.filter_s, self._clean_s, self._reason, flux_m_s, step.gas_m_s,
            stop=self._stage is _Stage.REST, backwash_every=1,
        )  # fmt: skip

    def _collect(self, scene: Scene) -> None:
        sample, step = scene.sample, self._step
        if sample.tmp_pa is not None and sample.tmp_pa != self._last_pa:
            self._grain_pa = min(self._grain_pa, abs(sample.tmp_pa - self._last_pa))
            self._last_pa = sample.tmp_pa
        if sample.tmp_pa is None or sample.flux_m_s is None or sample.is_odd or not self._number:
            return
        level_m = math.nan if sample.level_m is None else sample.level_m
        row = (self.elapsed_s, sample.tmp_pa, sample.flux_m_s, scene.insight.temperature_c, level_m)
        settling_s = max(SETTLING_SHARE * step.filter_s, self._knowledge.settling_s)
        if self._stage is _Stage.REST and sample.phase in (STOP, RELAX) and not sample.tmp_is_held:
            self._resting.append(row)
        elif self._stage is _Stage.FILTER and sample.phase is FILTER:
            is_settled = scene.position.phase_s > min(settling_s, _MOST_SETTLING * step.filter_s)
            if is_settled and not (
                self._rows and row[0] - self._rows[-1][0] < step.filter_s / _MOST_ROWS
            ):
                self._rows.append(row)

    def _move_on(self, scene: Scene) -> bool:
        position, step, half_s = scene.position, self._step, self._settings.rig.period / 2.0
        is_cleaning = position.phase in (BACKWASH, RELAX)
        if self._stage is _Stage.REST and self._stage_s + half_s >= step.rest_s:
            self._step = step._replace(sweep_m_s=step.sweep_m_s or self._sweep_m_s(scene))
            self._enter(_Stage.FILTER)
        elif self._stage is _Stage.FILTER:
            is_over = self._stage_s + half_s >= step.filter_s
            # A cleaning from before this step's filtration may still be running.
            has_filtered = not self._number or self._stage_s > position.phase_s
            if (is_cleaning and has_filtered) if self._bounds.cleans else is_over:
                self.points, self._rows, self._resting = self.points_so_far(), [], []
                self._enter(_Stage.CLEAN)
        if self._stage is _Stage.CLEAN:
            is_mixed_in = position.phase is RELAX and self._timer.relax_time_s
            clean_s = is_mixed_in or self._bounds.clean_time_s.clamp(step.clean_s)
            if not is_cleaning or position.phase_s + half_s >= clean_s:
                return self._begin_step(scene.insight)
        return True

    def _sweep_m_s(self, scene: Scene) -> float:
        resistance_per_m = scene.insight.estimate.total_resistance_per_m
        is_coarse = _COARSE_PA < self._grain_pa < math.inf
        if not (is_coarse and resistance_per_m > 0.0 and may_sweep(self._settings)):
            return 0.0
        pa_per_flux = darcy_tmp_pa(
            1.0, viscosity_pa_s(scene.insight.temperature_c), resistance_per_m
        )
        return min(
            _SWEPT_GRAINS * self._grain_pa / pa_per_flux, _MOST_SWEEP * (self._step.flux_m_s or 0.0)
        )

    def _enter(self, stage: _Stage) -> None:
        self._stage, self._stage_s = stage, 0.0

    def points_so_far(self) -> list[Point]:
        """With the step in progress, if enough of it has run."""
        step, rows = self._step, self._rows
        if len(rows) < _LEAST_ROWS or self._stage_s < _LEAST_SHARE * step.filter_s:
            return self.points
        gas_m_s = step.gas_m_s if self.plan.kind == "flux-step" else None
        resting, is_swept = np.array(self._resting), bool(step.sweep_m_s)
        point = measure(step.role, gas_m_s, np.array(rows), resting, is_swept)
        has_flowed = point.flux_m_s > self._settings.idle_flux_m_s
        return [*self.points, point] if has_flowed else self.points

    def _begin_step(self, insight: Insight) -> bool:
        self._drop_needless_steps()
        if not self._left:
            return False
        if self._would_pass_bound(self._left[0], insight):
            self.ended_by = (
                f"the next step would take TMP past {self.plan.tmp_max_pa / MBAR:.0f} mbar"
            )
            return False
        self._step, self._number = self._left.pop(0), self._number + 1
        self._enter(_Stage.REST if self._step.rest_s else _Stage.FILTER)
        flux = f", at {self._step.flux_m_s / LMH:.3g} LMH" if self._step.flux_m_s else ""
        count = self._number + len(self._left)
        self._reason = (
            f"The {self.plan.kind} experiment is at step {self._number} of {count}{flux}."
        )
        return True

    def _drop_needless_steps(self) -> None:
        test, step = self._settings.experiment, self._step
        if self.plan.kind == "calibrate":
            is_late = (
                self._left and self.elapsed_s + self._left[0].duration_s > test.calibrate.longest
            )
            if is_late or (self._number >= LEAST_CALIBRATION_STEPS and self._knows_model()):
                self._left.clear()
        elif self.plan.turns_early and step.role == "up":
            alike = [point for point in self.points if point.gas_m_s == step.gas_m_s]
            if is_past_critical(alike, test.flux_step.threshold):
                self._left = _turned(self._left, step)

    def _knows_model(self) -> bool:
        names = (*_CALIBRATED, f"{self._bounds.clean_phase.label}_efficiency")
        found = [each for each in self._knowledge.parameters() if each.name in names]
        precision = self._settings.experiment.calibrate.precision
        return bool(found) and all(2.0 * each.sd <= precision * each.value for each in found)

    def progress(self) -> dict[str, Any]:
        step_left_s = max(self._step.filter_s - self._stage_s, 0.0) * (
            self._stage is not _Stage.CLEAN
        )
        return {
            "kind": self.plan.kind,
            "start_utc_s": self.start_utc_s,
            "step": self._number,
            "step_count": self._number + len(self._left),
            "elapsed_s": self.elapsed_s,
            "left_s": step_left_s + sum(step.duration_s for step in self._left),
            "steps": steps_as_json(self.points),
        }


def _turned(left: list[Step], top: Step) -> list[Step]:
    """Without the steps at or above `top` at its gas rate, and their returns to the reference."""
    kept, is_dropped = [], False
    for step in left:
        if step.role != "reference":
            is_dropped = step.gas_m_s == top.gas_m_s and (step.flux_m_s or 0.0) >= (
                top.flux_m_s or 0.0
            )
        if not is_dropped:
            kept.append(step)
    return kept
