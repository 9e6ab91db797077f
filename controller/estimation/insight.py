"""What the estimator makes of one sample."""

from dataclasses import dataclass

from controller.records import Estimate, Event


@dataclass(slots=True)
class Insight:
    estimate: Estimate
    temperature_c: float
    """The last good one, or the rig file's."""
    flux_m_s: float
    """The flux to count volumes by: its integral is the net volume, whatever the meter misses."""
    measured_per_m: float | None
    """The resistance that the sample showed, if it was believed. TMP is as configured."""
    hidden_backwash: bool
    """Whether a backwash passed unseen just before the sample."""
    misfit: bool
    """Whether the model has stopped fitting the measurements."""
    events: tuple[Event, ...] = ()
    gas_m_s: float | None = None
    """The gas rate, or its mean if the air is pulsed. None until one has been read or set."""
