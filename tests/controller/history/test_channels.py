import math

import pytest
from sqlalchemy import func, select

from controller.history import schema
from controller.history.channels import Channel
from controller.history.csv_format import records_csv
from controller.history.sample import sample_of
from tests.controller.history.made_records import START_UTC_S, full_record, record
from tests.controller.history.test_csv_format import parsed


def rows_in(site, table):
    with site.reader().database.transaction() as connection:
        return connection.scalar(select(func.count()).select_from(table))


def test_they_come_back_as_they_went_in_in_either_order_and_across_a_jump_of_the_clock(site):
    records = [full_record(number) for number in range(600)]
    records[7] = full_record(7, level_m=None, step="venting")
    records[9] = full_record(9, utc_s=START_UTC_S - 5)
    site.store(records, batch_size=273)
    samples, reader = [sample_of(made) for made in records], site.reader()
    assert reader.samples().items == samples
    page = reader.samples(START_UTC_S, START_UTC_S + 11, limit=4, newest_first=True)
    assert page.items == [samples[number] for number in (10, 8, 7, 6)]
    assert "".join(reader.csv()) == "".join(records_csv(records))


def test_a_rig_without_them_stores_nothing_more(on_file):
    on_file.store([record(number) for number in range(100)])
    for table in (schema.channels, schema.channel_values, schema.channel_rollups):
        assert rows_in(on_file, table) == 0


def test_extras_that_come_go_or_change_their_unit_all_export(site):
    site.store([record(0)])
    site.store([record(1, extras={"DO": 2.0, "ORP": math.inf})], units={"DO": "mg/L"})
    site.store([record(2, extras={"pH": 7.0, "DO": 30.0})], units={"DO": "%"})
    site.store([record(3, extras={"other": 1.0})], "other")
    rows = [list(row.items())[-4:] for row in parsed(site.reader().csv())]
    assert [name for name, _ in rows[0]] == ["DO [mg/L]", "ORP", "pH", "DO [%]"]
    assert [[cell for _, cell in row] for row in rows] == [
        ["", "", "", ""], ["2", "", "", ""], ["", "", "7", "30"],
    ]  # fmt: skip


def test_no_extra_takes_another_column_or_becomes_a_formula():
    names = ["Time", "extra_Time", "=A1", "'=A1", 'a,"b"', "extras", "tmp_pa"]
    extras = {name: float(number) for number, name in enumerate(names)}
    (row,), (plain,) = (parsed(records_csv([record(0, extras=given)])) for given in (extras, {}))
    headers = ["extra_extra_Time", "extra_Time", "'=A1", "extra_'=A1", *names[4:]]
    assert row == plain | {header: str(number) for number, header in enumerate(headers)}


def test_every_level_of_a_trend_agrees_with_the_samples_even_after_retention(site):
    numbers = range(0, 86_400, 20)
    records = [(record if 9000 < n < 12_000 else full_record)(n) for n in numbers]
    records[701] = full_record(701 * 20, extras={"oxygen": 9000.0})
    site.store(records[:50], "other")
    site.store(records, batch_size=397, retention="20 h")
    for start_s, points in ((0, 1), (0, 20), (0, 100), (0, 600), (80_000, 600)):
        for point in site.reader().trend(START_UTC_S + start_s, points=points):
            inside = records[int(point.plant_s) // 20 :][: point.samples]
            values = [made.extras["oxygen"] for made in inside if made.extras]
            expected = values and (sum(values) / len(values), min(values), max(values), len(values))
            assert point.channels.get(Channel("extra", "oxygen"), []) == pytest.approx(expected)
            standby = point.channels.get(Channel("step", "standby"))
            assert (standby.samples if standby else 0) == sum(bool(made.step) for made in inside)
    kept = site.reader().samples(limit=10**5).items
    assert len(kept) < len(records)
    known = sum(6 + bool(s.step) + 1 + (s.extras["pH"] is not None) for s in kept if s.level_m)
    assert rows_in(site, schema.channel_values) == known + 50 * 7 + 2 + 40
