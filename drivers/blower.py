"""A mean gas rate for a blower that cannot take one: as on and off times, or as a step."""

import math
from collections.abc import Mapping

from controller.settings.control import ControlSettings
from controller.settings.quantities import DURATION, Range
from controller.settings.units import DAY
from drivers.rounding import Rounding, approval_of
from drivers.tags import GAS_OFF, GAS_ON, GAS_STEP, Tag


class Blower:
    """Pulsed, the mean is rate · on / (on + off), where the on time is fixed."""

    def __init__(self, tags: Mapping[str, Tag], control: ControlSettings, rounding: Rounding):
        self._tags, self._rounding = tags, rounding
        self._pulses, self._limits = control.blower, control.limits
        self._approved = control.bounds().gas_m_s
        rates = sorted(set(control.limits.gas_steps or ())) if GAS_STEP in tags else []
        numbers = range(0 not in rates, len(rates) + 1)
        codes = (tags[GAS_STEP].step_codes if rates else None) or numbers
        self._steps: dict[float, float] = dict(zip(codes, rates, strict=False))

    def raw(self, name: str, gas_m_s: float) -> float:
        """What one tag must hold for the nearest approved mean rate. Raises ValueError."""
        if not math.isfinite(gas_m_s):
            raise ValueError(f"{gas_m_s} is not a valid gas rate")
        if name == GAS_STEP:
            if not self._steps:
                raise ValueError("it needs limits.gas_steps")
            return min(self._steps, key=lambda code: abs(self._steps[code] - gas_m_s))
        if not (self._pulses and self._pulses.rate):
            raise ValueError("it needs [blower]")
        rate_m_s, on_s = self._pulses.rate, self._pulses.on_time
        approved = self._approved or Range(0.0, rate_m_s)
        gas_m_s = approved.clamp(gas_m_s)
        if GAS_ON in self._tags:
            scale = self._rounding.scale(GAS_ON)
            on_raw = scale.nearest(on_s, approval_of(Range(on_s, on_s), DURATION, None))
            if name == GAS_ON:
                return on_raw if gas_m_s else scale.nearest(0.0, None)
            on_s = scale.to_si(on_raw)

        def off_s(mean_m_s: float) -> float:
            if mean_m_s >= rate_m_s or math.isclose(mean_m_s, rate_m_s):
                return 0.0
            return on_s * (rate_m_s / mean_m_s - 1.0) if mean_m_s else DAY

        span = Range(*sorted(map(off_s, approved)))
        approval = approval_of(span, DURATION, self._limits.gas or self._limits.gas_steps)
        # Without pulses the off time is kept short, so that the air can come back soon.
        is_off = not gas_m_s and GAS_ON in self._tags
        return self._rounding.scale(GAS_OFF).nearest(on_s if is_off else off_s(gas_m_s), approval)

    def mean_m_s(self, values: Mapping[str, float]) -> float | None:
        """What the tags' values, in SI, make together. None if they do not show it."""
        if GAS_STEP in values:
            return self._steps.get(values[GAS_STEP])
        if not self._pulses or GAS_OFF not in values:
            return None
        on_s = values.get(GAS_ON) if GAS_ON in self._tags else self._pulses.on_time
        if on_s is None:
            return None
        return self._pulses.rate * on_s / (on_s + max(values[GAS_OFF], 0.0)) if on_s > 0 else 0.0
