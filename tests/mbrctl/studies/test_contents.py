"""Rows, cycles and cleanings, which every command must state alike."""

import json
import re
from collections import deque

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from controller.analysis.fit.fitting import fit_model
from controller.errors import InputError
from controller.history.csv_format import series_csv
from controller.history.series import Series
from controller.settings.units import DAY, LMH, MBAR
from harness.services import write_rig_file
from mbrctl.commands.fit import fit
from mbrctl.commands.forecast import forecast
from mbrctl.commands.replay import replay
from mbrctl.commands.report import report
from mbrctl.studies.contents import Contents
from mbrctl.studies.output import write_text
from mbrctl.studies.replay import Replay
from mbrctl.studies.sources import load_series
from tests.mbrctl.studies.made_logs import rig, timed

RIG = rig()


@pytest.mark.parametrize("rise", [0.02, 0.3])
@pytest.mark.parametrize(
    ("interval_s", "filter_s", "backwash_s"),
    [(60, 300, 34), (60, 600, 30), (120, 700, 45), (10, 300, 45)],
)
def test_the_timer_is_found_though_rows_miss_backwashes(interval_s, filter_s, backwash_s, rise):
    contents = Contents.of(timed(1, interval_s, filter_s, backwash_s, rise=rise), RIG)
    assert len(contents.cycles) == pytest.approx(DAY / (filter_s + backwash_s), rel=0.03)
    assert contents.timer.filter_s == pytest.approx(filter_s, rel=0.02)
    assert contents.timer.clean_s == pytest.approx(backwash_s, rel=0.1)
    assert not contents.timer_changes


def test_the_fit_states_the_same_timer():
    point = fit_model(timed(0.2, rise=0.2), RIG, "ellouze").operating_point
    assert (point["filter_time"], point["clean_time"]) == pytest.approx((300, 34), rel=0.06)


@pytest.mark.parametrize("interval_s", [10, 60])
def test_a_timer_that_changes_is_reported_as_a_change(interval_s):
    log = timed(1, interval_s, lambda day: np.where(day < 0.4, 300, 480), rise=0.2)
    ((row, before, after),) = Contents.of(log, RIG).timer_changes
    assert log.time_s[row] == pytest.approx(0.4 * DAY, abs=1200)
    assert (before.filter_s, after.filter_s) == pytest.approx((300, 480), rel=0.03)
    assert "filter_time" not in fit_model(log, RIG, "ellouze").operating_point


@pytest.mark.parametrize("seed", range(5))
def test_noise_makes_no_cycles(seed):
    assert not len(Contents.of(timed(1, 60, 1e9, noise=0.05, seed=seed, rise=0), RIG).cycles)


def test_a_gauges_steps_near_zero_are_no_chemical_cleans():
    def stepped(first):
        return timed(2, 1800, 1e9, flux=first, rise=0, resistance=lambda d: np.where(d < 1, 1, 0.6))

    assert [len(Contents.of(stepped(flux), RIG).cleans) for flux in (3, 20)] == [0, 1]


def test_what_the_controller_would_blank_is_blanked_and_counted_for_all(tmp_path):
    log = timed(0.05)
    log.flux_m_s[3:6], log.tmp_pa[8] = 3000 * LMH, 20_000 * MBAR
    write_text(tmp_path / "log.csv", series_csv(log))
    series, quality = load_series(RIG, [tmp_path / "log.csv"])
    assert {key: tally.number for key, tally in quality.bad_values.items()} == {"flux": 3, "tmp": 1}
    assert np.isnan(series.flux_m_s).sum() == 3
    coupon = rig(operation="constant-tmp", tmp="1 bar")
    assert "flux" not in load_series(coupon, [tmp_path / "log.csv"])[1].bad_values


ROWS = st.tuples(
    st.sampled_from([10, 60, 60, 60, 2000]), st.sampled_from([1, 1, 1, 1, 0, 2, 3, -1])
)


