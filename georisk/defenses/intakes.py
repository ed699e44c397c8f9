"""The cell that a pump draws from: in the subbasin that it drains, and on that side of every levee."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from georisk.core.arrays import BoolArray, FloatArray, IntArray
from georisk.core.diagnostics import Diagnostics
from georisk.defenses.walls import Wall
from georisk.inputs.model import Inputs, Terrain
from georisk.terrain.network import TOUCH

INTAKE = 50.0  # m round a pump, within which it draws from the lowest cell
ON_THE_LINE = 0.5  # m from a reach, within which a pump stands on neither side
SLIVER = 30.0  # m; a subbasin that reaches no farther past a levee is only drawn roughly
BANK = 0.5  # m above a pump's own ground, from which a rise in the DEM parts it from the land beyond
FAR = 250.0  # m from a pump to its intake, beyond which one of the two is more likely misplaced
ANY_SUBBASIN = -1
EVERYWHERE = 4e7  # m; a radius that takes in any study area


class Intake(NamedTuple):
    """The cell that a pump draws from."""

    row: int
    column: int
    is_unclear: bool  # whether the pump stands on a levee, and might as well drain the other side
    is_across: bool  # whether a levee lies between the pump and the cell


@dataclass(frozen=True)
class _Cells:
    """Some cells of the DEM. `centres` has a row of x and y for each."""

    rows: IntArray
    columns: IntArray
    centres: FloatArray

    def take(self, chosen: BoolArray | IntArray) -> "_Cells":
        return _Cells(self.rows[chosen], self.columns[chosen], self.centres[chosen])

    def distances(self, point: FloatArray) -> FloatArray:
        return np.asarray(np.hypot(*(self.centres - point).T))


def _cells_near(point: FloatArray, radius: float, subbasin: int, terrain: Terrain) -> _Cells:
    """The subbasin's open cells within `radius` m of a point."""
    x, y = point
    window = terrain.grid.slices((x, y, x, y), radius)
    usable = terrain.open[window] & ((terrain.subbasin[window] == subbasin) | (subbasin == ANY_SUBBASIN))
    rows, columns = np.nonzero(usable)
    rows = rows + window[0].start
    columns = columns + window[1].start
    cells = _Cells(rows, columns, np.column_stack(terrain.grid.centres(rows, columns)))
    return cells.take(cells.distances(point) <= radius)


def _in_sight(point: FloatArray, cells: _Cells, levees: shapely.Geometry) -> BoolArray:
    """The cells that no levee hides from a point."""
    if levees.is_empty or not len(cells.rows):
        return np.ones(len(cells.rows), bool)
    ways = shapely.linestrings(np.stack([np.broadcast_to(point, cells.centres.shape), cells.centres], axis=1))
    return np.asarray(~shapely.dwithin(levees, ways, TOUCH))


def _behind_no_bank(point: FloatArray, cells: _Cells, terrain: Terrain) -> BoolArray:
    """The cells that no bank in the DEM hides from a point. This is for levees that no reach draws."""
    highest_between = np.full(len(cells.rows), -np.inf)
    for share in np.linspace(0, 1, int(2 * INTAKE / terrain.grid.cell_size) + 3):
        x, y = (point + share * (cells.centres - point)).T
        highest_between = np.fmax(highest_between, terrain.grid.sample(terrain.dem, x, y))
    ground = terrain.grid.sample(terrain.dem, *point)
    # From high on a levee's slope, its crest is only a little higher.
    is_far_below = terrain.dem[cells.rows, cells.columns] < ground - 2 * BANK
    return np.asarray(highest_between <= ground + np.where(is_far_below, BANK / 10, BANK))


def _nearer_flank(point: FloatArray, cells: _Cells, terrain: Terrain) -> _Cells | None:
    """For a pump on top of a levee that only the DEM holds, the low cells on the side that is nearer.

    None if it stands on no such ridge.
    """
    is_low = terrain.dem[cells.rows, cells.columns] < terrain.grid.sample(terrain.dem, *point) - 2 * BANK
    ridge_goes_on = (cells.distances(point)[~is_low] > 0.8 * INTAKE).any()
    if not (is_low.any() and ridge_goes_on):
        return None
    low = cells.take(is_low)
    ways = low.centres - point
    is_this_side = ways @ ways[low.distances(point).argmin()] > 0
    has_two_flanks = is_this_side.mean() < 0.75
    return low.take(is_this_side) if has_two_flanks else None


