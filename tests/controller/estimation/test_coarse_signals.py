"""A gauge whose steps are as large as the cake."""

import math
import statistics

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import truncnorm

from controller.estimation.kalman import within
from controller.estimation.resolution import Resolution
from controller.settings.units import HOUR
from harness.scores import matching_plant, score_regime
from mbrctl import Controller, VirtualPlc, rig_for

SIZES = st.floats(0.05, 20.0)


@given(st.floats(-6.0, 6.0), st.floats(0.02, 4.0), SIZES)
def test_a_range_cuts_the_prediction_as_a_truncated_normal(innovation_sd, band_sd, sd):
    innovation, variance = within(innovation_sd * sd, band_sd * sd, sd * sd, 0.0, 1.0)
    cut = truncnorm(innovation_sd - band_sd, innovation_sd + band_sd, scale=sd)
    gain = sd * sd / variance
    assert gain * innovation == pytest.approx(cut.mean(), abs=1e-6 * sd)
    assert (1.0 - gain) * sd * sd == pytest.approx(cut.var(), abs=1e-6 * sd * sd)


@given(st.floats(-1e3, 1e3), st.floats(0.0, 1e3), st.floats(0.0, 20.0), SIZES, st.floats(1e-4, 1.0))
def test_a_range_never_moves_the_prediction_past_itself(innovation, band, expected, noise, weight):
    told, variance = within(innovation, band, expected, noise, weight)
    assert math.isfinite(told)
    assert variance > expected
    assert math.copysign(1.0, innovation) * expected / variance * told >= 0.0
    assert abs(expected / variance * told) <= abs(innovation) + 1e-6 * (1.0 + band)


def span_after(*runs):
    steps = Resolution()
    for value, count in runs:
        for _ in range(count):
            steps.take(value, 1.0, 100.0)
    return steps.span(100.0, 5.0)


def test_a_crossing_places_the_truth_at_the_edge_and_a_standstill_within_the_step():
    climb = (93.0, 200), (100.0, 200)
    assert span_after(*climb) == (3.5, 0.0, 3.5, False)
    crossed = span_after(*climb, (107.0, 1), (100.0, 1), (107.0, 1), (100.0, 1), (107.0, 1))
    assert crossed.is_new
    assert crossed.half_width < 0.5


def test_noise_smooths_the_steps():
    assert span_after(*[(99.0, 1), (100.0, 2), (101.0, 1)] * 300) is None


def test_the_cake_shows_through_steps_of_a_tenth_of_a_psi():
    scores = [
        score_regime("field", "timer", 4 * HOUR, seed, "5 s", "tmp-resolution") for seed in range(7)
    ]
    assert statistics.median(score.cake_error for score in scores) < 0.3
    assert statistics.fmean(score.coverage for score in scores) > 0.85


@pytest.mark.parametrize("seed", [1, 5])
def test_a_start_just_before_a_slow_backwash_does_not_take_it_for_an_ordinary_one(seed):
    plant = matching_plant(seed)
    rig = rig_for(plant, rig={"period": "5 s"}, limits={"tmp_max": "2 bar"})
    plc, controller = VirtualPlc(plant, seed), Controller(rig)
    plc.advance(560)
    for _ in range(1400):
        plc.advance(5)
        estimate = controller.step(plc.read()).estimate
    error = estimate.cake_resistance_per_m - plant.cake_resistance_per_m
    assert abs(error) < 2.5 * estimate.cake_resistance_sd_per_m