@given(st.lists(ROWS, min_size=1, max_size=60), st.sampled_from(["backwash", "none"]))
def test_replay_analyses_exactly_the_cycles_that_were_found(rows, cleaning):
    intervals_s, phase = np.array(rows).T
    time_s, ones = np.cumsum(intervals_s, dtype=float), np.ones(len(rows))
    signals = (1e4 + 50 * (time_s % 300), 5e-6 * ones * (phase >= 0) / (phase >= 0).clip(1e-9))
    log = Series(time_s, time_s, phase.astype(np.int8), *signals, *[np.nan * ones] * 4)
    run = Replay(rig(cleaning=cleaning), log)
    deque(run, maxlen=0)
    assert run.cycle_ends_s == time_s[run.contents.cycles.end_row].tolist()


@settings(max_examples=6, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    interval_s=st.sampled_from([45, 60, 120]), filter_s=st.integers(300, 900),
    phase=st.sampled_from([2, 3]), left=st.sampled_from([1, 0.5]), lost=st.floats(0, 0.1),
)  # fmt: skip
def test_all_commands_agree(tmp_path, capsys, interval_s, filter_s, phase, left, lost):
    log = timed(
        0.4, interval_s, filter_s, phase=phase, resistance=lambda d: np.where(d < 0.3, 1, left)
    )
    rng = np.random.default_rng(0)
    log.tmp_pa[rng.random(len(log)) < lost] = np.nan
    logs, path = [tmp_path / "log.csv"], write_rig_file(tmp_path / "rig.toml", RIG.as_table())
    write_text(logs[0], series_csv(log.select(rng.random(len(log)) > lost)))

    def said(command, *arguments, **options):
        command(path, *arguments, logs=logs, **options)
        return capsys.readouterr().out

    keys = ("rows", "cycles", "chemical_cleanings")
    summary = json.loads(
        said(replay, tmp_path / "out.csv", cycles=tmp_path / "c.csv", as_json=True)
    )
    counts = [summary[key] for key in keys]
    assert len((tmp_path / "c.csv").read_text().splitlines()) == 1 + summary["cycles"]
    for command in (fit, forecast):
        shown = json.loads(said(command, as_json=True))
        assert [shown["data"][key] for key in keys] == counts
    assert len(shown["cleanings"]) == summary["chemical_cleanings"]
    text = said(report, tmp_path / "report.html")
    found = re.search(r"Data: (\d+) samples.*hold (\d+) cycles? and (\d+) chemical", text)
    assert [*map(int, found.groups())] == counts


def test_suggest_writes_a_rig_file_and_never_over_one(tmp_path):
    from mbrctl.commands.suggest import suggest
    from mbrctl.rigfile import load_rig

    log, path = tmp_path / 'a "log".csv', tmp_path / "rig.toml"
    write_text(log, series_csv(timed(0.05)))
    suggest([log], area="10 m^2", out=path)
    assert load_series(load_rig(path), [log])[0].flux_m_s[0] == pytest.approx(20 * LMH)
    with pytest.raises(InputError, match="exists"):
        suggest([log], area="10 m^2", out=path)


@pytest.mark.parametrize(
    "times_s", [(300, 600, 120), (300, 500, 130), (60, 130, 25), (600, 540, 70)]
)
def test_rows_too_far_apart_give_no_timer(times_s):
    contents = Contents.of(timed(3, *times_s, phase=3, rise=0.05, noise=0.01), RIG)
    assert (contents.timer, contents.timer_changes) == (None, [])
    assert "cannot be told" in contents.sentences()


def test_a_mixed_cycle_is_named():
    log = timed(0.3, 10, 480, 60, phase=3)
    number = np.cumsum(np.diff(log.phase, prepend=1) > 0)
    log.phase[(log.phase == 3) & (number % 4 == 0)] = 2
    said = "8 min of filtration and 60 s of relaxation, with 60 s of backwash in one cycle of 4"
    assert said in Contents.of(log, RIG).sentences()
