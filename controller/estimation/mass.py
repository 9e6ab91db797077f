"""From the cake's resistance, which TMP shows, to its mass, which it does not."""

import math
from typing import Any

from controller.estimation.filter import FoulingFilter
from controller.estimation.states import FOULING, GAS_EXPONENT
from controller.models.fouling import gas_level
from controller.records import MassBasis

Mass = tuple[float | None, float | None, MassBasis | None]
"""In kg/m², with its standard deviation and what it rests on."""

_NO_MASS: Mass = (None, None, None)
_NO_GAS_LEVEL = gas_level(0.0)
_FAINT_GAS = 0.2  # of gas level above none: too little to keep solids off a membrane
_GAS_RANGE_TO_KNOW = 0.4  # of gas level, or a factor of 1.5, over which its effect must be seen
_GAS_EXPONENT_TO_KNOW = 0.5  # its deviation must by then have fallen below this
_STEEPEST_UNSEEN = 1.0  # the gas exponent below the least gas seen: it flattens as all solids stay
_BARE_RATE_KEPT = 0.997  # at each cycle: α belongs to the sludge, and changes only over days
_BAND_SD = 2.0


def _rate(fouling: FoulingFilter) -> tuple[float, float]:
    """The fouling rate to divide by, which one that is lost in noise is not, and its deviation."""
    rate, sd = fouling.belief.mean[FOULING], math.sqrt(fouling.belief.variance(FOULING))
    return (rate if rate > sd else sd) or 1.0, sd


class CakeMass:
    """Mass rests on the specific cake resistance α if that is known, and else on the solids C.

    The fouling rate is α·C times the share of the solids that stays. With no gas that is all of
    them. With gas it can be a hundredth, so there is no mass until the gas has been varied, and
    the rate can be traced back to no gas. Where the gas is unknown, all solids are taken to stay.

    Whatever the resistance does, the mass rises no faster than the permeate brings solids.
    """

    def __init__(self, specific_m_kg: float | None) -> None:
        self.held_kg_m2: float | None = None
        self.gas_levels = (math.inf, -math.inf)
        """The lowest and the highest that the rig has filtered at."""
        self.knows_gas = False
        self._specific_m_kg = specific_m_kg
        self._bare_rate = 0.0
        """The highest that the fouling rate with no gas has lately seemed."""

    def bring(self, fouling: FoulingFilter, solids_kg_m3: float | None, volume_m: float) -> None:
        if self.held_kg_m2 is not None:
            brought_kg_m3 = solids_kg_m3 or 0.0
            if self._specific_m_kg:  # then TMP shows what stays, which a shock can raise
                shown_kg_m3 = fouling.belief.mean[FOULING] / self._specific_m_kg
                brought_kg_m3 = max(brought_kg_m3, shown_kg_m3)
            self.held_kg_m2 += brought_kg_m3 * volume_m

    def keep(self, share: float) -> None:
        """A cleaning has left this share of the cake, or the solids were off by this factor."""
        if self.held_kg_m2 is not None and not self._specific_m_kg:
            self.held_kg_m2 *= share

    def note_gas(self, fouling: FoulingFilter) -> None:
        level, (low, high) = fouling.reference_gas_level, self.gas_levels
        self.gas_levels = low, high = min(low, level), max(high, level)
        is_learned = fouling.belief.variance(GAS_EXPONENT) < _GAS_EXPONENT_TO_KNOW**2
        self.knows_gas |= is_learned and high - low > _GAS_RANGE_TO_KNOW
        if self.knows_gas:
            self._bare_rate = max(_BARE_RATE_KEPT * self._bare_rate, self._traced_rate(fouling))

    def _traced_rate(self, fouling: FoulingFilter) -> float:
        """The fouling rate traced back to no gas, which is α·C."""
        level, exponent = fouling.reference_gas_level, fouling.belief.mean[GAS_EXPONENT]
        lowest = min(self.gas_levels[0], level)
        unseen = min(exponent, _STEEPEST_UNSEEN) * (lowest - _NO_GAS_LEVEL)
        return _rate(fouling)[0] * math.exp(exponent * (level - lowest) + unseen)

    def of(
        self, fouling: FoulingFilter, cake_per_m: float, sd_per_m: float, solids_kg_m3: float | None
    ) -> Mass:
        """`sd_per_m` is that of the cake's resistance."""
        cake = max(cake_per_m, 0.0)
        if specific := self._specific_m_kg:
            most = cake / specific
            return *self._balanced(most, most, sd_per_m / specific), "specific-resistance"
        if not solids_kg_m3:
            return _NO_MASS
        divisor, rate_sd = _rate(fouling)
        most = cake * solids_kg_m3 / divisor
        sd = math.hypot(sd_per_m * solids_kg_m3, most * rate_sd) / divisor
        level = fouling.reference_gas_level
        if level - _NO_GAS_LEVEL < _FAINT_GAS:
            return *self._balanced(most, most, sd), "solids"
        if not self.knows_gas:
            self._balanced(most, most, sd)
            return _NO_MASS
        staying = divisor / max(self._traced_rate(fouling), self._bare_rate)
        # With its scale so unsure, the value is to err low, and the band reaches all solids.
        least = max(cake - sd_per_m, 0.0) * solids_kg_m3 / divisor
        return *self._balanced(staying * least, most, staying * sd), "solids"

    def _balanced(self, wanted: float, most: float, sd: float) -> tuple[float, float]:
        """As much of `wanted` as can have arrived, in a band that reaches `most`."""
        held = self.held_kg_m2
        self.held_kg_m2 = held = wanted if held is None or wanted < held else held
        return held, math.hypot(sd, (most - held) / _BAND_SD)

    def save(self) -> list[Any]:
        return [self.held_kg_m2, [*filter(math.isfinite, self.gas_levels)], self.knows_gas]

    def restore(self, saved: list[Any]) -> None:
        held, levels, knows_gas = saved
        if not (held is None or 0.0 <= held < math.inf) or not all(map(math.isfinite, levels)):
            raise ValueError("the saved mass is not physical")
        self.held_kg_m2, self.knows_gas = held, bool(knows_gas)
        self.gas_levels = (min(levels, default=math.inf), max(levels, default=-math.inf))
