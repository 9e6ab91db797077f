import json
import tomllib

import numpy as np
import pytest

from controller.analysis.fit import descent
from controller.analysis.fit.fitting import MODELS, fit_model
from controller.analysis.fit.problem import Problem, Unknown
from controller.analysis.fit.section import model_section
from controller.errors import InputError
from controller.history.series import Series
from controller.settings.control import ControlSettings
from mbrctl.studies.fit_output import fit_json, fit_text
from mbrctl.studies.fitted_plant import plant_from_rig

RIG = {"name": "odd", "area": "2 m^2", "operation": "constant-tmp"}


def odd_log(seed):
    """A short log in which each column is constant, smooth, random, patchy or absent."""
    rng = np.random.default_rng(seed)
    count = rng.choice([10, 12, 25, 90])

    def column(size, kinds=6):
        shapes = (
            np.ones(count),
            np.linspace(1, rng.uniform(0.1, 3), count),
            rng.lognormal(0, 0.5, count),
            rng.choice([1, 1, 1, 1, 0, -1, np.nan, 1e4], count),
            np.zeros(count),
            np.full(count, np.nan),
        )
        return size * shapes[rng.integers(kinds)]

    time_s = np.cumsum(rng.choice([1, 1, 1, 1, 2, 50], count) * rng.choice([0.1, 10.0, 3600.0]))
    phases = ([1], [1, 1, 1, 3], [1, 1, 1, 1, 1, 0, 2, -1], [-1])[rng.integers(4)]
    signals = column(1e4, 4), column(5e-6, 4), column(20), column(2e-4), column(8), column(1)
    cleanings_s = tuple(rng.choice(time_s, rng.integers(2)))
    return Series(time_s, time_s, rng.choice(phases, count).astype(np.int8), *signals, cleanings_s)


@pytest.mark.parametrize("model", MODELS)
def test_any_log_is_refused_or_gives_a_finite_model_that_loads(model):
    fitted, seeds = 0, (10, 13, *range(22, 32))
    for seed in seeds:
        try:
            result = fit_model(odd_log(seed), ControlSettings.parse({"rig": RIG}, "rig"), model)
        except InputError as error:
            assert "model." not in str(error)  # noqa: PT017
            continue
        fitted += 1
        assert np.isfinite(result.tmp_predicted_pa).all()
        assert json.loads(json.dumps(fit_json(result), allow_nan=False))["model"] == model
        assert fit_text(result).endswith(model_section(result).rstrip())
        pasted = ControlSettings.parse({"rig": RIG} | tomllib.loads(model_section(result)), "rig")
        assert plant_from_rig(pasted).sheet.flux_m_s > 0
    assert fitted >= len(seeds) / 3


@pytest.mark.parametrize("scale", [0.3, 7.0, None])
@pytest.mark.parametrize(("truth", "bound"), [(-5.0, 0.1), (5.0, 1.0)])
def test_a_step_that_rounds_past_a_bound_gives_the_bound(monkeypatch, scale, truth, bound):
    exact = descent._step
    monkeypatch.setattr(descent, "_step", lambda *given: exact(*given) * (1 + 1e-13))
    problem = Problem(lambda v, count: np.full(count, v["x"]), np.arange(9), np.full(9, truth))
    found = problem.solve([Unknown("x", 0.5, 0.1, 1.0, scale)], {"x": 0.5}, noise=0.01)["x"]
    assert 0.1 <= found <= 1.0
    assert found == pytest.approx(bound)
