"""A plant's instruments: noise, offset and resolution from its data sheet, flaws and faults."""

import math
import random
from collections.abc import Iterable
from typing import get_args

from controller.settings.units import DAY
from controller.signals import FILTER, Phase
from simulator.channel import Channel
from simulator.flaws import Flaws
from simulator.plants.base import Plant
from simulator.scenario import SENSOR_FAULTS, Fault, Sensor

SENSORS: tuple[Sensor, ...] = get_args(Sensor)


class Sensors:
    """`values` holds the last sample in SI, in the order of `SENSORS`."""

    def __init__(self, plant: Plant, seed: int, flaws: Flaws, time_s: float) -> None:
        self._plant, self._flaws, self._is_flawed = plant, flaws, flaws != Flaws()
        rng = random.Random(seed)
        self._gauss = rng.gauss
        self._tmp = Channel(flaws.tmp, rng, plant.tmp_pa)
        self._flux = Channel(flaws.flux, rng, plant.flux_m_s)
        self._forced: dict[int, float] = {}
        self.sample(FILTER, time_s)

    def follow(self, elapsed_s: float) -> None:
        """Flawed transmitters must be shown each step that the plant takes."""
        self._tmp.follow(self._plant.tmp_pa, elapsed_s)
        self._flux.follow(self._plant.flux_m_s, elapsed_s)

    def sample(self, phase: Phase, time_s: float) -> None:
        plant, gauss = self._plant, self._gauss
        sheet = plant.sheet
        tmp_pa, flux_m_s = plant.tmp_pa, plant.flux_m_s
        if self._is_flawed:
            tmp_pa = self._tmp.sense(self._flaws.pulsation, time_s) + self._head_pa(time_s)
            flux_m_s = self._flux.sense(self._flaws.pulsation, time_s)
        tmp_pa = gauss(tmp_pa + sheet.tmp_offset_pa, sheet.tmp_noise_pa)
        if sheet.flux_noise_m_s:
            flux_m_s = gauss(flux_m_s, sheet.flux_noise_m_s)
        if step := sheet.tmp_resolution_pa:
            tmp_pa = round(tmp_pa / step) * step
        if step := sheet.flux_resolution_m_s:
            flux_m_s = round(flux_m_s / step) * step
        if self._is_flawed:
            tmp_pa = self._tmp.show(tmp_pa, phase, time_s)
            flux_m_s = self._flux.show(flux_m_s, phase, time_s)
        temperature_c = gauss(plant.temperature_c, sheet.temperature_noise_c)
        self._measured = self.values = [tmp_pa, flux_m_s, temperature_c, plant.gas_m_s]
        if self._forced:
            self._force()

    def _head_pa(self, time_s: float) -> float:
        plant, swing_pa = self._plant, self._flaws.head_swing_pa
        if not swing_pa:
            return 0.0
        if plant.tank:
            return swing_pa * (1.0 - 2.0 * plant.tank.fill)
        return swing_pa * math.sin(math.tau * time_s / DAY)

    def suffer(self, faults: Iterable[Fault]) -> None:
        """Show the sensor faults among `faults`, and no others, from now on."""
        self._forced = {}
        for fault in faults:
            if fault.kind in SENSOR_FAULTS:
                index, value = SENSORS.index(fault.sensor), fault.reported_value()
                self._forced[index] = self.values[index] if value is None else value
        self._force()

    def _force(self) -> None:
        self.values = [self._forced.get(i, value) for i, value in enumerate(self._measured)]
