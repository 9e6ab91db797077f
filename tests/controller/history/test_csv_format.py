import csv
import io
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.history.csv_format import (
    NumberedEvent,
    cycles_csv,
    events_csv,
    records_csv,
    series_csv,
)
from controller.records import Estimate, EventKind
from tests.controller.analysis.forecast.made_series import series
from tests.controller.history.made_records import START_UTC_S, cycle, record

CONTRACT = (
    "time,plant_s,phase,tmp_mbar,flux_lmh,temperature_c,cake_g_m2,cake_sd_g_m2,tmp_predicted_mbar"
)


def parsed(chunks):
    return list(csv.DictReader(io.StringIO("".join(chunks), newline="")))


def test_samples_are_in_the_units_of_their_headers_and_unknowns_are_empty():
    unknown = {"phase": None, "tmp_pa": math.nan, "flux_m_s": None, "estimate": Estimate()}
    records = [record(460, utc_s=START_UTC_S + 0.25), record(1, plant_s=1.7e9 + 0.1, **unknown)]
    lines = "".join(records_csv(records)).splitlines()
    assert [",".join(line.split(",")[:9]) for line in lines] == [
        CONTRACT,
        "2026-01-01T00:00:00.250000Z,460,backwash,-200,-18,20,14.6,1,-199.95",
        "2026-01-01T00:00:01.000000Z,1700000000.1,,,,20,,,",
    ]


def test_cycles_are_in_the_units_of_their_headers():
    (row,) = parsed(cycles_csv([cycle(499)]))
    names = ("net_volume_l_m2", "permeability_20c_lmh_bar", "fouling_rate_mbar_min", "clean_phase")
    assert [row[name] for name in names] == ["0.875", "86.4", "0.6", "backwash"]


def test_a_series_has_the_same_columns_and_any_that_are_added():
    made = series(np.ones_like, 2)
    count = np.arange(len(made), dtype=float)
    rows = parsed(series_csv(made, tmp_predicted_pa=100 * count, flux_predicted_lmh=count))
    assert list(rows[0]) == [*parsed(records_csv([record(0)]))[0], "flux_predicted_lmh"]
    assert [float(row["tmp_predicted_mbar"]) for row in rows] == count.tolist()
    last = rows[-1]
    assert (last["plant_s"], last["flux_predicted_lmh"], last["cake_g_m2"]) == ("172650", "575", "")


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@A1", " =1", "\t1", "\r1"])
def test_text_never_becomes_a_formula(text):
    assert (
        parsed(events_csv([NumberedEvent(0.0, EventKind.NOTE, text)]))[0]["message"] == f"'{text}"
    )


@given(st.text(st.sampled_from('a,;"\n\r\t =µ')))
def test_any_text_stays_in_its_cell(text):
    (row,) = parsed(events_csv([NumberedEvent(0.0, EventKind.NOTE, f"a{text}", new="end")]))
    assert (row["message"], row["new"]) == (f"a{text}", "end")
