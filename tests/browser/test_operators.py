"""What operators and managers ask of the console, on every size of screen."""

import csv
import re
from datetime import datetime, timedelta, timezone

from playwright.sync_api import expect

from mbrctl.simulated.presets import PRESETS
from simulator.plants.catalog import make_plant
from tests.api.rigs import parked, running
from tests.browser.test_console import VIEWS, button, enter_token, go_to
from tests.controller.analysis.test_ledger import stored_rig
from tests.support import wait_until

US = {"pressure": "psi", "flux": "gfd", "temperature": "°F", "timezone": "Asia/Kolkata"}
# Everything that sticks out of the screen, or would have to be scrolled sideways.
TOO_WIDE = """() => [...document.querySelectorAll("body, body :not(svg *, .plot *)")]
  .filter((node) => node.checkVisibility() && !node.matches("h1, input, textarea, select"))
  .filter((node) => node.getBoundingClientRect().right > innerWidth + 1
    || (getComputedStyle(node).overflowX === "auto" && node.scrollWidth > node.clientWidth + 1))
  .map((node) => node.id || node.tagName)"""


def assert_fits(page, views):
    for width in (390, 820, 1440):
        page.set_viewport_size({"width": width, "height": 850})
        for view, sign in views.items():
            go_to(page, view)
            expect(page.locator(sign).first).to_be_visible()
            wait_until(lambda: not page.evaluate(TOO_WIDE), 20)
            assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_every_tab_fits_every_screen_and_a_trip_is_handled_from_a_phone(station, visit):
    station.change("logbook", {"text": "x" * 300}).raise_for_status()
    station.change("settings", {"policy": {"filter_time": "9 min"}}).raise_for_status()
    station.plc.inject("stuck-sensor", value="700 mbar")
    station.wait_for(mode="tripped")
    signs = (
        "#recent-plot .js-line", "#day-table td", "#trend-plot .js-line", "#fouling-values .tile",
        "#clean-values .tile", "#experiment-steps td", "#alarm-history td", "#entries td",
        "#changes td",
    )  # fmt: skip
    with visit(station.url, width=390) as page:
        assert_fits(page, dict(zip(VIEWS, signs, strict=True)))
        page.set_viewport_size({"width": 390, "height": 850})
        go_to(page, "Overview")
        expect(page.locator("#values .badge.critical")).to_contain_text("Above trip")
        go_to(page, "Alarms")
        expect(page.locator("#active-alarms")).to_contain_text("What to do: Check the air scour")
        expect(button(page, "Acknowledge TMP trip")).to_be_in_viewport(ratio=1)

        go_to(page, "Trends")
        since = datetime.fromisoformat(station.wait_for(phase="stop")["time"]).astimezone()
        for name, seconds in (("From", 2), ("To", 600)):
            typed = f"{since + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}".removesuffix(":00")
            page.get_by_label(name, exact=True).fill(typed)
        button(page, "Show").click()
        expect(page.locator("#trend-plot")).to_contain_text("TMP, mbar")


def test_the_days_and_the_ledger_of_a_long_history(tmp_path, visit):
    rig, _ = stored_rig(tmp_path)
    with parked(rig) as api, visit(api.server.url, "/#days") as page:
        days = api.http.get("/api/v1/days").json()
        expect(page.locator("#day-table tbody tr")).to_have_count(len(days))
        expect(page.locator("#day-note")).to_contain_text("No saving is shown")
        expect(page.locator("#days")).not_to_contain_text("Saved")
        with page.expect_download() as download:
            button(page, "Export all days as CSV").click()
        rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
        assert sum(int(row["cleans"]) for row in rows) == 3
        assert_fits(page, {"Days": "#water-plot .bars", "Cleans": "#ledger td"})


def test_an_edit_just_after_apply_is_compared_with_the_new_value(station, visit):
    def apply(text):
        field.fill(text)
        button(page, "Apply changes").click()

    with visit(station.url, "/#controls") as page:
        field, held = page.get_by_label("Filter time"), []
        expect(page.locator("#settings-fields")).to_contain_text(
            re.compile(r"In force: 10 min\s+Allowed: 0.5 s to 1 h")
        )
        apply("480 s")
        enter_token(page)
        expect(page.locator("#confirm")).to_be_visible()
        # The answer to the change is held back until the old value has been typed and applied.
        page.route(
            "**/settings",
            lambda route: (
                held.append(route)
                if route.request.method == "PATCH" and not held
                else route.continue_()
            ),
        )
        button(page, "Confirm").click()
        wait_until(lambda: page.wait_for_timeout(20) or held)
        apply("600 s")
        held[0].continue_()
        expect(page.locator("#confirm-text")).to_have_text("Filter time: 8 min → 600 s")
        button(page, "Confirm").click()
        expect(page.locator("#changes")).to_contain_text("8 min10 min")
        assert station.get("settings")["policy"]["filter_time"] == "600 s"


