"""Experiments: their plans, progress and results."""

from datetime import datetime

from api.schemas.base import Reply
from controller.experiments.plans import Role
from controller.records import ExperimentKind


class PlannedStep(Reply):
    role: Role
    flux_lmh: float | None
    """Null, like the gas, where it stays the usual one."""
    gas_m_h: float | None
    rest_s: float
    filter_s: float
    clean_s: float


class Plan(Reply):
    kind: ExperimentKind
    lacking: str | None
    """What the rig file would need for it, if anything."""
    duration_s: float
    may_end_sooner: bool
    permeate_lost_l: float | None
    """Against the usual timer and flux. Negative is a gain."""
    tmp_max_mbar: float
    steps: list[PlannedStep]


class MeasuredStep(Reply):
    role: Role
    flux_lmh: float | None
    gas_m_h: float | None
    tmp_mbar: float | None
    temperature_c: float | None
    fouling_rate_mbar_min: float | None
    fouling_rate_sd_mbar_min: float | None


class Progress(Reply):
    kind: ExperimentKind
    start_utc_s: float
    step: int
    """Zero while the cycle in progress is being ended."""
    step_count: int
    elapsed_s: float
    left_s: float
    steps: list[MeasuredStep]


class Result(Reply, extra="allow"):
    """With the figures of its kind, as `mbrctl experiment --json` gives them."""

    time: datetime
    kind: ExperimentKind
    duration_s: float
    ended_by: str | None
    """Why it ended early, if it did."""
    summary: str
    steps: list[MeasuredStep]


class Experiments(Reply):
    running: Progress | None
    plans: list[Plan]
    results: list[Result]
