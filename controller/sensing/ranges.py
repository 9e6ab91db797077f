"""What an instrument can truly show. Any other value is bad, live and in a log alike."""

from typing import NamedTuple

from controller.settings.control import ControlSettings
from controller.settings.quantities import Range
from controller.settings.units import LMH, M_PER_H

_LARGEST_TMP_PA = 1e6
_LARGEST_FLUX_M_S = 2000 * LMH


class Possible(NamedTuple):
    """By the names that samples and series give these signals."""

    tmp_pa: Range
    flux_m_s: Range
    temperature_c: Range = Range(0.0, 100.0)
    gas_m_s: Range = Range(-0.1 * M_PER_H, 200 * M_PER_H)
    solids_kg_m3: Range = Range(0.0, 200.0)

    @classmethod
    def of(cls, settings: ControlSettings) -> "Possible":
        """A clean coupon under a set pressure passes far more than any bioreactor's membrane."""
        tmp_pa = max(_LARGEST_TMP_PA, 3.0 * settings.bounds().tmp_max_pa)
        pressed_m_s = settings.limits.permeability_max * (settings.rig.tmp or 0.0)
        flux_m_s = max(_LARGEST_FLUX_M_S, pressed_m_s)
        return cls(Range(-tmp_pa, tmp_pa), Range(-flux_m_s, flux_m_s))
