"""What has been learned about the membrane, and where it is heading."""

from datetime import datetime
from typing import Self

from api.schemas.base import Reply, in_unit
from controller.analysis.forecast.result import Quantity, Status
from controller.records import TRIAL_CAVEAT, Overview, TrialResult
from controller.settings.units import DAY, KWH, LMH


class Parameter(Reply):
    name: str
    value: float | None
    sd: float | None
    unit: str


class Trial(Reply):
    """Energy for each net cubic metre at 20 °C, from pairs of randomised blocks."""

    baseline: str
    candidate: str
    pairs: int
    baseline_kwh_m3: float | None
    candidate_kwh_m3: float | None
    difference_kwh_m3: float | None
    """Candidate less baseline: negative is a saving."""
    difference_low_kwh_m3: float | None
    """With `difference_high_kwh_m3`, the 95% confidence interval."""
    difference_high_kwh_m3: float | None
    net_flux_difference_lmh: float | None
    net_flux_difference_low_lmh: float | None
    net_flux_difference_high_lmh: float | None
    baseline_cost_per_m3: float | None
    """Of electricity, at the price in `[cost]`. So are the next four."""
    candidate_cost_per_m3: float | None
    difference_cost_per_m3: float | None
    difference_low_cost_per_m3: float | None
    difference_high_cost_per_m3: float | None
    caveat: str
    """What a trial cannot show."""

    @classmethod
    def of(cls, trial: TrialResult) -> Self:
        low, high = trial.interval_j_m3 or (None, None)
        flux_low, flux_high = trial.net_flux_interval_m_s or (None, None)
        return cls(
            baseline=trial.baseline,
            candidate=trial.candidate,
            pairs=trial.pairs,
            baseline_kwh_m3=in_unit(trial.baseline_j_m3, KWH),
            candidate_kwh_m3=in_unit(trial.candidate_j_m3, KWH),
            difference_kwh_m3=in_unit(trial.difference_j_m3, KWH),
            difference_low_kwh_m3=in_unit(low, KWH),
            difference_high_kwh_m3=in_unit(high, KWH),
            net_flux_difference_lmh=in_unit(trial.net_flux_difference_m_s, LMH),
            net_flux_difference_low_lmh=in_unit(flux_low, LMH),
            net_flux_difference_high_lmh=in_unit(flux_high, LMH),
            baseline_cost_per_m3=trial.cost(trial.baseline_j_m3),
            candidate_cost_per_m3=trial.cost(trial.candidate_j_m3),
            difference_cost_per_m3=trial.cost(trial.difference_j_m3),
            difference_low_cost_per_m3=trial.cost(low),
            difference_high_cost_per_m3=trial.cost(high),
            caveat=TRIAL_CAVEAT,
        )


class Learning(Reply):
    parameters: list[Parameter]
    irreversible_growth_per_m_d: float | None
    """The daily rise of the resistance that physical cleaning leaves."""
    trial: Trial | None

    @classmethod
    def of(cls, overview: Overview) -> Self:
        return cls(
            parameters=[Parameter(**parameter._asdict()) for parameter in overview.parameters],
            irreversible_growth_per_m_d=in_unit(overview.irreversible_growth_per_m_s, 1 / DAY),
            trial=Trial.of(overview.trial) if overview.trial else None,
        )


class Lead(Reply):
    time: datetime | None
    lead_h: float
    """Plant time after the end of the data. Negative in the past."""


class Observation(Lead):
    value: float | None


class Prediction(Observation):
    low: float | None
    high: float | None


class BacktestScore(Reply):
    """The mean absolute error of past forecasts at one lead, beside that of "no change"."""

    lead_h: float
    origins: int
    error: float | None
    no_change_error: float | None
    beats_no_change: bool
    band_coverage: float | None


class Forecast(Reply):
    """Mean TMP over filtration or, on a constant-TMP rig, mean flux. Values are in `unit`."""

    quantity: Quantity
    unit: str
    status: Status
    message: str
    time: datetime | None
    """The end of the data."""
    method: str | None
    horizon_d: float
    band_probability: float
    tmp_mbar: float | None
    """With flux and temperature, the operating point that the values hold for."""
    flux_lmh: float | None
    temperature_c: float | None
    peak_ratio: float | None
    """An hour's highest TMP over its mean. It is the peaks that reach a limit on TMP."""
    limit: float | None
    time_to_limit_d: float | None
    """Null where the limit is not reached within the horizon."""
    earliest_limit_d: float | None
    latest_limit_d: float | None
    points: list[Prediction]
    observed: list[Observation]
    cleanings: list[Lead]
    backtest: list[BacktestScore]
