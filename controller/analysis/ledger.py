"""The ledger of chemical cleans: what each did, what they have used up, and what water costs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from statistics import fmean, linear_regression
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from controller.analysis.cleans import cleans_of_history
from controller.estimation.lasting import Lasting
from controller.history.series import (
    BLOWER,
    FIRST_S,
    LAST_S,
    PERMEABILITY,
    PUMP,
    UTC_S,
    VOLUME,
    Floats,
)
from controller.models.clean import Clean
from controller.models.cost import Bill, Prices, used_share
from controller.models.water import permeability_20c_m_s_pa
from controller.policies.reserve import Reserve
from controller.records import Cycle, Outlook
from controller.settings.control import ControlSettings
from controller.settings.units import DAY, HOUR

if TYPE_CHECKING:
    from controller.history.reader import HistoryReader

_QUANTILE = 0.75  # of a day's hours: little cake, and yet no matter when a clean was entered
_TELLING_LOSS = 0.03
_BEYOND_THE_START = 1.05
_LEAST_TREND_POINTS = 3
_COST_SPAN_S = 90 * DAY
_TOO_SOON = 0.9  # of the shortest interval


class Entry(NamedTuple):
    clean: Clean
    before: float | None
    """Permeability at 20 °C, over the day before it."""
    after: float | None
    recovery: float | None
    """The share that came back of the permeability lost since the clean before."""
    cost: float | None
    """For the whole train, its share of the membrane's price included."""


class Spending(NamedTuple):
    per_m3: Bill
    span_s: float
    counts_blower: bool


@dataclass(frozen=True)
class Ledger:
    settings: ControlSettings
    entries: list[Entry]
    outlook: Outlook
    dose_kg_s_m3: float
    trend_per_s: float | None
    """Of the logarithm of permeability after cleans."""
    life_by_chlorine_s: float | None
    life_by_permeability_s: float | None
    spending: Spending | None
    end_s: float
    """Of the history."""


