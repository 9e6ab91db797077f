"""Whether the approved ranges fit their tags, found by rounding as the driver does."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from controller.settings.quantities import Quantity
from controller.signals import BACKWASH
from drivers.raw import RawType
from drivers.rounding import Rounding
from mbrctl.rigfile import Rig

_NOTICEABLE = 0.01  # of a value


class Misfit(NamedTuple):
    tag: str
    cause: str
    fails_writes: bool


def misfits(rig: Rig, types: Mapping[str, RawType | str]) -> Iterator[Misfit]:
    rounding = Rounding(rig.require_plc().outputs, types, rig)
    longest_raws = {}
    for name, scale in rounding.scales.items():
        if (approval := rounding.approvals[name]) is None:
            continue
        wanted = sorted({*approval.span, *filter(None, _values_in_use(rig, name))})
        try:
            received = [scale.to_si(rounding.nearest(name, value)) for value in wanted]
        except ValueError as error:
            yield Misfit(name, f"{error}; change the tag's scale or type, or [limits]", True)
            continue
        longest_raws[name] = rounding.nearest(name, approval.span.high)
        if changes := _changes(approval.quantity, wanted, received):
            cause = f"the approved {approval} does not fit the tag, as {scale.coarseness(approval)}"
            yield Misfit(name, f"{cause}; the PLC gets {changes}", False)
    bounds = rig.bounds()
    try:
        rounding.lengthen_cycle(longest_raws, bounds.filter_time_s.high, bounds.clean_time_s.high)
    except ValueError as error:
        name, _, cause = str(error).partition(": ")
        yield Misfit(name, cause, True)


def _values_in_use(rig: Rig, name: str) -> list[float | None]:
    policies = rig.policies.values()
    if name == "filter_time_setpoint":
        return [policy.filter_time for policy in policies]
    if name == "clean_time_setpoint":
        return [policy.backwash_time or policy.relax_time for policy in policies]
    if name == "speed" and rig.clean_phase is BACKWASH:
        return [rig.rig.flux_m_s, -(rig.rig.backwash_flux_m_s or 0.0)]
    return [rig.rig.gas if name == "gas_setpoint" else rig.rig.flux_m_s]


def _changes(quantity: Quantity, wanted: list[float], received: list[float]) -> str:
    """Zero has no share to miss by, so it is measured against the largest value."""
    return ", ".join(
        f"{quantity.show(got)} for {quantity.show(value)}"
        for value, got in zip(wanted, received, strict=True)
        if not math.isclose(got, value, abs_tol=_NOTICEABLE * abs(value or wanted[-1]))
    )
