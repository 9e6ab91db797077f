"""Layouts that loggers and databases give, each through `suggest` and then the reader."""

import tomllib
from datetime import UTC, datetime

import numpy as np
import pytest

from controller.settings.units import LMH, MBAR
from drivers.logs.files import read_table
from drivers.logs.quality import LogQuality
from drivers.logs.settings import LogSettings
from drivers.logs.suggestion import Suggestion

START_S = datetime(2025, 6, 17, 9, tzinfo=UTC).timestamp()
TIMES = [f"2025-06-17 09:{minute:02}:00" for minute in range(12)]
TAGS = {"TMP [mbar]": 80, "Permeate flow [L/h]": 30, "Water temp [degC]": 14}
SAMPLES = [(time, tag, first + n) for n, time in enumerate(TIMES) for tag, first in TAGS.items()]
WIDE = [f"{time},{80 + n},{30 + n}" for n, time in enumerate(TIMES)]
LAYOUTS = {
    "historian": ["Path,Label,Reading,Stamp"]
    + [f"//srv/{len(tag)}.pv,{tag},{value},{time}" for time, tag, value in SAMPLES],
    "by tag": ["Stamp,Probe,Reading"]
    + [f"{time},{tag},{value}" for time, tag, value in sorted(SAMPLES, key=lambda s: s[1])],
    "time-series database": [
        "#group,false,false,true,false,false,true,true",
        "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string,string",
        ",result,table,_start,_time,_value,_field,_measurement",
    ]
    + [f",,{len(tag)},{TIMES[0]},{time},{value},{tag},rig" for time, tag, value in SAMPLES],
    "a column of units": ["Time,Sensor,Value,Unit"]
    + [f"{time},{tag.split(' [')[0]},{v},{tag.split('[')[1][:-1]}" for time, tag, v in SAMPLES],
    "title and quoted commas": [
        '"Title: pilot"',
        '"Date Time, GMT+00:00","TMP, mbar (S/N: 7, SEN: 8)","Flow, L/h (S/N: 7)"',
        *WIDE,
    ],
    "a column that names the unit of plant": ["Time,Unit,Tag,Value"]
    + [f"{time},MBR1,{tag},{value}" for time, tag, value in SAMPLES],
    "unnamed time": [",TMP (mbar),Flow (L/h)", *WIDE],
    "date in the title": ["Run of 17 June 2025", "Time,TMP (mbar),Flow (L/h)"]
    + [row[11:] for row in WIDE],
    "date in the name": ["Day fraction since midnight on 6/17/2025,TMP (mbar),Flow (L/h)"]
    + [f"{(540 + n) / 1440:.8f},{80 + n},{30 + n}" for n in range(12)],
}


@pytest.fixture
def suggest(tmp_path):
    def suggest(lines, **options):
        (tmp_path / "log.csv").write_text("\n".join([*lines, ""]), encoding="utf-8")
        table = read_table(tmp_path / "log.csv", LogSettings(), LogQuality())
        text = Suggestion(table, LogSettings(), **options).section()
        return {"flux": None} | tomllib.loads(text)["log"], text

    return suggest


@pytest.mark.parametrize("layout", LAYOUTS)
def test_what_is_suggested_reads_the_file(read, suggest, layout):
    section, _ = suggest(LAYOUTS[layout])
    for given in (section, section | {"long": None}):
        series, _ = read("\n".join([*LAYOUTS[layout], ""]), **given)
        assert series.utc_s == pytest.approx(START_S + 60 * np.arange(12), abs=0.01, rel=0)
        assert series.tmp_pa / MBAR == pytest.approx(80 + np.arange(12))
        assert series.flux_m_s / LMH == pytest.approx(15 + np.arange(12) / 2)


def test_daily_files_are_put_in_order_by_their_headers(read, suggest):
    today = "\n".join([*LAYOUTS["date in the name"], ""])
    section, _ = suggest(LAYOUTS["date in the name"])
    series, _ = read(today.replace("6/17", "6/18"), today, **section, start="2025-06-17")
    assert series.utc_s[[0, 12]] - START_S == pytest.approx([0, 86400])


