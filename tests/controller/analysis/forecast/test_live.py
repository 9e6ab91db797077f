import pickle
import subprocess
import sys
from contextlib import closing

import psutil
import pytest

from controller.analysis.forecast.live import LiveForecast
from controller.analysis.forecast.outlook import forecast_series
from controller.history.reader import HistoryReader
from controller.history.settings import HistorySettings
from controller.records import Event, EventKind
from tests.controller.analysis.forecast.made_series import settings
from tests.controller.history.made_records import START_UTC_S, record, store
from tests.support import ROOT, background, wait_until

END_S = 20 * 86400


@pytest.fixture
def reader(tmp_path):
    with closing(HistoryReader(HistorySettings(), "rig", tmp_path)) as reader:
        yield reader


def test_it_follows_the_history_and_agrees_with_a_forecast_from_every_sample(tmp_path, reader):
    children = psutil.Process().children()
    with closing(LiveForecast(reader, settings(), interval_s=0.05)) as live:
        live.start()
        wait_until(lambda: "no filtration" in live.latest.message)
        rising = [record(n, tmp_pa=10_000 + n / 864) for n in range(0, END_S, 1000)]
        store(HistorySettings(), "rig", tmp_path, rising)
        wait_until(lambda: live.latest.status == "full")
        direct = forecast_series(reader.series(), settings())
        assert live.latest.points[-1] == pytest.approx(direct.points[-1], rel=1e-6)
        assert live.latest.origin_utc_s == rising[-1].utc_s
        cleaning = Event(START_UTC_S + END_S, EventKind.CLEANING, "Cleaned")
        store(HistorySettings(), "rig", tmp_path, [record(END_S - 1000 + 1, events=(cleaning,))])
        wait_until(lambda: "after the chemical clean" in live.latest.message)
    assert psutil.Process().children() == children


def test_it_says_why_when_the_history_cannot_be_read(tmp_path, reader):
    (tmp_path / "rig.db").write_bytes(b"not a database" * 100)
    with closing(LiveForecast(reader, settings())) as live:
        live.start()
        wait_until(lambda: "damaged" in live.latest.message)


def test_its_process_ends_in_mid_work_when_its_pipe_closes_as_after_a_kill():
    script = """
import time
from controller.analysis.forecast import outlook, process
outlook.forecast_hours = lambda *_: time.sleep(600)
process.main()
"""
    with background(sys.executable, "-c", script, cwd=ROOT, stdin=subprocess.PIPE) as process:
        process.stdin.buffer.write(pickle.dumps((None, None)))
        process.stdin.close()
        assert process.wait(120) == 1
