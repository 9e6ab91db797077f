import pytest

from controller.settings.units import DAY, HOUR, LMH_PER_BAR
from controller.signals import BACKWASH, FILTER
from tests.controller.history.made_records import START_UTC_S, record


def three_days():
    """A sample each 25 s, with one spike each way."""
    records = [record(number) for number in range(0, 3 * 86400, 25)]
    records[5001] = record(5001 * 25, tmp_pa=55_000.0)
    records[7018] = record(7018 * 25, tmp_pa=-66_000.0)
    return records


def test_every_level_keeps_the_peaks_and_counts_each_sample_once(site):
    records = three_days()
    site.store(records, batch_size=777)
    for points in (1, 10, 100, 600, 3000, 10_000):
        trend = site.reader().trend(points=points)
        assert points / 2.5 <= len(trend) <= points
        assert sum(point.samples for point in trend) == len(records)
        highest = max(trend, key=lambda point: point.tmp_max_pa)
        assert highest.tmp_max_pa == 55_000
        assert highest.start_utc_s <= records[5001].utc_s <= highest.end_utc_s
        assert min(point.tmp_min_pa for point in trend) == -66_000


def test_long_points_show_filtration_though_each_holds_backwashes(site):
    site.store([record(number) for number in range(0, 18_000, 10)])
    (point,) = site.reader().trend(points=1)
    assert (point.tmp_pa, point.tmp_predicted_pa) == (10_220, 10_225)
    assert (point.filter_share, point.backwash_share, point.phase) == (0.9, 0.1, FILTER)
    assert point.permeability_20c_m_s_pa / LMH_PER_BAR == pytest.approx(9 / 0.1022)
    assert (point.cake_min_kg_m2, point.cake_kg_m2, point.cake_max_kg_m2) == pytest.approx(
        (0.01, 0.01245, 0.0149)
    )
    assert (point.cake_sd_kg_m2, point.cake_target_kg_m2, point.gas_m_s) == pytest.approx(
        (0.001, 0.012, 1e-4)
    )


def test_a_short_range_shows_each_sample_and_a_gap_shows_none(site):
    site.store([record(number) for number in (*range(440), *range(460, 1000))])
    trend = site.reader().trend(START_UTC_S + 438, START_UTC_S + 462)
    assert [(point.plant_s, point.phase, point.tmp_pa) for point in trend] == [
        (438, FILTER, 10_438), (439, FILTER, 10_439), (460, BACKWASH, None), (461, BACKWASH, None),
    ]  # fmt: skip


def test_a_clock_that_was_once_years_ahead_does_not_haunt_later_trends(on_file):
    records = three_days()
    records[10] = record(250, utc_s=START_UTC_S + 3650 * DAY, tmp_pa=99_000.0)
    on_file.store(records)
    start_s = START_UTC_S + 2 * DAY
    for length_s in (600, DAY):
        trend = on_file.reader().trend(start_s, start_s + length_s)
        assert sum(point.samples for point in trend) == length_s / 25
        assert trend[0].start_utc_s == start_s


def test_retention_deletes_only_old_samples_and_keeps_their_trend(site):
    records = three_days()
    site.store(records, batch_size=1000, retention="1 d")
    site.store(records[:100], "other")
    reader = site.reader()
    kept = reader.samples(limit=10**5).items
    assert DAY <= kept[-1].plant_s - kept[0].plant_s <= DAY + HOUR
    assert kept[0].reason == "Time to filter."
    assert sum(point.samples for point in reader.trend()) == len(records)
    assert len(reader.trend(START_UTC_S, START_UTC_S + 600)) == 10
    assert len(site.plant_times("other")) == 100


def test_no_jump_of_a_clock_makes_samples_expire(on_file):
    on_file.store([record(number) for number in range(0, 3600, 60)], retention="2 h")
    on_file.store([record(10**7), record(10**7 + 60)], retention="2 h")
    assert len(on_file.plant_times()) == 62
