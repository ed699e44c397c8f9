"""Measures that raise people's homes or move them away, and leave other buildings as they are."""

import re
from dataclasses import replace

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.diagnostics import Diagnostics, quoted, suggest
from georisk.core.errors import InputError
from georisk.formats.names import name_key
from georisk.inputs.model import Exposure, Inputs

# Occupancies as the National Structure Inventory, Hazus and plain English name them.
_HOME = re.compile(r"^res( ?\d|$|iden)|\b(home|house|housing|dwelling|apartment|flat)s?\b", re.IGNORECASE)
_NO_HOME = re.compile(
    r"^(com|ind|agr|rel|gov|edu) ?\d*$|non.?resid|industr|commerc|agricult|factory|warehouse|shop|store"
    r"|retail|office|school|hospital|church|infrastruct|transport",
    re.IGNORECASE,
)


def check_homes(inputs: Inputs) -> None:
    buildings = inputs.exposure.buildings if inputs.exposure else {}
    known = list(dict.fromkeys(buildings.get("occupancy", [])))
    keys = set(map(name_key, known))
    if unknown := [name for name in inputs.spec.damage.homes if name_key(name) not in keys]:
        raise InputError(
            f"damage.homes: no building has the occupancy {quoted(unknown)}. {suggest(unknown[0], known)}"
        )


def home_items(exposure: Exposure, inputs: Inputs, diagnostics: Diagnostics) -> BoolArray:
    """Which of the exposure's items belong to homes. `inputs` are the study's as it stands."""
    items = exposure.items
    is_building = (items["layer"] == "building").to_numpy()
    if exposure.by_stage or not is_building.all():
        diagnostics.assume("Raising and relocating homes changes the damage to buildings, and no other.")
    if not is_building.any():
        return is_building
    occupancies = list(dict.fromkeys(exposure.buildings["occupancy"]))
    listed = set(map(name_key, inputs.spec.damage.homes))
    homes = [name for name in occupancies if name_key(name) in listed]
    unclear = []
    if not listed:
        candidates = [name for name in occupancies if not _NO_HOME.search(name)]
        homes = [name for name in candidates if _HOME.search(name.replace("_", " "))]
        unclear = [] if homes else candidates
        which = f"those of the occupancy {quoted(homes)}" if homes else "those that stand where people live"
        diagnostics.assume(
            f"The buildings that count as homes are {which}. To choose them, set damage.homes."
        )
    occupancy = exposure.buildings["occupancy"].to_numpy()[items["feature"].where(is_building, 0)]
    is_inhabited = True if inputs.population is None else inputs.population.ravel()[items["cell"]] > 0
    return is_building & (np.isin(occupancy, homes) | (np.isin(occupancy, unclear) & is_inhabited))


def shares_moved(count: int, zone: BoolArray, people: FloatArray, risk: FloatArray) -> FloatArray:
    """By cell, the share of its people who are among the `count` at the highest risk in a zone.

    Cells of equal risk give equal shares.
    """
    lived_in = zone & (people > 0)
    _, rank = np.unique(-risk[lived_in].astype(np.float32), return_inverse=True)
    at_rank = np.bincount(rank, people[lived_in])
    shares = np.zeros(zone.shape)
    shares[lived_in] = np.clip((count - (np.cumsum(at_rank) - at_rank)) / at_rank, 0, 1)[rank]
    return shares


def change_homes(inputs: Inputs, lift: FloatArray, moved: FloatArray, diagnostics: Diagnostics) -> Inputs:
    """By cell, `lift` is how much higher the homes stand, and `moved` the share that leaves the study."""
    exposure = inputs.exposure
    if exposure:
        items, is_home = exposure.items, home_items(exposure, inputs, diagnostics)
        floors = items["floor"] + is_home * lift.ravel()[items["cell"]]
        values = items["value"] * (1 - is_home * moved.ravel()[items["cell"]])
        exposure = replace(exposure, items=items.assign(floor=floors, value=values))
    population = None if inputs.population is None else inputs.population * (1 - moved)
    return replace(
        inputs, population=population, exposure=exposure, lift=inputs.lift + lift.astype(np.float32)
    )
