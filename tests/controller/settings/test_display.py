import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.errors import InputError
from controller.settings.display import DisplaySettings
from controller.settings.units import parse_quantity

US = DisplaySettings(pressure="PSI", flux="gal/ft2/d", flow="gpm", temperature="degF")


@pytest.mark.parametrize(
    ("written", "shown"),
    [
        ("TMP passed 300 mbar.", "TMP passed 4.35 psi."),
        ("From 10 to 30 LMH at 20 °C", "From 5.89 to 17.7 gfd at 68 °F"),
        ("above 20.0 and below 22.0 LMH", "above 11.8 and below 13 gfd"),
        ("Before, LMH/bar", "Before, gfd/psi"),
        ("−0.5 mbar/min and 1,200 L/h", "-0.00725 psi/min and 5.283 gpm"),
        ("on 2026-03-01 and 5 mbar", "on 2026-03-01 and 0.0725 psi"),
        ("1e999 LMH", "1e999 gfd"),
        *((text, text) for text in ("5-10 mbar", "12,5 LMH", ".5 mbar")),
        ("the rig's '400 mbar' is over 300 mbar", "the rig's '400 mbar' is over 4.35 psi"),
        ('limits.flux = ["12 LMH", "20 LMH"]', 'limits.flux = ["12 LMH", "20 LMH"]'),
        ("0.3 m/h and 8 g/L, in tmp_mbar", "0.3 m/h and 8 g/L, in tmp_mbar"),
    ],
)
def test_sentences(written, shown):
    assert US.text(written) == shown == US.text(shown)
    assert DisplaySettings().text(written) == written


@settings(max_examples=50, derandomize=True, deadline=None)
@given(
    st.floats(0.01, 5000),
    st.sampled_from([("mbar", "Pa"), ("LMH", "m/s"), ("LMH/bar", "m/s/Pa"), ("L/h", "m^3/s")]),
    st.sampled_from([US, DisplaySettings(pressure="kPa", flux="m/d", flow="m3/h")]),
)
def test_a_converted_amount_is_the_same_amount(value, units, display):
    written = f"{value:.4g} {units[0]}"
    shown = parse_quantity(display.text(written), units[1])
    assert shown == pytest.approx(parse_quantity(written, units[1]), rel=0.006)


def test_a_wrong_unit_or_zone_is_named():
    with pytest.raises(InputError) as error:
        DisplaySettings.parse({"pressure": "gfd", "temperature": "K", "timezone": "Mars"}, "it")
    assert re.findall(r"  (\w+):", str(error.value)) == ["pressure", "temperature", "timezone"]
