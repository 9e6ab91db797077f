"""What only some rigs have, in the console."""

from contextlib import contextmanager
from dataclasses import replace

from playwright.sync_api import expect

from tests.api.rigs import make_rig, parked, store
from tests.browser.test_console import MARKUP, button, go_to
from tests.controller.history.made_records import full_record

NAME = MARKUP + "%{y}"
UNITS = {NAME: "<i>u</i>", "constructor": ""}


@contextmanager
def standing_by(folder, **sections):
    rig = make_rig(folder, rig={"period": "60 s"} | sections.pop("rig", {}), **sections)
    records = [full_record(n, extras={NAME: n / 100, "constructor": 7.0}) for n in range(495)]
    store(rig, records, UNITS)
    with parked(rig, extra_units=UNITS) as api:
        api.loop.latest = records[-1]
        api.loop.overview = replace(api.loop.overview, instruments=("The gauge lags by 3 s.",))
        yield api.server.url


def test_a_mixed_cycle_with_a_tank_and_tags_of_any_name(tmp_path, visit):
    sections = {
        "policy": {"relax_time": "1 min", "backwash_every": 4},
        "limits": {"backwash_every": [2, 8]},
    }
    with standing_by(tmp_path, **sections) as url, visit(url) as page:
        expect(page.locator("#phase")).to_have_text("Standby")
        expect(page.locator("#instruments")).to_have_text("The gauge lags by 3 s.")
        for text in ("Level2.49m", "Demand9.0LMH", f"{NAME}4.940<i>u</i>", "constructor7.000"):
            expect(page.locator("#more-values")).to_contain_text(text)
        go_to(page, "Trends")
        for text in ("Level, m", "Standby", "Backwash every", f"{NAME}, <i>u</i>", "constructor"):
            expect(page.locator("#trend-plot")).to_contain_text(text)
        assert page.locator('img[src="x"]').count() == 0
        go_to(page, "Controls")
        expect(button(page, "Backwash now")).to_be_enabled()
        expect(page.get_by_label("Backwash every")).to_have_value("4")
        expect(page.locator("#limits")).to_contain_text("Backwash every2 to 8")


def test_a_rig_that_never_cleans_offers_no_cleaning(tmp_path, visit):
    sections = {
        "rig": {"cleaning": "none"},
        "policy": {"filter_time": None, "backwash_time": None},
        "limits": {"filter_time": None},
    }
    with standing_by(tmp_path, **sections) as url, visit(url, "/#controls") as page:
        expect(page.locator("#rig-kind")).to_contain_text("no cleaning")
        expect(page.locator("#clean-now")).to_be_hidden()
