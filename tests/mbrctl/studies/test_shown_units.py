"""One history, reported in two sets of units."""

import json
import re

import pytest

from controller.settings.display import DisplaySettings
from mbrctl.simulated.simulation import rig_for, simulate
from mbrctl.studies.report.page import render
from mbrctl.studies.report.study import study_series
from mbrctl.studies.sources import load_series
from simulator.plants.ellouze import EllouzePlant
from tests.api.rigs import store

US = {"pressure": "psi", "flux": "gfd", "flow": "gpm", "temperature": "°F", "timezone": "-07:00"}


def test_text_tables_figures_and_times_all_follow_the_rig_file(tmp_path):
    plant = EllouzePlant()
    rig = rig_for(plant, tmp_path, rig={"name": "Train at 5 mbar", "period": "5 s"})
    records = list(simulate(rig, plant, 3 * 3600))
    for record in records:
        record.utc_s = 1_772_366_400 + record.plant_s  # noon UTC on 1 March 2026
    store(rig, records)
    study = study_series(rig, *load_series(rig, ()))
    shown = rig.model_copy(update={"display": DisplaySettings(**US)})
    pages = [render(study), render(study_series(shown, *load_series(shown, ())))]
    (metric, metric_plots), (text, plots) = (
        (page[: page.index("<script>")], json.loads(re.search(r"entries\((\{.*)\)\) \{", page)[1]))
        for page in pages
    )
    assert "1 March 2026, 12:00" in metric
    assert "1 March 2026, 05:00" in text
    assert "Train at 5 mbar" in text
    ours = re.sub(r"Train at 5 mbar|<pre>.*?</pre>", "", text, flags=re.S)
    assert not re.findall(r"mbar|LMH|°C", ours + str(plots))

    def peak(page):
        return float(re.search(r"Peak TMP, \w+</th><td>([\d.]+)", page)[1])

    assert peak(text) == pytest.approx(peak(metric) / 68.95, rel=0.01)
    mbar, psi = (each["signals"]["data"][1]["y"][5] for each in (metric_plots, plots))
    assert psi == pytest.approx(mbar / 68.95, rel=1e-3)
