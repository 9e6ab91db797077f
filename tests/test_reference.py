"""The reference of keys, tags and alarms says what the code says, and leaves nothing out."""

import json

import pytest

from controller.history.csv_format import cycles_csv, samples_csv
from controller.records import AlarmId
from controller.settings.policy import BUILT_IN, CustomSettings, PolicySettings
from controller.supervision.alarm_advice import ADVICE
from drivers.tags import MEANINGS, ROLES
from harness.reference import FOLDER, keys_of, pages
from mbrctl.rigfile import Rig


def keys_under(section):
    for key in keys_of(section):
        yield section, key
        if key.table:
            yield from keys_under(key.table)


KEYS = [pair for top in (Rig, *BUILT_IN.values(), CustomSettings) for pair in keys_under(top)]


@pytest.mark.parametrize("name", ["keys.md", "tags.md", "alarms.md"])
def test_the_page_is_what_the_code_gives(name):
    assert (FOLDER / name).read_text(encoding="utf-8") == pages()[name], "run `make docs`"


def test_every_key_has_its_text_on_a_page():
    shown = " ".join(" ".join(pages().values()).replace(r"\|", "|").split())
    assert [(section.__name__, key.name) for section, key in KEYS if not key.text] == []
    meanings = {key.text.partition(" Default: ")[0] for _, key in KEYS if key.name != "tags"}
    assert [meaning for meaning in meanings if meaning not in shown] == []


def test_the_text_of_a_key_names_every_choice():
    def names(text, choice):
        return f"`{choice}`" in text or f"`{json.dumps(choice)}`" in text

    assert [(key.name, c) for _, key in KEYS for c in key.choices if not names(key.text, c)] == []
    kind = next(key for key in keys_of(PolicySettings) if key.name == "kind")
    assert [name for name in BUILT_IN if not names(kind.text, name)] == []


def test_every_tag_has_its_text():
    assert MEANINGS.keys() == ROLES.keys()
    assert all(MEANINGS.values())


def test_every_alarm_has_its_texts():
    assert ADVICE.keys() == set(AlarmId)
    assert [alarm for alarm, advice in ADVICE.items() if not all(advice)] == []


def test_every_column_of_samples_and_cycles_is_described():
    page = (FOLDER / "history.md").read_text(encoding="utf-8")
    names = ",".join([next(samples_csv([])), next(cycles_csv([]))]).split(",")
    assert [name for name in names if f"`{name.strip()}`" not in page] == []
