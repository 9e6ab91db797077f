"""The console in Chromium, against the real service and simulator."""

import csv
import re

from playwright.sync_api import expect

from controller.signals import BACKWASH
from simulator.plants.benyahia import BenyahiaPlant
from tests.api.rigs import TOKEN, running
from tests.support import wait_until

MARKUP = '<img src="x" onerror="document.title=1"><b>bold</b>'
VIEWS = (
    "Overview",
    "Days",
    "Trends",
    "Fouling",
    "Cleans",
    "Experiments",
    "Alarms",
    "Logbook",
    "Controls",
)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def go_to(page, view):
    page.get_by_role("navigation").get_by_role("link", name=view).click()


def enter_token(page, token=TOKEN):
    page.get_by_label("Token").fill(token)
    page.keyboard.press("Enter")


def export(page):
    with page.expect_download() as download:
        button(page, "Export CSV").click()
    return list(csv.DictReader(download.value.path().read_text(encoding="utf-8").splitlines()))


def test_live_values_and_a_manual_backwash_by_keyboard(station, visit):
    station.change("settings", {"policy": {"backwash_time": "5 min"}}).raise_for_status()
    with visit(station.url) as page:
        expect(page.locator("#phase")).to_have_text("Filtering")
        expect(page.locator("#process")).to_have_attribute("data-pump", "forward")
        expect(page.locator("#values")).to_contain_text(re.compile(r"Flux9\.\dLMH"))
        expect(page.locator("#next")).not_to_have_text(page.locator("#next").inner_text())
        expect(page.locator("#recent-plot .js-line").first).to_be_attached()

        for _ in VIEWS:
            page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        button(page, "Backwash now").press("Enter")
        enter_token(page)
        expect(page.locator("#confirm").get_by_role("button", name="Cancel")).to_be_focused()
        assert station.plc.plc.phase is not BACKWASH
        page.keyboard.press("Shift+Tab")
        page.keyboard.press("Enter")
        wait_until(lambda: station.plc.plc.phase is BACKWASH)
        go_to(page, "Overview")
        expect(page.locator("#phase")).to_have_text("Backwashing")
        expect(page.locator("#process .flow.reverse")).to_be_visible()


def test_an_alarm_is_raised_and_acknowledged(station, visit):
    with visit(station.url, "/#logbook") as page:
        station.plc.inject("stuck-sensor", value="700 mbar")
        expect(page.locator("#alarm-banner")).to_contain_text("Critical")
        station.wait_for(mode="tripped")
        station.plc.clear_faults()
        page.locator("#alarm-banner a").click()
        expect(page.locator("#active-alarms")).to_contain_text("Gone")
        button(page, "Acknowledge TMP trip").click()
        enter_token(page)
        button(page, "Confirm").click()
        expect(page.locator("#active-alarms")).not_to_contain_text("TMP trip")
        expect(page.locator("#alarm-history")).to_contain_text("Acknowledged")
        station.wait_for(phase="filter")


def test_a_lost_link_and_a_lost_service_are_unmistakable(station, visit):
    with visit(station.url, failures=["net::ERR_"]) as page:
        banner = page.locator("#link-banner")
        expect(page.locator("#phase")).to_have_text("Filtering")
        expect(banner).to_be_hidden()
        for lose, restore, words in (
            (lambda: station.plc.inject("link-drop"), station.plc.clear_faults, "PLC link lost"),
            (station.stop, station.start, "No live data"),
        ):
            lose()
            expect(banner).to_contain_text(words)
            expect(page.locator("#phase")).to_have_text("State unknown")
            expect(page.locator("#mode")).to_have_text(re.compile("Link lost|–"))
            expect(page.locator("#values").get_by_text("Not live")).to_have_count(6)
            restore()
            expect(banner).to_be_hidden()


def test_a_refused_change_says_why_and_an_allowed_one_is_recorded(station, visit):
    with visit(station.url, "/#controls", failures=["status of 422"]) as page:
        expect(page.get_by_label("Filter time")).to_have_value("10 min")
        page.get_by_label("Filter time").fill("3 h")
        button(page, "Apply changes").click()
        enter_token(page, "wrong")
        expect(page.locator("#sign-in")).to_contain_text("not this rig's token")
        enter_token(page)
        button(page, "Confirm").click()
        expect(page.locator("#toast")).to_contain_text(re.compile("Refused.*approved range", re.S))
        assert station.get("settings")["policy"]["filter_time"] == "600 s"

        page.get_by_label("Filter time").fill("8 min")
        button(page, "Apply changes").click()
        button(page, "Confirm").click()
        expect(page.locator("#changes")).to_contain_text("10 min8 min")

        page.get_by_role("combobox", name="Policy").select_option("tmp-trigger")
        page.get_by_label("TMP trigger").last.fill("200 mbar")
        button(page, "Apply changes").click()
        button(page, "Confirm").click()
        station.wait_for(policy="tmp-trigger")

        button(page, "Stop").click()
        page.keyboard.press("Escape")
        button(page, "Hold").click()
        button(page, "Confirm").click()
        expect(button(page, "Hold")).to_have_attribute("aria-pressed", "true")
        assert "stop" not in [event["new"] for event in station.get("events", kind="change")]


def test_notes_and_names_stay_text_in_the_page_and_the_export(tmp_path, visit):
    with (
        running(tmp_path, rig={"name": MARKUP}) as station,
        visit(station.url, "/#logbook") as page,
    ):
        page.get_by_label("Text").fill(f"={MARKUP}")
        button(page, "Add to logbook").click()
        enter_token(page)
        expect(page.locator("#entries")).to_contain_text(MARKUP)
        expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)

        go_to(page, "Trends")
        page.locator("#trend-plot .point").hover(force=True)
        expect(page.locator("#trend-plot .hoverlayer")).to_contain_text(MARKUP)
        assert page.locator('img[src="x"]').count() == 0
        assert float(export(page)[-1]["tmp_mbar"]) > 0
        page.get_by_label("What to export").select_option("events")
        assert f"'={MARKUP}" in [row["message"] for row in export(page)]


def test_an_observed_constant_tmp_rig_on_a_tablet_with_a_token_for_reads(tmp_path, visit):
    plant = BenyahiaPlant()
    rig = {"operation": "constant-tmp", "flux": None, "backwash_flux": None, "period": "1 s"}
    options = {
        "rig": rig | {"tmp": f"{plant.sheet.tmp_pa} Pa"},
        "policy": {"backwash_time": None, "relax_time": "1 min"},
        "limits": {"flux": None},
        "api": {"token_for_reads": True},
    }
    with (
        running(tmp_path, plant, "observe", "plc", speed=300, **options) as station,
        visit(station.url, width=768) as page,
    ):
        enter_token(page)
        expect(page.locator("#authority")).to_have_text("Observe only")
        expect(page.locator("#recent-plot")).to_contain_text("Plant time")
        signs = (
            "Flux, LMH",
            "Permeate today",
            "Permeability at",
            "Cycle",
            "clean",
            "xperiment",
            "history",
            "empty",
            "only observed",
        )
        for view, sign in zip(VIEWS, signs, strict=True):
            go_to(page, view)
            expect(page.get_by_role("region", name=view)).to_contain_text(sign)
        expect(button(page, "Relax now")).to_be_disabled()
        go_to(page, "Trends")
        assert {"filter", "relax"} <= {row["phase"] for row in export(page)}


def test_the_api_reference_needs_no_internet(station, visit):
    with visit(station.url, "/docs") as page:
        expect(page.get_by_text("/api/v1/backwash").first).to_be_visible()
