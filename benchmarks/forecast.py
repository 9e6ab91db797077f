"""Other things to forecast by, against "no change"; and the band on data that chose nothing.

The ways are compared on `field` plants under a timer, and on the first half of the Mines log. Each
is scored by its own backtest: the error of its trend over that of "no change", over all leads.
"""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from statistics import fmean, median

import numpy as np

from benchmarks.figure import Figure
from controller.analysis.cycles import cycles_in, row_spans_s
from controller.analysis.forecast.backtest import Backtest
from controller.analysis.forecast.fouling import Fouling
from controller.analysis.forecast.hours import Hours
from controller.history.series import Series
from controller.settings.units import DAY, HOUR
from controller.signals import FILTER
from harness.forecast_runs import MINES_LOG, MINES_RIG, band_holds
from mbrctl.rigfile import load_rig
from mbrctl.service.calibrator import row_of, series_of
from mbrctl.simulated.simulation import rig_for, simulate
from mbrctl.studies.sources import load_series
from simulator.plants.field import FieldPlant

_LEADS = 5


def _by_volume(series: Series) -> Series:
    """The volume filtered is the clock, at the mean pace. Its future is taken as known."""
    forward = np.nan_to_num(series.flux_m_s).clip(0.0) * (series.phase == FILTER)
    volume_m = np.cumsum(forward * row_spans_s(series.time_s))
    return replace(series, time_s=volume_m / volume_m[-1] * np.ptp(series.time_s))


def _by_starts(series: Series) -> Series:
    """The second row of each cycle, as the first may catch the pump starting."""
    return series.select(np.isin(np.arange(len(series)), cycles_in(series).first_row + 1))


_WAYS: dict[str, tuple[Callable[[Series], Series], float]] = {
    "by time, days ahead": (lambda series: series, DAY),
    "by time, 6 to 30 h ahead": (lambda series: series, 6 * HOUR),
    "by time, 1 to 5 h ahead": (lambda series: series, HOUR),
    "by the volume filtered": (_by_volume, DAY),
    "each cycle's starting resistance": (_by_starts, DAY),
}


def _ratios(series: Series) -> list[float]:
    ratios = []
    for seen, step_s in _WAYS.values():
        hours = Hours.of_series(seen(series))
        scores = Backtest(Fouling(hours, 20.0), hours.end_s, step_s, _LEADS).scores(np.exp)
        ratios.append(fmean(score.error / score.no_change_error for score in scores))
    return ratios


def _simulated(seed: int) -> list[float]:
    plant = FieldPlant(seed, tank=False)
    rig = rig_for(plant, rig={"period": "20 s"})
    return _ratios(series_of([*map(row_of, simulate(rig, plant, 15 * DAY, seed))]))


def measure(seeds: range = range(8)) -> list[Figure]:
    with ProcessPoolExecutor() as pool:
        plants = [*pool.map(_simulated, seeds)]
    figures = [
        Figure(way, f"{len(seeds)} plants", '"no change"', f"median {median(ratios):.2f}")
        for way, *ratios in zip(_WAYS, *plants, strict=True)
    ]
    if MINES_LOG.exists():
        rig = load_rig(MINES_RIG)
        series, _ = load_series(rig, [MINES_LOG])
        half = _ratios(series.select(series.time_s < series.time_s[-1] / 2))
        figures += [
            Figure(way, "Mines, first half", '"no change"', f"{ratio:.2f}")
            for way, ratio in zip(_WAYS, half, strict=True)
        ]
        share, count = band_holds(series, rig, 6 * HOUR)
        result = f"{share:.1%} of {count}"
        figures.append(Figure("90% band", "Mines, second half", "", result, "80%", share >= 0.8))
    return figures
