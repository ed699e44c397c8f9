"""The floods' maps, which wait on disk, and the sums over their cells."""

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

_WET = round(WET / MILLIMETRE)
_ALL = slice(None)
Reader = Callable[[slice], np.ndarray]


class Cells(NamedTuple):
    """Some cells of the study area in one flood. Depths are in mm."""

    depth: IntArray
    zone: IntArray  # of mortality, if the water is deep enough for it
    rain: IntArray  # the depth of the rain alone; empty if none falls


class FloodMaps:
    def __init__(self, inputs: Inputs) -> None:
        self._inside = inputs.terrain.inside
        self._mortality = Mortality.of(inputs.spec.life)
        self._disk_arrays = DiskArrays()
        self._readers: list[list[Reader]] = []

    def add(self, solved: StateFlood) -> None:
        flood, inside = solved.flood, self._inside
        motion = (flood.depth_velocity, flood.velocity, flood.rise_rate)
        flow, velocity, rise = (0.0 if values is None else values[inside] for values in motion)
        zones = self._mortality.zones(np.full(inside.sum(), np.inf), flow, velocity, rise)
        rain = np.zeros(0) if solved.rain_depth is None else solved.rain_depth[inside]
        cells = Cells(in_millimetres(flood.depth[inside]), zones.astype(np.uint8), in_millimetres(rain))
        self._readers.append([self._disk_arrays.keep(values) for values in cells])

    def __len__(self) -> int:
        return len(self._readers)

    def read(self, flood: int, cells: slice = _ALL) -> Cells:
        return Cells._make(read(cells) for read in self._readers[flood])

    def depths(self, cells: slice) -> Iterator[IntArray]:
        return (readers[0](cells) for readers in self._readers)


class MortalityTable(NamedTuple):
    """The best estimate, by a cell's zone and by the depth over the floor in mm."""

    mortality: FloatArray
    classes: IntArray  # a flat index into CLASSES
    lift: IntArray  # by cell of the study area: mm by which its homes are raised

    @classmethod
    def of(cls, inputs: Inputs) -> "MortalityTable":
        model, inside = Mortality.of(inputs.spec.life), inputs.terrain.inside
        depths, given = np.arange(DEEPEST + 1) * MILLIMETRE, np.array(ZONES)[:, None]
        flow = np.where(given == BREACH_ZONE, np.inf, 0)
        zones = model.zones(depths, flow, flow, np.where(given == ELSEWHERE, 0, RAPID_RISE_RATE))
        classes = np.ravel_multi_index((zones, depth_classes(depths)), CLASSES)
        lift = in_millimetres(np.broadcast_to(inputs.lift, inside.shape)[inside])
        return cls(model.at(depths, zones), classes, lift)


@inlined
def _felt_depths(cells: Cells, lift: IntArray, cell: int) -> tuple[int, int]:
    """Over the floor, with all the water and with the rain alone. Both are 0 if outside water adds none."""
    depth, rain = np.int64(cells.depth[cell]), np.int64(cells.rain[cell] if len(cells.rain) else 0)
    if rain and depth < rain + _WET:
        return 0, 0
    return max(depth - lift[cell], 0), max(rain - lift[cell], 0)


@kernel
def _sum_deaths(
    cells: Cells,
    table: MortalityTable,
    people: FloatArray,
    subbasins: IntArray,
    by_subbasin: FloatArray,
    by_class: FloatArray,
) -> None:
    for cell in range(len(people)):
        depth, rain = _felt_depths(cells, table.lift, cell)
        deaths = people[cell] * table.mortality[cells.zone[cell], depth]
        rain_deaths = people[cell] * table.mortality[ELSEWHERE, rain]
        if deaths > rain_deaths:
            by_subbasin[subbasins[cell]] += deaths - rain_deaths
            by_class[table.classes[cells.zone[cell], depth]] += deaths
            by_class[table.classes[ELSEWHERE, rain]] -= rain_deaths


@kernel
def add_individual_risk(cells: Cells, table: MortalityTable, factors: FloatArray, risks: FloatArray) -> None:
    """Adds one flood to `risks`, by cell and sample. `factors` scale it, by class and sample."""
    for cell in range(len(risks)):
        depth, rain = _felt_depths(cells, table.lift, cell)
        if depth:
            mortality = np.float32(table.mortality[cells.zone[cell], depth])
            rain_mortality = np.float32(table.mortality[ELSEWHERE, rain])
            of_flood = factors[table.classes[cells.zone[cell], depth]]
            of_rain = factors[table.classes[ELSEWHERE, rain]]
            for sample in range(risks.shape[1]):
                added = mortality * of_flood[sample] - rain_mortality * of_rain[sample]
                risks[cell, sample] += max(added, np.float32(0))


class FloodLosses(NamedTuple):
    """By flood and subbasin, unless said otherwise. Deaths are those if nobody left."""

    area: FloatArray  # km²
    water: FloatArray  # m³, at the greatest depths
    deaths: FloatArray | None
    class_deaths: FloatArray  # [flood, class]
    damage: FloatArray | None
    items: FloatArray | None  # by item of the exposure, a year


def flood_losses(maps: FloodMaps, rates: FloatArray, inputs: Inputs, damages: Damages | None) -> FloodLosses:
    """In each cell, the deaths count that outside water adds to those of the rain alone."""
    terrain, count, table = inputs.terrain, len(inputs.subbasins), MortalityTable.of(inputs)
    subbasins = terrain.subbasin[terrain.inside].astype(np.int64)
    people = None if inputs.population is None else inputs.population[terrain.inside].astype(float)
    area, water, deaths, damage = np.zeros((4, len(maps), count))
    class_deaths = np.zeros((len(maps), np.prod(CLASSES)))
    items = np.zeros(len(damages.subbasin)) if damages else None
    depth = np.full(terrain.grid.shape, np.nan, np.float32)
    for flood, rate in enumerate(rates):
        cells = maps.read(flood)
        wet = np.flatnonzero(cells.depth)
        area[flood] = np.bincount(subbasins[wet], minlength=count) * terrain.grid.cell_area / 1e6
        water[flood] = (
            np.bincount(subbasins[wet], cells.depth[wet], count) * MILLIMETRE * terrain.grid.cell_area
        )
        if people is not None:
            _sum_deaths(cells, table, people, subbasins, deaths[flood], class_deaths[flood])
        if damages and items is not None:
            depth[terrain.inside] = cells.depth * np.float32(MILLIMETRE)
            by_item, damage[flood] = damages.in_flood(depth)
            items += rate * by_item
    return FloodLosses(
        area, water, None if people is None else deaths, class_deaths, damage if damages else None, items
    )
