import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from controller.analysis.forecast.backtest import Backtest
from controller.analysis.forecast.fouling import Fouling
from controller.analysis.forecast.hours import Hours
from controller.analysis.forecast.outlook import forecast_series
from controller.analysis.forecast.result import NO_CHANGE
from controller.history.series import Series
from controller.settings.units import DAY, HOUR, LMH
from controller.signals import FILTER, RELAX
from harness.forecast_runs import MINES_RIG, band_holds
from mbrctl.rigfile import load_rig
from mbrctl.studies.sources import load_series
from simulator.plants.pimentel import PimentelPlant
from tests.controller.analysis.forecast.made_series import (
    FLUX_M_S,
    series,
    settings,
    tmp_pa,
    wandering,
)

RIG = settings()


def linear(day):
    return 1 + 0.02 * day


def cleaned_on_day_20(day):
    return 1 + 0.03 * np.where(day < 20, day, day - 20)


@pytest.mark.parametrize(
    "resistance",
    [linear, lambda day: 1 + 0.03 * np.exp(0.08 * day), lambda day: 2 - np.exp(-day / 25)],
    ids=["linear", "accelerating", "levelling off"],
)
def test_a_trend_is_carried_on_for_ten_days(resistance):
    forecast = forecast_series(series(resistance, 30, noise=0.01), RIG)
    end, truth = forecast.points[-1], tmp_pa(resistance(40.0))
    assert (forecast.status, end.lead_s) == ("full", 10 * DAY)
    assert end.value == pytest.approx(truth, rel=0.02)
    assert end.low < truth < end.high


def test_the_pimentel_plant_is_forecast_far_better_than_by_no_change():
    plant, rows = PimentelPlant(), []
    while plant.time_s < 40.5 * DAY:
        for phase, duration_s in ((FILTER, 540.0), (RELAX, 60.0)):
            plant.advance(duration_s, phase, plant.sheet.flux_m_s, plant.sheet.gas_m_s)
            rows.append((plant.time_s, phase, plant.tmp_pa, plant.flux_m_s, plant.temperature_c))
    time_s, phase, *signals = np.array(rows).T
    log = Series(time_s, time_s, phase.astype(np.int8), *signals, *[np.nan * time_s] * 3)
    forecast = forecast_series(log.select(time_s <= 30 * DAY), RIG)
    truth = log.tmp_pa[(phase == FILTER) & (time_s > 39.5 * DAY)].mean()
    end = forecast.points[-1]
    assert abs(end.value - truth) < 0.15 * abs(forecast.tmp_pa - truth)
    assert end.low < truth < end.high


