"""A stretch of samples as columns, whether from a log file or from the history."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from controller.models.clean import Clean
from controller.signals import Phase, Reading

Floats = NDArray[np.float64]
UNKNOWN_PHASE = -1
FIRST_S, LAST_S, VOLUME, PUMP, BLOWER, PERMEABILITY, UTC_S = range(7)
"""The columns of an hour of cycles."""
_CHUNK_ROWS = 10_000


@dataclass(frozen=True)
class Series:
    """Equally long columns in SI, in order of time. NaN marks a value that is missing or bad.

    TMP and flux are positive in filtration and negative in backwash.
    """

    time_s: Floats
    """Plant time, strictly increasing."""
    utc_s: Floats
    phase: NDArray[np.int8]
    """`Phase` codes, or UNKNOWN_PHASE."""
    tmp_pa: Floats
    flux_m_s: Floats
    temperature_c: Floats
    gas_m_s: Floats
    solids_kg_m3: Floats
    """Suspended solids or biomass, from a sensor or sparse laboratory values."""
    cod_kg_m3: Floats
    cleanings_s: tuple[float, ...] = ()
    """The `time_s` of each chemical clean that is only known to have been declared."""
    recorded_cleanings: tuple[Clean, ...] = ()
    """Those of which more is known."""
    lists_every_cleaning: bool = False
    """As a history does, whose cleans were detected as they came."""

    def __len__(self) -> int:
        return len(self.time_s)

    def columns(self) -> dict[str, Any]:
        """The fields that have a value for each row, by name."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def select(self, rows: slice | NDArray[np.bool_]) -> Self:
        return replace(self, **{name: column[rows] for name, column in self.columns().items()})

    def readings(self) -> Iterator[Reading]:
        """The rows as the step takes them."""
        phases = {phase.value: phase for phase in Phase}
        for start in range(0, len(self), _CHUNK_ROWS):
            part = self.select(slice(start, start + _CHUNK_ROWS))
            signals = (
                [None if math.isnan(value) else value for value in column.tolist()]
                for column in (
                    part.tmp_pa, part.flux_m_s, part.temperature_c, part.gas_m_s, part.solids_kg_m3
                )
            )  # fmt: skip
            rows = zip(
                part.time_s.tolist(),
                part.utc_s.tolist(),
                part.phase.tolist(),
                *signals,
                strict=True,
            )
            for time_s, utc_s, phase, tmp, flux, temperature, gas, solids in rows:
                yield Reading(
                    tmp, flux, temperature, gas, solids, phases.get(phase),
                    time_s=time_s, monotonic_s=time_s, utc_s=utc_s,
                )  # fmt: skip
