"""The models' own equations, compiled and run along a timeline.

Every array has a value for each stretch of the timeline, and a result is the state at its end.
"""

import inspect
import zlib
from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from controller.analysis.fit.inputs import Mask
from controller.history.series import Floats
from controller.models import benyahia, ellouze, pimentel

_Function = TypeVar("_Function", bound=Callable[..., object])
_MODELS = (benyahia, ellouze, pimentel)

for _model in _MODELS:
    for _, _equation in inspect.getmembers(_model, inspect.isfunction):
        if _equation.__module__ == _model.__name__:
            register_jitable(error_model="numpy")(_equation)


def _compiled(function: _Function) -> _Function:
    """Compile on first use, and keep the result on disk if any cache folder can be written."""
    # numba notices edits to this file only, so the equations' checksum goes in the cache's name.
    checksum = zlib.crc32("".join(map(inspect.getsource, _MODELS)).encode())
    function.__qualname__ += f"_{checksum:08x}"
    try:
        return cast(_Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:
        return cast(_Function, numba.njit(error_model="numpy")(function))


@_compiled
def ellouze_cake(
    cake: float, duration_s: Floats, growth: Floats, decay_per_s: Floats, cleaned: Mask
) -> Floats:
    path = np.empty(len(duration_s))
    for at in range(len(path)):
        cake = ellouze.cake_after(cake, growth[at], decay_per_s[at], duration_s[at])
        path[at] = cake = 0.0 if cleaned[at] else cake
    return path


@_compiled
def pimentel_cake(
    membrane: pimentel.PimentelParameters,
    duration_s: Floats,
    growth: Floats,
    gas_m_s: Floats,
    backwashing: Mask,
    cleaned: Mask,
) -> Floats:
    """A chemical clean also restores the scour's efficiency."""
    path = np.empty(len(duration_s))
    cake, age_s = membrane.initial_cake_kg_m2, 0.0
    for at in range(len(path)):
        efficiency = pimentel.scour_efficiency_after(
            membrane.scour_efficiency_per_m, membrane.scour_drift_per_s, age_s + duration_s[at] / 2
        )
        cake = pimentel.scoured_cake_after(
            cake,
            growth[at],
            gas_m_s[at] * efficiency,
            membrane.scour_saturation_kg_m2,
            membrane.backwash_efficiency_per_s if backwashing[at] else 0.0,
            duration_s[at],
        )
        age_s += duration_s[at]
        if cleaned[at]:
            cake = age_s = 0.0
        path[at] = cake
    return path


@_compiled
def pimentel_viscosity_pa_s(temperature_c: Floats, coefficient_c: float) -> Floats:
    viscosity = np.empty(len(temperature_c))
    for at in range(len(viscosity)):
        viscosity[at] = pimentel.apparent_viscosity_pa_s(temperature_c[at], coefficient_c)
    return viscosity


@_compiled
def benyahia_fouling(
    membrane: benyahia.BenyahiaParameters,
    duration_s: Floats,
    drive_per_s: Floats,
    gas_m_s: Floats,
    cod_kg_m3: Floats,
    biomass_kg_m3: Floats,
    cleaned: Mask,
    pieces: int,
) -> tuple[Floats, Floats]:
    """The apparent resistance and the cake. The membrane relaxes where there is no drive.

    A stretch can last days, so it is cut into `pieces` along which the concentrations change.
    """
    resistance, cake = np.empty(len(duration_s)), np.empty(len(duration_s))
    deposit = benyahia.Deposit(0.0, 0.0, 0.0, 0.0)
    for at in range(len(duration_s)):
        if drive_per_s[at] <= 0.0:
            deposit = benyahia.relaxed(membrane, deposit, duration_s[at])
        for piece in range(pieces if at and drive_per_s[at] > 0.0 else 0):
            late = (piece + 0.5) / pieces
            liquor = benyahia.measured_liquor(
                (1.0 - late) * cod_kg_m3[at - 1] + late * cod_kg_m3[at],
                (1.0 - late) * biomass_kg_m3[at - 1] + late * biomass_kg_m3[at],
            )
            foulants = benyahia.foulants_kg_m3(membrane, liquor)
            deposit, _ = benyahia.filtered(
                membrane, deposit, foulants, drive_per_s[at], gas_m_s[at], duration_s[at] / pieces
            )
        if cleaned[at]:
            deposit = benyahia.Deposit(0.0, 0.0, 0.0, 0.0)
        resistance[at] = benyahia.apparent_resistance_per_m(membrane, deposit.cake, deposit.pores)
        cake[at] = deposit.cake
    return resistance, cake
