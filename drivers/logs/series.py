"""A series with what only some logs have: the tank's level, and the PLC's extra steps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from controller.history.series import Floats, Series
from controller.signals import Reading


@dataclass(frozen=True, kw_only=True)
class LoggedSeries(Series):
    level_m: Floats
    step: NDArray[np.object_]
    """The name of each row's extra step, or None."""

    @classmethod
    def of(cls, series: Series, level_m: Floats, step: NDArray[np.object_]) -> "LoggedSeries":
        columns = {field.name: getattr(series, field.name) for field in fields(series)}
        return cls(**columns, level_m=level_m, step=step)

    def readings(self) -> Iterator[Reading]:
        for reading, level_m, step in zip(super().readings(), self.level_m, self.step, strict=True):
            reading.level_m, reading.step = None if math.isnan(level_m) else float(level_m), step
            yield reading
