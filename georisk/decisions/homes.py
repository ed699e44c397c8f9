"""Measures that raise people's homes or move them away, and leave other buildings as they are."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.diagnostics import Diagnostics, quoted, suggest
from georisk.core.errors import InputError
from georisk.formats.names import name_key
from georisk.inputs.model import Exposure, Inputs
from georisk.study.decisions import MeasureSpec

# Occupancies as the National Structure Inventory, Hazus and plain English name them: RES1 or "town house".
_HOME = re.compile(r"^res( ?\d|$|iden)|\b(home|house|housing|dwelling|apartment|flat)s?\b", re.IGNORECASE)
# Those that are surely something else: COM1, "non-residential" or "warehouse".
_NO_HOME = re.compile(
    r"^(com|ind|agr|rel|gov|edu) ?\d*$|non.?resid|industr|commerc|agricult|factory|warehouse|shop|store"
    r"|retail|office|school|hospital|church|infrastruct|transport",
    re.IGNORECASE,
)


def check_homes(inputs: Inputs) -> None:
    """Refuses a name in `damage.homes` that is no building's occupancy."""
    buildings = inputs.exposure.buildings if inputs.exposure else {}
    occupancies = list(dict.fromkeys(buildings.get("occupancy", [])))
    keys = set(map(name_key, occupancies))
    if unknown := [name for name in inputs.spec.damage.homes if name_key(name) not in keys]:
        remedy = suggest(unknown[0], occupancies)
        raise InputError(f"damage.homes: no building has the occupancy {quoted(unknown)}. {remedy}")


class _HomeOccupancies(NamedTuple):
    always: list[str]
    where_inhabited: list[str]  # Their names do not tell, so they are homes where people live.


def _home_occupancies(
    occupancies: list[str], listed: list[str], diagnostics: Diagnostics
) -> _HomeOccupancies:
    """Those that the study lists, or else those that are named as homes, or else all that could be."""
    if listed:
        keys = set(map(name_key, listed))
        return _HomeOccupancies([name for name in occupancies if name_key(name) in keys], [])
    possible = [name for name in occupancies if not _NO_HOME.search(name)]
    named = [name for name in possible if _HOME.search(name.replace("_", " "))]
    which = f"those of the occupancy {quoted(named)}" if named else "those that stand where people live"
    diagnostics.assume(f"The buildings that count as homes are {which}. To choose them, set damage.homes.")
    return _HomeOccupancies(named, [] if named else possible)


def home_items(exposure: Exposure, inputs: Inputs, diagnostics: Diagnostics) -> BoolArray:
    """Which of the exposure's items belong to homes. `inputs` are the study's as it stands."""
    items = exposure.items
    is_building = (items["layer"] == "building").to_numpy()
    if exposure.by_stage or not is_building.all():
        diagnostics.assume("Raising and relocating homes changes the damage to buildings, and no other.")
    if not is_building.any():
        return is_building
    by_building = exposure.buildings["occupancy"]
    homes = _home_occupancies(list(dict.fromkeys(by_building)), inputs.spec.damage.homes, diagnostics)
    occupancy = by_building.to_numpy()[items["feature"].where(is_building, 0)]
    is_inhabited = True if inputs.population is None else inputs.population.ravel()[items["cell"]] > 0
    is_home = np.isin(occupancy, homes.always) | (np.isin(occupancy, homes.where_inhabited) & is_inhabited)
    return is_building & is_home


def _shares_moved(count: int, zone: BoolArray, people: FloatArray, risk: FloatArray) -> FloatArray:
    """For each cell, the share of its people who are among the `count` at the highest risk in a zone.

    Cells of equal risk give equal shares.
    """
    inhabited = zone & (people > 0)
    _, rank = np.unique(-risk[inhabited].astype(np.float32), return_inverse=True)
    people_at_rank = np.bincount(rank, people[inhabited])
    people_at_more_risk = np.cumsum(people_at_rank) - people_at_rank
    shares = np.zeros(zone.shape)
    shares[inhabited] = np.clip((count - people_at_more_risk) / people_at_rank, 0, 1)[rank]
    return shares


def change_homes(inputs: Inputs, lift: FloatArray, moved: FloatArray, diagnostics: Diagnostics) -> Inputs:
    """The inputs with each cell's homes `lift` m higher, and the share `moved` of them out of the study."""
    exposure = inputs.exposure
    if exposure:
        items = exposure.items
        is_home = home_items(exposure, inputs, diagnostics)
        floors = items["floor"] + is_home * lift.ravel()[items["cell"]]
        values = items["value"] * (1 - is_home * moved.ravel()[items["cell"]])
        exposure = replace(exposure, items=items.assign(floor=floors, value=values))
    population = None if inputs.population is None else inputs.population * (1 - moved)
    lift = inputs.lift + lift.astype(np.float32)
    return replace(inputs, population=population, exposure=exposure, lift=lift)


def with_homes_changed(
    inputs: Inputs,
    measures: list[MeasureSpec],
    zones: dict[str, BoolArray],
    risk: FloatArray | None,
    diagnostics: Diagnostics,
) -> Inputs:
    """Applies the measures' `raise_homes` and `relocate`. `risk` is the individual risk without them.

    Whole zones are cleared first. A number of people are then taken from those who are left: first by the
    measures that have a zone, and then by those that have none.
    """
    lift = np.zeros(inputs.terrain.grid.shape)
    staying = np.ones(inputs.terrain.grid.shape)
    for measure in sorted(measures, key=lambda part: (part.relocate is not True, part.name not in zones)):
        zone = zones.get(measure.name, inputs.terrain.inside)
        lift += (measure.raise_homes or 0) * zone
        if measure.relocate is True:
            staying[zone] = 0
        elif measure.relocate and inputs.population is not None and risk is not None:
            staying *= 1 - _shares_moved(measure.relocate, zone, inputs.population * staying, risk)
    return change_homes(inputs, lift, 1 - staying, diagnostics)
