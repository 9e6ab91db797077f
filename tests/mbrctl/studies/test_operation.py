"""The part of the report that needs no model."""

from collections import deque
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.settings.units import DAY, HOUR, LMH, MBAR
from controller.signals import BACKWASH
from mbrctl.studies.replay import Replay
from mbrctl.studies.report.causes import about_flux
from mbrctl.studies.report.days import production_table
from mbrctl.studies.report.gas import about_gas
from mbrctl.studies.report.operation import Operation
from mbrctl.studies.report.page import render
from mbrctl.studies.report.samples import Samples
from mbrctl.studies.report.study import study_series
from mbrctl.studies.report.wording import key_findings
from mbrctl.studies.report.yields import about_yield
from tests.mbrctl.studies.made_logs import quality_of, rig, timed

SLOW = {"interval_s": 240.0, "filter_s": 1920, "backwash_s": 480, "rise": 0.01}


def operation(series, settings=None):
    settings = settings or rig()
    replay = Replay(settings, series)
    deque(replay, maxlen=0)
    return Operation.of(Samples(series, settings, replay.contents.cycles), replay)


def test_the_totals_are_those_of_the_timer():
    found = operation(timed(2, 30, 540, 60, rise=0, gas=0.3))
    table = production_table(found.days, 10.0)
    net_lmh = 0.9 * 20 - 0.1 * 30
    expected = {
        "Net permeate, m³": net_lmh * 10 * 24 / 1000,
        "Recovery, %": 100 * net_lmh / 18,
        "Permeability, LMH/bar": 179.7,
        "SADm, m³/(m²·h)": 0.3,
        "SADp, m³/m³": 300 / net_lmh,
        "Blower, kWh": 0.3 * 10 * 24 * 25_000 / 3.6e6,
    }
    for name, value in expected.items():
        assert table[name] == pytest.approx([value] * 2, rel=0.005), name
    assert found.whole.state_s["Backwash"] == pytest.approx(4.8 * HOUR, rel=0.005)


def test_days_are_the_loggers_and_a_gap_over_midnight_counts_in_both():
    log = timed(17, **SLOW)
    log = log.select(abs(log.time_s - (2 * DAY - HOUR)) > 3 * HOUR)
    days = operation(log, rig(log={"timezone": "Europe/Berlin"})).days
    hours = {day.name: sum(day.state_s.values()) / HOUR for day in days}
    assert [hours[f"{n} March 2025"] for n in (16, 17, 30)] == pytest.approx([24, 24, 23], abs=0.1)
    assert [day.state_s["No data"] / HOUR for day in days[:4]] == pytest.approx(
        [0, 3, 3, 0], abs=0.1
    )


def test_a_blind_meter_gives_no_recovery_unless_the_rig_file_helps():
    log = timed(0.2, 30, 540, 60)
    log.flux_m_s[log.phase == BACKWASH] = 0.0
    assert np.isnan(operation(log).whole.recovery)
    assert operation(log, rig(backwash_flux="30 LMH")).whole.recovery == pytest.approx(
        5 / 6, abs=0.01
    )


def test_episodes_are_dated():
    knots = ([0, 3, 6.5, 8, 11, 14], [1, 1, 1.8, 1, 1, 1.5])
    first, second = operation(timed(14, **SLOW, resistance=lambda d: np.interp(d, *knots))).episodes
    assert "between 17 March 2025 and 21 March 2025, and was back by 23 March" in first.sentence()
    assert (second.start.name, second.back) == ("25 March 2025", None)
    assert not operation(timed(1, rise=0.6)).episodes


def test_the_sustainable_flux_and_the_change_to_it():
    log = timed(
        12, **SLOW | {"rise": lambda d: np.where(d < 6, 0.01, 0.03)},
        flux=lambda d: np.where(d < 6, 15, 25), resistance=lambda d: np.exp(0.06 * (d - 6).clip(0)),
    )  # fmt: skip
    found = operation(log)
    said = about_flux(found.levels, found.samples)
    assert "shows 15 LMH to be sustainable" in said
    assert "At 25 LMH, resistance rose by" in said
    assert found.levels["flux"][1].growth_per_s * DAY == pytest.approx(0.06, rel=0.05)
    assert found.levels["flux"][0].rate_pa_s == pytest.approx(83.5 * MBAR * 0.01 / 300, rel=0.05)
    (change,) = found.changes
    assert change.what == "Flux from 15 to 25 LMH"
    assert change.time_s == pytest.approx(6 * DAY, abs=HOUR)
    assert change.after.totals.net_flux_m_s / LMH == pytest.approx(0.8 * 25 - 6, rel=0.02)


def test_a_daily_swing_is_no_change_of_settings():
    assert not operation(timed(6, **SLOW, flux=lambda d: 20 + 6 * np.sin(2 * np.pi * d))).changes


