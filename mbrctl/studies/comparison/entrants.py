"""The plant and the rigs that the flags of `mbrctl compare` name."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from controller.errors import InputError
from mbrctl.rigfile import Rig, load_rig, parse_rig
from mbrctl.simulated.presets import PRESETS
from mbrctl.simulated.simulation import rig_for
from mbrctl.studies.fitted_plant import plant_from_rig
from simulator.plants.base import Plant
from simulator.plants.catalog import make_plant

FITTED = "fitted"
_SHARED_KEYS = ("filter_time", "backwash_time", "relax_time")
_CONTROL_SECTIONS = ("rig", "model", "limits", "energy")


def entrants(
    plant: str | None, rig_path: Path | None, kinds: Sequence[str], seed: int
) -> tuple[Callable[[], Plant], list[Rig]]:
    """How to make the plant afresh, and one rig for each policy, the rig file's own first."""
    named = None if plant in (None, FITTED) else partial(make_plant, plant or "", seed)
    if rig_path:
        rig = load_rig(rig_path)
    elif named:
        rig = rig_for(named(), ".", **PRESETS[plant or ""], rig={"period": "5 s"})
        kinds = kinds or ["adaptive"]
    else:
        raise InputError("give --plant NAME, or --rig with a [model] section from `mbrctl fit`")
    sections = {name: getattr(rig, name).as_table() for name in _CONTROL_SECTIONS}
    # A batch would end before the run does, and the baselines have none.
    own = {key: value for key, value in rig.policy.as_table().items() if key != "target_volume"}
    shared = {key: own[key] for key in _SHARED_KEYS if key in own}
    others = [{**shared, "kind": kind} for kind in dict.fromkeys(kinds) if kind != rig.policy.kind]
    rigs = [
        parse_rig(sections | {"policy": policy}, rig.folder, f"the policy {policy['kind']}")
        for policy in (own, *others)
    ]
    return named or partial(plant_from_rig, rig), rigs
