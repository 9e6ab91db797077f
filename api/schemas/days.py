"""The plant's results, day by day."""

import datetime

from api.schemas.base import Reply


class Day(Reply):
    """Totals for the whole train, from one midnight in `display.timezone` to the next."""

    date: datetime.date
    start: datetime.datetime
    end: datetime.datetime
    recorded_h: float
    """The plant time in which mbrctl saw the rig. Every total covers only that time."""
    net_permeate_m3: float
    demand_m3: float | None
    """By the demand tag, or else the inflow to the tank, or else the policy's `net_flux`."""
    energy_kwh: float
    """Of the pump and, where its air or power is known, the blower."""
    pump_kwh: float
    blower_kwh: float | None
    kwh_m3: float | None
    air_m3: float | None
    cleans: int
    """Chemical ones."""
    cost: float | None
    """Of the day's electricity and cleans, with their share of the membrane's price."""
    cost_per_m3: float | None
    saving_kwh: float | None
    """Against `energy.baseline`, and null without it. Negative where more was used."""
    tank_overflowed: bool
    """What spilled is not measured, so the true inflow was then more than `demand_m3`."""
