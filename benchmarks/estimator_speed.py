"""One step of the filter against filterpy's EKF, on the same states and equations."""

import math
import random

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from benchmarks.figure import Figure, best_times
from controller.estimation import states
from controller.estimation.estimator import Estimator
from controller.estimation.filter import FoulingFilter
from controller.estimation.states import CAKE, FOULING, RESIDUAL, SCOUR, SLACK, first_belief
from controller.models.ellouze import cake_after
from controller.models.fouling import deposit_factor, scour_factor
from controller.models.water import darcy_tmp_pa, viscosity_pa_s
from controller.settings.model import ModelSettings
from controller.signals import FILTER, Sample
from mbrctl.simulated.simulation import rig_for
from simulator.plants.ellouze import EllouzePlant

_FLUX_M_S, _START_PER_M, _NOISE_PER_M, _STEP_S = 2.71e-6, 3e12, 2e10, 1.0


def _belief():
    return first_belief(ModelSettings(), None, _START_PER_M, _FLUX_M_S, False, True)


class _Reference(ExtendedKalmanFilter):
    """The filtration equations, with their Jacobian in `F` as filterpy expects."""

    def linearise(self, flux_m_s: float) -> None:
        x, row = self.x.tolist(), self.F[CAKE]
        shift = math.log(flux_m_s / _FLUX_M_S)
        arriving = flux_m_s * deposit_factor(
            shift, 0.0, x[states.FLUX_EXPONENT], x[states.GAS_EXPONENT]
        )
        growth, decay = x[FOULING] * arriving, x[SCOUR] * scour_factor(0.0)
        lasting_s = cake_after(0.0, 1.0, decay, _STEP_S)
        self._change = (growth - decay * x[CAKE]) * lasting_s
        row[CAKE], row[RESIDUAL] = 1.0 - decay * lasting_s, -decay * lasting_s
        row[FOULING], row[SCOUR] = arriving * lasting_s, -(x[CAKE] + self._change / 2) * lasting_s
        row[states.FLUX_EXPONENT] = growth * shift * lasting_s
        self.Q[CAKE, CAKE] = (growth + 1e-5 * x[RESIDUAL]) ** 2 * _STEP_S

    def predict_x(self, u: float = 0) -> None:
        self.x[CAKE] += self._change


def _theirs(measured: list[float]) -> float:
    belief, ekf = _belief(), _Reference(len(states.STATES), 1)
    ekf.x, ekf.P, ekf.R = np.array(belief.mean), belief.covariance, np.array([[_NOISE_PER_M**2]])
    ekf.Q *= 0.0
    gradient = np.zeros((1, len(states.STATES)))
    gradient[0, [CAKE, RESIDUAL, SLACK]] = 1.0, 1.0, 0.0
    for resistance in measured:
        ekf.linearise(_FLUX_M_S)
        ekf.predict()
        ekf.update(resistance, lambda x: gradient, gradient.dot)
    return ekf.x[CAKE] + ekf.x[RESIDUAL]


def _ours(measured: list[float]) -> float:
    fouling = FoulingFilter(_belief(), _FLUX_M_S, 0.0, 45.0)
    for resistance in measured:
        fouling.filtrate(_STEP_S, _FLUX_M_S, 0.0)
        innovation = resistance - fouling.expect(0.0)
        fouling.correct(innovation, fouling.expected_variance + _NOISE_PER_M**2)
    return fouling.total_per_m


def measure(steps: int = 5000) -> list[Figure]:
    rng, rig = random.Random(0), rig_for(EllouzePlant())
    curve = (_START_PER_M + cake_after(0.0, 1.2e9, 3e-4, step * _STEP_S) for step in range(steps))
    measured = [value + rng.gauss(0.0, _NOISE_PER_M) for value in curve]
    if not math.isclose(_ours(measured), _theirs(measured), rel_tol=1e-3):
        raise RuntimeError("the two filters disagree, so they do not run the same model")
    pressures = [darcy_tmp_pa(_FLUX_M_S, viscosity_pa_s(20.0), value) for value in measured]
    samples = [
        Sample(_STEP_S, pa, _FLUX_M_S, 20.0, None, None, FILTER, {}, None) for pa in pressures
    ]

    def whole() -> None:
        estimator = Estimator(rig)
        for sample in samples:
            estimator.update(sample)

    ours_s, whole_s, theirs_s = best_times(
        lambda: _ours(measured), whole, lambda: _theirs(measured), rounds=9
    )
    return [
        Figure(
            work,
            f"{taken_s / steps * 1e6:.1f} µs",
            f"filterpy, {theirs_s / steps * 1e6:.1f} µs",
            f"{theirs_s / taken_s:.1f} times faster",
            "3 times",
            theirs_s >= 3 * taken_s,
        )
        for work, taken_s in (
            ("Estimator step: predict and correct", ours_s),
            (
                "The same with gating, noise learning and publishing, which the baseline lacks",
                whole_s,
            ),
        )
    ]
