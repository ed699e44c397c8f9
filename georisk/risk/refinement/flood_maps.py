"""The 2D floods' maps, which wait on disk, and the sums of deaths and damage over their cells.

Only the cells of the study area are kept, and depths are whole millimetres. That takes 3 bytes for each cell
of each flood, or 5 with rain.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from georisk.consequences.damage import Damages
from georisk.consequences.mortality import BREACH_ZONE, ELSEWHERE, ZONES, Mortality
from georisk.core.arrays import FloatArray, IntArray, inlined, kernel
from georisk.core.constants import RAPID_RISE_RATE, WET
from georisk.core.disk_arrays import DiskArrays
from georisk.flood.states.solving import DEEPEST, MILLIMETRE, StateFlood, in_millimetres
from georisk.inputs.model import Inputs
from georisk.risk.mortality_classes import CLASSES, depth_classes

_WET_MM = round(WET / MILLIMETRE)
_ALL_CELLS = slice(None)


class Cells(NamedTuple):
    """Some cells of the study area in one flood. Depths are in mm."""

    depth: IntArray
    zone: IntArray  # of mortality, if the water is deep enough for it
    rain: IntArray  # the depth of the rain alone. It is empty if none falls.


class _CellReaders(NamedTuple):
    """Each reads a slice of one field of a flood's `Cells` from disk."""

    depth: Callable[[slice], IntArray]
    zone: Callable[[slice], IntArray]
    rain: Callable[[slice], IntArray]


class FloodMaps:
    """The cells of the floods that have been solved so far, numbered in the order in which they came."""

    def __init__(self, inputs: Inputs) -> None:
        self._inside = inputs.terrain.inside
        self._mortality = Mortality.of(inputs.spec.life)
        self._disk_arrays = DiskArrays()
        self._readers: list[_CellReaders] = []

    def _in_study_area(self, values: FloatArray | None) -> FloatArray | float:
        return 0.0 if values is None else values[self._inside]

    def add(self, solved: StateFlood) -> None:
        """Stores the next flood."""
        flood = solved.flood
        # A measure may raise the homes, so the zones are stored as if every cell were deep enough for them.
        # `MortalityTable` applies their limits on depth.
        zones = self._mortality.zones(
            np.full(self._inside.sum(), np.inf),
            self._in_study_area(flood.depth_velocity),
            self._in_study_area(flood.velocity),
            self._in_study_area(flood.rise_rate),
        )
        rain_depth = np.zeros(0) if solved.rain_depth is None else solved.rain_depth[self._inside]
        readers = _CellReaders(
            depth=self._disk_arrays.keep(in_millimetres(flood.depth[self._inside])),
            zone=self._disk_arrays.keep(zones.astype(np.uint8)),
            rain=self._disk_arrays.keep(in_millimetres(rain_depth)),
        )
        self._readers.append(readers)

    def __len__(self) -> int:
        return len(self._readers)

    def read(self, flood: int, cells: slice = _ALL_CELLS) -> Cells:
        """Some cells of one flood."""
        readers = self._readers[flood]
        return Cells(readers.depth(cells), readers.zone(cells), readers.rain(cells))

    def depths(self, cells: slice) -> Iterator[IntArray]:
        """The depths in mm of some cells, in each flood in turn."""
        return (readers.depth(cells) for readers in self._readers)


class MortalityTable(NamedTuple):
    """The best estimate of the mortality, by [a cell's stored zone, the depth over its floor in mm]."""

    mortality: FloatArray
    classes: IntArray  # the class of mortality, as a flat index into `CLASSES`
    lift: IntArray  # by cell of the study area, the mm by which its homes are raised

    @classmethod
    def of(cls, inputs: Inputs) -> "MortalityTable":
        """Tabulates the study's model at every depth that a map can hold."""
        model = Mortality.of(inputs.spec.life)
        depths = np.arange(DEEPEST + 1) * MILLIMETRE
        # Each row gets the flow and the rise that put deep water in its zone. Shallow water may fall outside.
        stored_zones = np.array(ZONES)[:, None]
        flow = np.where(stored_zones == BREACH_ZONE, np.inf, 0)
        rise_rate = np.where(stored_zones == ELSEWHERE, 0, RAPID_RISE_RATE)
        zones = model.zones(depths, flow, flow, rise_rate)
        inside = inputs.terrain.inside
        return cls(
            mortality=model.at(depths, zones),
            classes=np.ravel_multi_index((zones, depth_classes(depths)), CLASSES),
            lift=in_millimetres(np.broadcast_to(inputs.lift, inside.shape)[inside]),
        )


