"""People, from polygons, points or a raster, spread over the land without gaining or losing any.

Land is any cell where the DEM has a height. Nothing is known of the ground beyond the DEM's extent, so
that counts as land too, and takes its share of the people.
"""

import re
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from exactextract import exact_extract
from exactextract.raster import NumPyRasterSource
from geopandas import GeoDataFrame
from scipy import ndimage

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.diagnostics import quoted
from georisk.core.grid import Grid
from georisk.formats.files import InputFile
from georisk.formats.layers.frames import POINTS, POLYGONS
from georisk.formats.layers.layer import Layer
from georisk.formats.missing import find_amount_codes
from georisk.formats.rasters.raster import Raster, is_raster
from georisk.inputs.dem import Dem
from georisk.inputs.model import Terrain

_LIKELY_FIELD = r"(tot(al)?_?)?pop(ulation)?_?(\d{2,4}|tot(al)?)?|people|persons|residents|inhabitants"
_AT_NIGHT = ("pop2amu65", "pop2amo65")  # the National Structure Inventory's people under and over 65
ASHORE = 100.0  # m that people on water are moved to reach land
LITTLE_LAND = 0.05  # of a polygon


class _Spread:
    """The count of people on each cell of a grid that is wide enough for all who touch the study area."""

    def __init__(self, grid: Grid, land: BoolArray) -> None:
        self.grid, self.land = grid, land
        self.people = np.zeros(grid.shape)

    def add_points(self, x: FloatArray, y: FloatArray, counts: FloatArray) -> None:
        rows, columns = self.grid.locate(x, y)
        held = self.grid.holds(rows, columns)
        rows, columns, counts = rows[held], columns[held], counts[held]
        if not self.land[rows, columns].all():
            distance, nearest = ndimage.distance_transform_edt(~self.land, return_indices=True)
            near = distance[rows, columns] <= max(ASHORE / self.grid.cell_size, 2)
            rows, columns = np.where(near, nearest[:, rows, columns], [rows, columns])
        np.add.at(self.people, (rows, columns), counts)

    def add_polygons(self, polygons: np.ndarray, counts: FloatArray) -> FloatArray:
        """Returns the share of each polygon that is land."""
        source = NumPyRasterSource(np.ones(self.grid.shape, np.int8), *self.grid.bounds)
        cover = exact_extract(
            source,
            GeoDataFrame(geometry=polygons, crs=self.grid.crs),
            ["cell_id", "coverage"],
            output="pandas",
        )
        areas = shapely.area(polygons) / self.grid.cell_area
        beyond = (
            shapely.area(shapely.difference(polygons, shapely.box(*self.grid.bounds))) / self.grid.cell_area
        )
        people, land, shares = self.people.ravel(), self.land.ravel(), np.zeros(len(polygons))
        for n, (cells, covered) in enumerate(zip(cover["cell_id"], cover["coverage"], strict=True)):
            cells = np.asarray(cells, np.int64)
            weights = np.asarray(covered, float) * land[cells]
            if total := weights.sum() + beyond[n]:
                people[cells] += counts[n] * weights / total
                shares[n] = total / areas[n]
        afloat = shapely.point_on_surface(polygons[shares == 0])
        self.add_points(shapely.get_x(afloat), shapely.get_y(afloat), counts[shares == 0])
        return shares

    def add_raster(self, raster: Raster, window: tuple[slice, slice], counts: FloatArray) -> None:
        """Each of its cells is split into points, at least two for each side of a DEM cell."""
        split = int(np.ceil(2 * raster.cell_size_on(self.grid) / self.grid.cell_size - 1e-6))
        down, right = (values.ravel() for values in (np.mgrid[:split, :split] + 0.5) / split)
        peopled = np.argwhere(counts > 0)
        for batch in np.array_split(peopled, len(peopled) * split**2 // 2_000_000 + 1):
            x, y = raster.to_grid(
                self.grid, window[0].start + batch[:, :1] + down, window[1].start + batch[:, 1:] + right
            )
            land = self.grid.sample(self.land, x, y, True)
            land[~land.any(axis=1)] = True
            shares = counts[batch[:, 0], batch[:, 1]][:, None] * land / land.sum(axis=1, keepdims=True)
            self.add_points(x[land], y[land], shares[land])


def _spread_over(dem: Dem, terrain: Terrain, bounds: np.ndarray, margin: float = 0) -> _Spread:
    own = np.array(terrain.grid.bounds) + np.array([1, 1, -1, -1]) * terrain.grid.cell_size / 2
    grid = dem.around((*np.minimum(own[:2], bounds[:2]), *np.maximum(own[2:], bounds[2:])), margin)
    land = np.isfinite(terrain.dem if grid.shape == terrain.grid.shape else dem.read(grid))
    land[grid.slices(terrain.grid.bounds, -grid.cell_size / 2)] = np.isfinite(
        terrain.dem
    )  # with its holes filled
    return _Spread(grid, land)


def _from_raster(file: InputFile, dem: Dem, terrain: Terrain) -> tuple[_Spread, float]:
    raster = Raster(file)
    if (window := raster.window_over(terrain.grid)) is None:
        raise file.error(
            f'misses the DEM. Check its CRS ("{raster.crs.name}"), and set crs on {file.key} if wrong.'
        )
    counts = np.nan_to_num(raster.read_window(*window).astype(float))
    if counts.min() < 0:
        raise file.error(
            f"holds {counts.min():g} people in a cell. If that marks missing data, set it as nodata."
        )
    file.understood("people in each cell, not a density")
    spread = _spread_over(dem, terrain, np.array(terrain.grid.bounds), 2 * raster.cell_size_on(terrain.grid))
    spread.add_raster(raster, window, counts)
    return spread, counts.sum()


def _with_field(file: InputFile, name: str) -> InputFile:
    return replace(
        file, spec=file.spec.model_copy(update={"fields": file.spec.fields | {"population": name}})
    )


def _is_structure_inventory(layer: Layer) -> bool:
    """Whether the layer has the National Structure Inventory's people, and no other field is named."""
    if "population" in layer.file.spec.fields or layer.column("population") is not None:
        return False
    return all(layer.column(name) is not None for name in _AT_NIGHT)


def _summed_fields(layer: Layer) -> list[str]:
    """The fields that add up to the population. A plus sign may also belong to a name, as in "age 65+"."""
    if _is_structure_inventory(layer):
        layer.file.assume(
            f"{layer.file.spec.path} has the National Structure Inventory's fields, so its people are those "
            f"there at night, {' + '.join(_AT_NIGHT)}. For the day, set fields = {{ population = "
            f'"pop2pmu65 + pop2pmo65" }} on {layer.file.key}.'
        )
        return list(_AT_NIGHT)
    given = layer.file.spec.fields.get("population", "population").strip()
    if given.lower() in (name.strip().lower() for name in layer.numeric_fields):
        return [given]
    names = [name.strip() for name in re.split(r"\s\+\s" if " + " in given else r"\+", given)]
    if not all(names):
        return [given]
    fields = {_population_column(layer, name).name for name in names}
    if len(fields) < len(names):
        raise layer.file.error(
            f'its population is "{given}", which counts a field twice. Name each once on {layer.file.key}.'
        )
    return names


def _population_column(layer: Layer, name: str) -> pd.Series:
    """The field that this name finds, however it is spelt."""
    mapped = copy(layer)
    mapped.file = _with_field(layer.file, name)
    column = mapped.column("population", required=True)
    assert column is not None
    return column


class _PeopleLayer(Layer):
    def people(self, names: list[str]) -> FloatArray:
        """[field, feature], NaN where empty. A code such as 9999 is judged among all the fields' values."""
        columns = [_population_column(self, name) for name in names]
        parsed = [self._parsed(column, False) for column in columns]
        people = np.array([values for values, _ in parsed])
        is_code = find_amount_codes(people.ravel()).reshape(people.shape) & np.isfinite(people)
        for column, (values, is_empty), codes in zip(columns, parsed, is_code, strict=True):
            is_count = np.isfinite(values) & (values >= 0)
            is_wrong = ~(is_count | is_empty | codes)
            self._refuse(column, is_wrong, lambda _: "Give a number from 0, or leave it empty.")
            self._warn_of_codes(column, codes)
        return np.where(is_code, np.nan, people)


def _counts(layer: _PeopleLayer) -> FloatArray:
    """The people of each feature. An empty value counts as 0."""
    names = _summed_fields(layer)
    counts = np.zeros(len(layer.geometry))
    for name, people in zip(names, layer.people(names), strict=True):
        if (blank := np.isnan(people)).any():
            lacking = "no population, and count" if len(names) == 1 else f'no "{name}", which counts'
            layer.file.warn(
                f"{blank.sum():,} features have {lacking} as 0. The first is "
                f"{layer.label(int(blank.argmax()))}."
            )
        counts += np.nan_to_num(people)
    if len(names) > 1:
        layer.file.understood(f"people as the sum of {quoted(names)}")
    return counts


def _from_layer(file: InputFile, dem: Dem, terrain: Terrain, area: shapely.Geometry) -> tuple[_Spread, float]:
    layer = _PeopleLayer(file, terrain.grid, "feature", [POLYGONS, POINTS], ["id", "population"])
    counts = _counts(layer)
    shapely.prepare(area)
    near = np.flatnonzero(shapely.dwithin(area, layer.geometry, ASHORE) & (counts > 0))
    shapes = shapely.force_2d(layer.geometry[near])
    spread = _spread_over(
        dem, terrain, shapely.total_bounds(shapes) if len(near) else np.array(terrain.grid.bounds)
    )
    zones = shapely.get_dimensions(shapes) == POLYGONS
    xy, index = shapely.get_coordinates(shapes[~zones], return_index=True)
    spread.add_points(xy[:, 0], xy[:, 1], counts[near[~zones]][index] / np.bincount(index)[index])
    if zones.any():
        shares = spread.add_polygons(shapes[zones], counts[near[zones]])
        packed = near[zones][(shares > 0) & (shares < LITTLE_LAND) & shapely.intersects(area, shapes[zones])]
        if packed.size:
            file.warn(
                f"{len(packed)} polygons with {counts[packed].sum():,.0f} people have DEM heights on under "
                f"{LITTLE_LAND:.0%} of their area, and all their people were put there. That is right "
                "if the rest "
                f"is water. If it is land, leave them out with where. The first is {layer.label(packed[0])}."
            )
    return spread, float(counts.sum())


def name_population_field(file: InputFile, grid: Grid) -> InputFile:
    """For a new study: the file with its population field named, if only one field can be it."""
    if is_raster(file):
        Raster(file)
        return file
    layer = Layer(file, grid, "feature", [POLYGONS, POINTS], ["id", "population"])
    if _is_structure_inventory(layer):
        at_night = " + ".join(_AT_NIGHT)
        file.warn(
            f'has the National Structure Inventory\'s fields, so the study names "{at_night}", the people '
            "there at night."
        )
        return _with_field(file, at_night)
    likely = [name for name in layer.numeric_fields if re.fullmatch(_LIKELY_FIELD, name.lower())]
    if "population" not in file.spec.fields and layer.column("population") is None and len(likely) == 1:
        file.warn(
            f'has no field "population", so the study names "{likely[0]}". Check that it counts people.'
        )
        return _with_field(file, likely[0])
    for name in _summed_fields(layer):
        _population_column(layer, name)
    return file


def read_population(file: InputFile, dem: Dem, terrain: Terrain, area: shapely.Geometry) -> FloatArray:
    """People in each cell of the study area, whose outline is `area`, and 0 outside it."""
    spread, total = (
        _from_raster(file, dem, terrain) if is_raster(file) else _from_layer(file, dem, terrain, area)
    )
    (top,), (left,) = spread.grid.locate(*terrain.grid.centres([0], [0]))
    people = spread.people[top : top + terrain.grid.shape[0], left : left + terrain.grid.shape[1]]
    afloat = np.nonzero((people > 0) & np.isnan(terrain.dem))
    if lost := people[afloat][shapely.contains_xy(area, *terrain.grid.centres(*afloat))].sum():
        file.warn(f"{lost:,.0f} people are over {ASHORE:g} m from any cell with a height, and were left out.")
    people = np.where(terrain.inside, people, 0.0)
    if total and not people.any():
        raise file.error(
            f"none of its {total:,.0f} people is in the study area. Check its place and its CRS."
        )
    file.understood(f"{total:,.0f} people read, {people.sum():,.0f} of them in the study area")
    return people
