import re
import tomllib
from contextlib import closing
from dataclasses import replace
from html import unescape

import numpy as np
import pytest

from controller.history.csv_format import records_csv
from controller.history.writer import HistoryWriter
from controller.models.clean import Clean, Treatment
from controller.models.singular_arc import CakeModel, cycle_energy_j_m3
from controller.models.water import viscosity_pa_s
from controller.settings.units import HOUR, LMH
from controller.signals import BACKWASH
from mbrctl.rigfile import parse_rig
from mbrctl.simulated.simulation import rig_for, simulate
from mbrctl.studies.output import write_text
from mbrctl.studies.report.figures import figures_of
from mbrctl.studies.report.page import render
from mbrctl.studies.report.plots import binned
from mbrctl.studies.report.study import study_series
from mbrctl.studies.report.wording import key_findings
from mbrctl.studies.sources import load_series
from simulator.plants.benyahia import BenyahiaPlant
from simulator.plants.ellouze import EllouzePlant
from simulator.plants.pimentel import PimentelPlant


def simulated(folder, plant, hours, **policy):
    rig = rig_for(plant, rig={"period": "5 s"}, policy={"kind": "timer", **policy})
    write_text(folder / "log.csv", records_csv(simulate(rig, plant, hours * HOUR)))
    return rig, *load_series(rig, [folder / "log.csv"])


