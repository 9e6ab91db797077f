"""Time and peak memory of export, replay, fit and report, at the usual size and at ten times that.

A simulated `pimentel` plant fills a history, a sample every 10 s. Its export is the log that is
studied. Each command is a process of its own, so the figures include its start-up;
the cost of each added row does not. The report is also run on the Mines log, and on ten copies of
it end to end, if the folder that MBRCTL_SHARED names holds that log.
"""

import time
from contextlib import closing, suppress
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import psutil

from benchmarks.figure import Figure
from controller.history.writer import HistoryWriter
from harness.forecast_runs import MINES_LOG, MINES_RIG
from harness.services import mbrctl_process, write_rig_file
from mbrctl.simulated.simulation import rig_for, simulate
from simulator.plants.pimentel import PimentelPlant

_PERIOD_S = 10
_WARM_UP_ROWS = 2000


class _Cost(NamedTuple):
    time_s: float
    peak_bytes: int


def _fill_history(folder: Path, rows: int) -> Path:
    """The rig file of a history with so many samples."""
    plant = PimentelPlant()
    timer = {"kind": "timer", "filter_time": "9 min", "relax_time": "1 min"}
    rig = rig_for(plant, folder, rig={"period": f"{_PERIOD_S} s"}, policy=timer)
    with closing(HistoryWriter(rig.history, rig.rig.name, folder)) as writer:
        writer.start()
        for record in simulate(rig, plant, (rows - 1) * _PERIOD_S):
            writer.add(record)
            while writer.buffered > 20_000:
                time.sleep(0.05)
    assert writer.dropped == 0
    return write_rig_file(folder / "rig.toml", rig.as_table())


def _run(*arguments: str) -> _Cost:
    start_s, peak_bytes = time.perf_counter(), 0
    with mbrctl_process(*arguments) as process:
        watched = psutil.Process(process.pid)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak_bytes = max(peak_bytes, watched.memory_info().rss)
            time.sleep(0.01)
    assert process.returncode == 0
    return _Cost(time.perf_counter() - start_s, peak_bytes)


def _costs(rows: int) -> dict[str, _Cost]:
    with TemporaryDirectory() as name:
        rig, log, out = str(_fill_history(Path(name), rows)), f"{name}/log.csv", f"{name}/out.csv"
        return {
            "export": _run("export", rig, "--out", log),
            "replay": _run("replay", rig, log, "--out", out),
            "fit --model pimentel": _run("fit", rig, log, "--model", "pimentel"),
            "report": _run("report", rig, log, "--out", out),
        }


def _mines_report(copies: int) -> tuple[_Cost, int]:
    """The cost, and the number of rows."""
    header, *lines = MINES_LOG.read_text().splitlines()
    split = (line.partition(",") for line in lines)
    rows = [(datetime.fromisoformat(stamp), values) for stamp, _, values in split]
    span = rows[-1][0] - rows[0][0] + timedelta(minutes=1)
    repeated = [f"{at + copy * span},{values}" for copy in range(copies) for at, values in rows]
    with TemporaryDirectory() as name:
        log = Path(name, "log.csv")
        log.write_text("\n".join([header, *repeated, ""]))
        return _run("report", str(MINES_RIG), str(log), "--out", f"{name}/out.html"), len(repeated)


def _figure(command: str, source: str, rows: int, small: _Cost, big: _Cost) -> Figure:
    added = 9 * rows
    time_ratio, memory_ratio = big.time_s / small.time_s, big.peak_bytes / small.peak_bytes
    return Figure(
        f"`{command}` on {10 * rows:,} rows ({source})",
        f"{big.time_s:.1f} s, {big.peak_bytes / 1e6:.0f} MB",
        f"on {rows:,} rows: {small.time_s:.1f} s, {small.peak_bytes / 1e6:.0f} MB",
        f"{time_ratio:.1f} times the time, {memory_ratio:.1f} times the memory; each added "
        f"row {(big.time_s - small.time_s) / added * 1e6:.0f} µs and "
        f"{(big.peak_bytes - small.peak_bytes) / added:.0f} bytes",
        "at most 10 times",
        max(time_ratio, memory_ratio) <= 10,
    )


def measure(rows: int = 43_200) -> list[Figure]:
    _costs(_WARM_UP_ROWS)  # compiles the fit's kernels, which would flatter the ratio
    usual, large = _costs(rows), _costs(10 * rows)
    figures = [_figure(name, "simulated", rows, usual[name], large[name]) for name in usual]
    if MINES_LOG.exists():
        (small, mines_rows), (big, _) = _mines_report(1), _mines_report(10)
        figures.append(_figure("report", "the Mines log", mines_rows, small, big))
    return figures