def test_a_wide_table_with_a_column_of_words_is_not_long(suggest):
    rows = [f"{time},{80 + n},{'Filter' if n % 6 else 'Relax'}" for n, time in enumerate(TIMES)]
    section, _ = suggest(["Time,TMP (mbar),Phase", *rows])
    assert "long" not in section
    assert section["phase"]["codes"]["relax"] == ["Relax"]


def test_a_missing_hour_is_told_once_for_all_tags(read):
    times = ["00:00", "00:30", "01:00", "01:30", "03:00", "03:30"]
    rows = [f"2025-03-30 {time},{tag},1" for time in times for tag in ("tmp", "flux")]
    _, quality = read("\n".join(["time,tag,value", *rows, ""]))
    assert sum("hour is missing" in note for note in quality.notes) == 1


COLUMNS = {
    "outside_temp": lambda n: 3 + n,
    "scour_air_pressure": lambda n: 290 + n,
    "flux_alarm": lambda n: n % 2,
    "bio_1_blower_flow": lambda n: 90 + n,
    "feed_flow": lambda n: 700 + n,
    "tank_temp": lambda n: 15 + n / 10,
    **{f"mbr_{train}_tmp": lambda n: 0 if n % 6 == 5 else 120 + n for train in (2, 1)},
    **{f"mbr_{train}_perm_flow": lambda n: 600 + n for train in (1, 2)},
    **{f"mbr_{train}_air_flow": lambda n: 9 + n for train in (2, 1)},
    **{f"mbr_{train}_step": lambda n: 40 if n % 6 == 5 else 20 for train in (2, 1)},
    "mbr_1_suction_pressure": lambda n: 100 + n,
}


@pytest.mark.parametrize("train", [None, "2"])
def test_columns_are_judged_by_their_values_and_trains_kept_apart(read, suggest, train):
    rows = [",".join([t, *(str(v(n)) for v in COLUMNS.values())]) for n, t in enumerate(TIMES)]
    lines = [",".join(["time", *COLUMNS]), *rows]
    section, text = suggest(lines, area_m2=30.0, train=train)
    own = f"mbr_{train or 1}"
    assert {key: each["column"] for key, each in section.items() if isinstance(each, dict)} == {
        "tmp": f"{own}_tmp",
        "flow": f"{own}_perm_flow",
        "gas": f"{own}_air_flow",
        "temperature": "tank_temp",
        "phase": f"{own}_step",
    }
    assert (section["tmp"]["unit"], section["flow"]["unit"]) == ("mbar", "L/h")
    assert section["phase"]["codes"]["backwash"] == [40]
    assert '# Or: "outside_temp"' in text
    _, quality = read("\n".join([*lines, ""]), **section)
    assert any("unit of tmp, mbar, is a guess" in note for note in quality.notes)


def test_trains_in_a_long_table_are_kept_apart(read, suggest):
    rows = [f"{time},{tag},T{n},{value * n}" for time, tag, value in SAMPLES for n in (1, 2)]
    lines = ["_time,_field,train,_value", *rows]
    series, _ = read("\n".join([*lines, ""]), **suggest(lines, train="2")[0])
    assert series.tmp_pa[0] == pytest.approx(160 * MBAR)


@pytest.mark.parametrize(
    ("title", "name"),
    [("Firmware 2.1.15", "Time"), ("Installed 2019-06-20", "Time"), ("Run 2024-03-31", "Elapsed")],
)
def test_not_every_date_in_a_header_is_the_days(read, title, name):
    text = "\n".join([title, f"{name},tmp,flux", *(row[11:] for row in WIDE), ""])
    assert read(text, time=name)[0].utc_s[0] == 9 * 3600


def test_a_column_of_dates_does_not_displace_elapsed_time(read):
    rows = [f"{n},9000,1,2024-03-14" for n in range(9)]
    assert len(read("\n".join(["Elapsed (min),tmp,flux,Last CIP", *rows, ""]), time=None)[0]) == 9