@pytest.mark.parametrize(
    ("gases", "growths", "limits", "said"),
    [
        ((0.25, 0.4), (0, 0), {}, "Lower the gas from 0.4 m/h to 0.25"),
        ((0.25, 0.4), (0, 0), {"gas": ["0.3 m/h", "0.5 m/h"]}, "Keep the gas at 0.4"),
        ((0.25, 0.4), (0.05, 0), {}, "Keep the gas at 0.4"),
        ((0.4, 0.25), (0, 0.05), {}, "Raise the gas from 0.25 m/h to 0.4"),
        ((0.4, 0.4), (0, 0), {}, "No gas rate is recommended"),
    ],
)
def test_only_a_gas_rate_that_has_worked_is_recommended(gases, growths, limits, said):
    def resistance(day):
        return np.exp(growths[0] * day.clip(max=4) + growths[1] * (day - 4).clip(0))

    log = timed(8, **SLOW, gas=lambda d: np.where(d < 4, *gases), resistance=resistance)
    assert said in about_gas(operation(log, rig(limits)))


@pytest.mark.parametrize(
    "keys",
    [
        {"resistance": lambda d: np.where(d < 9, np.exp(0.15 * (d - 6).clip(0)), 1)},
        {"flux": lambda d: np.where(d < 13, 20, 35)},
    ],
)
def test_less_gas_is_not_advised_after_a_collapse_on_it_or_at_another_flux(keys):
    log = timed(14, **SLOW, gas=lambda d: np.where(d < 9, 0.2, 0.4), **keys)
    assert "Lower" not in about_gas(operation(log))


def test_missing_values_and_slower_rows_do_not_count_as_zero():
    log = timed(3, 30, 540, 60, gas=0.3)
    log.flux_m_s[:2000], log.gas_m_s[3000:3400] = np.nan, np.nan
    log = log.select((log.time_s < 2 * DAY) | (log.time_s % 270 == 0))
    found = operation(log)
    table = production_table(found.days, 10.0)
    assert table["Net permeate, m³"] == pytest.approx([np.nan, 3.6, 3.6], rel=0.02, nan_ok=True)
    assert table["SADm, m³/(m²·h)"] == pytest.approx([0.3] * 3, rel=0.01)
    assert "flux is missing" in found.instruments[0]


@pytest.mark.parametrize("seed", range(4))
def test_rows_in_step_with_the_timer_give_no_recovery(seed):
    assert np.isnan(operation(timed(0.5, 60, 270, 30, seed=seed)).whole.recovery)


@pytest.mark.parametrize(("decay_s", "said"), [(600, "Filter for"), (60_000, "Longer may give")])
def test_the_timer_at_constant_tmp(decay_s, said):
    log = timed(0.3, 10, 1200, 60, phase=3)
    starts_s = np.maximum.accumulate(np.where(log.phase == 3, log.time_s, 0.0))
    log = replace(log, flux_m_s=log.flux_m_s * np.exp((starts_s - log.time_s) / decay_s))
    text = about_yield(operation(log, rig(operation="constant-tmp", tmp="110 mbar")).samples)
    assert said in text
    if decay_s == 600:  # (1 - exp(-t/600)) / (t + 60) is greatest at 250 s, below a quarter
        assert "Filter for 5 min instead of 20 min" in text


def test_the_gauge_at_rest_and_what_it_could_do():
    (finding,) = operation(timed(0.2, 10, 540, 60, phase=3, head_mbar=25, rise=0)).instruments
    assert "reads 25 mbar in relaxation, beside 136" in finding
    assert "by +22%" in finding
    assert not operation(timed(0.2, 10, 540, 60, phase=3)).instruments


def test_a_stuck_gauge_and_a_filled_gap_are_named():
    log = timed(1)
    log.tmp_pa[100:300] = log.tmp_pa[99]
    log.tmp_pa[600:700], log.flux_m_s[600:700] = np.linspace([1e4, 5e-6], [2e4, 6e-6], 100).T
    stuck, drawn = operation(log).instruments
    assert "stands still for 3.33 h" in stuck
    assert "straight lines" in drawn


def test_no_permeability_is_given_from_a_tmp_near_zero():
    log = timed(2, 1800, 1e9, rise=0, noise=0, resistance=lambda d: np.where(d < 1, 0.12, 0.06))
    findings = key_findings(study_series(rig(), log, quality_of(log)))
    assert "No permeability" in findings["Fouling"]
    assert "near zero" in findings["Instruments"]


@settings(max_examples=12)
@given(
    days=st.sampled_from([0.001, 0.02, 1, 5]), kept=st.sampled_from([0.02, 0.5, 1]),
    blank=st.sampled_from(["tmp_pa", "flux_m_s", "temperature_c", "cod_kg_m3"]),
    value=st.sampled_from([np.nan, 0.0]), held=st.sampled_from(["constant-flux", "constant-tmp"]),
)  # fmt: skip
def test_any_log_gives_a_page(days, kept, blank, value, held):
    log = timed(days, **SLOW, gas=0.3)
    getattr(log, blank)[:] = value
    log = log.select((np.random.default_rng(0).random(len(log)) < kept) | (log.time_s == 0))
    page = render(study_series(rig(operation=held, tmp="100 mbar"), log, quality_of(log)))
    text = page[page.index("<main>") : page.index("</main>")]
    assert " nan" not in text
    assert ">nan" not in text
