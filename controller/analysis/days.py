"""Each day's permeate, energy, air, cleans and cost, from the history.

Water and energy are those of the cycles that lie wholly in the day, so they agree with every other
figure. The samples fill in the rest: around midnight, before a restart, and the cycle in progress.
Nothing is guessed for a time in which mbrctl was off or could not see the rig.
"""

import csv
import io
import math
from collections.abc import Callable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

from sqlalchemy import Connection

from controller.analysis.ledger import Ledger
from controller.history import totals
from controller.history.ranges import Period
from controller.history.reader import HistoryReader
from controller.models.cost import Prices
from controller.settings.control import ControlSettings
from controller.settings.display import DisplaySettings
from controller.settings.policy import DutySettings
from controller.settings.rig import TankSettings
from controller.settings.units import HOUR, KWH

_FULL = 0.995  # a level gauge may stop just short of the weir
COLUMNS = (
    "date", "start", "end", "recorded_h", "net_permeate_m3", "demand_m3", "energy_kwh", "pump_kwh",
    "blower_kwh", "kwh_m3", "air_m3", "cleans", "cost", "cost_per_m3", "saving_kwh",
    "tank_overflowed",
)  # fmt: skip


class _Sums(NamedTuple):
    """For each m² of membrane. None is not known."""

    seen_s: float = 0.0
    volume_m: float = 0.0
    pump_j_m2: float = 0.0
    blower_j_m2: float | None = None
    gas_m: float | None = None
    demand_m: float | None = None
    has_overflowed: bool = False


