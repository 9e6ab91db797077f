import pytest

from controller.errors import InputError
from controller.settings.rig import RigSettings
from controller.settings.tables import nearest
from mbrctl import parse_rig

NAMES = ("tmp", "flux", "flow", "gas", "temperature", "filter_time", "backwash_time", "token_file")


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("tpm", "tmp"),
        ("TMP", "tmp"),
        ("flix", "flux"),
        ("temprature", "temperature"),
        ("filtration_time", "filter_time"),
        ("backwash-time", "backwash_time"),
        ("token", "token_file"),
        *((name, None) for name in ("oxygen", "ph", "ras", "relax_time", "colour", "", "f")),
    ],
)
def test_only_a_near_miss_has_a_nearest_name(name, meant):
    assert nearest(name, NAMES) == meant


def test_a_far_miss_is_answered_with_the_valid_names():
    with pytest.raises(InputError) as raised:
        RigSettings.parse({"name": "a", "area": "1 m2", "colour": 1, "operation": "batch"}, "test")
    assert "did you mean" not in str(raised.value)
    assert "choose from name, area" in str(raised.value)
    assert "'constant-flux' or 'constant-tmp'" in str(raised.value)


@pytest.mark.parametrize(
    ("section", "key", "said"),
    [
        ("rig", "static_head", r"it belongs in \[plc\]"),
        ("rig", "tmp_max", r"it belongs in \[limits\] or \[experiment\], or did you mean 'tmp'"),
        ("limits", "tmp_ceiling", r"it belongs in \[policy\]"),
        ("policy", "tmp_ceiling", "choose from"),
        ("energy", "area", r"it belongs in \[rig\] or \[tank\]"),
    ],
)
def test_a_key_in_the_wrong_section_is_pointed_to_its_home(section, key, said):
    table = {"rig": {"name": "a", "area": "1 m2"}, "policy": {"kind": "timer"}}
    table.setdefault(section, {})[key] = "1 bar"
    with pytest.raises(InputError, match=f"{section}.{key}: unknown key; {said}"):
        parse_rig(table)
