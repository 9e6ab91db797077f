"""What a policy is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, runtime_checkable

from controller.estimation.knowledge import Knowledge
from controller.models.cost import Prices
from controller.models.fouling import FoulingModel
from controller.policies.reserve import Reserve
from controller.records import AlarmId, Cycle, Estimate
from controller.settings.bounds import Bounds
from controller.settings.chemical_cleaning import ChemicalCleaningSettings
from controller.settings.policy import PolicySettings
from controller.settings.rig import EnergySettings, LimitSettings, RigSettings
from controller.signals import Phase


class Decision(NamedTuple):
    """A wish for the present cycle, which the guard holds to the approved ranges.

    The pump filters until it has done so for `filter_time_s`, then cleans for `clean_time_s`. To
    clean now, give a filter time of zero. Flux and gas left as None stay at the rig's settings.
    """

    filter_time_s: float
    clean_time_s: float
    reason: str
    """One sentence."""
    flux_m_s: float | None = None
    gas_m_s: float | None = None
    stop: bool = False
    fallback: bool = False
    """Whether this stands in for a decision that could not be made."""
    cake_target_per_m: float | None = None
    alarms: tuple[tuple[AlarmId, str], ...] = ()
    relax_time_s: float | None = None
    backwash_every: int | None = None
    """In a mixed cycle, where `clean_time_s` is the backwash's. None keeps the timer's."""
    chemical_clean: bool = False
    """Whether a maintenance clean should come before its longest interval is up."""


@dataclass(slots=True)
class Situation:
    """The rig at one tick. A policy is never asked while TMP, flux or phase is bad."""

    elapsed_s: float
    """Plant time since the last tick."""
    phase: Phase
    filtered_s: float
    """Filtration since the last cleaning; zero during a cleaning."""
    tmp_pa: float
    flux_m_s: float
    temperature_c: float
    net_volume_m: float
    estimate: Estimate
    cycle: Cycle | None
    """The cycle that ended at this tick."""
    relaxations: int = 0
    """Since the last backwash."""
    counted_flux_m_s: float = 0.0
    """The flux by which volumes are counted, with what the meter misses made good."""
    level_m: float | None = None
    demand_m_s: float | None = None
    """The net flux that the tank or the demand tag calls for, if either does."""
    demand_is_tanks: bool = False
    """Whether the tank's level keeps the account of what was not delivered."""
    since_clean_s: float = 0.0
    """Since the last chemical clean."""
    fill: float | None = None
    """Of the tank: from 0 at its low level to 1 at its overflow."""
    is_advice: bool = False
    """Whether the decision is not written, so that what the rig does is none of its doing."""


@dataclass(frozen=True)
class Setup:
    """What a policy is built from."""

    settings: PolicySettings
    rig: RigSettings
    limits: LimitSettings
    bounds: Bounds
    energy: EnergySettings
    timer: Decision
    """The fixed timer of the rig file."""
    knowledge: Knowledge
    sets_flux: bool = True
    """False where the PLC sets the flux itself."""
    cleaning: ChemicalCleaningSettings = field(default_factory=ChemicalCleaningSettings)
    prices: Prices | None = None
    reserve: Reserve | None = None

    def highest_pa_per_flux(self, flux_m_s: float) -> float:
        """The true TMP per unit flux at which filtration or the next backwash meets its limit."""
        highest = (self.bounds.tmp_max_pa - self.knowledge.tmp_offset_pa) / flux_m_s
        drive_m_s = self.knowledge.backwash_drive_m_s
        return min(highest, self.bounds.backwash_tmp_max_pa / drive_m_s) if drive_m_s else highest

    @property
    def options(self) -> dict[str, Any]:
        """The `options` table of a user's own policy."""
        return dict(getattr(self.settings, "options", {}))


class Policy(Protocol):
    def decide(self, situation: Situation) -> Decision | None:
        """Called each tick, so it must be quick and do no I/O. None hands over to the fallback."""


@runtime_checkable
class Resumable(Protocol):
    """A policy that keeps something across a restart."""

    def save(self) -> Any:
        """Anything that JSON can hold."""

    def restore(self, saved: Any) -> None: ...


PolicyFactory = Callable[[Setup], Policy]


def modelled_cake_per_m(situation: Situation, learned: FoulingModel) -> float:
    """The estimated cake, less the bound part, which the model counts as residual."""
    return max(situation.estimate.total_resistance_per_m - learned.residual_per_m, 0.0)
