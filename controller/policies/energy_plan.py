"""What a rhythm needs, by the learned model, to deliver a net flux under a TMP ceiling."""

import math

from controller.models.mixed_cycle import filtrations
from controller.models.search import least_sufficient
from controller.models.singular_arc import CakeModel, Leg, backwash, filtration
from controller.models.water import darcy_tmp_pa
from controller.policies.cycle_search import Rhythm, Round, at_full_flow, needed_flux_m_s
from controller.policies.protocol import Setup, Situation, modelled_cake_per_m
from controller.settings.quantities import Range
from controller.settings.units import HOUR, MINUTE

_UNMET_J_M3 = 1e9  # more than any cycle that meets the demand can cost
_BACKWASH_SHARE = 0.9  # of the limit on backwash pressure
_LOOK_AHEAD_S = 15 * MINUTE
_MOST_ROUNDS_AHEAD = 6
_UNCLEANED_LOOK_AHEAD_S = 2 * HOUR  # where nothing takes a cake off again, it must be seen coming


class EnergyPlan:
    """One moment's model, demand and ceiling.

    The flux is cut back wherever TMP would pass the ceiling, and made up for earlier in the
    cycle. So the ceiling binds the cycle's mean resistance, not its peak, as far as `fluxes` has
    room for that. Permeate beyond the demand is worth nothing, unless `counts_surplus`.
    """

    def __init__(
        self,
        setup: Setup,
        fluxes: Range,
        net_flux_m_s: float,
        ceiling_pa: float,
        counts_surplus: bool,
    ) -> None:
        assert setup.bounds.gas_m_s is not None
        self._setup = setup
        self._fluxes, self._gases = fluxes, setup.bounds.gas_m_s
        self._learned = setup.knowledge.model()
        self._net_flux_m_s, self._counts_surplus = net_flux_m_s, counts_surplus
        self._ceiling_pa = ceiling_pa
        reverse_m_s = setup.knowledge.backwash_drive_m_s
        self._peak_flux_m_s = max(
            fluxes.low,
            reverse_m_s * ceiling_pa / (_BACKWASH_SHARE * setup.bounds.backwash_tmp_max_pa),
        )

    def _load(self, model: CakeModel, forward: Leg) -> float:
        """The TMP that this filtration needs, over the ceiling."""
        mean = model.residual_per_m + forward.mean_cake_per_m
        peak = max(model.residual_per_m + forward.last_cake_per_m, mean)
        swing, room = peak / mean - 1.0, self._fluxes.high / model.flux_m_s - 1.0
        binding = (
            mean + (peak - mean) * (1.0 - room / swing) ** 2
            if swing > room > -1.0 and swing > 0
            else mean
        )
        flux_times_resistance = max(model.flux_m_s * binding, self._peak_flux_m_s * peak)
        return darcy_tmp_pa(1.0, model.viscosity_pa_s, flux_times_resistance) / self._ceiling_pa

    def energy_j_m3(self, rhythm: Rhythm) -> float:
        """Pump and blower energy of the steady round, with the least gas that holds the ceiling."""
        needed_m_s = needed_flux_m_s(self._setup, rhythm, self._net_flux_m_s)
        flux_m_s, times = self._fluxes.clamp(needed_m_s), at_full_flow(self._setup, rhythm)

        def load(gas_m_s: float) -> float:
            return self._load(*times.steady(self._learned, flux_m_s, gas_m_s)[:2])

        gas_m_s = least_sufficient(load, *self._gases)
        shortage = max(needed_m_s / flux_m_s, 1.0)
        if gas_m_s is None or shortage > 1.0:
            return _UNMET_J_M3 * max(load(self._gases.high), 1.0) * shortage**2
        _, forward, reverse = times.steady(self._learned, flux_m_s, gas_m_s)
        energy, volume_m = self._setup.energy, forward.volume_m + reverse.volume_m
        energy_j_m2 = energy.pump_j_m2(forward.energy_j_m2 + reverse.energy_j_m2)
        energy_j_m2 += energy.blower_j_m2(gas_m_s * times.duration_s)
        wanted_m = volume_m if self._counts_surplus else self._net_flux_m_s * times.duration_s
        return energy_j_m2 / wanted_m if wanted_m > 0.0 else math.inf

    def gas_m_s(self, situation: Situation, rhythm: Rhythm) -> float | None:
        """The least gas that holds the ceiling some rounds from now. None if no gas can."""
        flux_m_s = self._fluxes.clamp(needed_flux_m_s(self._setup, rhythm, self._net_flux_m_s))
        times = at_full_flow(self._setup, rhythm)

        def load(gas_m_s: float) -> float:
            model = self._learned.at(flux_m_s, gas_m_s, times.reverse_s)
            return self._load(
                model, self._ahead(model, times, times.kept(self._learned, gas_m_s), situation)
            )

        return least_sufficient(load, *self._gases)

    def _ahead(self, model: CakeModel, times: Round, kept: float, situation: Situation) -> Leg:
        """The last filtrations that the plan looks at."""
        cake, every = modelled_cake_per_m(situation, self._learned), times.rhythm.every
        if not self._setup.bounds.cleans:
            cake = filtration(model, cake, _UNCLEANED_LOOK_AHEAD_S).last_cake_per_m
            return filtration(model, cake, 0.0)
        forward = filtration(model, cake, max(times.forward_s - situation.filtered_s, 0.0))
        if (left := every - 1 - situation.relaxations) > 0:
            forward = filtrations(
                model, kept * forward.last_cake_per_m, times.forward_s, left, kept
            )
        for _ in range(min(max(round(_LOOK_AHEAD_S / times.duration_s), 1), _MOST_ROUNDS_AHEAD)):
            cleaning = backwash(model, forward.last_cake_per_m, times.reverse_s)
            forward = filtrations(model, cleaning.last_cake_per_m, times.forward_s, every, kept)
        return forward