def test_a_slip_in_the_logbook_is_questioned_and_corrected(tmp_path, visit):
    with (
        running(tmp_path, rig={"solids": "8 g/L"}, display=US) as station,
        visit(station.url, "/#logbook", failures=["status of 409"]) as page,
    ):
        india = timezone(timedelta(hours=5.5))
        then = (datetime.now(india) - timedelta(hours=3)).replace(second=0, microsecond=0)
        expect(page.locator("#zone")).to_contain_text("Asia/Kolkata")
        page.get_by_label("Kind").select_option("solids")
        page.get_by_label("When").fill(f"{then:%Y-%m-%dT%H:%M}")
        page.get_by_label("Suspended solids").fill("82")
        page.get_by_label("Text").fill("At 20 °C")
        button(page, "Add to logbook").click()
        enter_token(page)
        button(page, "Confirm").click()
        expect(page.locator("#confirm")).to_contain_text("82 g/L is far from this rig's 8 g/L")
        assert station.get("logbook") == []
        button(page, "Confirm").click()

        page.get_by_role("button", name="Correct entry").click()
        page.get_by_label("Suspended solids").fill("8.2")
        button(page, "Save correction").click()
        button(page, "Confirm").click()
        expect(page.locator("#entries s")).to_have_text("82 g/L: At 20 °C")
        expect(page.locator("#entries").get_by_text(f"{then:%Y-%m-%d %H:%M}")).to_have_count(2)
        assert {datetime.fromisoformat(each["time"]) for each in station.get("logbook")} == {then}
        go_to(page, "Overview")
        expect(page.locator("#values")).to_contain_text("°FMLSS 8.20 g/L")


def test_advice_ceiling_units_and_only_the_keys_in_use(tmp_path, visit, caplog):
    caplog.set_level("INFO", "mbrctl")
    plant, sections = make_plant("pilot"), PRESETS["pilot"]
    options = {
        "rig": {"flux": "20 LMH", "backwash_flux": "30 LMH", "gas": "0.5 m/h", "period": "2 s"},
        "policy": sections["policy"] | {"filter_time": None, "backwash_time": None},
        "limits": sections["limits"],
    }
    with (
        running(tmp_path, plant, "observe", "plc", 300, display=US, **options) as station,
        visit(station.url) as page,
    ):
        expect(page.locator("#advice")).to_contain_text(
            re.compile(r"Filtration time\d+ min \d+ s\d+ min.*Flux[\d.]+ gfd[\d.]+ gfdAir")
        )
        expect(page.locator("#values")).to_contain_text("psiCeiling 2.90 · Trip 8.70")
        assert re.search(r"advice: filter .* gfd.*The PLC filtered for", caplog.text)
        assert station.get("status")["tmp_ceiling_mbar"] == 200
        signs = ("#recent-plot .js-line", "#trend-plot .js-line", "#split-plot .bars", "#limits td")
        for view, sign in zip(("Overview", "Trends", "Fouling", "Controls"), signs, strict=True):
            go_to(page, view)
            expect(page.locator(sign).first).to_be_attached()
            assert not re.findall(r"mbar|LMH|°C|1/m²", page.locator("main").inner_text())
        expect(page.get_by_label("TMP ceiling")).to_have_value("2.901 psi")
        names = [field.get_attribute("name") for field in page.locator("#settings input").all()]
        assert names == [
            f"policy.{key}"
            for key in ("target_volume", "net_flux", "tmp_ceiling", "irreversible_growth_max")
        ]
        station.change("settings", {"policy": {"kind": "timer"}}).raise_for_status()
        expect(page.locator("#settings-fields")).to_contain_text("Allowed: 7.069 gfd to 17.67 gfd")
        page.locator("#settings select").select_option("least-energy")
        expect(page.get_by_label("TMP ceiling")).to_have_value("2.901 psi")
