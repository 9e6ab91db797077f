"""Fits the samples of each calibration, apart from the control loop, and hands in the result."""

import json
import threading
from collections.abc import Callable

import numpy as np

from controller.analysis.apart import Apart
from controller.analysis.calibration import fitted, unfitted
from controller.errors import MbrctlError
from controller.experiments.results import Result
from controller.history.series import UNKNOWN_PHASE, Series
from controller.live.requests import Request, StoreResult
from controller.records import EXPERIMENT_ENDING, EventKind, Record
from controller.settings.control import ControlSettings

Row = tuple[float | None, ...]


def row_of(record: Record) -> Row:
    phase = UNKNOWN_PHASE if record.phase is None else int(record.phase)
    return (
        record.plant_s, record.utc_s, phase, record.tmp_pa, record.flux_m_s, record.temperature_c,
        record.gas_m_s, record.solids_kg_m3, None,
    )  # fmt: skip


def series_of(rows: list[Row]) -> Series:
    """Without the rows at which the plant's clock had not moved on."""
    table = np.array(rows, dtype=np.float64)
    latest_s = np.maximum.accumulate(table[:, 0])
    time_s, utc_s, phase, *signals = table[np.diff(latest_s, prepend=-np.inf) > 0.0].T
    return Series(time_s, utc_s, phase.astype(np.int8), *signals)


class Calibrator:
    def __init__(self, settings: ControlSettings, submit: Callable[[Request], object]) -> None:
        self._settings, self._submit = settings, submit
        self._rows: list[Row] = []
        self._apart = Apart()
        self._one_at_a_time = threading.Lock()

    def publish(self, record: Record) -> None:
        """A sink of the control loop. It never blocks."""
        for event in record.events:
            if event.kind is EventKind.EXPERIMENT and event.subject == "calibrate":
                result = json.loads(event.new or "")
                if "fit_summary" not in result:
                    rows, self._rows = self._rows, []
                    if result["is_fitting"]:
                        threading.Thread(target=self._fit, args=(result, rows), daemon=True).start()
        if record.policy == f"calibrate{EXPERIMENT_ENDING}":
            self._rows.append(row_of(record))

    def _fit(self, result: Result, rows: list[Row]) -> None:
        try:
            with self._one_at_a_time:
                result = self._apart.call(fitted, result, series_of(rows), self._settings)
        except (MbrctlError, OSError) as error:
            result = unfitted(result, f"{error}; try `mbrctl fit`")
        self._submit(StoreResult(result))

    def close(self) -> None:
        self._apart.close()
