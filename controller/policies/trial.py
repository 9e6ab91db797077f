"""A trial of two policies on one rig, in pairs of blocks whose order is drawn at random."""

import math
import random
import statistics
from typing import Any, NamedTuple

from scipy.special import stdtrit

from controller.models.water import VISCOSITY_20C_PA_S, viscosity_pa_s
from controller.records import Cycle, TrialResult
from controller.settings.policy import TrialSettings


class Block(NamedTuple):
    """The sums over a block's counted cycles, as they would have been at 20 °C."""

    energy_j_m2: float = 0.0
    volume_m: float = 0.0
    duration_s: float = 0.0


class Trial:
    """Blocks change at the end of a cycle. The cycles that begin while a block settles, and those
    that were not wholly under the policy's control, are not counted.
    """

    def __init__(
        self,
        settings: TrialSettings,
        candidate: str,
        constant_flux: bool,
        price_per_j: float | None = None,
    ) -> None:
        self._settings, self._price_per_j = settings, price_per_j
        self._candidate = candidate
        self._constant_flux = constant_flux
        self._pairs: list[tuple[Block, Block]] = []
        self._first: Block | None = None
        self._block = Block()
        self._block_s = 0.0
        self._disturbed = True
        self.runs_baseline = self._baseline_goes_first()
        self.result = self._result()

    def _baseline_goes_first(self) -> bool:
        return random.Random(f"{self._settings.seed} {len(self._pairs)}").random() < 0.5

    def advance(self, cycle: Cycle | None, in_control: bool) -> None:
        self._disturbed |= not in_control
        if cycle is None:
            return
        duration_s = cycle.duration_s
        if not self._disturbed:
            if self._block_s >= self._settings.settle:
                self._count(cycle, duration_s)
            self._block_s += duration_s
        self._disturbed = False
        if self._block_s >= self._settings.block and self._block.volume_m > 0.0:
            self._next_block()

    def _count(self, cycle: Cycle, duration_s: float) -> None:
        thinner = viscosity_pa_s(cycle.temperature_c) / VISCOSITY_20C_PA_S
        pump_j_m2 = cycle.pump_energy_j_m2 * (1.0 / thinner if self._constant_flux else thinner)
        self._block = Block(
            self._block.energy_j_m2 + pump_j_m2 + (cycle.blower_energy_j_m2 or 0.0),
            self._block.volume_m + cycle.net_volume_m * (1.0 if self._constant_flux else thinner),
            self._block.duration_s + duration_s,
        )

    def _next_block(self) -> None:
        block, self._block, self._block_s = self._block, Block(), 0.0
        if self._first is None:
            self._first, self.runs_baseline = block, not self.runs_baseline
            return
        self._pairs.append((block, self._first) if self.runs_baseline else (self._first, block))
        self._first, self.runs_baseline = None, self._baseline_goes_first()
        self.result = self._result()

    def _result(self) -> TrialResult:
        energies = [[each.energy_j_m2 / each.volume_m for each in pair] for pair in self._pairs]
        fluxes = [[each.volume_m / each.duration_s for each in pair] for pair in self._pairs]
        means = [statistics.fmean(side) for side in zip(*energies, strict=True)]
        return TrialResult(
            self._settings.baseline.kind,
            self._candidate,
            len(self._pairs),
            means[0] if means else None,
            means[1] if means else None,
            *paired_difference(energies),
            *paired_difference(fluxes),
            self._price_per_j,
        )

    def save(self) -> list[Any]:
        return [list(map(list, pair)) for pair in self._pairs]

    def restore(self, saved: list[Any]) -> None:
        """The finished pairs. One that a restart cut short begins again."""
        self._pairs = [
            (Block(*map(float, first)), Block(*map(float, second))) for first, second in saved
        ]
        self.runs_baseline, self.result = self._baseline_goes_first(), self._result()


def paired_difference(pairs: list[list[float]]) -> tuple[float | None, tuple[float, float] | None]:
    """The mean of second less first, with Student's 95% interval."""
    differences = [second - first for first, second in pairs]
    if len(differences) < 2:
        return (differences[0] if differences else None), None
    mean, count = statistics.fmean(differences), len(differences)
    half = float(stdtrit(count - 1, 0.975)) * statistics.stdev(differences) / math.sqrt(count)
    return mean, (mean - half, mean + half)
