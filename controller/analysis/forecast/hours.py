"""Hourly means over filtration: all that a forecast needs, from a log or from a year of history."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from controller.analysis.cleans import cleans_in, cleans_of_history
from controller.history.series import Floats, Series
from controller.settings.control import ControlSettings
from controller.settings.units import HOUR
from controller.signals import FILTER

if TYPE_CHECKING:
    from controller.history.reader import HistoryReader

MOST_HOURS = 24 * 200


class Cleaning(NamedTuple):
    time_s: float
    known_s: float


@dataclass(frozen=True)
class Hours:
    """A row for each hour of plant time in which the rig filtered."""

    time_s: Floats
    samples: Floats
    tmp_pa: Floats
    peak_tmp_pa: Floats
    flux_m_s: Floats
    temperature_c: Floats
    """NaN where it was not measured."""
    end_s: float = 0.0
    end_utc_s: float | None = None
    cleanings: Sequence[Cleaning] = ()

    def __len__(self) -> int:
        return len(self.time_s)

    @classmethod
    def of_series(cls, series: Series, settings: ControlSettings | None = None) -> Self:
        rows = (series.phase == FILTER) & (series.tmp_pa > 0) & (series.flux_m_s > 0)
        if not rows.any():
            return cls(*np.empty((6, 0)))
        time_s, tmp_pa = series.time_s[rows], series.tmp_pa[rows]
        firsts = np.flatnonzero(np.diff(time_s // HOUR, prepend=-np.inf))

        def mean(values: Floats) -> Floats:
            counts = np.add.reduceat(np.isfinite(values), firsts, dtype=np.float64)
            sums = np.add.reduceat(np.nan_to_num(values), firsts)
            return np.asarray(sums / np.where(counts > 0, counts, np.nan))

        return cls(
            mean(time_s),
            np.diff(firsts, append=len(time_s)).astype(np.float64),
            mean(tmp_pa),
            np.maximum.reduceat(tmp_pa, firsts),
            mean(series.flux_m_s[rows]),
            mean(series.temperature_c[rows]),
            float(time_s[-1]),
            float(series.utc_s[rows][-1]),
            [Cleaning(clean.time_s, known_s) for clean, known_s in cleans_in(series, settings)],
        )

    @classmethod
    def of_history(cls, reader: "HistoryReader", settings: ControlSettings | None = None) -> Self:
        hours = [hour for hour in reader.last_hours(MOST_HOURS) if hour.tmp_pa]
        if not hours:
            return cls(*np.empty((6, 0)))
        rows = [
            (
                (hour.timeline_s + hour.end_timeline_s) / 2, hour.samples * hour.filter_share,
                hour.tmp_pa, hour.tmp_max_pa, hour.flux_m_s, hour.temperature_c,
            )
            for hour in hours
        ]  # fmt: skip
        time_s, samples, tmp, peak, flux, temperature = np.array(rows, dtype=np.float64).T
        ends = (hours[-1].end_timeline_s, hours[-1].end_utc_s)
        cleanings = [Cleaning(c.time_s, c.time_s) for c in cleans_of_history(reader, settings)]
        return cls(time_s, samples, tmp, peak, flux, temperature, *ends, cleanings)
