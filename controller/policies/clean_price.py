"""What lasting fouling costs in cleans, and when a clean is the cheaper way on."""

from typing import Any

from controller.models.water import darcy_tmp_pa
from controller.policies.protocol import Setup
from controller.records import Cycle
from controller.settings.units import DAY, HOUR

_TRUSTED = 0.8  # of the price: cheap gas is better missed than dear gas bought
_PRICED_FROM, _PRICED_FULLY = 0.7, 1.3  # the room that the longest interval would use
_LEAST_HARD_ROOM = 0.3  # of the lowest resistance


class CleanPrice:
    """Prices are for each m² of membrane."""

    def __init__(self, setup: Setup) -> None:
        assert setup.prices is not None
        assert setup.reserve is not None
        assert setup.cleaning.maintenance is not None
        self.clean = setup.cleaning.maintenance
        self._setup, self._prices, self._reserve = setup, setup.prices, setup.reserve
        self._lasting = setup.reserve.lasting
        self._per_clean = setup.prices.of_clean(self.clean).total
        self._per_recovery = setup.prices.of_clean(setup.cleaning.recovery).total
        self._slopes_per_s = (0.0, 0.0)
        self._days: list[float] = []
        """The mean cost of power, in each day since the last clean."""
        self._today = self._today_s = self._since_s = 0.0

    def of_gas_per_s(self, gas_m_s: float) -> float:
        return self._prices.per_j * self._setup.energy.blower_j_m2(gas_m_s)

    def of_pump_per_s(self, hydraulic_w_m2: float) -> float:
        return self._prices.per_j * self._setup.energy.pump_j_m2(hydraulic_w_m2)

    @property
    def lasting_pa_per_flux(self) -> float:
        return darcy_tmp_pa(1.0, self._lasting.viscosity_pa_s, self._lasting.level_per_m)

    def slopes_per_s(self) -> tuple[float, float]:
        """What the cost of cleans gains with ln(flux), and with ln(deposit)."""
        return self._slopes_per_s

    def take(self, cycle: Cycle, since_clean_s: float) -> None:
        if (
            since_clean_s < self._since_s - 2 * HOUR or cycle.after_chemical_cleaning
        ):  # a crash loses up to an hour
            self._days, self._today, self._today_s = [], 0.0, 0.0
        elapsed_s, self._since_s = since_clean_s - self._since_s, since_clean_s
        energy_j_m2 = cycle.pump_energy_j_m2 + (cycle.blower_energy_j_m2 or 0.0)
        self._today += self._prices.per_j * energy_j_m2
        self._today_s += max(elapsed_s, cycle.duration_s)  # standby draws power too
        if self._today_s >= DAY:
            self._days = [*self._days[-400:], self._today / self._today_s]
            self._today = self._today_s = 0.0
        by_flux, by_deposit = self._lasting.slopes_per_m_s()
        per_resistance = self._per_resistance()
        self._slopes_per_s = (per_resistance * by_flux, per_resistance * by_deposit)

    def _per_resistance(self) -> float:
        """Room that the longest interval would leave unused is free.

        What a maintenance clean leaves uses up the room of the next recovery clean.
        """
        lasting, room = self._lasting, self._reserve.room()
        if room is None:
            return 0.0
        used = lasting.growth_per_m_s * self.clean.interval[1] / room.span_per_m
        share = min(max((used - _PRICED_FROM) / (_PRICED_FULLY - _PRICED_FROM), 0.0), 1.0)
        hard_room = max(
            room.limit_per_m - lasting.best_per_m, _LEAST_HARD_ROOM * lasting.best_per_m
        )
        hardening = (1.0 - lasting.recovery) * self._per_recovery / hard_room
        return _TRUSTED * (share * self._per_clean / room.span_per_m + hardening)

    def wants_clean(self, since_clean_s: float) -> bool:
        """Once two days running cost more than the mean day since the last clean, that included."""
        days = (
            self._days
            if since_clean_s >= self._since_s - 2 * HOUR and self._reserve.has_fouled
            else []
        )
        return len(days) > 2 and min(days[-2:]) * len(days) > sum(days) + self._per_clean / DAY

    def save(self) -> list[Any]:
        return [self._days, self._today, self._today_s, self._since_s]

    def restore(self, saved: Any) -> None:
        self._days = [*map(float, saved[0])]
        self._today, self._today_s, self._since_s = map(float, saved[1:])
