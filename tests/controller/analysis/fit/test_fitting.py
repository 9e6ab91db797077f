from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from controller.analysis.fit.fitting import fit_model
from controller.errors import InputError
from controller.history.series import UNKNOWN_PHASE
from controller.models.benyahia import measured_liquor
from controller.settings.control import ControlSettings
from controller.settings.units import DAY, HOUR, LMH, MBAR
from controller.signals import BACKWASH, FILTER, RELAX
from harness.fit_logs import CASES, ellouze_case, pimentel_case, record, with_noise
from simulator.plants import benyahia, ellouze

MODELS = list(CASES)


@cache
def case_of(model, seed=0):
    return pimentel_case(seed, 3 * DAY, 30.0, 0.5) if model == "pimentel" else CASES[model](seed)


def assert_covered(result, truth):
    for name, value in truth.items():
        assert result.parameters[name].low <= value <= result.parameters[name].high, name


def nothing(series):
    return np.full(len(series), np.nan)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("seed", "memory_s"), [(0, 0.0), (1, 600.0)])
def test_the_intervals_hold_the_true_parameters(model, seed, memory_s):
    series, settings, truth = case_of(model, seed)
    result = fit_model(with_noise(series, seed, memory_s), settings, model)
    assert_covered(result, truth)
    assert result.parameters["membrane_resistance"].determined
    assert result.held_out.r2 > 0.97
    assert (result.widening > 1.8) == bool(memory_s)
    assert result.warnings == ()


@pytest.mark.parametrize("model", MODELS)
def test_without_noise_the_parameters_come_back(model):
    series, settings, truth = case_of(model)
    result = fit_model(series, settings, model)
    for name in truth.keys() - {"cake_weight_substrate", "cake_weight_smp"}:
        assert result.parameters[name].value == pytest.approx(truth[name], rel=0.02), name


def test_twenty_days_of_pimentel_predict_the_next_ten():
    series, settings, truth = pimentel_case(5, 30 * DAY, 10.0)
    noisy = with_noise(series, 5)
    result = fit_model(noisy, settings, "pimentel", 20 * DAY)
    later = (series.time_s >= 20 * DAY) & (series.phase == FILTER)
    errors = (noisy.tmp_pa - result.tmp_predicted_pa)[later]
    r2 = 1 - np.mean(errors**2) / noisy.tmp_pa[later].var()
    assert r2 >= 0.97
    assert result.held_out.r2 == pytest.approx(r2, abs=1e-4)
    assert_covered(result, truth)


