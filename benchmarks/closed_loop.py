"""30 plant days in closed loop at 10 s, against the same loop with `solve_ivp` in each tick."""

import math
from unittest.mock import patch

from scipy.integrate import solve_ivp

from benchmarks.figure import Figure, best_times
from controller.settings.units import DAY
from mbrctl.simulated.simulation import rig_for, simulate
from simulator.plants import pimentel


def _by_solver(
    cake: float,
    growth: float,
    scour_per_s: float,
    saturation: float,
    backwash_per_s: float,
    duration_s: float,
) -> float:
    def slope(_: float, mass: list[float]) -> list[float]:
        return [
            growth - (scour_per_s * mass[0] / (saturation + mass[0]) + backwash_per_s) * mass[0]
        ]

    return float(solve_ivp(slope, (0.0, duration_s), [cake]).y[0, -1])


def _energy_j_m2(days: float) -> float:
    plant = pimentel.PimentelPlant()
    rig = rig_for(
        plant, rig={"period": "10 s"}, policy={"filter_time": "9 min", "relax_time": "1 min"}
    )
    for _ in simulate(rig, plant, days * DAY):
        pass
    return plant.pump_energy_j_m2


def measure(days: float = 30) -> list[Figure]:
    energies = {}

    def ours() -> None:
        energies["ours"] = _energy_j_m2(days)

    def theirs() -> None:
        with patch.object(pimentel, "scoured_cake_after", _by_solver):
            energies["theirs"] = _energy_j_m2(days)

    ours_s, theirs_s = best_times(ours, theirs, rounds=2)
    if not math.isclose(energies["ours"], energies["theirs"], rel_tol=1e-3):
        raise RuntimeError("the two loops disagree")
    ratio = theirs_s / ours_s
    work = f"{days:g} days of pimentel in closed loop, at 10 s"
    return [
        Figure(
            work,
            f"{ours_s:.1f} s",
            f"solve_ivp, {theirs_s:.1f} s",
            f"{ratio:.1f} times faster",
            "10 times",
            ratio >= 10,
        )
    ]
