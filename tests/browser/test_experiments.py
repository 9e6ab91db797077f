"""An experiment from the console, and then in the report."""

from playwright.sync_api import expect

from controller.analysis.experiment_log import stored_results
from mbrctl.studies.report.experiments import experiment_figures
from mbrctl.studies.stored import open_history
from simulator.plants.ellouze import EllouzePlant
from tests.api.rigs import running
from tests.browser.test_console import button, enter_token


def test_a_clean_water_test_is_planned_run_and_shown(tmp_path, visit):
    plant = EllouzePlant()
    plant.solids_factor = 0.0
    sections = {"rig": {"period": "5 s"}, "experiment": {"clean-water": {"step_time": "2 min"}}}
    with (
        running(tmp_path, plant, clock="plc", speed=250, **sections) as station,
        visit(station.url, "/#experiments") as page,
    ):
        station.wait_for(mode="controlling")
        page.get_by_role("combobox", name="Experiment").select_option("clean-water")
        expect(page.locator("#experiment-plan")).to_contain_text("8 steps in 28 min")
        expect(page.locator("#experiment-steps tbody tr")).to_have_count(8)
        button(page, "Start experiment").click()
        enter_token(page)
        button(page, "Confirm").click()
        expect(page.locator("#experiment-progress")).to_contain_text("of 8")
        expect(page.locator("#experiment-plot .js-line").first).to_be_attached()
        expect(page.locator("#experiment-results")).to_contain_text("The membrane's resistance is")
        expect(page.locator("#steps-plot")).to_contain_text("TMP, mbar")
        assert "clean-water" in station.http.get("/api/v1/export?table=experiments").text
    with open_history(station.rig) as reader:
        assert [*experiment_figures(stored_results(reader))] == ["clean-water"]
