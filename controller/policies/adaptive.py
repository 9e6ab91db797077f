"""The singular arc on a plant that is learned while it runs."""

import math
from typing import Any

from controller.models.fouling import FoulingModel
from controller.models.singular_arc import backwash, cycle_energy_j_m3, filtration, steady_cycle
from controller.models.water import darcy_tmp_pa
from controller.policies.cycle_search import at_full_flow, better_cycle
from controller.policies.protocol import Decision, Policy, Setup, Situation
from controller.policies.singular_arc import Course, SingularArc
from controller.settings.quantities import Range
from controller.signals import FILTER

_PROBE_FACTOR = 1.8
_LEAST_CYCLES_BETWEEN_PROBES = 4
_MOST_CYCLES_BETWEEN_PROBES = 40
_EFFICIENCY_DOUBT = 0.15
_TIME_EXPONENT_DOUBT = 0.06
_PRESSURE_PENALTY = 5.0  # on a steady cycle whose cake would pass the pressure limits
_FEEDBACK_WINDOW = (0.7, 1.4)
_STEP_SHARES = (0.1, 0.3, 0.6)  # of a filtration at constant TMP, whose flux falls fastest at first

_HOLDING = "The cake is held where the learned model gives the least pump energy per net volume."
_MOST_PERMEATE = "The cycle is the one for which the learned model gives the most net permeate."


