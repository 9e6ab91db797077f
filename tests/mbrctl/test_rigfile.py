import tomllib

import pytest

import mbrctl
from controller.settings.units import LMH
from mbrctl import InputError, load_rig, parse_rig
from simulator.tags import plc_table
from tests.support import ROOT

RIG = {"name": "r", "area": "2 m2", "flux": "20 LMH", "backwash_flux": "30 LMH"}
TEXT = '[rig]\nname = "Kläranlage"\narea = "2 m²"\nflow = "40 L/h"\n'
LEAST = {"kind": "least-energy", "net_flux": "17 LMH", "tmp_ceiling": "200 mbar"}


def test_every_example_loads_and_can_be_written_out_again(shared):
    rigs = [load_rig(path) for path in sorted((shared / "examples").glob("*.toml"))]
    assert [rig.rig.name for rig in rigs] == ["pilot", "mines-train-1", "zw10", "first-visit"]
    assert [
        parse_rig({"rig": RIG, "policy": rig.policy.as_table()}).policy.kind for rig in rigs[1:]
    ] == ["timer", "singular-arc", "timer"]


def test_all_mistakes_are_reported_at_once_with_key_and_nearest_name():
    table = {
        "rig": {"nam": "r", "area": "3 m", "operation": "constant_flux", "period": 1},
        "policy": {"kind": "timer", "filter_tme": "3 min"},
        "limits": {"flux": ["30 LMH", "12 LMH"], "gas": "1 m/h"},
        "histry": {},
    }
    with pytest.raises(InputError) as caught:
        parse_rig(table)
    for expected in (
        "histry: unknown key; did you mean 'history'?",
        "rig.nam: unknown key; did you mean 'name'?",
        "rig.name: is missing",
        "rig.area: 'm' has the wrong dimension",
        "did you mean 'constant-flux'?",
        'rig.period: needs a number and its unit, such as "1 s"',
        "policy.filter_tme: unknown key; did you mean 'filter_time'?",
        "limits.flux: the lower end of the range is above the upper end",
        "limits.gas: must be a list of two values",
    ):
        assert expected in str(caught.value)


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"rig": RIG | {"flow": "1 L/h"}}, "flux or flow, not both"),
        ({"limits": {"flux": ["5 LMH", "9 LMH"]}}, "rig.flux: 20 LMH is outside"),
        (
            {"policy": {"filter_time": "2 h"}, "limits": {"filter_time": ["1 min", "1 h"]}},
            "is outside",
        ),
        ({"policy": {"kind": "singular-ark"}}, "did you mean 'singular-arc'"),
        (
            {"rig": RIG | {"cleaning": "relax"}, "policy": {"backwash_time": "9 s"}},
            "give relax_time",
        ),
        (
            {"rig": RIG | {"operation": "constant-tmp"}, "policy": {"kind": "singular-arc"}},
            "constant-flux",
        ),
        (
            {"policy": {"kind": "threshold-sparging", "flux_threshold": "9 LMH"}},
            "permeability_threshold",
        ),
        ({"policy": LEAST}, "limits.gas"),
        ({"policy": LEAST, "limits": {"tmp_max": "150 mbar"}}, "below limits.tmp_max"),
        (
            {"policy": LEAST, "plc": plc_table("modbus://127.0.0.1:5020", "setpoints")},
            "needs the range limits.gas",
        ),
        ({"trial": {"baseline": {}, "block": "10 min"}}, "trial.settle"),
    ],
)
def test_sections_that_disagree_are_refused(sections, cause):
    with pytest.raises(InputError, match=cause):
        parse_rig({"rig": RIG} | sections)


def test_a_pump_is_not_reversed_unless_the_file_says_that_it_can_be():
    assert parse_rig(tomllib.loads(TEXT)).clean_phase.label == "relax"
    assert parse_rig({"rig": RIG}).clean_phase.label == "backwash"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(
    "text",
    [TEXT, TEXT.replace("\n", "\r\n"), TEXT.replace(" ", "\u00a0"), TEXT.replace("ä", "a\u0308")],
)
def test_however_an_editor_saved_it(tmp_path, text, encoding):
    (tmp_path / "rig.toml").write_bytes(text.encode(encoding))
    rig = load_rig(tmp_path / "rig.toml").rig
    assert (rig.name, rig.flux_m_s) == ("Kläranlage", pytest.approx(20 * LMH))


@pytest.mark.parametrize("first_editor", ["cp1252", "utf-8", "utf-8-sig"])
def test_lines_in_the_western_code_page_are_read_with_a_warning(tmp_path, caplog, first_editor):
    added = 'temperature = "12 °C"'.encode("cp1252") + " # für März\r\n".encode()
    (tmp_path / "rig.toml").write_bytes(TEXT.encode(first_editor) + added)
    rig = load_rig(tmp_path / "rig.toml").rig
    assert (rig.name, rig.area, rig.temperature) == ("Kläranlage", 2, 12)
    assert "line 5 as '°C', line 5 as 'für'" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "check the path"),
        (b'[rig]\nname = "\x81"', "line 2, is not UTF-8"),
        ('[rig]\nname = "Пилот"'.encode("cp1251"), "line 2, is not UTF-8"),
        (TEXT.encode("utf-16")[:-1], "damaged"),
        (b"rig = " + b"[" * 5000 + b"]" * 5000, "nested more than"),
        (b"rig = " + b"{a = " * 5000 + b"1" + b"}" * 5000, "nested more than"),
        (b"rig.name = " + b"[" * 150 + b"]" * 150, "rig.name: is nested more than"),
        (b"policy.kind" + b".a" * 400_000 + b" = 1", "nested more than"),
        (b"[rig" + b' . "a"' * 5000 + b"]", "nested more than"),
        (b"rig.area = " + b"9" * 5000, "thousands of digits"),
        (b"rig.operation = 0x" + b"f" * 5000, "rig.operation: is too large"),
        (b"[rig]\narea = 2 m2", "line 2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_read_names_the_cause(tmp_path, content, cause):
    if content:
        (tmp_path / "rig.toml").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        load_rig(tmp_path / "rig.toml")


def test_the_example_of_the_manual_loads_and_its_mistakes_read_as_shown():
    page = (ROOT / "docs" / "rig-file.md").read_text(encoding="utf-8")
    example = page.split("```toml")[1].split("```")[0]
    assert parse_rig(tomllib.loads(example)).display.text("200 mbar") == "2.9 psi"
    spoilt = example.replace('"20 LMH"', "20").replace("tmp_max", "tmp_mx")
    with pytest.raises(InputError) as raised:
        parse_rig(tomllib.loads(spoilt), source="rig.toml")
    assert [line for line in str(raised.value).splitlines() if line not in page] == []


def test_the_manual_has_every_public_name():
    page = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    assert [
        name for name in mbrctl.__all__ if not (getattr(mbrctl, name) and f"`{name}`" in page)
    ] == []
