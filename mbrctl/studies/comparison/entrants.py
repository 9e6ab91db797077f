"""The plant and the rigs that the flags of `mbrctl compare` name."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from controller.errors import InputError
from controller.settings.policy import DutySettings
from mbrctl.rigfile import Rig, load_rig, parse_rig
from mbrctl.simulated.presets import PRESETS
from mbrctl.simulated.simulation import rig_for
from mbrctl.studies.fitted_plant import plant_from_rig
from simulator.flaws import Flaws
from simulator.plants.base import Plant, Recipe
from simulator.plants.catalog import make_plant

FITTED = "fitted"
_SHARED_KEYS = ("filter_time", "backwash_time", "relax_time")
_DUTY_KEYS = ("net_flux", "tmp_ceiling")
_CONTROL_SECTIONS = ("rig", "model", "limits", "energy", "tank", "cost", "chemical_cleaning")


def entrants(
    plant: str | None,
    rig_path: Path | None,
    kinds: Sequence[str],
    seed: int,
    flaws: Flaws | None = None,
) -> tuple[Callable[[], Plant], list[Rig]]:
    """How to make the plant afresh, and one rig for each policy, the rig file's own first."""
    named = None if plant in (None, FITTED) else partial(make_plant, plant or "", seed)
    if rig_path:
        rig = load_rig(rig_path)
    elif named:
        rig = rig_for(named(), ".", **PRESETS[plant or ""], rig={"period": "5 s"})
        kinds = kinds or [*["least-energy"] * (rig.policy.kind == "least-cost"), "adaptive"]
    else:
        raise InputError("give --plant NAME, or --rig with a [model] section from `mbrctl fit`")
    sections = {name: part.as_table() for name in _CONTROL_SECTIONS if (part := getattr(rig, name))}
    if not isinstance(rig.policy, DutySettings) or rig.policy.net_flux:
        sections.pop("tank", None)  # it is needed only where it sets the demand
    # A batch would end before the run does, and the baselines have none.
    own = {key: value for key, value in rig.policy.as_table().items() if key != "target_volume"}
    shared = {key: own[key] for key in _SHARED_KEYS if key in own}
    duty = {key: own[key] for key in _DUTY_KEYS if key in own}
    others = [
        {**shared, **(duty if kind in ("least-energy", "least-cost") else {}), "kind": kind}
        for kind in dict.fromkeys(kinds)
        if kind != rig.policy.kind
    ]
    rigs = [
        parse_rig(sections | {"policy": policy}, rig.folder, f"the policy {policy['kind']}")
        for policy in (own, *others)
    ]
    new_plant = partial(_as_filed, named or partial(plant_from_rig, rig), rig, flaws)
    if rigs[0].tank and new_plant().tank is None:
        raise InputError(
            "the policy follows a [tank], and of the plants only field has one; or give net_flux"
        )
    return new_plant, rigs


def _as_filed(new_plant: Callable[[], Plant], rig: Rig, flaws: Flaws | None) -> Plant:
    """Its PLC runs the maintenance clean that the rig file describes."""
    plant = new_plant()
    plant.flaws = flaws or plant.flaws
    if clean := rig.chemical_cleaning.maintenance:
        usual = plant.sheet.maintenance_clean.chlorine_kg_m3
        recipe = Recipe(clean.duration, usual if clean.chlorine is None else clean.chlorine)
        plant.sheet = replace(plant.sheet, maintenance_clean=recipe)
    return plant