class DayBook:
    """It keeps the days that are over, so that asking again is cheap."""

    def __init__(
        self, reader: HistoryReader, settings: ControlSettings, display: DisplaySettings
    ) -> None:
        self._reader, self._settings, self._display = reader, settings, display
        self._over: dict[date, _Sums] = {}

    def days(
        self,
        ledger: Ledger,
        now_s: float | None,
        wanted: Period,
        limit: int | None = None,
        between: Callable[[], None] = lambda: None,
    ) -> list[dict[str, Any]]:
        """The days that touch `wanted` and have samples or cleans, and that of `now_s`, in order.

        The last `limit` of them end with today, even if a wrong clock once stored later ones.
        `between` is called before each day is added up.
        """
        moments_s: list[float] = self._reader.read(totals.moments_s, [])
        latest_s = max(moments_s, default=0.0)
        moments_s += [*(each.clean.utc_s for each in ledger.entries), *filter(None, [now_s])]
        dates = {self._display.local(s).date() for s in moments_s}
        periods = {day: self._period(day) for day in sorted(dates)}
        chosen = [
            (day, period)
            for day, period in periods.items()
            if period.end_s > wanted.start_s and period.start_s < wanted.end_s
        ]
        if limit:
            chosen = [each for each in chosen if each[1].start_s <= (now_s or math.inf)][-limit:]
        blocks: list[totals.Block] = self._reader.read(totals.cycle_blocks, [])
        rows = []
        for day, period in chosen:
            between()
            add_up = partial(self._add_up, period, blocks)
            sums = self._over.get(day) or self._reader.read(add_up, _Sums())
            if period.end_s + HOUR < min(latest_s, now_s or latest_s):
                self._over[day] = sums
            rows.append(self._row(day, period, sums, ledger))
        return rows

    def _period(self, day: date) -> Period:
        midnights = (
            datetime.combine(day + timedelta(n), time(), self._display.zone) for n in (0, 1)
        )
        return Period(*(midnight.timestamp() for midnight in midnights))

    def _add_up(
        self, period: Period, blocks: Sequence[totals.Block], connection: Connection, rig_id: int
    ) -> _Sums:
        settings, energy = self._settings, self._settings.energy
        read = partial(totals.stretch, connection, rig_id, period_s=settings.rig.period)
        if (whole := read(period, by_sample=False)) is None:
            return _Sums()
        runs = totals.runs(connection, rig_id, period, blocks)
        edges_s = [period.start_s, *(s for run in runs for s in run[:2]), period.end_s]
        gaps = [Period(*ends) for ends in list(pairwise(edges_s))[::2] if ends[0] < ends[1]]
        between = {gap: each for gap in gaps if (each := read(gap, by_sample=True))}
        rest = between.values()
        counted = [run.blower_j_m2 for run in runs if run.blower_j_m2 is not None]
        watched = (Period(*run[:2]) for run in runs if run.blower_j_m2 is None)
        uncounted = [each for span in watched if (each := read(span, by_sample=False))]
        counted_s = whole.seen_s - sum(each.seen_s for each in (*rest, *uncounted))
        usual_w_m2 = sum(counted) / max(counted_s, settings.rig.period) if counted else None
        parts_j_m2 = [*counted, *map(self._blower_j_m2, uncounted)]
        for gap, each in between.items():
            commanded = partial(totals.commanded, connection, rig_id, gap)
            parts_j_m2.append(self._blower_j_m2(each, commanded, usual_w_m2))
        known_j_m2 = [part for part in parts_j_m2 if part is not None]
        blower_j_m2 = sum(known_j_m2) if known_j_m2 else None
        gas_m = _over_time(whole, "gas_m_s")
        if gas_m is None and blower_j_m2 is not None and "blower_power_w_m2" not in whole.means:
            gas_m = blower_j_m2 / energy.blower_j_m2(1.0)
        volume_m = sum(run.net_volume_m for run in runs) + sum(map(self._volume_m, rest))
        return _Sums(
            whole.seen_s,
            volume_m,
            sum(run.pump_j_m2 for run in runs) + sum(map(self._pump_j_m2, rest)),
            blower_j_m2,
            gas_m,
            self._demand_m(whole, volume_m),
            bool(
                settings.tank and whole.levels and _is_full(settings.tank, whole.levels.highest_m)
            ),
        )

    def _demand_m(self, day: totals.Stretch, volume_m: float) -> float | None:
        """A tank's is its inflow: the permeate, and what the tank has stored."""
        settings, tank, policy = self._settings, self._settings.tank, self._settings.policy
        if tank and day.levels and not settings.has_demand_tag:
            return (
                volume_m + (day.levels.last_m - day.levels.first_m) * tank.area / settings.rig.area
            )
        asked_m = _over_time(day, "demand_m_s")
        if asked_m is None and isinstance(policy, DutySettings) and policy.net_flux:
            return policy.net_flux * day.seen_s
        return asked_m

    def _volume_m(self, stretch: totals.Stretch) -> float:
        """A meter may be blind in reverse."""
        stated_m = (self._settings.rig.backwash_flux_m_s or 0.0) * stretch.backwash_s
        is_blind = stretch.backwashed_m < stated_m / 2.0
        return stretch.filtered_m - (stated_m if is_blind else stretch.backwashed_m)

    def _pump_j_m2(self, stretch: totals.Stretch) -> float:
        metered = _over_time(stretch, "pump_power_w_m2")
        return (
            self._settings.energy.pump_j_m2(stretch.hydraulic_j_m2) if metered is None else metered
        )

    def _blower_j_m2(
        self,
        stretch: totals.Stretch,
        commanded: Callable[[], totals.Commanded | None] = lambda: None,
        usual_w_m2: float | None = None,
    ) -> float | None:
        """By a meter, or else as commanded, or else the rig file's air while the rig ran.

        Once the samples have expired, the day's usual power stands for what was commanded.
        """
        if (metered := _over_time(stretch, "blower_power_w_m2")) is not None:
            return metered
        gas_m, stated_m_s = _over_time(stretch, "gas_m_s"), self._settings.rig.gas
        if gas_m is None:
            if (air := commanded()) is None and usual_w_m2 is not None:
                return usual_w_m2 * stretch.seen_s
            written_m_s, other_share = air or (0.0, 1.0 - stretch.stopped_s / stretch.seen_s)
            if stated_m_s is None and not written_m_s:
                return None
            gas_m = (written_m_s + other_share * (stated_m_s or 0.0)) * stretch.seen_s
        return self._settings.energy.blower_j_m2(gas_m)

    def _row(self, day: date, period: Period, sums: _Sums, ledger: Ledger) -> dict[str, Any]:
        area_m2, prices = self._settings.rig.area, Prices.of(self._settings)
        baseline_j_m3 = self._settings.energy.baseline
        energy_j_m2 = sums.pump_j_m2 + (sums.blower_j_m2 or 0.0)
        cleans = [
            each for each in ledger.entries if period.start_s <= each.clean.utc_s < period.end_s
        ]
        cost = prices and area_m2 * prices.of_energy(energy_j_m2).total
        cost = None if cost is None else cost + sum(each.cost or 0.0 for each in cleans)
        saving_j_m2 = baseline_j_m3 and baseline_j_m3 * sums.volume_m - energy_j_m2

        def whole(per_m2: float | None, unit: float = 1.0) -> float | None:
            return None if per_m2 is None else _rounded(per_m2 * area_m2 / unit)

        def per_m3(amount: float | None) -> float | None:
            has_water = amount is not None and sums.volume_m > 0.0
            return _rounded((amount or 0.0) / (sums.volume_m * area_m2)) if has_water else None

        values = (
            day.isoformat(), *(self._display.local(s).isoformat() for s in period),
            _rounded(sums.seen_s / HOUR), whole(sums.volume_m), whole(sums.demand_m),
            whole(energy_j_m2, KWH), whole(sums.pump_j_m2, KWH), whole(sums.blower_j_m2, KWH),
            per_m3(whole(energy_j_m2, KWH)), whole(sums.gas_m), len(cleans),
            None if cost is None else _rounded(cost), per_m3(cost), whole(saving_j_m2, KWH),
            int(sums.has_overflowed),
        )  # fmt: skip
        return dict(zip(COLUMNS, values, strict=True))


def _is_full(tank: TankSettings, level_m: float) -> bool:
    low_m, high_m = tank.level
    return level_m >= low_m + _FULL * (high_m - low_m)


def _over_time(stretch: totals.Stretch, name: str) -> float | None:
    return stretch.means[name] * stretch.seen_s if name in stretch.means else None


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")


def days_csv(days: Sequence[dict[str, Any]]) -> Iterator[str]:
    text = io.StringIO()
    writer = csv.DictWriter(text, COLUMNS, lineterminator="\n")
    writer.writeheader()
    writer.writerows(days)
    yield text.getvalue()
