"""A forecast, with the backtest that justifies it."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, Literal, NamedTuple

from controller.settings.units import DAY, HOUR, LMH, MBAR

Quantity = Literal["tmp", "flux"]
Status = Literal["full", "shortened", "withheld"]

UNITS: dict[Quantity, tuple[str, float]] = {"tmp": ("mbar", MBAR), "flux": ("LMH", LMH)}
"""The unit that people read each quantity in, and its value in SI."""
BAND_PROBABILITY = 0.9
NO_CHANGE = "no change"
"""The method where no trend has done better. Its band is still of use."""


class Point(NamedTuple):
    """The expected value `lead_s` of plant time ahead, and its band."""

    lead_s: float
    value: float
    low: float
    high: float


class Score(NamedTuple):
    """How past forecasts fared at one lead: their mean absolute error, and that of "no change"."""

    lead_s: float
    origins: int
    error: float
    no_change_error: float
    beats_no_change: bool
    band_coverage: float | None
    """The share of outcomes inside the band, where each band knew only earlier errors."""


@dataclass(frozen=True)
class Forecast:
    """The mean over filtration of TMP in Pa or, on a constant-TMP rig, of flux in m/s.

    Values hold for the operating point of the last day: `temperature_c`, and `flux_m_s` or
    `tmp_pa`. Times count from `origin_utc_s`, the end of the data.
    """

    quantity: Quantity
    status: Status
    message: str
    """A few sentences: the outlook, and why it is shortened or withheld."""
    limit: float | None
    origin_utc_s: float | None = None
    tmp_pa: float | None = None
    flux_m_s: float | None = None
    temperature_c: float | None = None
    peak_ratio: float = 1.0
    """An hour's highest TMP over its mean. It is the peaks that reach a limit on TMP."""
    method: str | None = None
    points: tuple[Point, ...] = ()
    """Empty if withheld."""
    time_to_limit_s: float | None = None
    """None where the limit is not reached within the horizon. So are the band's two ends."""
    earliest_limit_s: float | None = None
    latest_limit_s: float | None = None
    backtest: tuple[Score, ...] = ()
    observed: tuple[tuple[float, float], ...] = ()
    """The recent past at the same operating point: (lead_s, value), with negative leads."""
    cleanings_s: tuple[float, ...] = ()
    """The (negative) lead of each chemical clean, declared or detected."""

    @property
    def horizon_s(self) -> float:
        return self.points[-1].lead_s if self.points else 0.0

    def as_json(self) -> dict[str, Any]:
        """The forecast in the units that people read. `unit` is that of values and errors."""
        unit, scale = UNITS[self.quantity]
        return {
            "quantity": self.quantity,
            "unit": unit,
            "status": self.status,
            "message": self.message,
            "time": self._time(0.0),
            "method": self.method,
            "horizon_d": self.horizon_s / DAY,
            "band_probability": BAND_PROBABILITY,
            "tmp_mbar": _in(self.tmp_pa, MBAR),
            "flux_lmh": _in(self.flux_m_s, LMH),
            "temperature_c": self.temperature_c,
            "peak_ratio": self.peak_ratio,
            "limit": _in(self.limit, scale),
            "time_to_limit_d": _in(self.time_to_limit_s, DAY),
            "earliest_limit_d": _in(self.earliest_limit_s, DAY),
            "latest_limit_d": _in(self.latest_limit_s, DAY),
            "points": [
                self._at(lead_s, value=value / scale, low=low / scale, high=high / scale)
                for lead_s, value, low, high in self.points
            ],
            "observed": [self._at(lead_s, value=value / scale) for lead_s, value in self.observed],
            "cleanings": [self._at(lead_s) for lead_s in self.cleanings_s],
            "backtest": [
                {
                    "lead_h": score.lead_s / HOUR,
                    "origins": score.origins,
                    "error": score.error / scale,
                    "no_change_error": score.no_change_error / scale,
                    "beats_no_change": score.beats_no_change,
                    "band_coverage": score.band_coverage,
                }
                for score in self.backtest
            ],
        }

    def _at(self, lead_s: float, **values: float) -> dict[str, Any]:
        return {"time": self._time(lead_s), "lead_h": lead_s / HOUR, **values}

    def _time(self, lead_s: float) -> str | None:
        if self.origin_utc_s is None:
            return None
        since_1970 = timedelta(seconds=round(self.origin_utc_s + lead_s))
        return (datetime(1970, 1, 1, tzinfo=UTC) + since_1970).isoformat().replace("+00:00", "Z")


def _in(value: float | None, unit: float) -> float | None:
    return None if value is None else value / unit
