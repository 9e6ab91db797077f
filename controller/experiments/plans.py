"""The steps of each experiment, within the rig file's limits."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from controller.policies.protocol import Decision
from controller.policies.reserve import ceiling_pa
from controller.policies.runner import fixed_timer
from controller.records import ExperimentKind
from controller.settings.control import ControlSettings
from controller.settings.quantities import Range
from controller.settings.units import HOUR, LITRE, LMH, M_PER_H, MBAR, MINUTE
from controller.signals import BACKWASH, Authority

Role = Literal["up", "down", "reference", "cycle"]

_STEP_M_S, _USUAL_STEPS = 2 * LMH, Range(4, 12)
_STEP_S, _CLEAN_WATER_S = 15 * MINUTE, 5 * MINUTE
_REST_S = 90.0  # in which a slow pump stops, and the gauge shows its offset
_CLEAN_WATER_FLUXES = 4
_NARROWEST_M_S = 1.999 * LMH
_SLOWEST_SWEEP_M_S2 = 6 * LMH / MINUTE
_SWEEP_M_S = 1.5 * LMH  # to and fro, so that the steps of a coarse gauge and meter average out
# Filtration, cleaning, flux and gas, each times the usual. The cake is built up and washed down.
_CALIBRATION = (
    (2.0, 1.0, 1.0, 1.0), (0.25, 3.0, 1.0, 1.0), (0.25, 3.0, 1.0, 1.0), (0.25, 3.0, 1.0, 1.0),
    (1.0, 2.0, 1.15, 1.0), (3.0, 1.0, 1.0, 1.0), (0.5, 0.5, 1.0, 0.8), (0.25, 3.0, 1.0, 1.2),
    (0.25, 3.0, 1.0, 1.0), (1.0, 1.0, 0.85, 1.0),
)  # fmt: skip
LEAST_CALIBRATION_STEPS = len(_CALIBRATION)
_MOST_CALIBRATION_STEPS = 400


class Step(NamedTuple):
    """A rest, a filtration and a cleaning. Flux and gas that are None stay the usual ones."""

    role: Role
    flux_m_s: float | None
    gas_m_s: float | None
    rest_s: float
    filter_s: float
    clean_s: float
    sweep_m_s: float = 0.0

    @property
    def duration_s(self) -> float:
        return self.rest_s + self.filter_s + self.clean_s


class Plan(NamedTuple):
    kind: ExperimentKind
    steps: list[Step]
    tmp_max_pa: float
    turns_early: bool = False
    """Whether the way up ends soon after the critical flux."""

    @property
    def duration_s(self) -> float:
        return sum(step.duration_s for step in self.steps)


def lacking(settings: ControlSettings, authority: Authority, kind: ExperimentKind) -> str | None:
    """All that the rig file would need for this experiment, as a sentence."""
    bounds, needs = settings.bounds(), []
    if authority is not Authority.COMMAND:
        needs.append(f'plc.authority = "command", which is now "{authority}"')
    if settings.rig.operation != "constant-flux":
        needs.append("a rig at constant flux")
    if kind == "calibrate":
        if not bounds.cleans:
            needs.append("a rig that backwashes or relaxes")
    else:
        if not settings.has_output("flux"):
            needs.append("the output flux_setpoint, flow_setpoint or speed")
        if not bounds.flux_m_s or bounds.flux_m_s.high - bounds.flux_m_s.low < _NARROWEST_M_S:
            needs.append("a range of 2 LMH or more in limits.flux")
    if kind == "flux-step" and settings.experiment.flux_step.gas and not settings.has_output("gas"):
        needs.append("the output gas_setpoint")
    return f"The {kind} experiment needs {', and '.join(needs)}." if needs else None


def make_plan(settings: ControlSettings, kind: ExperimentKind) -> Plan:
    """It has no steps if the rig has no range of flux to step through."""
    bounds = settings.bounds()
    timer = fixed_timer(settings.policy, bounds)
    most_pa = settings.experiment.tmp_max or ceiling_pa(settings, settings.policy)
    if kind == "calibrate":
        return Plan(kind, _calibration(settings, timer) if bounds.cleans else [], most_pa)
    is_stepped = kind == "flux-step"
    test = settings.experiment.flux_step if is_stepped else settings.experiment.clean_water
    low, high = test.flux or bounds.flux_m_s or (0.0, 0.0)
    filter_s = test.step_time or (_STEP_S if is_stepped else _CLEAN_WATER_S)
    step = Step("up", None, None, _REST_S, filter_s, timer.clean_time_s * bounds.cleans)
    step = _approved(step, settings)
    if low >= high:
        return Plan(kind, [], most_pa)
    if is_stepped:
        steps = _flux_steps(settings, step, Range(low, high))
        return Plan(kind, _with_time_to_move(steps, settings), most_pa, not test.flux)
    sweep_m_s = min(_SWEEP_M_S, (high - low) / (2 * _CLEAN_WATER_FLUXES)) * may_sweep(settings)
    apart_m_s = (high - low - 2.0 * sweep_m_s) / (_CLEAN_WATER_FLUXES - 1)
    up = [
        step._replace(flux_m_s=low + sweep_m_s + index * apart_m_s, sweep_m_s=sweep_m_s)
        for index in range(_CLEAN_WATER_FLUXES)
    ]
    steps = [*up, *(each._replace(role="down") for each in reversed(up))]
    return Plan(kind, _with_time_to_move(steps, settings), most_pa)


def may_sweep(settings: ControlSettings) -> bool:
    limits = settings.limits
    return not limits.flux_interval and (limits.flux_ramp or math.inf) >= _SLOWEST_SWEEP_M_S2


def _approved(step: Step, settings: ControlSettings) -> Step:
    """With times that the guard will not have to stretch."""
    bounds, most = settings.bounds(), settings.limits.reversals_per_hour
    if not bounds.cleans:
        return step
    clean_s = bounds.clean_time_s.clamp(step.clean_s)
    least_s = HOUR / most - clean_s if most and bounds.clean_phase is BACKWASH else 0.0
    filter_s = bounds.filter_time_s.clamp(max(step.filter_s, least_s - step.rest_s))
    return step._replace(
        rest_s=max(step.rest_s, least_s - filter_s), filter_s=filter_s, clean_s=clean_s
    )


def _with_time_to_move(steps: list[Step], settings: ControlSettings) -> list[Step]:
    """Each rest lasts until the limits on their pace have let flux and gas arrive."""
    limits, bounds = settings.limits, settings.bounds()
    paces = {
        "flux_m_s": (bounds.flux_m_s, limits.flux_ramp, limits.flux_interval),
        "gas_m_s": (bounds.gas_m_s, limits.gas_ramp, limits.gas_interval or 0.0),
    }

    def wait_s(last: Step | None, step: Step, key: str) -> float:
        (span, ramp, interval_s), value = paces[key], getattr(step, key)
        if span is None or value is None:
            return 0.0
        way = abs(value - getattr(last, key)) if last else max(value - span.low, span.high - value)
        held_s = last.filter_s + last.clean_s if last else 0.0
        moving_s = way / ramp + interval_s if ramp else interval_s - held_s
        return moving_s if way else 0.0

    return [
        step._replace(rest_s=max(step.rest_s, *(wait_s(last, step, key) for key in paces)))
        for last, step in zip([None, *steps], steps, strict=False)
    ]


def _flux_steps(settings: ControlSettings, step: Step, fluxes: Range) -> list[Step]:
    test, span_m_s = settings.experiment.flux_step, fluxes.high - fluxes.low
    apart_m_s = test.step or span_m_s / _USUAL_STEPS.clamp(span_m_s / _STEP_M_S)
    count = math.floor(span_m_s / apart_m_s + 1e-6) + 1
    steps = []
    gases: Sequence[float | None] = test.gas or (None,)
    for gas_m_s in gases:
        up = [
            step._replace(flux_m_s=fluxes.clamp(fluxes.low + index * apart_m_s), gas_m_s=gas_m_s)
            for index in range(count)
        ]
        for each in (*up, *(each._replace(role="down") for each in reversed(up[:-1]))):
            steps.append(each)
            if test.reference_flux:
                steps.append(each._replace(role="reference", flux_m_s=test.reference_flux))
    return steps


def _calibration(settings: ControlSettings, timer: Decision) -> list[Step]:
    bounds, rig, steps = settings.bounds(), settings.rig, list[Step]()
    # The filtration that runs at the start may have to last its shortest time.
    left_s = settings.experiment.calibrate.longest - bounds.filter_time_s.low - timer.clean_time_s
    left_s = 0.98 * left_s

    def varied(key: str, usual: float | None, span: Range | None, factor: float) -> float | None:
        return span.clamp(factor * usual) if usual and span and settings.has_output(key) else None

    while len(steps) < _MOST_CALIBRATION_STEPS:
        filtering, cleaning, flux, gas = _CALIBRATION[len(steps) % len(_CALIBRATION)]
        step = Step(
            "cycle",
            varied("flux", rig.flux_m_s, bounds.flux_m_s, flux),
            varied("gas", rig.gas, bounds.gas_m_s, gas),
            0.0 if steps else _REST_S,
            filtering * timer.filter_time_s,
            cleaning * timer.clean_time_s,
        )
        step = _approved(step, settings)
        if (
            left_s := left_s - step.duration_s - 2.0 * settings.limits.reversal_pause
        ) < 0.0 and steps:
            break
        steps.append(step)
    return steps


def plan_as_json(
    settings: ControlSettings, authority: Authority, kind: ExperimentKind
) -> dict[str, Any]:
    """The permeate that it costs is against the rig file's timer at the usual flux."""
    plan, rig, bounds = make_plan(settings, kind), settings.rig, settings.bounds()
    reverse_m_s = (rig.backwash_flux_m_s or 0.0) * (bounds.clean_phase is BACKWASH)
    timer, lost_l = fixed_timer(settings.policy, bounds), None
    if usual_m_s := rig.flux_m_s:
        cycle_s = timer.filter_time_s + timer.clean_time_s
        net_m_s = usual_m_s - (usual_m_s + reverse_m_s) * timer.clean_time_s / cycle_s
        made_m = sum(
            (step.flux_m_s or usual_m_s) * step.filter_s - reverse_m_s * step.clean_s
            for step in plan.steps
        )
        lost_l = round((net_m_s * plan.duration_s - made_m) * rig.area / LITRE, 2)
    return {
        "kind": kind,
        "lacking": lacking(settings, authority, kind),
        "duration_s": plan.duration_s,
        "may_end_sooner": plan.turns_early or kind == "calibrate",
        "permeate_lost_l": lost_l,
        "tmp_max_mbar": round(plan.tmp_max_pa / MBAR, 3),
        "steps": [
            {
                "role": step.role,
                "flux_lmh": step.flux_m_s and round(step.flux_m_s / LMH, 3),
                "gas_m_h": step.gas_m_s and round(step.gas_m_s / M_PER_H, 4),
                "rest_s": step.rest_s,
                "filter_s": step.filter_s,
                "clean_s": step.clean_s,
            }
            for step in plan.steps
        ],
    }
