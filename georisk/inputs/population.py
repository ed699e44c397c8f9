"""People, from polygons, points or a raster, spread over the land without gaining or losing any.

Land is any cell where the DEM has a height. Nothing is known of the ground beyond the DEM's extent, so
that counts as land too, and takes its share of the people.
"""

import numpy as np
import shapely
from exactextract import exact_extract
from exactextract.raster import NumPyRasterSource
from geopandas import GeoDataFrame
from scipy import ndimage

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.grid import Grid
from georisk.formats.files import InputFile
from georisk.formats.layers.frames import POLYGONS
from georisk.formats.rasters.raster import Raster, is_raster
from georisk.inputs.dem import Dem
from georisk.inputs.model import Terrain
from georisk.inputs.population_fields import PopulationLayer

ASHORE = 100.0  # m that people on water are moved to reach land
LITTLE_LAND = 0.05  # the share of a polygon under which its people are so crowded as to earn a warning
BATCH = 2_000_000  # points of a raster that are placed at once


class _PeopleGrid:
    """The count of people on each cell of a grid that is wide enough for all who touch the study area."""

    def __init__(self, grid: Grid, is_land: BoolArray) -> None:
        self.grid = grid
        self.is_land = is_land
        self.people = np.zeros(grid.shape)

    def add_points(self, x: FloatArray, y: FloatArray, counts: FloatArray) -> None:
        """Adds people at points. Those on water go to the nearest land, if that is within ASHORE."""
        rows, columns = self.grid.locate(x, y)
        is_on_grid = self.grid.holds(rows, columns)
        rows = rows[is_on_grid]
        columns = columns[is_on_grid]
        if not self.is_land[rows, columns].all():
            cells_to_land, nearest_land = ndimage.distance_transform_edt(~self.is_land, return_indices=True)
            is_near_land = cells_to_land[rows, columns] <= max(ASHORE / self.grid.cell_size, 2)
            rows, columns = np.where(is_near_land, nearest_land[:, rows, columns], [rows, columns])
        np.add.at(self.people, (rows, columns), counts[is_on_grid])

    def add_polygons(self, polygons: np.ndarray, counts: FloatArray) -> FloatArray:
        """Spreads each polygon's people evenly over its land, and returns the share of each that is land.

        The people of a polygon with no land are added as a point.
        """
        grid = self.grid
        source = NumPyRasterSource(np.ones(grid.shape, np.int8), *grid.bounds)
        frame = GeoDataFrame(geometry=polygons, crs=grid.crs)
        cover = exact_extract(source, frame, ["cell_id", "coverage"], output="pandas")
        # All areas are counted in cells.
        areas = shapely.area(polygons) / grid.cell_area
        areas_off_grid = (
            shapely.area(shapely.difference(polygons, shapely.box(*grid.bounds))) / grid.cell_area
        )
        people = self.people.ravel()
        is_land = self.is_land.ravel()
        land_shares = np.zeros(len(polygons))
        for polygon, (cells, coverage) in enumerate(zip(cover["cell_id"], cover["coverage"], strict=True)):
            cells = np.asarray(cells, np.int64)
            land_in_cells = np.asarray(coverage, float) * is_land[cells]
            land_area = land_in_cells.sum() + areas_off_grid[polygon]
            if land_area:
                people[cells] += counts[polygon] * land_in_cells / land_area
                land_shares[polygon] = land_area / areas[polygon]
        has_no_land = land_shares == 0
        points = shapely.point_on_surface(polygons[has_no_land])
        self.add_points(shapely.get_x(points), shapely.get_y(points), counts[has_no_land])
        return land_shares

    def add_raster(self, raster: Raster, window: tuple[slice, slice], counts: FloatArray) -> None:
        """Adds the people in a window of a raster.

        Each of its cells is split into points, at least two along each side of a DEM cell. Those on land
        share its people, or all of them if none is on land.
        """
        points_across = int(np.ceil(2 * raster.cell_size_on(self.grid) / self.grid.cell_size - 1e-6))
        offsets = (np.mgrid[:points_across, :points_across] + 0.5) / points_across
        down, right = offsets.reshape(2, -1)
        peopled_cells = np.argwhere(counts > 0)
        batch_count = len(peopled_cells) * points_across**2 // BATCH + 1
        for batch in np.array_split(peopled_cells, batch_count):
            rows = batch[:, :1]
            columns = batch[:, 1:]
            # These are [cell, point].
            x, y = raster.to_grid(self.grid, window[0].start + rows + down, window[1].start + columns + right)
            is_used = self.grid.sample(self.is_land, x, y, True)
            is_used[~is_used.any(axis=1)] = True
            people = counts[rows, columns] * is_used / is_used.sum(axis=1, keepdims=True)
            self.add_points(x[is_used], y[is_used], people[is_used])


