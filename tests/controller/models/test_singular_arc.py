import math
import random

import numpy as np
import pytest
from scipy.optimize import minimize

from controller.models.ellouze import cake_after, mean_cake, time_to_reach
from controller.models.singular_arc import (
    CakeModel,
    best_filter_time_s,
    cycle_energy_j_m3,
    plan_batch,
    singular_arc,
    timer_batch_energy_j_m2,
)
from controller.models.water import viscosity_pa_s

ALPHA, AREA_M2 = 2.02e14, 1.5
PAPER = CakeModel(1.79e12, ALPHA * 2.184 * 2.71e-6, 0.0, 4.9e-3, 2.71e-6, 5.66e-6, 0.933e-3)


def random_model(rng):
    flux, efficiency = rng.uniform(2e-6, 8e-6), rng.uniform(3e-3, 3e-2)
    growth, decay = rng.uniform(5e8, 3e9), rng.choice([0.0, rng.uniform(0, 5e-5)])
    return CakeModel(
        rng.uniform(5e11, 3e12), growth, decay, efficiency, flux, flux * rng.uniform(1, 2.2), 1e-3
    )


def direct_optimum_j_m2(model, cake, volume_m, stages=8):
    """Least energy over free controls and a free end time. It knows nothing of the arc."""
    scale_s = volume_m / model.flux_m_s

    def run(variables):
        state, energy, volume = cake, 0.0, 0.0
        for share, step_s in zip(variables[:stages], variables[stages:] * scale_s, strict=True):
            growth = share * model.growth_per_m_s
            decay = share * model.decay_per_s + (1 - share) * model.backwash_efficiency_per_s
            squares = share * model.flux_m_s**2 + (1 - share) * model.backwash_flux_m_s**2
            resistance = model.residual_per_m + mean_cake(state, growth, decay, step_s)
            energy += model.viscosity_pa_s * squares * resistance * step_s
            volume += (share * model.flux_m_s - (1 - share) * model.backwash_flux_m_s) * step_s
            state = cake_after(state, growth, decay, step_s)
        return energy, volume

    start = np.r_[np.linspace(0.6, 1.0, stages), np.full(stages, 1.3 / stages)]
    unit = run(start)[0]
    best = minimize(
        lambda x: run(x)[0] / unit,
        start,
        method="SLSQP",
        bounds=[(0, 1)] * stages + [(0, 3)] * stages,
        constraints={"type": "eq", "fun": lambda x: run(x)[1] / volume_m - 1},
        options={"maxiter": 300, "ftol": 1e-9},
    )
    return best.fun * unit


def test_the_papers_batch_gives_the_recomputed_values():
    arc, batch = singular_arc(PAPER), plan_batch(PAPER, ALPHA * 6e-3, 0.04)
    found = (
        arc.cake_per_m / ALPHA, arc.control, arc.filter_time_s(45), batch.entry_volume_m,
        batch.exit_volume_m, batch.arc_s, batch.last_filtration_s, batch.energy_j_m2 * AREA_M2,
        timer_batch_energy_j_m2(PAPER, ALPHA * 6e-3, 0.04, 600, 45) * AREA_M2,
        best_filter_time_s(PAPER, 45),
    )  # fmt: skip
    expected = (
        11.96e-3,
        0.8165,
        445.6,
        2.729e-3,
        32.11e-3,
        4.203 * 3600,
        48.5 * 60,
        1073.4,
        1123.0,
        445,
    )
    assert found == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("seed", range(12))
def test_the_plan_agrees_with_a_direct_optimisation(seed):
    rng = random.Random(seed)
    model = random_model(rng)
    cake = singular_arc(model).cake_per_m * (0.0, 0.6, 3.0)[seed % 3]
    volume_m = (0.0008, 0.004, 0.03, 0.06)[seed % 4]
    planned = plan_batch(model, cake, volume_m).energy_j_m2
    assert planned * (1 - 1e-5) <= direct_optimum_j_m2(model, cake, volume_m) <= planned * 1.002


@pytest.mark.parametrize("seed", range(20))
def test_the_arc_is_the_best_of_ever_faster_timers(seed):
    model = random_model(random.Random(seed))
    arc, filter_s = singular_arc(model), best_filter_time_s(model, 0.01, 0.01, 100)
    assert filter_s == pytest.approx(arc.filter_time_s(0.01), rel=2e-3)
    assert cycle_energy_j_m3(model, filter_s, 0.01) == pytest.approx(arc.energy_j_m3, rel=1e-5)


@pytest.mark.parametrize(
    "change", [{"growth_per_m_s": 0.0}, {"decay_per_s": 6e-4}, {"decay_per_s": 5e-3}]
)
def test_no_arc_where_the_cake_limits_itself(change):
    model = PAPER._replace(**change)
    assert singular_arc(model) is None
    assert plan_batch(model, 0.0, 0.04)[:3] == (0.0, 0.0, 0.0)


def test_a_cake_that_levels_off_never_reaches_a_target_above_that():
    assert time_to_reach(0.0, 1.0, 1.0, 2.0) == math.inf
    assert time_to_reach(0.0, 0.25, 1.0, 2.0) == pytest.approx(math.log(2) / 2)


def test_water_has_its_tabulated_viscosity():
    found = [viscosity_pa_s(celsius) for celsius in (10.0, 20.0, 40.0)]
    assert found == pytest.approx([1.306e-3, 1.002e-3, 0.653e-3], rel=0.006)


def test_a_cake_never_reaches_a_target_within_rounding_of_its_limit():
    rng = random.Random(0)
    for _ in range(2000):
        growth, decay = rng.uniform(1e8, 1e10), rng.uniform(1e-3, 5e-2)
        target = math.nextafter(growth / decay, 0.0)
        assert time_to_reach(rng.random() * target, target, growth, decay) > 20 / decay