@pytest.mark.parametrize("model", MODELS)
def test_no_tmp_after_the_training_period_reaches_a_prediction(model):
    series, settings, _ = case_of(model)
    series = replace(with_noise(series, 0), phase=np.full(len(series), UNKNOWN_PHASE, np.int8))
    train_s = series.time_s[len(series) // 2]
    later = np.where(np.arange(len(series)) % 3, -7 * series.tmp_pa, np.nan)
    altered = replace(series, tmp_pa=np.where(series.time_s < train_s, series.tmp_pa, later))
    one, other = (fit_model(log, settings, model, train_s) for log in (series, altered))
    assert one.parameters == other.parameters
    for column in ("tmp_predicted_pa", "flux_predicted_m_s", "cake_kg_m2", "cake_sd_kg_m2"):
        np.testing.assert_array_equal(getattr(one, column), getattr(other, column))


@pytest.mark.parametrize("model", MODELS)
def test_spikes_empty_cells_and_a_gap_change_little(model):
    series, settings, truth = case_of(model)
    rng, noisy = np.random.default_rng(0), with_noise(series, 0)
    damaged = {
        name: getattr(noisy, name)
        * rng.choice([1, np.nan, 0, 1.5, 100], len(series), p=[0.96, 0.03, 0.004, 0.003, 0.003])
        for name in ("tmp_pa", "flux_m_s", "temperature_c")
    }
    log = replace(noisy, **damaged).select(abs(np.arange(len(series)) - 505) > 10)
    result = fit_model(log, settings, model)
    assert result.held_out.r2_without_outliers > 0.97
    assert np.isfinite(result.tmp_predicted_pa).all()
    assert result.parameters["membrane_resistance"].value == pytest.approx(
        truth["membrane_resistance"], rel=0.05
    )


@pytest.mark.parametrize("interval_s", [10, 30, 60])
def test_a_backwash_out_of_step_with_the_samples_is_not_misread(interval_s):
    series, settings, truth = ellouze_case(4, 6 * HOUR, interval_s, (607,))
    result = fit_model(with_noise(series, 0), settings, "ellouze")
    assert result.held_out.r2 > 0.95
    assert_covered(result, {"backwash_efficiency": truth["backwash_efficiency"]})
    assert result.operating_point["clean_time"] == pytest.approx(45, abs=5)


def test_a_steady_timer_hides_the_backwash_efficiency_until_a_cycle_is_doubled():
    def fitted(filter_times_s):
        series, settings, truth = ellouze_case(0, 12 * HOUR, 5.0, filter_times_s)
        noisy = with_noise(series.select(series.time_s > 6 * HOUR), 0)
        clipped = replace(noisy, tmp_pa=np.where(noisy.phase == BACKWASH, 0.0, noisy.tmp_pa))
        result = fit_model(clipped, settings, "ellouze")
        assert_covered(
            result, {k: truth[k] for k in ("backwash_efficiency", "membrane_resistance")}
        )
        return result.parameters

    steady, varied = fitted((450,)), fitted((450,) * 50 + (900,))
    assert "double length" in steady["backwash_efficiency"].experiment
    assert not steady["membrane_resistance"].determined
    assert varied["backwash_efficiency"].determined


def test_a_relaxing_rig_gets_a_relax_efficiency():
    sheet = replace(ellouze.SHEET, backwash_flux_m_s=None, clean_time_s=90.0)
    plant = ellouze.EllouzePlant(sheet=sheet, relax_efficiency_per_s=8e-3)
    log = with_noise(record(plant, 6 * HOUR, 10.0, (400, 900)), 0)
    result = fit_model(log, case_of("ellouze").settings, "ellouze")
    assert result.parameters["relax_efficiency"].value == pytest.approx(8e-3, rel=0.1)
    assert "backwash_efficiency" not in result.parameters


def test_missing_inputs_are_assumed_and_what_rests_on_them_is_named():
    series = pimentel_case(0, 2 * DAY, 30.0).series
    log = replace(with_noise(series, 0), gas_m_s=nothing(series))
    bare = ControlSettings.parse({"rig": {"name": "bare", "area": "3 m^2"}}, "the rig")
    result = fit_model(log, bare, "pimentel")
    assert result.held_out.rmse < 0.55 * MBAR
    assert "gas rate" in result.parameters["scour_efficiency"].experiment
    assert "solids" in result.parameters["specific_cake_resistance"].experiment
    assert np.isnan(result.cake_kg_m2).all()


def test_weeks_of_daily_flux_with_rarer_laboratory_values_and_a_chemical_cleaning():
    weights = {"cake_weight_substrate": 2e-3, "cake_weight_smp": 2e-3, "cake_weight_biomass": 1e-3}
    membrane = benyahia.PAPER._replace(
        membrane_resistance_per_m=6.5e13, pore_weight_smp=4e-3, **weights
    )
    sheet = replace(benyahia.SHEET, filter_time_s=np.inf, gas_m_s=0.0)
    plant = benyahia.BenyahiaPlant(membrane, sheet, measured_liquor(2.0, 3.0))
    run = record(plant, 12 * DAY, DAY / 2)
    columns = {
        name: np.tile(value, 2) for name, value in vars(run).items() if "cleaning" not in name
    }
    columns["time_s"] = np.arange(2 * len(run)) * DAY / 2
    sampled = np.where(np.arange(2 * len(run)) % 7 == 2, 1.0, np.nan)
    columns |= {"cod_kg_m3": 2 * sampled, "solids_kg_m3": 3 * sampled}
    log = with_noise(replace(run, **columns, cleanings_s=(12 * DAY,)), 0)
    result = fit_model(log, case_of("benyahia").settings, "benyahia", 12 * DAY)
    assert result.held_out.rmse < 0.1 * LMH
    assert result.parameters["membrane_resistance"].value == pytest.approx(6.5e13, rel=0.02)
    assert_covered(result, weights)
    assert not result.parameters["cake_weight_biomass"].determined


@pytest.mark.parametrize(
    ("model", "change", "cause"),
    [
        ("ellouze", lambda s: s.select(slice(0, 5)), "has 5 rows"),
        ("ellouze", lambda s: replace(s, tmp_pa=nothing(s)), "0 filtration rows with a tmp"),
        ("pimentel", lambda s: replace(s, tmp_pa=-s.tmp_pa), "above zero"),
        ("ellouze", lambda s: replace(s, flux_m_s=nothing(s)), "no flux"),
        ("ellouze", lambda s: replace(s, flux_m_s=0 * s.flux_m_s), "no flux"),
        ("ellouze", lambda s: replace(s, phase=np.full(len(s), RELAX, np.int8)), "no filtration"),
        ("benyahia", lambda s: s, "steadier than the TMP"),
        ("pimental", lambda s: s, "did you mean 'pimentel'"),
    ],
)
def test_a_log_that_cannot_support_the_model_is_refused(model, change, cause):
    series, settings, _ = case_of("ellouze")
    with pytest.raises(InputError, match=cause):
        fit_model(change(series), settings, model)


@pytest.mark.parametrize("model", ["ellouze", "pimentel"])
@pytest.mark.parametrize("noise_pa", [0.0, 500.0])
def test_a_tmp_that_no_model_explains_gets_a_warning(model, noise_pa):
    series, settings, _ = case_of("ellouze")
    series = series.select(slice(0, 1500))
    tmp_pa = 1e4 + noise_pa * np.random.default_rng(0).normal(size=len(series))
    result = fit_model(replace(series, tmp_pa=tmp_pa), settings, model, train_s=DAY)
    assert "less than half" in result.warnings[0]
    assert "not validated" in result.warnings[1]
    assert not result.parameters["specific_cake_resistance"].determined
