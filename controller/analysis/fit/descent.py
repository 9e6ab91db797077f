"""Levenberg-Marquardt within bounds.

SciPy's bounded solver keeps clear of the bounds, and so creeps and stops early where the answer
lies on one, as it does for a clean membrane or for no shear. Here each step is solved with its
bounds exactly, and the search ends only when a full step promises no gain.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import lsq_linear

from controller.history.series import Floats

_TRIES = 12  # dampings in one round
_LONGEST_STEP = 2.0


def descend(
    cost: Callable[[Floats], float],
    normal_equations: Callable[[Floats], tuple[Floats, Floats]],
    point: Floats,
    bounds: tuple[Floats, Floats],
    tolerance: float,
    rounds: int,
) -> Floats:
    """The minimum of a sum of squares. `normal_equations` gives JᵀJ and Jᵀr at a point."""
    least, damping = cost(point), 1.0
    for _ in range(rounds):
        gram, gradient = normal_equations(point)
        room = (
            np.maximum(bounds[0] - point, -_LONGEST_STEP),
            np.minimum(bounds[1] - point, _LONGEST_STEP),
        )
        full = _step(gram, gradient, 0.0, room)
        if -full @ (2.0 * gradient + gram @ full) < tolerance:
            return point + full if cost(point + full) < least else point
        for _ in range(_TRIES):
            trial = point + _step(gram, gradient, damping, room)
            if (value := cost(trial)) < least:
                break
            damping = max(6.0 * damping, 1.0)
        else:
            return point
        if least - value < tolerance / 20:
            return trial
        point, least, damping = trial, value, damping / 4.0
    return point


def _step(gram: Floats, gradient: Floats, damping: float, room: tuple[Floats, Floats]) -> Floats:
    sizes, axes = np.linalg.eigh(gram)
    root = np.sqrt(np.maximum(sizes, 1e-14 * sizes[-1]) + damping)
    return lsq_linear((axes * root).T, -(gradient @ axes) / root, room, method="bvls").x