@inlined
def _depths_over_floor(cells: Cells, lift: IntArray, cell: int) -> tuple[int, int]:
    """The depths in mm with all the water and with the rain alone. Both are 0 if outside water adds none."""
    depth = np.int64(cells.depth[cell])
    rain = np.int64(cells.rain[cell] if len(cells.rain) else 0)
    if rain and depth < rain + _WET_MM:
        return 0, 0
    return max(depth - lift[cell], 0), max(rain - lift[cell], 0)


@kernel
def _add_deaths(
    cells: Cells,
    table: MortalityTable,
    people: FloatArray,
    subbasins: IntArray,
    by_subbasin: FloatArray,
    by_class: FloatArray,
) -> None:
    """Adds one flood's deaths, people × max(F_D(h) - F_D(h_rain), 0), to the last two arguments.

    F_D is the mortality at the depth h (after Miller et al. 2015, eq. 1). The rain's deaths are taken from
    their own class, so that a sample can scale the two terms separately.
    """
    for cell in range(len(people)):
        depth, rain = _depths_over_floor(cells, table.lift, cell)
        zone = cells.zone[cell]
        deaths = people[cell] * table.mortality[zone, depth]
        rain_deaths = people[cell] * table.mortality[ELSEWHERE, rain]
        if deaths > rain_deaths:
            by_subbasin[subbasins[cell]] += deaths - rain_deaths
            by_class[table.classes[zone, depth]] += deaths
            by_class[table.classes[ELSEWHERE, rain]] -= rain_deaths


@kernel
def add_individual_risk(cells: Cells, table: MortalityTable, factors: FloatArray, risks: FloatArray) -> None:
    """Adds one flood's λ (1 - F_E) max(F_D(h) - F_D(h_rain), 0) to `risks`, which is by [cell, sample].

    This is Miller et al. (2015, eq. 3), less the rain. `factors` are by [class of mortality, sample]. Each is
    the flood's rate λ, times the share 1 - F_E who stay, times the sample's scale on the mortality F_D.
    """
    for cell in range(len(risks)):
        depth, rain = _depths_over_floor(cells, table.lift, cell)
        if depth:
            zone = cells.zone[cell]
            mortality = np.float32(table.mortality[zone, depth])
            rain_mortality = np.float32(table.mortality[ELSEWHERE, rain])
            flood_factors = factors[table.classes[zone, depth]]
            rain_factors = factors[table.classes[ELSEWHERE, rain]]
            for sample in range(risks.shape[1]):
                added = mortality * flood_factors[sample] - rain_mortality * rain_factors[sample]
                risks[cell, sample] += max(added, np.float32(0))


class FloodLosses(NamedTuple):
    """The best estimate of the floods' losses, by [flood, subbasin] unless said otherwise."""

    area: FloatArray  # km²
    water: FloatArray  # m³, at the greatest depths
    deaths: FloatArray | None  # if nobody left
    class_deaths: FloatArray  # the same deaths by [flood, class of mortality]
    damage: FloatArray | None
    items: FloatArray | None  # the damage a year to each item of the exposure, from all the floods


def flood_losses(maps: FloodMaps, rates: FloatArray, inputs: Inputs, damages: Damages | None) -> FloodLosses:
    """Sums each flood over its cells. The floods' annual `rates` serve only for the damage to the items."""
    terrain = inputs.terrain
    cell_area = terrain.grid.cell_area
    subbasin_count = len(inputs.subbasins)
    subbasins = terrain.subbasin[terrain.inside].astype(np.int64)
    people = None if inputs.population is None else inputs.population[terrain.inside].astype(float)
    table = MortalityTable.of(inputs)

    area, water, deaths, damage = np.zeros((4, len(maps), subbasin_count))
    class_deaths = np.zeros((len(maps), np.prod(CLASSES)))
    item_damage = np.zeros(len(damages.subbasin)) if damages else None
    depth_map = np.full(terrain.grid.shape, np.nan, np.float32)
    for flood, rate in enumerate(rates):
        cells = maps.read(flood)
        wet = np.flatnonzero(cells.depth)
        area[flood] = np.bincount(subbasins[wet], minlength=subbasin_count) * cell_area / 1e6
        water[flood] = np.bincount(subbasins[wet], cells.depth[wet], subbasin_count) * MILLIMETRE * cell_area
        if people is not None:
            _add_deaths(cells, table, people, subbasins, deaths[flood], class_deaths[flood])
        if damages and item_damage is not None:
            depth_map[terrain.inside] = cells.depth * np.float32(MILLIMETRE)
            by_item, damage[flood] = damages.in_flood(depth_map)
            item_damage += rate * by_item
    return FloodLosses(
        area=area,
        water=water,
        deaths=None if people is None else deaths,
        class_deaths=class_deaths,
        damage=damage if damages else None,
        items=item_damage,
    )
