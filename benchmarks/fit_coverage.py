"""How often the fits' 99% intervals hold the true value, on simulated plants drawn at random."""

from collections import Counter

from benchmarks.figure import Figure
from controller.analysis.fit.fitting import fit_model
from controller.settings.units import DAY, HOUR, MINUTE
from harness.fit_logs import Case, benyahia_case, ellouze_case, pimentel_case, with_noise


def _steady_timer(seed: int) -> Case:
    """The hardest log for `ellouze`: equal cycles, once the start has been forgotten."""
    series, settings, truth = ellouze_case(seed, 14 * HOUR, 5.0, (450,))
    del truth["initial_cake"]
    return Case(series.select(series.time_s > 8 * HOUR), settings, truth)


CASES = {
    ("ellouze", "varied cycles"): ellouze_case,
    ("ellouze", "a steady timer"): _steady_timer,
    ("pimentel", "6 days"): lambda seed: pimentel_case(seed, 6 * DAY, 30.0, steps=0.5),
    ("benyahia", "12 hours"): benyahia_case,
}
NOISES = {"independent": 0.0, "autocorrelated": 10 * MINUTE}


class Tally:
    """Counts for each parameter over the seeds."""

    def __init__(self) -> None:
        self.covered: Counter[str] = Counter()
        self.determined: Counter[str] = Counter()
        self.errors: dict[str, list[float]] = {}

    def add(self, model: str, case: Case, seed: int, memory_s: float) -> None:
        result = fit_model(with_noise(case.series, seed, memory_s), case.settings, model)
        for name, truth in case.truth.items():
            fitted = result.parameters[name]
            self.covered[name] += bool(fitted.low <= truth <= fitted.high)
            self.determined[name] += fitted.determined
            if fitted.determined:
                self.errors.setdefault(name, []).append(abs(fitted.value / truth - 1.0))

    def figure(self, work: str, seeds: int) -> Figure:
        worst = min(self.covered, key=self.covered.__getitem__)
        errors = sorted(error for errors in self.errors.values() for error in errors)
        determined = self.determined.total() / (seeds * len(self.covered))
        return Figure(
            work=work,
            ours=f"{determined:.0%} determined, median error {errors[len(errors) // 2]:.2%}",
            baseline="the true parameters",
            result=f"{self.covered[worst]} of {seeds} at worst ({worst})",
            target="at least 95 in 100",
            met=self.covered[worst] >= 0.95 * seeds,
        )


def tallies(model: str, log: str, seeds: range) -> dict[str, Tally]:
    counts = {noise: Tally() for noise in NOISES}
    for seed in seeds:
        case = CASES[model, log](seed)
        for noise, memory_s in NOISES.items():
            counts[noise].add(model, case, seed, memory_s)
    return counts


def measure(seeds: int = 100, first_seed: int = 1000) -> list[Figure]:
    """The fits were developed on seeds below 1000."""
    return [
        tally.figure(f"99% intervals of `{model}` on {log}, {noise} noise (simulated)", seeds)
        for model, log in CASES
        for noise, tally in tallies(model, log, range(first_seed, first_seed + seeds)).items()
    ]
