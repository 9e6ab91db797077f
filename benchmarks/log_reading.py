"""Reading a log of a million rows, beside `pandas.read_csv` with its dates parsed.

Ours also finds the layout, converts units, reads phases and checks the order of the rows.
pandas is told the separator, the decimal mark and the date format.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import polars as pl

from benchmarks.figure import Figure, best_times
from mbrctl.rigfile import parse_rig
from mbrctl.studies.sources import load_series

RIG = {
    "rig": {"name": "benchmark", "area": "37 m^2"},
    "log": {
        "time": "time",
        "tmp": {"column": "tmp", "unit": "mbar"},
        "flow": {"column": "flow", "unit": "L/h"},
        "temperature": {"column": "temperature", "unit": "degC"},
        "solids": {"column": "solids", "unit": "mg/L"},
        "phase": {"column": "mode", "codes": {"filter": [1], "backwash": [2]}},
    },
}
_DIALECTS = {
    "ISO dates": (",", ".", "%Y-%m-%d %H:%M:%S"),
    "day-first dates, decimal commas": (";", ",", "%d.%m.%Y %H:%M:%S"),
}


def _table(rows: int) -> pl.DataFrame:
    noise = np.random.default_rng(0).normal(size=(4, rows))
    seconds = 10 * np.arange(rows)
    filtering = seconds % 600 < 560
    return pl.DataFrame(
        {
            "time": np.datetime64("2024-01-01", "ms") + seconds.astype("timedelta64[s]"),
            "tmp": np.round(np.where(filtering, 100 + seconds % 600 / 20, -80) + noise[0], 2),
            "flow": np.round(np.where(filtering, 740, -1100) + 5 * noise[1], 1),
            "temperature": np.round(18 + 0.1 * noise[2], 2),
            "solids": np.round(9000 + 300 * noise[3], 1),
            "mode": np.where(filtering, 1, 2),
        }
    )


def _compare(path: Path, rows: int, dialect: str) -> Figure:
    separator, decimal, dates = _DIALECTS[dialect]
    _table(rows).write_csv(
        path, separator=separator, decimal_comma=decimal == ",", datetime_format=dates
    )
    rig = parse_rig(RIG)

    def ours() -> None:
        assert np.isfinite(load_series(rig, [path])[0].tmp_pa).sum() == rows

    def theirs() -> None:
        frame = pd.read_csv(
            path, sep=separator, decimal=decimal, parse_dates=["time"], date_format=dates
        )
        assert frame["time"].dtype.kind == "M"

    ours_s, theirs_s = best_times(ours, theirs)
    return Figure(
        f"Reading a log of {rows:,} rows ({dialect})",
        f"{ours_s:.2f} s",
        f"`pandas.read_csv`: {theirs_s:.2f} s",
        f"{ours_s / theirs_s:.2f} times as long",
        "no slower",
        ours_s <= theirs_s,
    )


def measure(rows: int = 1_000_000) -> list[Figure]:
    with TemporaryDirectory() as folder:
        return [_compare(Path(folder) / "log.csv", rows, dialect) for dialect in _DIALECTS]