class Schedule:
    """The best cycle so far, and the deliberate departures from it."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self.filter_s, self.clean_s = setup.timer.filter_time_s, setup.timer.clean_time_s
        self.probe: Decision | None = None
        self._since_probe = self._probes = 0

    def next_cycle(self) -> None:
        """Make the cycle that begins a probe, if a parameter needs one."""
        knowledge, bounds = self._setup.knowledge, self._setup.bounds
        self.probe, self._since_probe = None, self._since_probe + 1
        # Probes cost energy, so they thin out where they fail to settle a parameter.
        if self._since_probe < min(
            _LEAST_CYCLES_BETWEEN_PROBES + 2 * self._probes, _MOST_CYCLES_BETWEEN_PROBES
        ):
            return
        cleaning = bounds.clean_phase.label
        filter_s, clean_s = self.filter_s, self.clean_s
        if knowledge.efficiency_doubt > _EFFICIENCY_DOUBT:
            filter_s, why = (
                _varied(filter_s, *bounds.filter_time_s),
                f"{cleaning} efficiency is poorly known",
            )
        elif bounds.clean_time_is_free and knowledge.time_exponent_doubt > _TIME_EXPONENT_DOUBT:
            clean_s, why = (
                _varied(clean_s, *bounds.clean_time_s),
                f"worth of {cleaning} time is poorly known",
            )
        elif self._since_probe >= _MOST_CYCLES_BETWEEN_PROBES:
            filter_s, why = (
                _varied(filter_s, *bounds.filter_time_s),
                f"{cleaning} efficiency may have drifted",
            )
        else:
            return
        self.probe = Decision(
            filter_s, clean_s, f"This cycle is varied on purpose, because the {why}."
        )
        self._since_probe, self._probes = 0, self._probes + 1

    def save(self) -> list[float]:
        return [self.filter_s, self.clean_s, self._probes]

    def restore(self, saved: Any) -> None:
        bounds = self._setup.bounds
        self.filter_s, self._probes = bounds.filter_time_s.clamp(float(saved[0])), int(saved[2])
        if bounds.clean_time_is_free:
            self.clean_s = bounds.clean_time_s.clamp(float(saved[1]))


def _varied(seconds: float, low: float, high: float) -> float:
    """Longer, which teaches more, unless the range leaves more room below."""
    longer, shorter = min(seconds * _PROBE_FACTOR, high), max(seconds / _PROBE_FACTOR, low)
    return longer if longer / seconds >= math.sqrt(seconds / shorter) else shorter


class AdaptiveArc(SingularArc):
    """At constant flux: the cycle of least pump energy, held by feedback on the cake."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._schedule = Schedule(setup)
        self.save, self.restore = self._schedule.save, self._schedule.restore

    def _plan(self, situation: Situation, cake: float) -> Course:
        setup, schedule, learned = self._setup, self._schedule, self._setup.knowledge.model()

        def energy_j_m3(filter_s: float, clean_s: float) -> float:
            forward_s, reverse_s, duration_s = at_full_flow(setup, filter_s, clean_s)
            model = learned.at(learned.reference_flux_m_s, None, reverse_s)
            energy = cycle_energy_j_m3(model, forward_s, reverse_s)
            peak = steady_cycle(model, forward_s, reverse_s)[0].last_cake_per_m
            excess = (peak - self._thickest_cake(model)) / (model.residual_per_m + peak)
            energy *= math.exp(_PRESSURE_PENALTY * min(max(excess, 0.0), 1.0))
            # A relaxation costs no energy, only time. Without this charge it would never end.
            return energy if model.backwash_flux_m_s else energy * (duration_s / forward_s) ** 2

        if situation.cycle or self._course is None:
            schedule.next_cycle()
            schedule.filter_s, schedule.clean_s = better_cycle(
                setup, schedule.filter_s, schedule.clean_s, energy_j_m3
            )
        cycle = schedule.probe or Decision(schedule.filter_s, schedule.clean_s, _HOLDING)
        forward_s, reverse_s, _ = at_full_flow(setup, schedule.filter_s, schedule.clean_s)
        model = self._model(reverse_s)
        steady = steady_cycle(model, forward_s, reverse_s)[0]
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
            self._tmp_pa = max(situation.tmp_pa, 0.999 * self._tmp_pa)
        if self._tmp_pa > 0.0 and (situation.cycle or self._decision is None):
            learned, cake = setup.knowledge.model(), situation.estimate.cake_resistance_per_m or 0.0
            schedule.next_cycle()
            schedule.filter_s, schedule.clean_s = better_cycle(
                setup,
                schedule.filter_s,
                schedule.clean_s,
                lambda *times_s: -self._net_flux_m_s(learned, cake, *times_s),
            )
            self._decision = schedule.probe or Decision(
                schedule.filter_s, schedule.clean_s, _MOST_PERMEATE
            )
        return self._decision

    def _net_flux_m_s(
        self, learned: FoulingModel, cake: float, filter_s: float, clean_s: float
    ) -> float:
        """Of the cycle that these times settle into, found by secants on the cake at its start."""
        forward_s, reverse_s, duration_s = at_full_flow(self._setup, filter_s, clean_s)
        last, _ = self._cycle(learned, cake, forward_s, reverse_s)
        next_last, _ = self._cycle(learned, last, forward_s, reverse_s)
        kept = min(max((next_last - last) / (last - cake), 0.0), 0.98) if last != cake else 0.0
        settled = max(last + (next_last - last) / (1.0 - kept), 0.0)
        return self._cycle(learned, settled, forward_s, reverse_s)[1] / duration_s

    def _cycle(
        self, learned: FoulingModel, cake: float, forward_s: float, reverse_s: float
    ) -> tuple[float, float]:
        """The cake after one cycle, and the cycle's net volume."""
        volume_m, middle = 0.0, cake
        for share in _STEP_SHARES:
            for _ in range(2):  # the second pass uses the flux at the step's mean cake
                pa_per_flux = darcy_tmp_pa(
                    1.0, learned.viscosity_pa_s, learned.residual_per_m + middle
                )
                model = learned.at(self._tmp_pa / pa_per_flux, None, reverse_s)
                step = filtration(model, cake, share * forward_s)
                middle = step.mean_cake_per_m
            cake = middle = step.last_cake_per_m
            volume_m += step.volume_m
        cleaning = backwash(model, cake, reverse_s)
        return cleaning.last_cake_per_m, volume_m + cleaning.volume_m


def adaptive(setup: Setup) -> Policy:
    return AdaptiveArc(setup) if setup.rig.operation == "constant-flux" else MostPermeate(setup)