def test_flux_and_temperature_are_not_mistaken_for_fouling():
    varying = {
        "flux": lambda day: 1 + 0.2 * (day // 3 % 2),
        "temperature": lambda day: 25 - day / 3,
    }
    assert forecast_series(series(np.ones_like, 30, **varying), RIG).method == NO_CHANGE
    end = forecast_series(series(linear, 30, **varying), RIG).points[-1]
    assert end.value == pytest.approx(tmp_pa(linear(40), 1.2 * FLUX_M_S, 25 - 29.5 / 3), rel=0.003)


def test_it_is_the_peaks_that_reach_the_limit():
    log = series(lambda day: linear(day) * np.where(np.arange(len(day)) % 12, 1, 1.1), 20, noise=0)
    forecast = forecast_series(log, RIG, limit=1.1 * tmp_pa(linear(24)))
    assert forecast.time_to_limit_s == pytest.approx(4 * DAY, rel=0.02)
    assert forecast.earliest_limit_s < forecast.time_to_limit_s < forecast.latest_limit_s
    assert forecast_series(log, RIG, limit=tmp_pa(1)).time_to_limit_s == 0
    assert forecast_series(log, RIG).earliest_limit_s is None


def test_at_constant_tmp_the_flux_is_forecast_down_to_its_lowest():
    rig = settings({"flux": ["13 LMH", "30 LMH"]}, operation="constant-tmp", tmp="111 mbar")
    forecast = forecast_series(series(linear, 20, flux=lambda day: 1 / linear(day)), rig)
    assert forecast.points[-1].value / LMH == pytest.approx(20 / linear(30), rel=0.005)
    assert forecast.time_to_limit_s / DAY == pytest.approx((20 / 13 - 1) / 0.02 - 20, abs=0.2)
    assert forecast.as_json()["unit"] == "LMH"


def test_a_declared_cleaning_restarts_the_trend_however_little_it_achieved():
    def resistance(day):
        return linear(day) - 0.1 * (day > 20)

    forecast = forecast_series(series(resistance, 24, cleanings_d=[20]), RIG)
    assert forecast.points[-1].value == pytest.approx(tmp_pa(resistance(34)), rel=0.01)


def test_a_cleaning_is_detected_once_and_restarts_the_trend():
    for declared in ([], [20]):
        forecast = forecast_series(series(cleaned_on_day_20, 24, cleanings_d=declared), RIG)
        assert forecast.cleanings_s == pytest.approx([-4 * DAY], abs=HOUR)
        assert forecast.points[-1].value == pytest.approx(tmp_pa(1.42), rel=0.01)
    just_after = forecast_series(series(cleaned_on_day_20, 20.05, cleanings_d=[20]), RIG)
    assert "starts again after the chemical clean" in just_after.message


def test_the_end_of_an_upset_is_not_a_cleaning():
    log = series(lambda day: linear(day) * np.where(abs(day - 10) < 0.2, 1.6, 1), 20)
    assert forecast_series(log, RIG).cleanings_s == ()


def test_more_data_never_shortens_the_forecast_of_a_clear_trend():
    days = np.arange(0.5, 11, 0.5)
    horizons_s = [forecast_series(series(lambda day: 1 + day, n), RIG).horizon_s for n in days]
    assert horizons_s == sorted(horizons_s)


def test_gaps_and_nights_off_do_no_harm():
    log = series(linear, 29.6)
    day = log.time_s / DAY
    forecast = forecast_series(log.select((day % 1 < 0.6) & (abs(day - 24) > 2)), RIG)
    assert forecast.points[-1].value == pytest.approx(tmp_pa(linear(39.6)), rel=0.01)


def test_a_short_record_gives_a_short_forecast_or_none():
    forecast = forecast_series(series(lambda day: 1 + day, 0.5), RIG)
    # Three hours start a trend, and the second origin must see its outcome within the twelve.
    assert (forecast.status, forecast.horizon_s) == ("shortened", 7 * HOUR)
    assert "too little history" in forecast.message
    assert "about four hours" in forecast_series(series(linear, 0.1), RIG).message


def test_a_random_walk_is_seldom_taken_for_a_trend():
    logs = (series(wandering(seed, 0.02, 20), 20, seed=seed) for seed in range(20))
    assert sum(forecast_series(log, RIG).method not in (None, NO_CHANGE) for log in logs) <= 2


def test_without_a_trend_the_range_holds_about_as_often_as_it_says():
    logs = (series(wandering(seed, 0.02, 30), 30, seed=seed) for seed in range(8))
    assert 0.8 < np.mean([band_holds(log, RIG, 4 * DAY)[0] for log in logs]) < 0.995


@pytest.mark.parametrize(("since_d", "per_day"), [(19.75, 8.0), (19.0, 2.0)])
def test_no_range_is_given_during_an_upset(since_d, per_day):
    forecast = forecast_series(series(lambda day: 1 + per_day * (day - since_d).clip(0), 20), RIG)
    assert forecast.method != NO_CHANGE
    assert "Watch it closely" in forecast.message


def test_the_range_holds_on_the_second_half_of_the_mines_log(shared):
    rig = load_rig(MINES_RIG)
    log, _ = load_series(rig, [shared / "data" / "mines-2010-train1.csv"])
    share, count = band_holds(log, rig, 2 * DAY)
    assert share >= 0.8
    assert count > 40
    assert "only a range" in forecast_series(log, rig).message


def test_nothing_after_an_origin_affects_its_forecast_or_its_band():
    walk = wandering(1, 0.01, 30)
    log = series(lambda day: cleaned_on_day_20(day) * walk(day), 30)
    other = replace(log, tmp_pa=np.where(log.time_s > 15 * DAY, 0.5, 1) * log.tmp_pa)
    tests = [Backtest(Fouling(Hours.of_series(s), 20), 30 * DAY, DAY, 5) for s in (log, other)]
    origin = tests[0].origins_s.tolist().index(15 * DAY)
    np.testing.assert_array_equal(*(test.forecasts[: origin + 1] for test in tests))
    np.testing.assert_array_equal(*(test.half_widths(origin) for test in tests))
    assert np.isfinite(tests[0].half_widths(origin)).all()


@hypothesis_settings(max_examples=30)
@given(
    days=st.floats(0, 15), slope=st.floats(-0.06, 3), noise=st.floats(0, 2), kept=st.floats(0, 1),
    horizon_h=st.floats(1, 240), cleanings_d=st.lists(st.floats(-1, 20), max_size=3),
)  # fmt: skip
def test_any_log_gives_finite_numbers_within_their_band(
    days, slope, noise, kept, horizon_h, cleanings_d
):
    log = series(lambda day: 1 + slope * day, days, noise=noise, cleanings_d=cleanings_d)
    log = log.select(np.random.default_rng(0).random(len(log)) < kept**3)
    forecast = forecast_series(log, RIG, horizon_s=horizon_h * HOUR)
    json.dumps(forecast.as_json(), allow_nan=False)
    assert all(0 < point.low <= point.value <= point.high for point in forecast.points)
    assert (forecast.status == "withheld") == (not forecast.points)