def hours_of(cycles: Sequence[Cycle], ends_s: Sequence[float]) -> Floats:
    """As `HistoryReader.cycle_hours` gives them."""
    rows = []
    for _, group in groupby(zip(ends_s, cycles, strict=True), lambda pair: pair[0] // HOUR):
        times_s, some = zip(*group, strict=True)
        blower = [c.blower_energy_j_m2 for c in some if c.blower_energy_j_m2 is not None]
        known = [c.permeability_20c_m_s_pa for c in some if c.permeability_20c_m_s_pa]
        volume_m, pump = sum(c.net_volume_m for c in some), sum(c.pump_energy_j_m2 for c in some)
        rest = (sum(blower) if blower else None, fmean(known) if known else None)
        rows.append((times_s[0], times_s[-1], volume_m, pump, *rest, some[-1].end_utc_s))
    return np.array(rows, dtype=np.float64).reshape(-1, UTC_S + 1)


class LedgerBook:
    """The ledger of a history. It keeps the hours that it has read, so that asking is cheap."""

    def __init__(self, reader: "HistoryReader", settings: ControlSettings) -> None:
        self._reader, self._settings = reader, settings
        self._hours = hours_of((), ())

    def ledger(self, outlook: Outlook) -> Ledger:
        last = int(self._hours[-1, LAST_S] // HOUR) if len(self._hours) else 0
        self._hours = np.vstack([self._hours[:-1], self._reader.cycle_hours(last)])
        cleans = cleans_of_history(self._reader, self._settings, self._hours)
        return make_ledger(self._settings, cleans, self._hours, outlook)


def make_ledger(
    settings: ControlSettings, cleans: Sequence[Clean], hours: Floats, outlook: Outlook
) -> Ledger:
    times_s = [*hours[:1, FIRST_S].tolist(), *(clean.time_s for clean in cleans)]
    start_s, end_s = min(times_s, default=0.0), max([*times_s, *hours[-1:, LAST_S], 0.0])
    first_s = cleans[0].time_s if cleans else math.inf
    first = _permeability(hours, -math.inf, min(start_s + DAY, first_s))
    entries = _entries(settings, cleans, hours, first)
    dose = sum(clean.treatment.dose_kg_s_m3 or 0.0 for clean in cleans)
    used = settings.chemical_cleaning.dose_before + dose
    tolerance, by_chlorine_s = settings.cost and settings.cost.chlorine_tolerance, None
    if isinstance(tolerance, float) and len(cleans) > 1 and cleans[-1].time_s > first_s:
        later = dose - (cleans[0].treatment.dose_kg_s_m3 or 0.0)
        pace = later / (cleans[-1].time_s - first_s)
        by_chlorine_s = max(tolerance - used, 0.0) / pace if pace > 0.0 else None
    points = [(each.clean.time_s, each.after) for each in entries if each.after]
    trend = _line(points)
    return Ledger(
        settings,
        entries,
        outlook,
        used,
        trend[0] if trend else None,
        by_chlorine_s,
        _life_by_permeability_s(settings, entries, end_s),
        _spending(settings, cleans, hours, float(end_s), outlook),
        float(end_s),
    )


def _permeability(hours: Floats, after_s: float, until_s: float) -> float | None:
    """Over the hours that lie wholly between the two times."""
    first = hours[:, FIRST_S].searchsorted(after_s, side="right")
    values = hours[first : hours[:, LAST_S].searchsorted(until_s, side="right"), PERMEABILITY]
    known = sorted(value for value in values.tolist() if value > 0.0)
    return known[int(_QUANTILE * len(known))] if known else None


def _entries(
    settings: ControlSettings, cleans: Sequence[Clean], hours: Floats, last: float | None
) -> list[Entry]:
    hours = np.asfortranarray(hours)
    prices = Prices.of(settings)
    entries: list[Entry] = []
    times_s = [-math.inf, *(clean.time_s for clean in cleans), math.inf]
    for clean, last_s, next_s in zip(cleans, times_s, times_s[2:], strict=False):
        at_s, recovery = clean.time_s, None
        began_s = at_s - (clean.treatment.duration_s or 0.0)
        before = _permeability(hours, max(began_s - DAY, last_s), at_s)
        after = _permeability(hours, at_s, min(at_s + DAY, next_s))
        # A history may begin on a fouled membrane, whose loss is then not known.
        began_fouled = not entries and after and last and after > _BEYOND_THE_START * last
        if before and after and last and before < (1.0 - _TELLING_LOSS) * last and not began_fouled:
            recovery = (after - before) / (last - before)
        is_priced = prices and (clean.treatment.kind or clean.treatment.dose_kg_s_m3)
        cost = _bill(settings, clean).total * settings.rig.area if is_priced else None
        entries.append(Entry(clean, before, after, recovery, cost))
        last = after
    return entries


def _bill(settings: ControlSettings, clean: Clean) -> Bill:
    prices, treatment = Prices.of(settings), clean.treatment
    recipe = settings.chemical_cleaning.recipe(treatment.kind)
    return prices.of_clean(recipe, treatment.dose_kg_s_m3) if prices else Bill()


def _line(points: Sequence[tuple[float, float]]) -> tuple[float, float] | None:
    """The slope and intercept of the logarithm."""
    if len({time_s for time_s, _ in points}) < _LEAST_TREND_POINTS:
        return None
    return linear_regression([t for t, _ in points], [math.log(value) for _, value in points])


def _life_by_permeability_s(
    settings: ControlSettings, entries: Sequence[Entry], now_s: float
) -> float | None:
    """Until not even a recovery clean gives the capacity for the peak."""
    reserve = Reserve(settings, settings.policy, Lasting())
    recoveries = (each for each in entries if each.clean.treatment.kind == "recovery")
    line = _line([(each.clean.time_s, each.after) for each in recoveries if each.after])
    if line is None or line[0] >= 0.0 or reserve.peak_m_s is None:
        return None
    needed = permeability_20c_m_s_pa(reserve.resistance_per_m(reserve.peak_m_s))
    return max((math.log(needed) - line[1]) / line[0] - now_s, 0.0)


def _spending(
    settings: ControlSettings,
    cleans: Sequence[Clean],
    hours: Floats,
    end_s: float,
    outlook: Outlook,
) -> Spending | None:
    """A clean pays for the time before it, and the next one counts as far as it is used up.

    So a history counts from a clean if it is long, or if that came too soon to be its own doing.
    Time before the history's first water is not billed. A clean from long before that is left
    out, since the cleans that followed it were evidently not entered.
    """
    if (prices := Prices.of(settings)) is None or not len(hours):
        return None
    first_s, maintenance = float(hours[0, FIRST_S]), settings.chemical_cleaning.maintenance
    longest_s = maintenance.interval[1] if maintenance else _COST_SPAN_S
    cleans = [clean for clean in cleans if clean.time_s >= first_s - longest_s]
    start_s = min([first_s, *(clean.time_s for clean in cleans)])
    earlier = [clean.time_s for clean in cleans if clean.time_s <= end_s - _COST_SPAN_S]
    if (
        maintenance
        and cleans
        and cleans[0].time_s < min(start_s + _TOO_SOON * maintenance.interval[0], end_s - HOUR)
    ):
        earlier.append(cleans[0].time_s)
    from_s = max(earlier, default=-math.inf)
    hours = hours[hours[:, LAST_S] > from_s]
    if not (volume_m := float(hours[:, VOLUME].sum())) > 0.0:
        return None
    from_s = max(from_s, first_s)

    def counted(since_s: float, until_s: float) -> float:
        return (until_s - max(since_s, from_s)) / (until_s - since_s) if until_s > from_s else 0.0

    bill = prices.of_energy(float(np.nansum(hours[:, [PUMP, BLOWER]])))
    times_s = [start_s, *(clean.time_s for clean in cleans)]
    for clean, last_s in zip(cleans, times_s, strict=False):
        if clean.time_s > last_s:
            bill = bill.plus(_bill(settings, clean).times(counted(last_s, clean.time_s)))
    if maintenance:
        share = used_share(times_s, end_s, maintenance.interval)
        if (since_s := end_s - times_s[-1]) > 0.0:
            if outlook.due_s:
                share = since_s / max(since_s + outlook.due_s.value, maintenance.interval[0])
            share *= counted(times_s[-1], end_s)
        bill = bill.plus(prices.of_clean(maintenance).times(share))
    counts_blower = bool(np.isfinite(hours[:, BLOWER]).any())
    return Spending(bill.times(1.0 / volume_m), end_s - from_s, counts_blower)
