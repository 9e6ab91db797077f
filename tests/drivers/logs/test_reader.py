import tomllib
from dataclasses import fields

import numpy as np
import pytest

from controller.errors import InputError
from controller.history.csv_format import series_csv
from controller.history.series import Series
from controller.settings.units import LMH, MBAR
from drivers.logs.settings import LogSettings


def log(header, *rows, first=0):
    lines = (f"2024-03-14 10:{first + index:02}:00,{row}" for index, row in enumerate(rows))
    return "\n".join([f"time,{header}", *lines, ""])


def test_units_and_area(read):
    series, _ = read(
        log("p,q,t,air,tss", "1,40,68,3,8000"),
        tmp={"column": "p", "unit": "psi"},
        flux=None,
        flow={"column": "q", "unit": "L/h"},
        temperature={"column": "t", "unit": "degF"},
        gas={"column": "air", "unit": "Nm3/h"},
        solids={"column": "tss", "unit": "mg/L"},
    )
    names = ("tmp_pa", "flux_m_s", "temperature_c", "gas_m_s", "solids_kg_m3")
    values = [getattr(series, name)[0] for name in names]
    assert values == pytest.approx([6894.757, 20 * LMH, 20, 1.5 / 3600, 8])


def test_tmp_from_two_pressures_with_a_static_head(read):
    tmp = {"column": "feed", "minus": "permeate", "offset": -20, "unit": "mbar"}
    assert read(log("feed,permeate,flux", "1100,950,1"), tmp=tmp)[0].tmp_pa[0] == 130 * MBAR


@pytest.mark.parametrize(
    "rows",
    [
        ["100,20", "110,20", "-50,-30", "0,0", "100,20"],
        ["-100,20", "-110,20", "50,-30", "0,0", "-100,20"],
        ["-100,-20", "-110,-20", "50,30", "0,0", "-100,-20"],
        ["100,20", "110,20", "-50,30", "0,0", "100,20"],
    ],
)
@pytest.mark.parametrize("has_phase", [True, False])
def test_signs_and_phases_are_the_same_however_they_are_logged(read, rows, has_phase):
    words = ["Filtration", "FILTER", "backwash", "3.0", "1"]
    text = log("tmp,flux,phase", *map(",".join, zip(rows, words, strict=True)))
    series, _ = read(text, phase="phase" if has_phase else None)
    assert series.phase.tolist() == [1, 1, 2, 3, 1]
    assert series.tmp_pa.tolist() == [100, 110, -50, 0, 100]
    assert series.flux_m_s.tolist() == [20, 20, -30, 0, 20]


def test_a_backwash_meter_of_its_own(read):
    text = log("tmp,flux,back", "100,20,0", "100,20,0", "50,0,60")
    series, _ = read(
        text,
        flux={"column": "flux", "unit": "LMH"},
        backwash_flow={"column": "back", "unit": "L/h"},
    )
    assert series.flux_m_s / LMH == pytest.approx([20, 20, -30])


def test_the_setpoint_stands_in_for_a_flux_that_is_not_logged(read):
    rig = {"flux": "20 LMH", "backwash_flux": "30 LMH"}
    series, _ = read(log("tmp", 100, 110, -80, 1), flux=None, rig=rig)
    assert series.flux_m_s / LMH == pytest.approx([20, 20, -30, 0])


def test_phase_codes(read):
    text = log("tmp,flux,step", *(f"1,1,{code}" for code in (10, "Spülen", 70, "Bad")))
    with pytest.raises(InputError, match="line 2: the phase codes '10', 'Spülen', '70' are not"):
        read(text, phase="step")
    codes = {"filter": [10], "backwash": "spülen"}
    series, quality = read(text, phase={"column": "step", "codes": codes})
    assert series.phase.tolist() == [1, 2, 0, -1]
    assert "count as stop: '70' (1 row)" in quality.notes[0]


def test_files_are_joined_in_order_and_overlaps_counted(read):
    early, late = log("tmp,flux", "1,1", "2,1", "3,1"), log("flux,tmp", "1,3", "1,4", first=2)
    series, quality = read(log("tmp,flux", "5,1", first=30), late, early)
    assert series.tmp_pa.tolist() == [1, 2, 3, 4, 5]
    assert quality.dropped["the time repeats that of another row"].number == 1
    assert [gap.duration_s for gap in quality.gaps] == [27 * 60]
    with pytest.raises(InputError, match=r"log1.csv has no column 'flux'"):
        read(early, log("tmp", 7, first=9))


def test_unordered_rows_are_sorted(read):
    header, *rows = log("tmp,flux", "1,1", "2,1", "3,1", "4,1").splitlines()
    series, quality = read("\n".join([header, rows[0], rows[2], rows[1], rows[3]]))
    assert (series.tmp_pa.tolist(), quality.reordered) == ([1, 2, 3, 4], 1)