def _width(cells: _Cells, levees: shapely.Geometry) -> float:
    """How far in m from the levees these cells reach."""
    sample = cells.centres[:: max(len(cells.rows) // 2000, 1)]
    return float(shapely.distance(levees, shapely.points(sample)).max(initial=0))


def _sides(point: FloatArray, cells: _Cells, levees: shapely.Geometry, radius: float) -> list[_Cells]:
    """The cells on the side of the levees that is nearest to a point, and then those on the other, if any.

    Each starts with its nearest cell.
    """
    cells = cells.take(np.argsort(cells.distances(point), kind="stable"))
    is_clear = ~shapely.dwithin(levees, shapely.points(cells.centres), TOUCH)
    cells = cells.take(is_clear) if is_clear.any() else cells
    first = int(_in_sight(point, cells, levees).argmax())
    seen = _in_sight(cells.centres[first], cells, levees)
    seen[first] = True
    near = cells.take(np.array([first, *np.setdiff1d(np.flatnonzero(seen), first)]))
    hidden = cells.take(~seen)
    if not len(hidden.rows) or hidden.distances(point)[0] > radius:
        return [near]
    return [near, hidden.take(_in_sight(hidden.centres[0], hidden, levees))]


def _inside_ring(sides: list[_Cells], walls: list[Wall]) -> list[_Cells]:
    """The sides that a ring of levees closes."""
    noded = shapely.union_all([wall.line for wall in walls], grid_size=TOUCH)
    rings = shapely.union_all(shapely.get_parts(shapely.polygonize(shapely.get_parts(noded))))
    return [side for side in sides if shapely.contains_xy(rings, *side.centres[0])]


def _drained_sides(
    pump: shapely.Point,
    sides: list[_Cells],
    subbasin: int,
    levees: shapely.Geometry,
    walls: list[Wall],
    terrain: Terrain,
) -> list[_Cells]:
    """The side of the levees that a pump drains, or both sides, the lower first, if that is unclear."""
    if len(sides) == 1:
        return sides
    near_side, far_side = sides
    near_width = _width(near_side, levees)
    far_width = _width(far_side, levees)
    is_sliver = near_width <= max(SLIVER, terrain.grid.cell_size) and far_width > 2 * near_width
    if subbasin != ANY_SUBBASIN and is_sliver:
        return [far_side]
    if levees.dwithin(pump, ON_THE_LINE) and far_width > SLIVER:
        possible = _inside_ring(sides, walls) or sides
        return sorted(possible, key=lambda side: np.median(terrain.dem[side.rows, side.columns]))
    return [near_side]


def find_intake(place: shapely.Point, subbasin: int, walls: list[Wall], terrain: Terrain) -> Intake | None:
    """The lowest cell near a pump, in the subbasin of this row and on the pump's side of the levees.

    If the subbasin has no cell near the pump, the search starts from its nearest cell. The result is None if
    it has none at all, or if it is ANY_SUBBASIN and the pump lies off the study area.
    """
    point = shapely.get_coordinates(place)[0]
    radius = max(INTAKE, terrain.grid.cell_size)
    if not len(_cells_near(point, radius, subbasin, terrain).rows):
        all_cells = _cells_near(point, EVERYWHERE, subbasin, terrain)
        if subbasin == ANY_SUBBASIN or not len(all_cells.rows):
            return None
        point = all_cells.centres[all_cells.distances(point).argmin()]
        place = shapely.Point(point)
    levees = shapely.MultiLineString([wall.line for wall in walls if wall.line.dwithin(place, 2 * radius)])
    shapely.prepare(levees)
    sides = _sides(point, _cells_near(point, 2 * radius, subbasin, terrain), levees, radius)
    side, *other_sides = _drained_sides(place, sides, subbasin, levees, walls, terrain)
    is_unclear = bool(other_sides)

    nearest_centre = side.centres[0]
    distances = side.distances(point)
    cells = side.take(distances <= max(radius, distances[0]))
    cells = cells.take(_behind_no_bank(nearest_centre, cells, terrain))
    if subbasin == ANY_SUBBASIN and levees.is_empty:
        flank = _nearer_flank(nearest_centre, cells, terrain)
        if flank is not None:
            cells = flank
            is_unclear = True
    lowest = np.lexsort((cells.columns, cells.rows, terrain.dem[cells.rows, cells.columns]))[0]
    (is_in_sight,) = _in_sight(point, side.take(np.array([0])), levees)
    return Intake(int(cells.rows[lowest]), int(cells.columns[lowest]), is_unclear, not is_in_sight)


def pump_intake(
    pump: pd.Series, walls: list[Wall], inputs: Inputs, diagnostics: Diagnostics
) -> Intake | None:
    """The intake of a row of the study's pumps, with a warning where its place leaves doubt."""
    terrain = inputs.terrain
    place = pump["geometry"]
    has_subbasins = inputs.spec.layers.subbasins or inputs.spec.terrain.derive_subbasins
    row = int(pd.Index(inputs.subbasins["id"]).get_indexer([pump["subbasin"]])[0])
    intake = find_intake(place, row if has_subbasins else ANY_SUBBASIN, walls, terrain)
    if intake is None:
        return None
    x, y = terrain.grid.centres(intake.row, intake.column)
    where = terrain.grid.describe(x, y)
    if intake.is_unclear:
        diagnostics.warn(
            f'pump "{pump["id"]}": stands on a levee, so it was taken to drain the side at {where}. '
            "Move it to the side that it drains, or draw a subbasin there and name it."
        )
    distance = place.distance(shapely.Point(x, y))
    if distance > FAR + terrain.grid.cell_size:
        diagnostics.warn(
            f'pump "{pump["id"]}": draws from its subbasin, "{pump["subbasin"]}", at {where}, which is '
            f"{distance:,.0f} m away. Check its place and its subbasin."
        )
    return intake
