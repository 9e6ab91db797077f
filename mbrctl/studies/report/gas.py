"""A gas rate to recommend: only ever one that the rig has already run at for days."""

import math

from controller.settings.quantities import Range
from controller.settings.units import M_PER_H
from mbrctl.studies.report.causes import LIKE_FLUX
from mbrctl.studies.report.numbers import number
from mbrctl.studies.report.operation import Operation
from mbrctl.studies.report.samples import median

_APART = 1.12
_KEPT_PERMEABILITY = 0.85
_HOW = (
    "Run three days at each of two rates within the supplier's range, at one flux, or give "
    "`mbrctl experiment RIG.toml flux-step` two gas rates."
)


def about_gas(operation: Operation) -> str:
    samples, levels, rig = operation.samples, operation.levels.get("gas", []), operation.samples.rig
    present_m_s = operation.blocks[-1].gas_m_s if operation.blocks else math.nan
    if not math.isfinite(present_m_s):
        return "No gas rate is recommended: the log has none. Add gas to [log]."
    usual_m_s = median(samples.steady(samples.series.flux_m_s))
    is_held = rig.rig.operation == "constant-flux"
    if is_held and abs(operation.blocks[-1].flux_m_s / usual_m_s - 1.0) > LIKE_FLUX:
        return f"No gas rate is recommended: the log holds no two rates at the present flux. {_HOW}"
    held = [level for level in levels if math.isfinite(level.growth_per_s)]
    present = min(held, key=lambda level: abs(level.value - present_m_s), default=None)
    if (
        present is None
        or len(held) < 2
        or not 1 / _APART < present_m_s / (present.value or 1) < _APART
    ):
        return f"No gas rate is recommended: the log does not compare the present one. {_HOW}"
    approved = Range(*(rig.limits.gas or (1e-9, math.inf)))
    good = [level for level in held if level.is_safe and approved.holds(level.value)]
    now = f"{number(present.value / M_PER_H)} m/h"
    if present.is_sustained:
        least = _KEPT_PERMEABILITY * present.permeability_m_s_pa
        lower = [
            level
            for level in good
            if level.value * _APART < present.value and level.permeability_m_s_pa >= least
        ]
        if not lower:
            return f"Keep the gas at {now}: no lower rate in this log was as safe."
        return (
            f"Lower the gas from {now} to {number(lower[0].value / M_PER_H)} m/h, if the supplier "
            f"allows it. The rig sustained its flux there over {lower[0].days} days, with "
            f"{1.0 - lower[0].value / present.value:.0%} less air."
        )
    if higher := [level for level in good if level.value > present.value]:
        return (
            f"Raise the gas from {now} to {number(higher[0].value / M_PER_H)} m/h. The rig "
            f"sustained its flux there over {higher[0].days} days, and does not now."
        )
    return "No gas rate in this log sustained the flux. Lower the flux, or clean more often."
