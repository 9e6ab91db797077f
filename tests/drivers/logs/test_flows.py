"""Meters that contradict the phase, and running totals."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.errors import InputError
from controller.settings.units import LMH
from drivers.logs.quality import LogQuality
from drivers.logs.totals import flow_of_total

SECONDS = {"column": "time", "unit": "s"}


def table(header, *columns):
    rows = (
        ",".join(map(str, (10 * row, *cells)))
        for row, cells in enumerate(zip(*columns, strict=True))
    )
    return "\n".join([f"time,{header}", *rows, ""])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("phase", ["step", None])
@pytest.mark.parametrize("forward", [0, 31, 33])
def test_a_backwash_meter_counts_only_in_backwash(read, sign, phase, forward):
    steps = ([1] * 7 + [2]) * 4
    meter = [sign * (forward if step == 1 else -50) for step in steps]
    text = table("tmp,flux,back,step", [9000] * 32, [16 * (s == 1) for s in steps], meter, steps)
    flux, back = {"column": "flux", "unit": "LMH"}, {"column": "back", "unit": "L/h"}
    series, quality = read(text, time=SECONDS, flux=flux, backwash_flow=back, phase=phase)
    assert series.flux_m_s / LMH == pytest.approx([16 if step == 1 else -25 for step in steps])
    assert any("two-way" in note for note in quality.notes) == bool(forward)


@pytest.mark.parametrize(
    ("fluxes", "said"),
    [((5, 5, 5), "relaxation show a flow"), ((5, -5, 0), "reversed"), ((5, 0, 0), "no flow")],
)
def test_a_flow_that_contradicts_the_phase_is_reported(read, fluxes, said):
    text = table("tmp,flux,step", [9000] * 30, [f * 1e-6 for f in fluxes * 10], (1, 1, 3) * 10)
    assert any(said in note for note in read(text, time=SECONDS, phase="step")[1].notes)


@pytest.mark.parametrize(
    ("key", "unit", "per_litre"), [("permeate_mass", "g", 998.2), ("permeate_volume", "m3", 1e-3)]
)
def test_a_running_total_is_a_flow(read, key, unit, per_litre):
    fluxes_lmh = 90 / np.sqrt(1 + np.arange(30) / 4)
    totals = np.cumsum(fluxes_lmh * 2 / 360) * per_litre
    text = table(f"tmp,Sum ({unit})", [9000] * 30, totals)
    series, _ = read(text, time=SECONDS, flux=None, **{key: "Sum"})
    assert series.flux_m_s[1:] / LMH == pytest.approx(fluxes_lmh[1:])
    for flow in ("Sum", {"column": "Sum", "unit": "L/h"}):
        with pytest.raises(InputError, match=key):
            read(text, time=SECONDS, flux=None, flow=flow)


@given(
    noise=st.sampled_from([0, 0.05, 2.0]), grain=st.sampled_from([1e-6, 0.1, 10.0]),
    at=st.integers(100, 500), emptying_rows=st.sampled_from([1, 3, 25]), seed=st.integers(0, 9),
)  # fmt: skip
def test_noise_coarseness_and_emptying_leave_the_flow(noise, grain, at, emptying_rows, seed):
    rows = np.arange(600.0)
    lost = at * np.clip((rows - at) / emptying_rows, 0, 1)
    total = rows - lost + np.random.default_rng(seed).normal(0, noise, 600)
    quality = LogQuality()
    flow = flow_of_total(10 * rows, np.round(total / grain) * grain, None, quality)
    assert flow.mean() == pytest.approx(0.1, rel=0.01 if noise < 1 and grain < 1 else 0.06)
    assert np.quantile(abs(flow - 0.1), 0.8) < 0.025
    assert any("jumps" in note for note in quality.notes)


def test_a_backwash_from_the_vessel_is_no_emptying():
    steps = np.tile([1.0] * 27 + [-2.0] * 3, 10)
    flow = flow_of_total(np.arange(300.0), steps.cumsum(), None, LogQuality())
    assert flow == pytest.approx(steps)


def test_reversed_rows_in_filtration_count_as_forward(read):
    text = table(
        "tmp,flux,step", [9000] * 30, [5e-6, -5e-6, 5e-6, -5e-6, -7e-6] * 6, [1, 1, 1, 1, 2] * 6
    )
    series, _ = read(text, time=SECONDS, phase="step")
    assert series.flux_m_s == pytest.approx([5e-6, 5e-6, 5e-6, 5e-6, -7e-6] * 6)


@pytest.mark.parametrize(("noise", "grain", "pause"), [(0.02, 1e-6, 0), (0, 0.5, 0), (0, 1e-6, -6)])
def test_tmp_tells_the_phases_of_a_running_total(read, noise, grain, pause):
    pumps = np.tile([1] * 54 + [pause] * 6, 12)
    litres = np.cumsum(pumps / 9) + np.random.default_rng(0).normal(0, noise, len(pumps))
    text = table("tmp,Sum (L)", 9000 * pumps, np.round(litres / grain) * grain)
    series, _ = read(text, time=SECONDS, flux=None, permeate_volume="Sum")
    assert (series.phase == 1).tolist() == (pumps == 1).tolist()
    assert series.flux_m_s[pumps == 1].mean() / LMH == pytest.approx(20, rel=0.015)
    assert series.flux_m_s[pumps != 1].mean() / LMH == pytest.approx(20 * pause, abs=0.5)