@pytest.fixture(scope="module")
def slow_timer(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    return simulated(folder, EllouzePlant(), 6, filter_time="900 s", backwash_time="45 s")


def test_the_saving_and_its_band_agree_with_the_plant(slow_timer):
    study = study_series(*slow_timer)
    advice, flux_m_s = study.advice, 9.756 * LMH
    viscosity = viscosity_pa_s(float(np.nanmedian(study.series.temperature_c)))
    growth = 2.02e14 * 2.184 * flux_m_s
    truth = CakeModel(1.79e12, growth, 0.0, 4.9e-3, flux_m_s, 20.376 * LMH, viscosity)
    best_s = advice.best.filter_time_s
    saving = 1 - cycle_energy_j_m3(truth, best_s, 45) / cycle_energy_j_m3(truth, 900, 45)
    assert (advice.present.filter_time_s, best_s) == pytest.approx((900, 445), rel=0.05)
    assert advice.band[0] < saving < advice.band[1] < advice.band[0] + 0.03
    assert key_findings(study)["Schedule"].startswith("Filter for 7.")
    sections = re.findall(r"<pre>(\[(?:model|policy)\].*?)</pre>", render(study), re.DOTALL)
    pasted = tomllib.loads(unescape("\n".join(sections)))
    rig = parse_rig({"rig": study.rig.rig.as_table(), **pasted})
    assert rig.policy.filter_time == round(best_s)


def test_a_steady_timer_without_backwash_tmp_cannot_determine_the_saving(tmp_path):
    timer = {"filter_time": "300 s", "backwash_time": "45 s"}
    rig, series, quality = simulated(tmp_path, EllouzePlant(), 6, **timer)
    series = series.select(series.time_s > 4 * HOUR)
    series.tmp_pa[series.phase == BACKWASH] = 0.0
    study = study_series(rig, series, quality)
    assert "cannot determine" in key_findings(study)["Schedule"]
    assert any("backwash efficiency is not determined" in doubt for doubt in study.advice.doubts)
    assert "<pre>[policy]" not in render(study)
    assert "Expected saving" not in render(study)


def test_the_best_timer_keeps_within_the_limits(slow_timer):
    rig = rig_for(EllouzePlant(), limits={"filter_time": ["10 min", "20 min"]})
    advice = study_series(rig, *slow_timer[1:]).advice
    assert advice.best.filter_time_s == pytest.approx(600, rel=0.01)
    assert advice.is_at_limit


def test_a_saving_that_the_blower_undoes_is_not_recommended(slow_timer):
    rig = rig_for(EllouzePlant(), rig={"gas": "0.4 m/h"})
    study = study_series(rig, *slow_timer[1:])
    assert study.advice.production_change == pytest.approx(-0.16, abs=0.01)
    assert "but the blower would take more" in key_findings(study)["Schedule"]


def test_a_rig_that_relaxes_keeps_its_net_flux(tmp_path):
    logged = simulated(tmp_path, PimentelPlant(), 3, filter_time="8 min", relax_time="1 min")
    study = study_series(*logged)
    assert study.advice.best.net_flux_m_s == pytest.approx(study.advice.present.net_flux_m_s)
    assert study.advice.clean_phase.label == "relax"


def test_a_constant_tmp_rig_is_fitted_by_its_flux(tmp_path):
    logged = simulated(tmp_path, BenyahiaPlant(), 2, filter_time="630 s", relax_time="90 s")
    study = study_series(*logged)
    assert study.fit.signal == "flux"
    assert "present 10.5 min" in key_findings(study)["Schedule"].replace("instead of", "present")


@pytest.mark.parametrize("rows", [1, 5, 60])
@pytest.mark.parametrize("has_tmp", [True, False])
def test_too_little_data_gives_reasons(slow_timer, rows, has_tmp):
    rig, series, quality = slow_timer
    series = series.select(np.arange(len(series)) < rows)
    series.tmp_pa[:] *= 1 if has_tmp else np.nan
    page = render(study_series(rig, series, quality))
    for reason in ("No cycle can be analysed", "No forecast", "No schedule is recommended"):
        assert reason in page


def test_without_a_log_the_history_is_read(tmp_path):
    plant = EllouzePlant()
    rig = rig_for(plant, tmp_path, log={"cleanings": ["1970-01-01 00:01"]})
    records = list(simulate(rig, plant, 100))
    with closing(HistoryWriter(rig.history, rig.rig.name, rig.folder)) as writer:
        writer.start()
        for record in records:
            writer.add(record)
    series, quality = load_series(rig)
    assert series.tmp_pa == pytest.approx([record.tmp_pa for record in records])
    assert (quality.rows, series.cleanings_s) == (101, (60,))


def test_thinning_keeps_peaks_and_gaps():
    time_s = np.append(np.arange(50_000.0), 80_000 + np.arange(20_000.0))
    values = np.where(time_s == 12_345, 9.0, 1.0)
    bins = binned(time_s, values, most=100)
    assert len(bins.time_s) <= 102
    assert (np.nanmax(bins.high), np.nanmax(bins.median), np.isnan(bins.mean).sum()) == (9, 1, 1)


def test_the_summary_gives_a_flux_step_that_was_run_and_does_not_ask_for_it(slow_timer):
    study = study_series(*slow_timer)
    assert "RIG.toml flux-step" in key_findings(study)["Flux"]
    test = {
        "kind": "flux-step",
        "bracket_lmh": [12, 14],
        "summary": "The critical flux is 12.5 LMH.",
    }
    said = key_findings(
        study, [test, test | {"bracket_lmh": [None, None], "summary": "It ended early."}]
    )["Flux"]
    assert said.endswith("experiment: The critical flux is 12.5 LMH.")
    assert "RIG.toml" not in said


def test_a_clean_from_before_the_data_is_in_the_ledger_alone(slow_timer):
    rig, series, quality = slow_timer
    old = Clean(-23 * 86400.0, 1764579600.0, "declared", Treatment("maintenance"))
    series = replace(series, recorded_cleanings=(old,), lists_every_cleaning=True)
    study = study_series(rig, series, quality)
    assert "0 chemical cleans" in key_findings(study)["Data"]
    assert "1 December 2025, 09:00" in render(study)
    for figure in filter(None, figures_of(study).values()):
        assert all(shape["x0"] >= 0 for shape in figure["layout"]["shapes"])
