"""Where `replay`, `fit`, `forecast` and `report` get their samples: log files, or the history."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.analysis.cleans import cleans_of_history
from controller.history.series import Series
from controller.sensing.ranges import Possible
from drivers.logs.quality import LogQuality, moment
from drivers.logs.reader import read_logs
from mbrctl.rigfile import Rig

_log = logging.getLogger(__name__)
_ANNOUNCED_BYTES = 5_000_000


def load_series(rig: Rig, paths: Sequence[str | Path] = ()) -> tuple[Series, LogQuality]:
    """The samples in `paths` or, without any, in the rig's history, and an account of them.

    What was dropped or assumed is also logged. Raises InputError.
    """
    if paths:
        series, quality = read_logs(log_files(rig, paths), rig.log, rig.rig, _announce)
    else:
        series, quality = _read_history(rig)
    _blank_the_impossible(series, rig, quality)
    for finding in quality.findings():
        _log.warning("%s", finding)
    return series, quality


def _blank_the_impossible(series: Series, rig: Rig, quality: LogQuality) -> None:
    """The controller would, so every command goes without them."""
    for name, (low, high) in Possible.of(rig)._asdict().items():
        values = getattr(series, name)
        if (bad := (values < low) | (values > high)).any():
            place = f"{moment(series.utc_s[bad.argmax()])}, where it is out of range"
            quality.mark_bad(name.partition("_")[0], int(bad.sum()), place)
            values[bad] = np.nan


def log_files(rig: Rig, paths: Sequence[str | Path]) -> list[Path]:
    """The files that `load_series` reads: `paths`, and the rig's file of laboratory values."""
    files = [Path(path) for path in paths]
    if files and rig.log and rig.log.lab_file:
        files.append(rig.folder / rig.log.lab_file)
    return files


def _announce(path: Path) -> None:
    if (size := path.stat().st_size) > _ANNOUNCED_BYTES:
        _log.info("Reading %s (%.0f MB)", path, size / 1e6)


def _read_history(rig: Rig) -> tuple[Series, LogQuality]:
    from mbrctl.studies.stored import open_history

    with open_history(rig) as reader:
        _log.info("Reading the history of %s", rig.rig.name)
        series = reader.series()
        cleans = tuple(cleans_of_history(reader, rig))
    series = replace(
        series,
        cleanings_s=tuple(clean.time_s for clean in cleans),
        recorded_cleanings=cleans,
        lists_every_cleaning=True,
    )
    quality = LogQuality(sources=[f"the history of {rig.rig.name}"])
    quality.measure(series)
    return series, quality