def test_laboratory_values_come_from_a_file_of_their_own(read):
    lab = "Sampled at;COD (mg/L)\n14.03.2024 09:59;100\n14.03.2024 10:01;300\n14.03.2024 10:02;\n"
    series, quality = read(log("tmp,flux", *["1,1"] * 3), lab, cod="COD")
    np.testing.assert_allclose(series.cod_kg_m3, [0.2, 0.3, np.nan])
    assert not quality.bad_values


def test_declared_cleanings_become_plant_time(read):
    cleanings = ["2024-03-14 10:01", "2024-03-14T09:02:00Z", "2020-01-01"]
    text = log("tmp,flux", *["1,1"] * 4)
    assert read(text, cleanings=cleanings, timezone="Europe/Berlin")[0].cleanings_s == (60, 120)


@pytest.mark.parametrize("section", [{"time": None, "tmp": None, "flux": None}, {}])
def test_our_own_csv_reads_back_under_any_section(read, section):
    values = np.array([1.5, -2.5, np.nan])
    written = Series(
        np.array([50.0, 60, 70]), np.array([1.7e9, 1.7e9, 1.7e9 + 0.25]), np.array([1, 2, -1]),
        values * MBAR, values * LMH, values + 20, values**2 / 3600, values**2, values * np.nan,
    )  # fmt: skip
    series, _ = read("".join(series_csv(written)), **section)
    for field in fields(Series):
        np.testing.assert_allclose(getattr(series, field.name), getattr(written, field.name), 1e-12)


def test_a_plant_clock_that_restarts_is_bridged(read):
    text = log("tmp,flux,plc_s", "1,1,100", "1,1,110", "1,1,0", "1,1,10")
    assert read(text, clock="plc_s")[0].time_s.tolist() == [100, 110, 170, 180]


def test_without_a_section_the_refusal_suggests_one_that_works(read):
    text = (
        "Datum;Uhrzeit;Air flow (m3/h);Permeate flow [L/h];TMP_mbar;T (°C);Mode\n"
        "14.03.2024;10:00;3;40;150;18,5;Filtration\n"
    )
    with pytest.raises(InputError, match=r"no \[log\] section") as refusal:
        read(text, time=None, tmp=None, flux=None)
    section = tomllib.loads(str(refusal.value).split("\n\n")[1])["log"]
    series, _ = read(text, flux=None, **section)
    assert (series.tmp_pa[0], series.temperature_c[0], series.phase[0]) == (15_000, 18.5, 1)
    assert (series.flux_m_s[0], series.gas_m_s[0]) == pytest.approx((20 * LMH, 1.5 / 3600))


@pytest.mark.parametrize(
    ("section", "cause"),
    [
        ({"tmp": {"column": "p", "unit": "L/h"}}, "tmp.unit: 'L/h' has the wrong dimension"),
        ({"tmp": {"colum": "p"}}, "tmp.colum: unknown key; did you mean 'column'"),
        ({"flux": "a", "flow": "b"}, "flux or flow, not both"),
        ({"timezone": "Mars/Base"}, "not a time zone"),
        ({"encoding": "hex"}, "not an encoding"),
        ({"cleanings": ["3 May"]}, "not a time such as"),
        ({"phase": {"column": "m", "codes": {"filter": 1, "relax": [1]}}}, "under two phases"),
    ],
)
def test_a_wrong_section_is_explained(section, cause):
    with pytest.raises(InputError, match=cause):
        LogSettings.parse(section, "[log]")


def test_a_level_and_named_steps_reach_the_readings_of_a_fixed_head(read):
    rows = "time,flux,L [cm],step\n2024-03-01 00:00,5e-6,210,1\n2024-03-01 00:01,0,,7\n"
    phase = {"column": "step", "codes": {"filter": 1, "venting": 7}}
    series, _ = read(rows, rig={"tmp": "60 mbar"}, tmp=None, level="L", phase=phase)
    seen = [(each.tmp_pa, each.level_m, each.phase, each.step) for each in series.readings()]
    assert seen == [(6000, pytest.approx(2.1), 1, None), (0, None, 0, "venting")]
    with pytest.raises(InputError, match=r"phase.codes.backwsh: .* did you mean 'backwash'"):
        read(rows, phase={"column": "step", "codes": {"backwsh": 2}})


@pytest.mark.parametrize(
    "header", ["p {},flux", "p ({}),flux", "p [{}],flux", "p,flux\n,{},m/s", "p,flux\n,({}),(m/s)"]
)
def test_a_gauge_pressure_is_read_and_an_absolute_one_is_never_silently_taken(read, header):
    text = f"time,{header}\n2024-03-01 00:00,8,5e-6\n2024-03-01 00:01,8,5e-6\n"
    assert read(text.format("kPa(g)"), tmp=2)[0].tmp_pa[0] == 8000
    with pytest.raises(InputError, match="absolute pressure"):
        read(text.format("kPa(a)"), tmp=2)
    _, quality = read(text.format("kPa(a)"), tmp={"column": 2, "unit": "kPa"})
    assert "absolute pressure" in str(quality.notes)
