"""The singular arc on a plant that is learned while it runs."""

import math
from functools import partial

from controller.models.fouling import FoulingModel
from controller.models.singular_arc import backwash, filtration
from controller.models.water import darcy_tmp_pa
from controller.policies.conventional import Fallback
from controller.policies.cycle_search import Rhythm, Round, at_full_flow
from controller.policies.protocol import Decision, Policy, Setup, Situation, modelled_cake_per_m
from controller.policies.schedule import Schedule
from controller.policies.singular_arc import Course, SingularArc, thickest_cake
from controller.settings.quantities import Range
from controller.signals import FILTER

_PRESSURE_PENALTY = 5.0  # on a steady cycle whose cake would pass the pressure limits
# On its ramps the pump moves water at less than full pressure. That saves this share of the time
# that a reversal loses, at the power of each direction. It is exact for a straight ramp.
_RAMP_SAVING = 1.0 / 3.0
_FEEDBACK_WINDOW = (0.7, 1.4)
_STEP_SHARES = (0.1, 0.3, 0.6)  # of a filtration at constant TMP, whose flux falls fastest at first

_HOLDING = "The cycle is timed for the least pump energy per m³, from the fouling seen so far."
_MOST_PERMEATE = "The cycle is timed for the most net permeate, from the fouling seen so far."
_NEAR_LIMIT = "The backwash comes early, as TMP is near its limit."


def _pump_energy_j_m3(setup: Setup, learned: FoulingModel, rhythm: Rhythm) -> float:
    """Of a rhythm in endless operation, with charges for too thick a cake and for rest."""
    times = at_full_flow(setup, rhythm)
    model, forward, reverse = times.steady(learned, learned.reference_flux_m_s, None)
    volume_m, peak = forward.volume_m + reverse.volume_m, forward.last_cake_per_m
    if volume_m <= 0.0:
        return math.inf
    excess = (peak - thickest_cake(setup, model)) / (model.residual_per_m + peak)
    energy = forward.energy_j_m2 + reverse.energy_j_m2
    if model.backwash_flux_m_s:
        lost_s = min(setup.knowledge.lost_s, times.reverse_s, times.forward_s)
        powers = sum(leg.energy_j_m2 / leg.duration_s for leg in (forward, reverse))
        energy -= _RAMP_SAVING * lost_s * powers
    energy /= volume_m
    energy *= math.exp(_PRESSURE_PENALTY * min(max(excess, 0.0), 1.0))
    # A relaxation costs no energy, only time. Without this charge it would never end.
    resting_s = (
        times.resting_s if model.backwash_flux_m_s else times.duration_s - forward.duration_s
    )
    return energy * (1.0 + resting_s / forward.duration_s) ** 2


class AdaptiveArc(SingularArc):
    """At constant flux: the cycle of least pump energy, held by feedback on the cake."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._schedule = Schedule(setup)
        self.save, self.restore = self._schedule.save, self._schedule.restore

    def _plan(self, situation: Situation, cake: float) -> Course:
        setup, schedule, learned = self._setup, self._schedule, self._setup.knowledge.model()
        if situation.cycle or self._course is None:
            schedule.next_cycle(partial(_pump_energy_j_m3, setup, learned))
        cycle, times = schedule.decision(_HOLDING), at_full_flow(setup, schedule.rhythm)
        model, steady, _ = times.steady(learned, learned.reference_flux_m_s, None)
        # Feedback may move a backwash, but a flat or misjudged curve must not move it far.
        shares = (1.0, 1.0) if schedule.probe else _FEEDBACK_WINDOW
        window_s = Range(*(share * cycle.filter_time_s for share in shares))
        return Course(
            model,
            steady.last_cake_per_m,
            cycle.clean_time_s,
            cycle.reason,
            steady.mean_cake_per_m,
            window_s,
        )


class AdaptiveRhythm:
    """A mixed cycle at constant flux: the rhythm of least pump energy, run as a timer."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._fallback = setup, Fallback(setup)
        self._schedule = Schedule(setup)
        self.save, self.restore = self._schedule.save, self._schedule.restore
        self._decision: Decision | None = None

    def decide(self, situation: Situation) -> Decision | None:
        setup = self._setup
        if not (situation.estimate.valid and setup.knowledge.knows_cleaning):
            self._decision = None
            return None
        if situation.cycle or self._decision is None:
            self._schedule.next_cycle(partial(_pump_energy_j_m3, setup, setup.knowledge.model()))
            self._decision = self._schedule.decision(_HOLDING)
        if self._fallback.is_near_limit(situation):
            return self._decision._replace(filter_time_s=0.0, backwash_every=1, reason=_NEAR_LIMIT)
        return self._decision


class MostPermeate:
    """At constant TMP: the cycle that gives the most net permeate over clock time."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._schedule = Schedule(setup)
        self.save, self.restore = self._schedule.save, self._schedule.restore
        self._tmp_pa = 0.0
        self._decision: Decision | None = None

    def decide(self, situation: Situation) -> Decision | None:
        setup, schedule = self._setup, self._schedule
        if not (situation.estimate.valid and setup.knowledge.knows_cleaning):
            self._decision = None
            return None
        if situation.phase is FILTER:
            self._tmp_pa = max(
                situation.tmp_pa - setup.knowledge.tmp_offset_pa, 0.999 * self._tmp_pa
            )
        if self._tmp_pa > 0.0 and (situation.cycle or self._decision is None):
            learned = setup.knowledge.model()
            cake = modelled_cake_per_m(situation, learned)
            schedule.next_cycle(lambda rhythm: -self._net_flux_m_s(learned, cake, rhythm))
            self._decision = schedule.decision(_MOST_PERMEATE)
        return self._decision

    def _net_flux_m_s(self, learned: FoulingModel, cake: float, rhythm: Rhythm) -> float:
        """Of the round that a rhythm settles into, found by secants on the cake at its start."""
        times = at_full_flow(self._setup, rhythm)
        last, _ = self._round(learned, cake, times)
        next_last, _ = self._round(learned, last, times)
        kept = min(max((next_last - last) / (last - cake), 0.0), 0.98) if last != cake else 0.0
        settled = max(last + (next_last - last) / (1.0 - kept), 0.0)
        return self._round(learned, settled, times)[1] / times.duration_s

    def _round(self, learned: FoulingModel, cake: float, times: Round) -> tuple[float, float]:
        """The cake after one round, and the round's net volume."""
        volume_m, kept = 0.0, times.kept(learned, None)
        for count in range(times.rhythm.every):
            cake = middle = kept * cake if count else cake
            for share in _STEP_SHARES:
                for _ in range(2):  # the second pass uses the flux at the step's mean cake
                    pa_per_flux = darcy_tmp_pa(
                        1.0, learned.viscosity_pa_s, learned.residual_per_m + middle
                    )
                    model = learned.at(self._tmp_pa / pa_per_flux, None, times.reverse_s)
                    step = filtration(model, cake, share * times.forward_s)
                    middle = step.mean_cake_per_m
                cake = middle = step.last_cake_per_m
                volume_m += step.volume_m
        cleaning = backwash(model, cake, times.reverse_s)
        return cleaning.last_cake_per_m, volume_m + cleaning.volume_m


def adaptive(setup: Setup) -> Policy:
    if setup.rig.operation != "constant-flux":
        return MostPermeate(setup)
    return AdaptiveRhythm(setup) if setup.bounds.backwash_every else AdaptiveArc(setup)