def _empty_grid(dem: Dem, terrain: Terrain, bounds: np.ndarray, margin: float = 0) -> _PeopleGrid:
    """The DEM's cells over the terrain, over `bounds` and over a margin in m, with no people yet."""
    # The box of the terrain's outermost centres, since its edges might take in one more cell.
    terrain_box = np.array(terrain.grid.bounds) + np.array([1, 1, -1, -1]) * terrain.grid.cell_size / 2
    west, south = np.minimum(terrain_box[:2], bounds[:2])
    east, north = np.maximum(terrain_box[2:], bounds[2:])
    grid = dem.around((west, south, east, north), margin)
    is_land = np.isfinite(terrain.dem if grid.shape == terrain.grid.shape else dem.read(grid))
    # Unlike the DEM's file, the terrain has its holes filled.
    is_land[grid.slices(terrain.grid.bounds, -grid.cell_size / 2)] = np.isfinite(terrain.dem)
    return _PeopleGrid(grid, is_land)


def _from_raster(file: InputFile, dem: Dem, terrain: Terrain) -> tuple[_PeopleGrid, float]:
    """A raster's people on the DEM's cells, and the number that were read."""
    raster = Raster(file)
    window = raster.window_over(terrain.grid)
    if window is None:
        raise file.error(
            f'misses the DEM. Check its CRS ("{raster.crs.name}"), and set crs on {file.key} if wrong.'
        )
    counts = np.nan_to_num(raster.read_window(*window).astype(float))
    if counts.min() < 0:
        raise file.error(
            f"holds {counts.min():g} people in a cell. If that marks missing data, set it as nodata."
        )
    file.understood("people in each cell, not a density")
    margin = 2 * raster.cell_size_on(terrain.grid)
    spread = _empty_grid(dem, terrain, np.array(terrain.grid.bounds), margin)
    spread.add_raster(raster, window, counts)
    return spread, counts.sum()


def _from_layer(
    file: InputFile, dem: Dem, terrain: Terrain, area: shapely.Geometry
) -> tuple[_PeopleGrid, float]:
    """A layer's people on the DEM's cells, and the number that were read."""
    layer = PopulationLayer(file, terrain.grid)
    all_counts = layer.people()
    shapely.prepare(area)
    features = np.flatnonzero(shapely.dwithin(area, layer.geometry, ASHORE) & (all_counts > 0))
    shapes = shapely.force_2d(layer.geometry[features])
    counts = all_counts[features]
    bounds = shapely.total_bounds(shapes) if len(features) else np.array(terrain.grid.bounds)
    spread = _empty_grid(dem, terrain, bounds)
    is_polygon = shapely.get_dimensions(shapes) == POLYGONS

    # The points of a multipoint share its people equally.
    xy, owners = shapely.get_coordinates(shapes[~is_polygon], return_index=True)
    spread.add_points(xy[:, 0], xy[:, 1], counts[~is_polygon][owners] / np.bincount(owners)[owners])

    if is_polygon.any():
        polygons = shapes[is_polygon]
        land_shares = spread.add_polygons(polygons, counts[is_polygon])
        is_crowded = (land_shares > 0) & (land_shares < LITTLE_LAND) & shapely.intersects(area, polygons)
        crowded = features[is_polygon][is_crowded]
        if crowded.size:
            file.warn(
                f"{len(crowded)} polygons with {all_counts[crowded].sum():,.0f} people have DEM heights on "
                f"under {LITTLE_LAND:.0%} of their area, and all their people were put there. That is right "
                "if the rest is water. If it is land, leave them out with where. The first is "
                f"{layer.label(crowded[0])}."
            )
    return spread, float(all_counts.sum())


def read_population(file: InputFile, dem: Dem, terrain: Terrain, area: shapely.Geometry) -> FloatArray:
    """The people in each cell of the study area, whose outline is `area`, and 0 outside it."""
    if is_raster(file):
        spread, total = _from_raster(file, dem, terrain)
    else:
        spread, total = _from_layer(file, dem, terrain, area)
    grid = terrain.grid
    (top,), (left,) = spread.grid.locate(*grid.centres([0], [0]))
    people = spread.people[top : top + grid.shape[0], left : left + grid.shape[1]]

    on_water = np.nonzero((people > 0) & np.isnan(terrain.dem))
    is_in_outline = shapely.contains_xy(area, *grid.centres(*on_water))
    if lost := people[on_water][is_in_outline].sum():
        file.warn(f"{lost:,.0f} people are over {ASHORE:g} m from any cell with a height, and were left out.")
    people = np.where(terrain.inside, people, 0.0)
    if total and not people.any():
        raise file.error(
            f"none of its {total:,.0f} people is in the study area. Check its place and its CRS."
        )
    file.understood(f"{total:,.0f} people read, {people.sum():,.0f} of them in the study area")
    return people
