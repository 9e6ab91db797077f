"""Rounding a setpoint to a number that its tag can hold, inside the range that is approved."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from controller.settings.control import ControlSettings
from controller.settings.quantities import DURATION, FLUX, GAS_RATE, Quantity, Range
from controller.settings.units import HOUR
from controller.signals import Command
from drivers.raw import RawType
from drivers.tags import ROLES, Tag

_FLOAT32_PRECISION = 1.2e-7
_UNLIMITED_LEEWAY = 0.1
_FILTER, _CLEAN, _RELAX = "filter_time_setpoint", "clean_time_setpoint", "relax_time_setpoint"
_EVERY = "backwash_every_setpoint"


class _Count(Quantity):
    def show(self, value: float) -> str:
        return f"{value:g}"


class Approval(NamedTuple):
    """What one output may be, in SI."""

    span: Range
    quantity: Quantity
    leeway: float
    """The share by which a tag that holds no number in `span` may miss it."""

    def __str__(self) -> str:
        return " to ".join(dict.fromkeys(map(self.quantity.show, self.span)))


def approval_of(span: Range | None, quantity: Quantity, limit: object) -> Approval | None:
    """With no `limit` in the rig file, a range may be only the one value that the file uses."""
    leeway = _FLOAT32_PRECISION if limit else _UNLIMITED_LEEWAY
    return Approval(span, quantity, leeway) if span else None


def approvals(control: ControlSettings) -> dict[str, Approval | None]:
    """By tag. That of `speed` is for filtration."""
    bounds, limits = control.bounds(), control.limits
    flux = approval_of(bounds.flux_m_s, FLUX, limits.flux)
    backwash_m_s = control.rig.backwash_flux_m_s
    backwash = Range(backwash_m_s, backwash_m_s) if backwash_m_s else None
    filter_s = bounds.filter_time_s if bounds.cleans else None
    return {
        **dict.fromkeys(("flux_setpoint", "flow_setpoint", "speed"), flux),
        "gas_setpoint": approval_of(bounds.gas_m_s, GAS_RATE, limits.gas or limits.gas_steps),
        _FILTER: approval_of(filter_s, DURATION, limits.filter_time),
        _CLEAN: approval_of(bounds.clean_time_s, DURATION, bounds.clean_time_is_free),
        _RELAX: approval_of(bounds.relax_time_s, DURATION, limits.relax_time),
        _EVERY: approval_of(bounds.backwash_every, _Count("", ""), True),
        "backwash_flux_setpoint": approval_of(backwash, FLUX, None),
    }


class Scale:
    """The numbers that one output tag can hold."""

    def __init__(self, name: str, tag: Tag, raw_type: RawType, area_m2: float) -> None:
        self._type = raw_type
        self._conversion = tag.conversion(ROLES[name], area_m2)
        self.to_si = self._conversion.to_si
        whole = Range(raw_type.low, raw_type.high)
        self._limits = Range(*map(whole.clamp, tag.raw)) if tag.raw else whole
        self._ends: dict[Range, Range | None] = {}

    @property
    def reach(self) -> Range:
        """In SI."""
        return Range(*sorted(map(self.to_si, self._limits)))

    def nearest(self, value: float, approval: Approval | None) -> float:
        """The raw number nearest to `value` among those approved. Raises ValueError if none is."""
        if approval is None or not math.isfinite(value):
            raw = self._type.fit(self._conversion.from_si(value))
            low, high = self._limits
            if abs(self._limits.clamp(raw) - raw) > _FLOAT32_PRECISION * max(-low, high):
                raise ValueError(f"{raw:g} is outside the raw range, {low:g} to {high:g}")
            return raw
        span, _, leeway = approval
        if span not in self._ends:
            low, high = span
            widened = Range(low - leeway * abs(low), high + leeway * abs(high))
            self._ends[span] = self.ends(span) or self.ends(widened)
        if (ends := self._ends[span]) is None:
            raise ValueError(f"the tag cannot hold {approval}, as {self.coarseness(approval)}")
        return self._type.fit(ends.clamp(self._conversion.from_si(span.clamp(value))))

    def at_least(self, value: float, approval: Approval) -> float:
        """The lowest approved raw number that is not below `value`, or else the highest."""
        low, high = approval.span
        if value <= high and (ends := self.ends(Range(max(low, value), high))):
            return min(ends, key=self.to_si)
        return self.nearest(high, approval)

    def ends(self, span: Range) -> Range | None:
        """The lowest and highest raw number within `span`, if there is any."""
        low, high = sorted(map(self._conversion.from_si, span))
        if low > self._limits.high + self._slack(low) or high < self._limits.low - self._slack(
            high
        ):
            return None
        low = self._inside(self._limits.clamp(low), 1)
        high = self._inside(self._limits.clamp(high), -1)
        return Range(low, high) if low <= high else None

    def _inside(self, end: float, inward: int) -> float:
        raw = self._type.fit(end)
        return self._type.next(raw, inward) if (end - raw) * inward > self._slack(end) else raw

    def _slack(self, raw: float) -> float:
        """What converting units may have added to a raw number."""
        return 1e-9 * (abs(raw) + abs(self._conversion.from_si(0.0)))

    def coarseness(self, approval: Approval) -> str:
        """Why the tag does not hold every approved value."""
        show, reach = approval.quantity.show, self.reach
        if all(map(reach.holds, approval.span)):
            return f"it counts in steps of {show(abs(self._conversion.scale))}"
        return f"its type and raw range reach only from {show(reach.low)} to {show(reach.high)}"


class Rounding:
    """The quantities among a rig's outputs, for one set of types. Raises ValueError."""

    def __init__(
        self, tags: Mapping[str, Tag], types: Mapping[str, RawType | str], control: ControlSettings
    ) -> None:
        self.scales = {
            name: Scale(name, tag, raw_type, control.rig.area)
            for name, tag in tags.items()
            if ROLES[name].kind == "quantity"
            and isinstance(raw_type := types[name], RawType)
            and raw_type.name != "bool"
        }
        self.approvals = approvals(control)
        self._shortest_cycle_s = HOUR / (control.limits.reversals_per_hour or math.inf)
        self._speed_stops = tags.keys().isdisjoint(("command", "run"))

    def scale(self, name: str) -> Scale:
        if name not in self.scales:
            raise ValueError("it is a number, but the PLC's type is bool")
        return self.scales[name]

    def nearest(self, name: str, value: float) -> float:
        is_stop = name == "speed" and value == 0 and self._speed_stops
        return self.scale(name).nearest(value, None if is_stop else self.approvals[name])

    def for_backwash(self, name: str, flux_m_s: float) -> float:
        """For a tag that otherwise holds the flux of filtration."""
        scale = self.scale(name)
        if approval := self.approvals[name]:
            # A pump that could not be turned forward again must not be reversed.
            scale.nearest(approval.span.low, approval)
        return scale.nearest(flux_m_s, approval_of(Range(flux_m_s, flux_m_s), FLUX, None))

    def lengthen_cycle(self, raws: dict[str, float], command: Command) -> None:
        """Raise the times among `raws`, where rounding has made too many reversals an hour."""
        names = [name for name in (_FILTER, _CLEAN, _RELAX) if name in raws]
        filtering = self.approvals[_FILTER]
        filter_s, clean_s, relax_s = (
            command.filter_time_s,
            command.clean_time_s,
            command.relax_time_s,
        )
        if not (self._shortest_cycle_s and names and filtering and filter_s and clean_s):
            return
        every = raws.get(_EVERY, command.backwash_every or 1)
        counts = {_FILTER: every, _CLEAN: 1, _RELAX: every - 1}
        times_s = {_FILTER: filter_s, _CLEAN: clean_s, _RELAX: relax_s or 0.0}

        def cycle_s(times_s: dict[str, float]) -> float:
            """From one backwash to the next."""
            return sum(counts[name] * time_s for name, time_s in times_s.items())

        needed_s = min(self._shortest_cycle_s, cycle_s(times_s | {_FILTER: filtering.span.high}))
        times_s |= {name: self.scales[name].to_si(raws[name]) for name in names}
        for name in names:
            lacking_s, approval = needed_s - cycle_s(times_s), self.approvals[name]
            if approval and counts[name] and lacking_s > 1e-9 * needed_s:
                wanted_s = times_s[name] + lacking_s / counts[name]
                raws[name] = self.scales[name].at_least(wanted_s, approval)
                times_s[name] = self.scales[name].to_si(raws[name])
        if cycle_s(times_s) < needed_s * (1 - _FLOAT32_PRECISION):
            raise ValueError(
                f"{names[0]}: the tags cannot hold approved times long enough for the cycle "
                f"of {DURATION.show(needed_s)} that limits.reversals_per_hour needs"
            )
