"""A virtual PLC wired to a plant. It does no I/O, and time passes only when it is told to."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Literal, NamedTuple

from controller.errors import InputError
from controller.settings.rig import EnergySettings
from controller.settings.units import MINUTE
from controller.signals import BACKWASH, FILTER, STOP, Command, Phase, Reading
from simulator.flaws import Flaws, as_flaws
from simulator.plants.base import Meter, Plant, Recipe
from simulator.program import Program
from simulator.pump import Pump
from simulator.scenario import Fault, FaultKind, Scenario
from simulator.sensors import SENSORS, Sensors
from simulator.timeline import TOLERANCE_S, Timeline

PERMIT = "permit"
_METER_FIELDS: dict[Meter, str] = {
    "demand": "demand_m_s",
    "pump_power": "pump_power_w_m2",
    "blower_power": "blower_power_w_m2",
}
_LEVEL_SCAN_S = 10.0  # the longest that the program goes without a look at the tank
_DOSING_EVERY_S, _DOSING_S = 5 * MINUTE, 30.0


class ChemicalClean(NamedTuple):
    kind: str
    start_s: float
    recipe: Recipe


class VirtualPlc:
    """Runs `plant` on its own timer, or as a controller with a live heartbeat tells it to.

    `plant` holds the true state, `phase` is what the pump really does, and `faults` are those in
    force. Set `remote` to turn the selector. `flaws` replace the plant's own.
    """

    def __init__(
        self,
        plant: Plant,
        seed: int = 0,
        scenario: Scenario | None = None,
        flaws: Flaws | str | None = None,
    ) -> None:
        self.plant = plant
        self.flaws = as_flaws(plant.flaws if flaws is None else flaws)
        self.program = Program(plant.sheet, plant.tank)
        self.time_s = plant.time_s
        self.phase = FILTER
        self.remote = True
        self.demand_m_s: float | None = None
        """Set it to overrule what the demand tag shows: the inflow, or the timer's net flux."""
        self._extra_step: str | None = None
        self.cleans: list[ChemicalClean] = []
        """Each that has begun."""
        self._clean: ChemicalClean | None = None
        self._energy = plant.sheet.energy or EnergySettings()
        self.faults: tuple[Fault, ...] = ()
        self._kinds: frozenset[FaultKind] = frozenset()
        self._scans = 0
        self._stuck_in: Phase | None = None
        self._last_image: Reading | None = None
        """What a stopped PLC goes on serving."""
        self._timeline = Timeline()
        plant.advance(0.0, FILTER, self.program.flux_m_s, self.program.gas_m_s)
        self._pump = None if self.flaws == Flaws() else Pump(plant, self.flaws)
        self._sensors = Sensors(plant, seed, self.flaws, self.time_s)
        if self._pump:
            self._pump.on_step = self._sensors.follow
        for fault in scenario.faults if scenario else ():
            self._timeline.add(fault, self.time_s)
        self._update_faults()

    def image(self) -> Reading:
        """The inputs as they stand in the PLC's memory, NaN included."""
        return self._inputs(_METER_FIELDS)

    def _inputs(self, meters: Collection[str]) -> Reading:
        now_s = self.time_s
        if self._last_image:
            absent = {field: None for name, field in _METER_FIELDS.items() if name not in meters}
            return replace(self._last_image, time_s=now_s, monotonic_s=now_s, **absent)  # type: ignore[arg-type]
        tmp_pa, flux_m_s, temperature_c, gas_m_s = self._sensors.values
        reading = Reading(tmp_pa, flux_m_s, temperature_c, gas_m_s, None, self.phase, self.remote)
        reading.clock_s = reading.time_s = reading.monotonic_s = now_s
        reading.counter = self._scans % 65536
        if tank := self.plant.tank:
            reading.level_m = tank.level_m
        reading.step, reading.chemical_cleaning = self._extra_step, self._clean is not None
        if meters:
            self._meter(reading, meters)
        if self._kinds:
            reading.remote = self.is_remote
            reading.held_by = (PERMIT,) if self.has(FaultKind.PERMIT_LOST) else ()
        return reading

    def _meter(self, reading: Reading, meters: Collection[str]) -> None:
        plant = self.plant
        if "demand" in meters:
            usual_m_s = plant.tank.inflow_m_s if plant.tank else plant.sheet.net_flux_m_s
            reading.demand_m_s = usual_m_s if self.demand_m_s is None else self.demand_m_s
        if "pump_power" in meters:
            reading.pump_power_w_m2 = self._energy.pump_j_m2(plant.tmp_pa * plant.flux_m_s)
        if "blower_power" in meters:
            reading.blower_power_w_m2 = self._energy.blower_j_m2(plant.gas_m_s)

    def read(self) -> Reading:
        """What a driver would report. It stays the same until time passes."""
        reading = self._inputs(self.plant.sheet.meters)
        return self._as_received(reading) if self._kinds else reading

    def write(self, command: Command) -> None:
        """Set the outputs that are not None, for the next scan. A dropped link loses them."""
        if not (self._kinds and self.has(FaultKind.LINK_DROP)):
            self.program.accept(command, self.time_s)

    def advance(self, duration_s: float) -> None:
        """Run one scan. The watchdog is judged at its start; the timer and faults are exact."""
        if not 0 <= duration_s < math.inf:
            raise InputError(f"a scan cannot last {duration_s} s; give a finite time from 0 up")
        program, timeline = self.program, self._timeline
        start_s, end_s = self.time_s, self.time_s + duration_s
        self._scans += 1
        while True:
            program.watch(start_s, self.is_remote if self._kinds else self.remote)
            if program.is_asked_to_clean and not self._last_image:
                program.is_asked_to_clean = False
                if program.obeying:
                    self.clean()
            self._run_until(end_s)
            is_over = self.time_s >= end_s - TOLERANCE_S
            if is_over:
                self.time_s = end_s
                if self._pump:
                    self._pump.ripple(end_s)
                self._sensors.sample(self.phase, end_s)
            if timeline.awaits_phase or self.time_s >= timeline.next_change_s - TOLERANCE_S:
                self._update_faults()
            if is_over:
                return

    def clean(self, kind: Literal["maintenance", "recovery"] = "maintenance") -> None:
        """Begin a chemical clean, as an operator would at the PLC, unless one is running."""
        sheet = self.plant.sheet
        recipes = {"maintenance": sheet.maintenance_clean, "recovery": sheet.recovery_clean}
        if kind not in recipes:
            raise InputError(f"no clean {kind!r}; choose from {', '.join(recipes)}")
        self._begin_clean(kind, recipes[kind])

    def _begin_clean(self, kind: str, recipe: Recipe) -> None:
        if self._clean is None:
            self._clean = ChemicalClean(kind, self.time_s, recipe)
            self.cleans.append(self._clean)

    def inject(self, kind: str, **keys: object) -> None:
        """Add a fault, with the keys of a `[[fault]]` table. `at` counts from now."""
        self._timeline.add(Fault.parse({"kind": kind, **keys}, "the fault"), self.time_s)
        self._update_faults()

    def clear_faults(self) -> None:
        """End every fault, and forget those to come."""
        self._timeline.clear()
        self._update_faults()

    def has(self, kind: FaultKind) -> bool:
        return kind in self._kinds

    @property
    def is_remote(self) -> bool:
        """Whether the selector is on remote, and no fault has turned it."""
        return self.remote and not self.has(FaultKind.SELECTOR_LOCAL)

    def _run_until(self, end_s: float) -> None:
        """Run the plant in one phase: up to `end_s`, the timer's next step or the next fault."""
        program = self.program
        phase, gas_m_s = program.phase(), program.gas_m_s
        duration_s = min(end_s, self._timeline.next_change_s) - self.time_s
        if self.plant.tank:
            duration_s = min(duration_s, _LEVEL_SCAN_S)
        if (self._kinds or self._clean) and (overruled := self._overruled(gas_m_s)):
            phase, gas_m_s, left_s = overruled
            duration_s, self._extra_step = min(duration_s, left_s), None
        else:
            duration_s, self._extra_step = min(duration_s, program.step_left_s), program.extra_step
            program.spend(duration_s, phase)
        if self._kinds and self.has(FaultKind.AIR_FAILURE):
            gas_m_s = 0.0
        self.phase = phase if self._stuck_in is None else self._stuck_in
        run = self._pump.run if self._pump else self.plant.advance
        run(duration_s, self.phase, program.flux_m_s, gas_m_s)
        self.time_s += duration_s
        if clean := self._clean:
            self.plant.soak(clean.recipe.chlorine_kg_m3 * duration_s)
            if self._clean_left_s(clean) <= TOLERANCE_S:
                self._clean = None

    def _clean_left_s(self, clean: ChemicalClean) -> float:
        return clean.start_s + clean.recipe.duration_s - self.time_s

    def _overruled(self, gas_m_s: float) -> tuple[Phase, float, float] | None:
        """The phase and gas of a fault or a chemical clean, if any, and for how long."""
        if self._last_image:
            return STOP, 0.0, math.inf
        if clean := self._clean:  # it doses by backpulses, and soaks between them
            into_s = (self.time_s - clean.start_s + TOLERANCE_S) % _DOSING_EVERY_S
            doses = into_s < _DOSING_S and self.plant.sheet.backwash_flux_m_s
            left_s = (_DOSING_S if doses else _DOSING_EVERY_S) - into_s + TOLERANCE_S
            return BACKWASH if doses else STOP, 0.0, min(left_s, self._clean_left_s(clean))
        return (STOP, gas_m_s, math.inf) if self.has(FaultKind.PERMIT_LOST) else None

    def _update_faults(self) -> None:
        self._timeline.update(self.time_s, self.phase)
        faults = self._timeline.active
        if faults == self.faults:
            return
        was_shocked = self.has(FaultKind.SOLIDS_SHOCK)
        was_cleaning = self.has(FaultKind.CHEMICAL_CLEAN)
        self.faults, self._kinds = faults, frozenset(fault.kind for fault in faults)
        self._sensors.suffer(faults)
        if was_shocked or self.has(FaultKind.SOLIDS_SHOCK):
            shocks = (fault for fault in faults if fault.kind is FaultKind.SOLIDS_SHOCK)
            self.plant.solids_factor = math.prod(shock.factor for shock in shocks)
        if self.has(FaultKind.CHEMICAL_CLEAN):
            recipe = self.plant.sheet.maintenance_clean._replace(duration_s=math.inf)
            self._begin_clean("maintenance", recipe)
        elif was_cleaning or self.has(FaultKind.PLC_STOP):
            self._clean = None
        self._stuck_in = None
        for fault in faults:
            if fault.kind is FaultKind.STUCK_PUMP:
                self._stuck_in = Phase[fault.phase.upper()] if fault.phase else self.phase
        if self.has(FaultKind.PLC_STOP):
            self._last_image = self.image()
        elif self._last_image:
            self._last_image = None
            self.program.restart()

    def _as_received(self, image: Reading) -> Reading:
        if self.has(FaultKind.LINK_DROP) or self.has(FaultKind.LATE_REPLIES):
            cause = "the virtual PLC does not answer"
            return Reading(link_error=cause, time_s=self.time_s, monotonic_s=self.time_s)
        values = image.tmp_pa, image.flux_m_s, image.temperature_c, image.gas_m_s
        good = [None if value is None or math.isnan(value) else value for value in values]
        image.tmp_pa, image.flux_m_s, image.temperature_c, image.gas_m_s = good
        image.faults = {
            name: "not a number" for name, value in zip(SENSORS, good, strict=True) if value is None
        }
        return image
