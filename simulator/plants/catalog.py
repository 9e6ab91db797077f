"""The plants by name."""

from collections.abc import Callable

from controller.errors import InputError
from controller.settings.tables import suggestion
from simulator.flaws import Flaws, as_flaws
from simulator.plants.base import Plant
from simulator.plants.benyahia import BenyahiaPlant
from simulator.plants.ellouze import EllouzePlant
from simulator.plants.field import FieldPlant
from simulator.plants.pilot import PilotPlant
from simulator.plants.pimentel import PimentelPlant

PLANTS: dict[str, Callable[[int], Plant]] = {
    "ellouze": lambda seed: EllouzePlant(),
    "benyahia": lambda seed: BenyahiaPlant(),
    "pimentel": lambda seed: PimentelPlant(),
    "pilot": PilotPlant,
    "field": FieldPlant,
}


def make_plant(
    name: str,
    seed: int = 0,
    flaws: Flaws | str | None = None,
    *,
    tank: bool = True,
    pulsed_air: bool | None = None,
) -> Plant:
    """A fresh plant. The seed picks the member of `pilot` or `field`; the papers' have one each.

    `flaws` replace the plant's own. Only `field` has a tank, and can pulse its air.
    """
    if name not in PLANTS:
        raise InputError(f"no plant {name!r}; {suggestion(name, PLANTS)}")
    if pulsed_air and name != "field":
        raise InputError(f"only the plant field can pulse its air, and not {name}")
    is_field = name == "field"
    plant = FieldPlant(seed, tank=tank, pulsed_air=pulsed_air) if is_field else PLANTS[name](seed)
    if flaws is not None:
        plant.flaws = as_flaws(flaws)
    return plant
