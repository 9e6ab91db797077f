"""Phases from a log's codes or, where it has none, from its flow; and the signs that follow."""

import math
import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from controller.errors import InputError
from controller.history.series import UNKNOWN_PHASE, Floats
from controller.settings.units import HOUR, MINUTE
from controller.signals import BACKWASH, FILTER, RELAX, STOP
from drivers.logs.headers import fold
from drivers.logs.numbers import parse_number
from drivers.logs.quality import LogQuality, counted
from drivers.logs.settings import PhaseCodes
from drivers.logs.table import INVALID, Rows, Table, trimmed
from drivers.own_names import State, states_of

Phases = NDArray[np.int8]

USUAL_CODES = {
    "filter": ["1", "filter", "filtration", "filtering", "production", "permeation", "suction"],
    "backwash": ["2", "backwash", "backwashing", "backflush", "backpulse", "bw"],
    "relax": ["3", "relax", "relaxation", "relaxing", "rest", "pause"],
    "stop": ["0", "stop", "stopped", "off", "idle", "standby"],
}
_NO_VALUE = re.compile(rf"(bad|err|#|i/o).*|nan|n/?a|null|none|no data|-?inf|[-?*]+|{INVALID}")
IDLE_SHARE = 0.15
"""A pump that gives less than this share of its usual flow is taken to be off."""
_LONGEST_RELAXATION_S = HOUR
_LONGEST_BACKWASH_S = 3 * MINUTE


def code_key(code: str) -> str:
    """The same text for all spellings of a code: 1, 1.0 and true, or Filter and FILTER."""
    number = parse_number({"true": "1", "false": "0"}.get(fold(code), code))
    return fold(code).rstrip(".") if math.isnan(number) else f"{number + 0:.10g}"


def has_no_value(code: str) -> bool:
    return bool(_NO_VALUE.fullmatch(fold(code)))


def read_phases(table: Table, column: int, codes: PhaseCodes | None, quality: LogQuality) -> Floats:
    """Places in `states_of(codes)`, or NaN for a bad cell. An unlisted code means stop."""
    text, states = table.raw(column), states_of(codes or ())
    meanings = {
        code_key(code): float(states.index(State.named(label)))
        for label, listed in (USUAL_CODES if codes is None else codes).items()
        for code in listed
    }
    spellings = text.unique(maintain_order=True)
    cells = {cell: code for cell, code in zip(spellings, trimmed(spellings), strict=True) if code}
    phases = {cell: meanings[key] for cell in cells if (key := code_key(cells[cell])) in meanings}
    if unlisted := [cell for cell in cells if not (cell in phases or has_no_value(cells[cell]))]:
        listed = ", ".join(repr(cell[:30]) for cell in unlisted[:8])
        if codes is None or (not phases and len(unlisted) > 1):
            raise InputError(
                f"{table.where(text.index_of(unlisted[0]) or 0)}: the phase codes {listed} are not "
                "defined. In log.phase, list what each means, as in "
                'codes = { filter = [1], backwash = [2], relax = ["pause"] }'
            )
        rows = counted(int(text.is_in(unlisted).sum()), "row")
        quality.note(f"Phase codes that log.phase does not list count as stop: {listed} ({rows}).")
        phases |= dict.fromkeys(unlisted, float(STOP))
    if not phases:
        return np.full(len(text), np.nan)
    return text.replace_strict(phases, default=None, return_dtype=pl.Float64).to_numpy()


def infer_phases(time_s: Floats, tmp_pa: Floats, flux_m_s: Floats) -> Phases:
    """The pump filters in the direction in which it mostly runs. Without a flux, TMP shows it."""
    pumping = flux_m_s if np.isfinite(flux_m_s).any() else tmp_pa
    phase = np.full(len(time_s), UNKNOWN_PHASE, dtype=np.int8)
    size = np.abs(pumping[np.isfinite(pumping)])
    if not size.size:
        return phase
    running = size[size >= IDLE_SHARE * np.quantile(size, 0.95)]
    least = IDLE_SHARE * float(np.median(running))
    forward = pumping * usual_sign(pumping[np.abs(pumping) > least])
    phase[np.abs(forward) <= least] = RELAX
    phase[forward > least] = FILTER
    phase[forward < -least] = BACKWASH
    if not (phase == BACKWASH).any():  # a meter that shows both directions as positive
        unloaded = (phase == FILTER) & (tmp_pa * usual_sign(tmp_pa[phase == FILTER]) <= 0)
        phase[unloaded & (_run_lengths_s(time_s, unloaded) <= _LONGEST_BACKWASH_S)] = BACKWASH
    idle = phase == RELAX
    phase[idle & (_run_lengths_s(time_s, idle) > _LONGEST_RELAXATION_S)] = STOP
    return phase


def with_signs(name: str, values: Floats, phase: Phases, quality: LogQuality) -> Floats:
    """`values`, positive in filtration and negative in backwash, however they were logged."""
    if usual_sign(values[phase == FILTER]) < 0:
        quality.note(f"The log has {name} negative in filtration, so its sign was reversed.")
        values = -values
    return np.where(phase == BACKWASH, -np.abs(values), values) + 0.0  # no negative zero


def usual_sign(values: Floats) -> float:
    return -1.0 if np.count_nonzero(values < 0) > np.count_nonzero(values > 0) else 1.0


def _run_lengths_s(time_s: Floats, rows: Rows) -> Floats:
    """For each row, how long the unbroken run of equal `rows` around it lasts."""
    starts = np.flatnonzero(np.diff(rows, prepend=~rows[0]))
    ends = np.append(starts[1:], len(rows))
    return np.repeat(time_s[ends - 1] - time_s[starts], ends - starts)
