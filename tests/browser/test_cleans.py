"""The ledger of chemical cleans, in the console."""

from playwright.sync_api import expect

from tests.api.rigs import parked
from tests.browser.test_console import go_to
from tests.controller.analysis.test_ledger import MAINTENANCE, stored_rig


def test_the_cost_and_the_cleans_are_on_the_page(tmp_path, visit):
    rig, _ = stored_rig(tmp_path)
    with parked(rig) as api, visit(api.server.url) as page:
        expect(page.locator("#more-values")).to_contain_text("Cost0.229per m³")
        go_to(page, "Cleans")
        expect(page.locator("#ledger tbody tr")).to_have_count(3)
        expect(page.locator("#ledger")).to_contain_text(MAINTENANCE.chemical)
        expect(page.locator("#clean-values")).to_contain_text("13 years of life left")
        expect(page.locator("#clean-plot")).to_contain_text("LMH/bar at 20 °C")
