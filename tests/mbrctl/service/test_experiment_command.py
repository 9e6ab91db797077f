import csv
import json

import numpy as np
import pytest

from controller.analysis.hand_run import analyse_log
from controller.history.series import Series
from controller.models.water import VISCOSITY_20C_PA_S
from controller.settings.units import LMH, MBAR
from controller.signals import RELAX
from harness.services import write_rig_file
from mbrctl import InputError, VirtualPlc, make_plant, parse_rig, rig_for, serve_virtual_plc
from tests.support import run_mbrctl

RIG = {"rig": {"name": "by hand", "area": "1 m2"}}


def rig_file(folder, served, authority="command", **sections):
    table = served.plc_table(authority, "lockstep" if authority == "command" else "plc")
    own = {"rig": {"period": "10 s"}, "plc": table, "api": {"listen": "127.0.0.1:0"}}
    return write_rig_file(
        folder / "rig.toml", rig_for(served.plc.plant, **own, **sections).as_table()
    )


def test_a_calibration_is_fitted_printed_stored_and_exported(tmp_path):
    with serve_virtual_plc(VirtualPlc(make_plant("ellouze")), lockstep=True, period_s=10) as plc:
        path = rig_file(tmp_path, plc, experiment={"calibrate": {"longest": "2 h"}})
        done = run_mbrctl("experiment", path, "calibrate", "--json")
    result = json.loads(done.stdout)
    assert "L less permeate" in done.stderr
    assert "step 2 of" in done.stderr
    assert result["parameters"]["backwash_efficiency"]["value"] == pytest.approx(4.9e-3, rel=0.1)
    assert result["singular_arc"]["filter_time_s"] == pytest.approx(445, rel=0.1)
    exported = run_mbrctl("export", path, "--table", "experiments", "--out", "-").stdout
    rows = list(csv.DictReader(exported.splitlines(keepends=True)))
    assert [row["model_section"] for row in rows] == [result["model_section"]] * len(
        result["steps"]
    )


def test_too_little_authority_is_named_before_anything_runs(tmp_path):
    with serve_virtual_plc(VirtualPlc(make_plant("ellouze")), lockstep=True) as plc:
        path = rig_file(tmp_path, plc, "observe")
        said = run_mbrctl("experiment", path, "flux-step", status=2).stderr
    assert all(
        name in said for name in ('plc.authority = "command"', "flux_setpoint", "limits.flux")
    )


def by_hand(fluxes_lmh, step_s, interval_s, rate_mbar_min=lambda flux: 0.0, noise=1.0):
    """No pause between the steps, a head of 12 mbar, and a membrane of 1e12 1/m."""
    rng, flux_lmh = np.random.default_rng(0), np.repeat(fluxes_lmh, round(step_s / interval_s))
    time_s = np.arange(len(flux_lmh)) * float(interval_s)
    risen_pa = np.cumsum([rate_mbar_min(flux) for flux in flux_lmh]) * interval_s / 60 * MBAR
    tmp_pa = 12 * MBAR + VISCOSITY_20C_PA_S * flux_lmh * LMH * 1e12 + risen_pa
    tmp_pa += rng.normal(0, 20 * noise, len(time_s))
    flux_m_s = (flux_lmh + rng.normal(0, 0.2 * noise, len(time_s))) * LMH
    unknown = np.full((4, len(time_s)), np.nan)
    return Series(time_s, time_s, np.ones(len(time_s), np.int8), tmp_pa, flux_m_s, *unknown)


@pytest.mark.parametrize("interval_s", [2, 60])
@pytest.mark.parametrize("reference", [[], [5]])
def test_a_flux_step_test_by_hand(interval_s, reference):
    fluxes = [each for flux in (8, 11, 14, 17, 20, 23, 20, 17, 14) for each in (flux, *reference)]
    log = by_hand(fluxes, 900, interval_s, lambda flux: 0.1 * np.exp((flux - 16) / 2.5))
    result = analyse_log(log, parse_rig(RIG), "flux-step")
    assert [step["flux_lmh"] for step in result["steps"]] == pytest.approx(fluxes, abs=0.3)
    assert result["critical_flux_lmh"] == pytest.approx(16, abs=0.8)
    assert result["hysteresis"] > 0.1
    assert (result["reference_rise"] is not None) == bool(reference)


@pytest.mark.parametrize(("rate", "bounds"), [(0.0, [14, None]), (1.0, [None, 8])])
def test_a_test_that_never_crosses_the_threshold_gives_only_a_bound(rate, bounds):
    result = analyse_log(by_hand([8, 11, 14], 900, 5, lambda _: rate), parse_rig(RIG), "flux-step")
    assert result["critical_flux_lmh"] is None
    assert result["bracket_lmh"] == pytest.approx(bounds, abs=0.1)
    assert result["suggested_flux_lmh"] is None


def test_a_low_step_is_no_rest_and_a_ramp_is_no_step():
    fluxes = [each for flux in (10, 16, 22, 28) for each in (flux, 3)]
    log = by_hand(fluxes, 900, 5, lambda flux: 0.1 * np.exp((flux - 21) / 3))
    log.phase[log.flux_m_s < 3 * LMH] = RELAX
    for last in range(179, len(log), 360):
        log.flux_m_s[last] *= 0.8
        log.tmp_pa[last] *= 0.8
    result = analyse_log(log, parse_rig(RIG), "flux-step")
    assert [step["flux_lmh"] for step in result["steps"]] == pytest.approx(fluxes, abs=0.1)
    assert result["critical_flux_lmh"] == pytest.approx(21, abs=1)


@pytest.mark.parametrize(("interval_s", "noise"), [(5, 1.0), (180, 0.0)])
def test_a_clean_water_test_by_hand_even_with_a_row_for_each_flux(interval_s, noise):
    log = by_hand([10, 20, 30, 40], 180, interval_s, noise=noise)
    result = analyse_log(log, parse_rig(RIG), "clean-water")
    assert result["membrane_resistance_per_m"] == pytest.approx(1e12, rel=0.01)
    assert result["tmp_offset_mbar"] == pytest.approx(12, abs=0.5)


def test_a_log_at_one_flux_is_no_test():
    with pytest.raises(InputError, match="3 steady fluxes"):
        analyse_log(by_hand([20] * 5, 900, 5), parse_rig(RIG), "flux-step")
