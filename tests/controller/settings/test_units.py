import math
import random
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.settings.quantities import FLUX, PRESSURE
from controller.settings.units import LMH, _registry, conversion, format_duration, parse_quantity


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        *(
            (f"20 {u}", "m/s", 20 * LMH)
            for u in ("LMH", "lmh", "L/m2/h", "l/(m²·h)", "L/m2.h", "L m-2 h-1")
        ),
        *((f"1.5 {unit}", "m^2", 1.5) for unit in ("m2", "m²", "m^2", "m**2")),
        ("1,5 m2", "m^2", 1.5),
        ("60 kPa", "Pa", 6e4),
        ("2 PSI", "Pa", 13789.5),
        ("1 mH2O", "Pa", 9806.65),
        ("3 gpm", "m^3/s", 1.89271e-4),
        ("68 °F", "degC", 20),
        ("293.15 K", "degC", 20),
        ("1e12 /m", "1/m", 1e12),
        ("24h", "s", 86400),
        ("8000 mg/L", "kg/m^3", 8),
        *((f"2 {u}", "Pa", 2e3) for u in ("kPa(g)", "kPag", "kPa (G)", "kPa gauge", "kPa(d)")),
        *((f"2 {u}", "Pa", 200) for u in ("mbar g", "mbarg", "mbar(g)", "mbar[g]", "hPa")),
        *((f"2 {u}", "Pa", 2e5) for u in ("bar(g)", "barG", "bar(ü)")),
        *((f"2 {u}", "Pa", 13789.5) for u in ("psi(g)", "psig", "PSID")),
        *((f"1 {u}", "Pa", 249.089) for u in ("inH2O", "in H₂O", "inWC", "in. w.c.", "inH2O(g)")),
        *((f"1 {u}", "Pa", 9.80665) for u in ("mmH2O", "mm H2O", "mmWS", "mmAq")),
        ("1 mWC", "Pa", 9806.65),
        ("1 ftH2O", "Pa", 2989.07),
        ("100 LMH/bar(g)", "m/s/Pa", 100 * LMH / 1e5),
        *((f"3.6 {u}", "m^3/s", 1e-3) for u in ("Sm3/h", "Nm³/h", "nm^3/hr", "m3(n)/h", "scmh")),
        *((f"60 {u}", "m^3/s", 1e-3) for u in ("slpm", "SLM", "Nl/min", "NL/min", "ln/min")),
        ("1 Nm3/m2/h", "m/s", 1 / 3600),
        ("60 sccm", "m^3/s", 1e-6),
        ("1 scfm", "m^3/s", 4.71947e-4),
        ("60 scfh", "m^3/s", 4.71947e-4),
        ("1440 gpd", "m^3/s", 6.30902e-5),
        ("1 MGD", "m^3/s", 0.0438126),
        ("1 gpd/ft2", "m/s", 1.69774 * LMH),
        ("86.4 MLD", "m^3/s", 1),
        *((f"86.4e9 {u}", "m^3/s", 1) for u in ("mL/d", "ML/d", "ML / d", "ML/day")),
        ("3.6e9 ML/h", "m^3/s", 1),
        *((f"8.64e9 {u}", "m/s/Pa", 1) for u in ("m/(bar d)", "m3/(m2 bar d)", "m/bar d")),
        ("8.64e7 m/(kPa d)", "m/s/Pa", 1),
        ("86.4 m3/d", "m^3/s", 1e-3),
    ],
)
def test_any_sensible_spelling(text, unit, value):
    assert parse_quantity(text, unit) == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("600", "has no unit"),
        ("600 kg", "wrong dimension"),
        ("600 mbarr", "not a known unit"),
        ("1,500 mbar", "ambiguous"),
        *((f"1 {u}", "absolute") for u in ("bar(a)", "bara", "psia", "kPa abs", "mbar (abs.)")),
        ("nan mbar", "not a number"),
        ("1e999 mbar", "too large"),
        ("1 9**9**9", "not a known unit"),
        ("8 mbar/decade", "logarithmic"),
        ("8 mbar*octave2", "logarithmic"),
        ("8 Pa (quettameter9 quettainch9)/(m9 m9)", "too large"),
        pytest.param("8 " + "m" * 100_000, r"^'m{40}\.\.\.' is not a known unit", id="long"),
        ("-5 mbar", "above zero"),
    ],
)
def test_a_wrong_quantity_names_its_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        PRESSURE.parse(text)


@given(st.text("0123456789 .,e-^*/()mLhs²°CPa%", max_size=14))
def test_any_text_gives_a_positive_number_or_a_value_error(text):
    with suppress(ValueError):
        assert FLUX.parse(f"1 {text}") > 0


def test_a_logarithmic_unit_is_refused_even_with_the_right_dimension():
    with pytest.raises(ValueError, match="logarithmic"):
        conversion("decibelwatt", "W")


def test_any_product_of_the_names_that_pint_knows_converts_or_is_a_value_error():
    draw, every = random.Random(0).choice, sorted(_registry())
    odd = ["decade", "octave", "neper", "decibel", "decibelwatt", "degC", "°F", "reaumur", "%"]
    odd += ["nan", "inf", "pi", "per", "squared", "dimensionless", "quettam", "quectom", "\ud800"]
    forms = ["{}", "min*{}", "min/{}", "{} {}", "s*{}/{}", "s/({} {})", "/{}", "({})({})", "{}/"]
    for _ in range(2000):
        names = (draw(draw([odd, every])) + draw(["", "", "9", "-9", "0", "²"]) for _ in range(2))
        with suppress(ValueError):
            scale, offset = conversion(draw(forms).format(*names), draw(["s", "degC", "W"]))
            assert 0 < abs(scale) < math.inf
            assert math.isfinite(offset)


@given(st.floats(1e-9, 1e3))
def test_what_is_shown_reads_back(value):
    assert FLUX.parse(FLUX.show(value)) == pytest.approx(value, rel=1e-9)


def test_durations_take_a_fitting_unit():
    assert [format_duration(s) for s in (45, 600, 9000, 864000)] == [
        "45 s",
        "10 min",
        "2.5 h",
        "10 d",
    ]
