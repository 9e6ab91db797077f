"""A recorded series through the controller's own step, which only observes."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from controller.analysis.ledger import Ledger, hours_of, make_ledger
from controller.history.series import Floats, Series
from controller.live.operator import handle
from controller.live.requests import ChemicalCleaning
from controller.models.clean import Treatment
from controller.records import Cycle, Record
from controller.sensing.chemical_cleaning import CLEANING_PAUSE_S
from controller.sensing.validation import SUSPICIONS
from controller.settings.units import MBAR
from controller.signals import FILTER
from mbrctl.rigfile import Rig
from mbrctl.studies.contents import Contents
from mbrctl.studies.progress import with_progress
from mbrctl.wiring import make_controller

_RAMP_SHARE = 0.25


class PredictionScore(NamedTuple):
    """Mean absolute errors of TMP, one row ahead, on the same rows of filtration."""

    rows: int
    error_pa: float
    baseline_error_pa: float
    """That of "TMP/flow stays as on the last filtration row"."""

    @property
    def ratio(self) -> float | None:
        return self.error_pa / self.baseline_error_pa if self.baseline_error_pa else None

    def as_json(self) -> dict[str, Any]:
        return {
            "rows": self.rows,
            "error_mbar": self.error_pa / MBAR,
            "baseline_error_mbar": self.baseline_error_pa / MBAR,
            "ratio": self.ratio,
        }


class Replay:
    """Iterate once for a record a row. The totals are complete when the records are."""

    def __init__(self, rig: Rig, series: Series) -> None:
        self._series, self._controller = series, make_controller(rig)
        self.contents = Contents.of(series, rig)
        self.cleans = self.contents.cleans
        self.distrusted = Counter[str]()
        """The values that the log has and the controller would not use, by the cause."""
        self._controller.cycles.cleans.detects = False
        self.cycles: list[Cycle] = []
        self.cycle_ends_s: list[float] = []
        """The series' time at the end of each cycle."""
        self._valid = np.zeros(len(series), dtype=bool)
        self._predicted_pa = np.full(len(series), np.nan)

    def __iter__(self) -> Iterator[Record]:
        series, controller = self._series, self._controller
        cleaned = set(
            np.searchsorted(series.time_s, [each.time_s for each in self.cleans]).tolist()
        )
        cycles = self.contents.cycles
        starts = dict(zip(cycles.end_row.tolist(), cycles.is_unseen.tolist(), strict=True))
        first = cycles.first_row[0] if len(cycles) else int(np.argmax(series.phase == FILTER))
        for row, reading in enumerate(with_progress(series.readings(), len(series), "Replaying")):
            if row in cleaned:
                handle(controller, ChemicalCleaning(), reading.utc_s)
            controller.cycles.told = (row in starts or row == first, starts.get(row, False))
            record = controller.step(reading)
            self._valid[row] = record.estimate.valid
            if record.estimate.tmp_predicted_pa is not None:
                self._predicted_pa[row] = record.estimate.tmp_predicted_pa
            for signal, cause in record.faults.items():
                if cause in SUSPICIONS:
                    self.distrusted[f"{signal}: {cause}"] += 1
            if record.cycle:
                self.cycles.append(record.cycle)
                self.cycle_ends_s.append(reading.time_s)
            yield record

    @property
    def valid_share(self) -> float | None:
        """The share of the filtration rows that have a valid estimate."""
        valid = self._valid[self._series.phase == FILTER]
        return float(valid.mean()) if len(valid) else None

    def ledger(self) -> Ledger:
        """Where nothing says how long a clean took, the pause in a log does."""
        rig, time_s = self._controller.settings, self._series.time_s[self._series.phase == FILTER]
        cleans = list(self.contents.earlier_cleans)
        for clean in self.cleans:
            after = int(time_s.searchsorted(clean.time_s))
            pause_s = time_s[after] - time_s[after - 1] if 0 < after < len(time_s) else 0.0
            treatment = Treatment(None, float(pause_s) if pause_s >= CLEANING_PAUSE_S else None)
            treatment = (
                clean.treatment
                if self._series.lists_every_cleaning
                else clean.treatment.or_else(treatment)
            )
            cleans.append(clean._replace(treatment=treatment))
        hours = hours_of(self.cycles, self.cycle_ends_s)
        return make_ledger(rig, cleans, hours, self._controller.maintenance.outlook())

    def score(self) -> PredictionScore | None:
        return score_prediction(self._series, self._predicted_pa)


def score_prediction(series: Series, predicted_pa: Floats) -> PredictionScore | None:
    """Rows on which TMP or flux is under a quarter of its median show a ramp, and do not count."""
    rows = np.flatnonzero((series.phase == FILTER) & (series.tmp_pa > 0) & (series.flux_m_s > 0))
    for signal in (series.tmp_pa, series.flux_m_s):
        rows = rows[signal[rows] > _RAMP_SHARE * np.median(signal[rows])] if len(rows) else rows
    tmp_pa, flux_m_s = series.tmp_pa[rows], series.flux_m_s[rows]
    baseline_pa = (tmp_pa / flux_m_s)[:-1] * flux_m_s[1:]
    errors_pa = np.abs([predicted_pa[rows][1:], baseline_pa] - tmp_pa[1:])
    errors_pa = errors_pa[:, np.isfinite(errors_pa[0])]
    if not errors_pa.size:
        return None
    return PredictionScore(errors_pa.shape[1], *errors_pa.mean(axis=1).tolist())
