"""`fit --model pimentel` against the paper's method: an adaptive ODE solver under Nelder-Mead.

The whole of the paper's method takes minutes. So its search is run on our compiled
integrator, to count its evaluations and to find its result, and each evaluation is then priced by
timing the adaptive solver on the same rows.
"""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.integrate import odeint, solve_ivp
from scipy.optimize import minimize

from benchmarks.figure import Figure
from controller.analysis.fit.fitting import fit_model
from controller.analysis.fit.kernels import pimentel_cake, pimentel_viscosity_pa_s
from controller.history.series import Floats, Series
from controller.models.pimentel import PimentelParameters
from controller.settings.units import DAY, MBAR
from controller.signals import FILTER
from harness.fit_logs import Case, pimentel_case, with_noise

Integrator = Callable[[PimentelParameters, Series], Floats]

_SOLIDS_KG_M3 = 8.0
_FAST = (
    "scour_saturation_kg_m2",
    "specific_cake_resistance_m_kg",
    "membrane_resistance_per_m",
    "scour_efficiency_per_m",  # which the paper guesses: fitting it helps the baseline
)
_SLOW = ("scour_drift_per_s", "viscosity", "temperature_coefficient_c")


def _compiled_cake(model: PimentelParameters, log: Series) -> Floats:
    growth = _SOLIDS_KG_M3 * log.flux_m_s * (log.phase == FILTER)
    never = np.zeros(len(log), dtype=bool)
    return pimentel_cake(model, np.diff(log.time_s, prepend=0.0), growth, log.gas_m_s, never, never)


def _rk45(slope: Callable[..., object], state: Floats, times_s: Floats, inputs: tuple) -> Floats:
    """The method and the default tolerances of MATLAB's ode45."""
    return solve_ivp(slope, times_s[[0, -1]], state, t_eval=times_s, args=inputs).y.T


def _lsoda(slope: Callable[..., object], state: Floats, times_s: Floats, inputs: tuple) -> Floats:
    """SciPy's fastest adaptive solver, whose stepping is compiled, at the same tolerances."""
    return odeint(slope, state, times_s, inputs, rtol=1e-3, atol=1e-6, tfirst=True)


_SOLVERS = {"RK45": _rk45, "LSODA": _lsoda}


def _adaptive_cake(solver: str, model: PimentelParameters, log: Series) -> Floats:
    """The solver restarts at each switch of the pump, and sees the mean flux until the next."""
    _, _, efficiency, drift, saturation, *_ = model

    def slope(time_s: float, state: Floats, growth: float, gas_m_s: float) -> tuple[float, float]:
        cake, beta = state.tolist()
        return growth - gas_m_s * beta * cake * cake / (saturation + cake), drift * beta

    cake, state = np.zeros(len(log)), np.array([0.0, efficiency])
    switches = np.flatnonzero(np.diff(log.phase))
    for start, end in pairwise([0, *switches.tolist(), len(log) - 1]):
        rows = slice(start + 1, end + 1)
        growth = _SOLIDS_KG_M3 * float(log.flux_m_s[rows].mean()) * int(log.phase[end] == FILTER)
        inputs = growth, float(log.gas_m_s[end])
        path = _SOLVERS[solver](slope, state, log.time_s[start : end + 1], inputs)
        cake[rows], state = path[1:, 0], path[-1]
    return cake


def _rmse_pa(values: dict[str, float], log: Series, integrate: Integrator) -> float:
    model = PimentelParameters(*(values[name] for name in PimentelParameters._fields))
    viscosity = pimentel_viscosity_pa_s(log.temperature_c, model.temperature_coefficient_c)
    resistance = model[0] + model[1] * integrate(model, log)
    errors = log.tmp_pa - values["viscosity"] * viscosity * log.flux_m_s * resistance
    return float(np.sqrt(np.mean(errors[log.phase == FILTER] ** 2)))


def _stage(
    values: dict[str, float], names: tuple[str, ...], log: Series
) -> tuple[dict[str, float], int]:
    """The best values, and the number of evaluations."""

    def scaled(factors: Floats) -> dict[str, float]:
        changed = zip(names, abs(factors).tolist(), strict=True)
        return values | {name: values[name] * factor for name, factor in changed}

    def cost(factors: Floats) -> float:
        return (_rmse_pa(scaled(factors), log, _compiled_cake) / MBAR) ** 2

    best = minimize(cost, np.ones(len(names)), method="Nelder-Mead")
    return scaled(best.x), best.nfev


def _seconds(job: Callable[..., object], *arguments: object) -> float:
    start = time.perf_counter()
    job(*arguments)
    return time.perf_counter() - start


def _against_paper(case: Case, days: int) -> Iterator[Figure]:
    log, arguments = case.series, (case.series, case.settings, "pimentel", np.inf)
    ours_pa = fit_model(*arguments).training.rmse
    ours_s = min(_seconds(fit_model, *arguments) for _ in range(2))
    short = log.select(log.time_s < DAY / 2)
    values, fast_count = _stage(PimentelParameters()._asdict() | {"viscosity": 1.0}, _FAST, short)
    values, slow_count = _stage(values, _SLOW, log)
    for solver in _SOLVERS:
        integrate = partial(_adaptive_cake, solver)
        paper_pa = _rmse_pa(values, log, integrate)
        paper_s = sum(
            count * min(_seconds(_rmse_pa, values, rows, integrate) for _ in range(2))
            for count, rows in ((fast_count, short), (slow_count, log))
        )
        yield Figure(
            work=f"`fit --model pimentel`, {days} simulated days at 10 s, once read and compiled",
            ours=f"{ours_s:.1f} s with intervals, RMSE {ours_pa / MBAR:.3f} mbar",
            baseline=(
                f"{solver} under Nelder-Mead: {paper_s:.0f} s ({fast_count} short and {slow_count} "
                f"long evaluations, 2 of each timed), RMSE {paper_pa / MBAR:.3f} mbar"
            ),
            result=f"{paper_s / ours_s:.0f} times faster",
            target="50 times faster, and as good a fit",
            met=paper_s >= 50 * ours_s and ours_pa <= 1.001 * paper_pa,
        )


def _repeated(log: Series, times: int, span_s: float) -> Series:
    """The log again and again, with a chemical cleaning at each joint."""
    columns = {name: np.tile(column, times) for name, column in log.columns().items()}
    columns["time_s"] += np.repeat(np.arange(times) * span_s, len(log))
    return replace(log, **columns, cleanings_s=tuple(span_s * k for k in range(1, times)))


def _growth(case: Case, days: int, seed: int) -> Figure:
    costs = []
    for times in (1, 10):
        log = with_noise(_repeated(case.series, times, days * DAY), seed)
        tracemalloc.start()
        seconds = _seconds(fit_model, log, case.settings, "pimentel")
        costs.append((seconds, tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
    (usual_s, usual_mb), (large_s, large_mb) = costs
    return Figure(
        work="`fit --model pimentel` on ten times the rows",
        ours=f"{large_s:.1f} s, {large_mb:.0f} MB",
        baseline=f"{days} days: {usual_s:.1f} s, {usual_mb:.0f} MB",
        result=f"{large_s / usual_s:.1f} times the time, {large_mb / usual_mb:.1f} the memory",
        target="about 10 times",
        met=max(large_s / usual_s, large_mb / usual_mb) <= 12,
    )


def measure(days: int = 30, seed: int = 1000) -> list[Figure]:
    case = pimentel_case(seed, days * DAY, steps=0.1)
    noisy = case._replace(series=with_noise(case.series, seed))
    return [*_against_paper(noisy, days), _growth(case, days, seed)]
