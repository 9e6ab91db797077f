"""Whether the approved ranges fit their tags, found by rounding as the driver does."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from controller.settings.quantities import GAS_RATE, Quantity
from controller.signals import BACKWASH, Command
from drivers.blower import Blower
from drivers.pump import backwash_carrier, implied_carrier
from drivers.raw import RawType
from drivers.rounding import Rounding
from drivers.tags import BLOWER_OUTPUTS, speed_is_signed
from mbrctl.rigfile import Rig

_NOTICEABLE = 0.01  # of a value
_REMEDY = "change the tag's scale or type, or [limits]"


class Misfit(NamedTuple):
    tag: str
    cause: str
    fails_writes: bool


def misfits(rig: Rig, types: Mapping[str, RawType | str]) -> Iterator[Misfit]:
    tags = rig.require_plc().outputs
    rounding = Rounding(tags, types, rig)
    carrier = backwash_carrier(tags, rig, rounding) if rig.clean_phase is BACKWASH else None
    longest_raws = {}
    for name, scale in rounding.scales.items():
        if (approval := rounding.approvals.get(name)) is None:
            if name in ("relax_time_setpoint", "backwash_every_setpoint"):
                yield Misfit(name, "it is never written, as this rig has no mixed cycle", False)
            continue
        wanted = sorted({*approval.span, *filter(None, _values_in_use(rig, name))})
        try:
            raws = [rounding.nearest(name, value) for value in wanted]
            if name == carrier and (backwash_m_s := rig.rig.backwash_flux_m_s):
                wanted.insert(0, -backwash_m_s if speed_is_signed(tags) else backwash_m_s)
                raws.insert(0, rounding.for_backwash(name, wanted[0]))
        except ValueError as error:
            yield Misfit(name, f"{error}; {_REMEDY}", True)
            continue
        longest_raws[name] = rounding.nearest(name, approval.span.high)
        if changes := _changes(approval.quantity, wanted, list(map(scale.to_si, raws))):
            cause = f"the approved {approval} does not fit the tag, as {scale.coarseness(approval)}"
            yield Misfit(name, f"{cause}; the PLC gets {changes}", False)
    try:
        rounding.lengthen_cycle(longest_raws, _longest_cycle(rig))
    except ValueError as error:
        name, _, cause = str(error).partition(": ")
        yield Misfit(name, cause, True)
    yield from _blower_misfits(rig, types, rounding)
    if rig.clean_phase is BACKWASH and not carrier and (idle := implied_carrier(tags, rig)):
        yield Misfit(
            idle,
            "it stays at the filtration flux in a backwash, because rig.backwash_flux is outside "
            "limits.flux or the tag's range, or on_change is set; if it is the pump's only speed, "
            "set in_backwash = true, and otherwise false",
            False,
        )


def _blower_misfits(
    rig: Rig, types: Mapping[str, RawType | str], rounding: Rounding
) -> Iterator[Misfit]:
    tags, approved = rig.require_plc().outputs, rig.bounds().gas_m_s
    names = [name for name in BLOWER_OUTPUTS if name in tags]
    known = {name: each for name in names if isinstance(each := types[name], RawType)}
    if not (approved and names and len(known) == len(names)):
        return
    blower, scales = Blower(tags, rig, rounding), rounding.scales
    wanted = sorted(rig.limits.gas_steps or {*approved, rig.rig.gas or approved.high})
    received = []
    for gas_m_s in wanted:
        values = {}
        for name, raw_type in known.items():
            try:
                raw = raw_type.fit(blower.raw(name, gas_m_s))
            except ValueError as error:
                yield Misfit(name, f"{error}; {_REMEDY}", True)
                return
            values[name] = scales[name].to_si(raw) if name in scales else raw
        received.append(blower.mean_m_s(values) or 0.0)
    if changes := _changes(GAS_RATE, wanted, received):
        yield Misfit(
            names[-1], f"the tag rounds the pulse times, so the mean air rate is {changes}", False
        )


def _longest_cycle(rig: Rig) -> Command:
    bounds = rig.bounds()
    return Command(
        filter_time_s=bounds.filter_time_s.high,
        clean_time_s=bounds.clean_time_s.high,
        relax_time_s=bounds.relax_time_s.high if bounds.relax_time_s else None,
        backwash_every=int(bounds.backwash_every.high) if bounds.backwash_every else None,
    )


def _values_in_use(rig: Rig, name: str) -> list[float | None]:
    keys = {
        "filter_time_setpoint": "filter_time",
        "clean_time_setpoint": f"{rig.clean_phase.label}_time",
        "relax_time_setpoint": "relax_time",
        "backwash_every_setpoint": "backwash_every",
    }
    if name in keys:
        return [getattr(policy, keys[name]) for policy in rig.policies.values()]
    usual = {"gas_setpoint": rig.rig.gas, "backwash_flux_setpoint": rig.rig.backwash_flux_m_s}
    return [usual.get(name, rig.rig.flux_m_s)]


def _changes(quantity: Quantity, wanted: list[float], received: list[float]) -> str:
    """Zero has no share to miss by, so it is measured against the largest value."""
    return ", ".join(
        f"{quantity.show(got)} for {quantity.show(value)}"
        for value, got in zip(wanted, received, strict=True)
        if not math.isclose(got, value, abs_tol=_NOTICEABLE * abs(value or wanted[-1]))
    )
