"""What a fit reports. Values are in SI, and parameters bear the names of their `[model]` keys."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from controller.history.series import Floats
from controller.settings.model import ModelKind

CONFIDENCE = 0.99
LEAST_R2 = 0.5
Signal = Literal["tmp", "flux"]


class FittedParameter(NamedTuple):
    """A value with its 99% interval, whose ends may be infinite."""

    name: str
    value: float
    low: float
    high: float
    experiment: str | None = None
    """What would determine it, if this log does not."""

    @property
    def determined(self) -> bool:
        return self.experiment is None


class Score(NamedTuple):
    """How well the free run follows the filtration rows of one period.

    R² is NaN for a signal that never changes.
    """

    rows: int
    r2: float
    rmse: float
    outliers: int
    r2_without_outliers: float


class Covariance(NamedTuple):
    """The covariance of the parameters that were fitted, in the order of `names`."""

    names: tuple[str, ...]
    matrix: Floats

    def correlations(self) -> Floats:
        sd = np.sqrt(np.diag(self.matrix))
        correlations: Floats = np.clip(self.matrix / np.outer(sd, sd), -1.0, 1.0)
        return correlations


@dataclass(frozen=True)
class FitResult:
    """A fitted model. Each array has a value for each row of the series, or NaN."""

    model: ModelKind
    signal: Signal
    """What was fitted and scored: TMP, or flux for a constant-TMP model."""
    parameters: Mapping[str, FittedParameter]
    covariance: Covariance
    train_s: float
    train_rows: int
    """The rows before this one are the training period."""
    training: Score
    held_out: Score | None
    tmp_predicted_pa: Floats
    """A free run, which sees no TMP after the training period."""
    flux_predicted_m_s: Floats | None
    cake_kg_m2: Floats
    cake_sd_kg_m2: Floats
    residuals: Floats
    """`signal` as measured less as predicted, on the rows that were scored."""
    widening: float
    """The most that autocorrelation widened a standard deviation beyond the Fisher bound."""
    constants: Mapping[str, float]
    """The `[model]` values that the fit took as given."""
    operating_point: Mapping[str, float]
    """The keys of `[model] fitted_at`."""
    notes: tuple[str, ...]
    """What was assumed or left out."""
    warnings: tuple[str, ...]
    """Why the result should not be trusted, if so."""

    @property
    def holds(self) -> bool:
        """Whether it predicts the held-out rows better than their own mean does."""
        score = self.held_out
        return not (score and min(score.r2, score.r2_without_outliers) < 0.0)

    @property
    def is_credible(self) -> bool:
        """Whether the model follows the log, and the log determines some of it."""
        follows = self.training.r2_without_outliers >= LEAST_R2 and self.holds
        return follows and any(each.determined for each in self.parameters.values())
